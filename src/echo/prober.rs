//! What ping and traceroute share: sending a request down an LSP (RFC 8029 4.3), and matching its
//! reply (4.6).

use std::future::poll_fn;
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use actix::{Addr, MailboxError};
use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep};

use super::data_plane::VIRTUAL_MTU;
use super::kernel::Kernel;
use super::ping::Ping;
use super::report::{Downstream, Probe, Report, Start};
use super::trace::Trace;
use super::verdict::{Branch, is_unknown};
use super::{PingPlan, TracePlan};
use crate::config::Config;
use crate::net::{DataSocket, EtherType, FrameSocket, Network, NextHop};
use crate::switch::{DropReason, Forwarder, Forwarding, Impose, ListEntries, Switch};
use crate::wire::echo::{self, Datagram, Header, Kind, Mapping, Protocol, StackEntry};
use crate::wire::echo::{Target, Timestamp, Tlvs};
use crate::wire::{Family, Label, Prefix};

const MAX_RUNS: usize = 16;
/// The first octet of a Pad TLV that the reply leaves out (RFC 8029 3.5).
const DROP_PAD: u8 = 1;
const TLV_HEADER: usize = 4;
/// How often, and how many times, the kernel is asked whether it has found a neighbor.
const RESOLUTION: (Duration, usize) = (Duration::from_millis(10), 100);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("no LSP for {0} starts at this router; `lsrd explain {0}` says why")]
    NoLsp(Prefix),
    #[error("the entry for {0} is not installed: {1}; see `lsrd explain {0}`")]
    NotInstalled(Prefix, Arc<str>),
    #[error(
        "the LSP leaves by {0}, and the software driver forwards nothing on kernel interfaces; \
         set switch.driver = \"linux\""
    )]
    NotVirtual(Arc<str>),
    #[error("{MAX_RUNS} pings and traceroutes are running already")]
    Busy,
    #[error("cannot receive replies at the transport address {0}: {1}")]
    Source(IpAddr, io::Error),
    #[error("cannot open a packet socket: {0}; run lsrd as root or with CAP_NET_RAW")]
    PacketSocket(io::Error),
    #[error("the next hop {0} does not answer for its link-layer address")]
    Unresolved(IpAddr),
    #[error("the packet was dropped ({})", <&str>::from(.0))]
    Dropped(DropReason),
    #[error(transparent)]
    Kernel(#[from] io::Error),
    #[error("the router has stopped")]
    Stopped(#[from] MailboxError),
}

/// A `Start`, the probes, and an `End`.
pub type Reports = BoxStream<'static, Report>;

#[derive(Clone)]
pub struct Prober {
    network: Arc<dyn Network>,
    switch: Addr<Switch>,
    /// The forwarder, which only the software driver has.
    pub forwarder: Option<Addr<Forwarder>>,
    runs: Arc<Semaphore>,
}

/// The sockets and state of one ping or traceroute.
pub struct Run {
    /// The FEC may be changed between requests, but not its family.
    pub fec: Prefix,
    /// The least size of a request's IP packet.
    pub size: usize,
    prober: Prober,
    transmitter: Transmitter,
    socket: Box<dyn DataSocket>,
    /// The socket's address, in the FEC's family.
    source: SocketAddr,
    handle: u32,
    buffer: Vec<u8>,
    _permit: OwnedSemaphorePermit,
}

enum Transmitter {
    Software(Addr<Forwarder>),
    Linux(FrameSocket, Kernel),
}

/// One of the next hops by which the LSP leaves this router.
pub struct LspExit {
    pub next_hop: Arc<NextHop>,
    pub label: Label,
    family: Family,
    flow: u32,
}

/// A reply to one of the run's requests.
pub struct Answer {
    pub from: IpAddr,
    pub header: Header,
    pub mappings: Vec<Mapping>,
}

impl Prober {
    pub fn new(network: Arc<dyn Network>, switch: Addr<Switch>) -> Self {
        Self {
            network,
            switch,
            forwarder: None,
            runs: Arc::new(Semaphore::new(MAX_RUNS)),
        }
    }

    pub async fn ping(&self, plan: PingPlan, config: &Config) -> Result<Reports, Error> {
        let (run, start) = self.start(plan.fec.0, config).await?;
        let next = async |mut ping: Ping| Some((ping.next().await?, ping));
        Ok(reports(start, stream::unfold(Ping::new(run, plan), next)))
    }

    pub async fn trace(&self, plan: TracePlan, config: &Config) -> Result<Reports, Error> {
        let (run, start) = self.start(plan.fec.0, config).await?;
        let trace = Trace::new(run, plan).await?;
        let next = async |mut trace: Trace| Some((trace.next().await?, trace));
        Ok(reports(start, stream::unfold(trace, next)))
    }

    /// Returns a prober whose runs do not count against the operator's.
    pub(super) fn with_own_limit(self) -> Self {
        let runs = Arc::new(Semaphore::new(MAX_RUNS));
        Self { runs, ..self }
    }

    async fn start(&self, fec: Prefix, config: &Config) -> Result<(Run, Start), Error> {
        let lsp = self.lsp(fec).await?;
        let run = self.open(fec, config)?;
        let start = Start {
            fec,
            source: run.source.ip().to_canonical(),
            downstream: Vec::from_iter(lsp.outs().map(|out| Downstream::by(out, fec.family()))),
        };
        Ok((run, start))
    }

    pub(super) fn open(&self, fec: Prefix, config: &Config) -> Result<Run, Error> {
        let permit = self.runs.clone().try_acquire_owned().or(Err(Error::Busy))?;
        let transmitter = match &self.forwarder {
            Some(forwarder) => Transmitter::Software(forwarder.clone()),
            None => {
                let frames = FrameSocket::open().map_err(Error::PacketSocket)?;
                Transmitter::Linux(frames, Kernel::open()?)
            }
        };
        // Over virtual links the host need not have the IPv6 address. Replies then come by IPv4.
        let is_usable = |&address: &IpAddr| self.forwarder.is_none() || self.network.owns(address);
        let v6 = config.transport_address_v6.filter(|_| !fec.is_ipv4());
        let address = v6.map(IpAddr::V6).filter(is_usable);
        let address = address.unwrap_or(config.transport_address.into());
        let socket = self.network.bind_echo((address, 0).into());
        let socket = socket.map_err(|error| Error::Source(address, error))?;
        let source = match socket.local() {
            SocketAddr::V4(own) if !fec.is_ipv4() => (own.ip().to_ipv6_mapped(), own.port()).into(),
            own => own,
        };
        Ok(Run {
            fec,
            size: 0,
            prober: self.clone(),
            transmitter,
            socket,
            source,
            handle: fastrand::u32(..),
            buffer: vec![0; u16::MAX.into()],
            _permit: permit,
        })
    }

    async fn lsp(&self, fec: Prefix) -> Result<Forwarding, Error> {
        let mut entries = self.switch.send(ListEntries(vec![(fec, None)])).await?;
        let status = entries.pop().ok_or(Error::NoLsp(fec))?;
        let lsp = status.entry.to;
        let in_kernel = lsp.outs().find(|out| out.next_hop.index.is_some());
        match (status.error, in_kernel.filter(|_| self.forwarder.is_some())) {
            (Some(reason), _) => Err(Error::NotInstalled(fec, reason)),
            (_, Some(out)) => Err(Error::NotVirtual(out.next_hop.interface.clone())),
            _ => Ok(lsp),
        }
    }
}

fn reports(start: Start, probes: impl Stream<Item = Probe> + Send + 'static) -> Reports {
    let reports = stream::iter([Report::Start(start)]).chain(probes.map(Report::Probe));
    reports.chain(stream::iter([Report::End])).boxed()
}

impl Run {
    /// Returns the present next hop for a flow. Flows count from 1.
    pub async fn exit(&mut self, flow: u32) -> Result<LspExit, Error> {
        let lsp = self.prober.lsp(self.fec).await?;
        let index = (flow as usize - 1).checked_rem(lsp.outs().count());
        let out = index.and_then(|index| lsp.outs().nth(index));
        let out = out.ok_or(Error::NoLsp(self.fec))?;
        Ok(LspExit {
            next_hop: out.next_hop.clone(),
            label: out.label,
            family: self.fec.family(),
            flow,
        })
    }

    pub fn branch(&mut self, exit: &LspExit) -> Branch {
        let mtu = match (&mut self.transmitter, exit.next_hop.index) {
            (Transmitter::Linux(_, kernel), Some(device)) => {
                kernel.link(device).map_or(0, |it| it.mtu)
            }
            _ => VIRTUAL_MTU,
        };
        Branch {
            next_hop: exit.next_hop.gateway,
            labels: vec![(exit.label, Protocol::LDP)],
            mtu,
            runs_ldp: true,
        }
    }

    /// Sends a request, and returns the time at which it left.
    pub async fn send(
        &mut self,
        exit: &LspExit,
        (sequence, ttl): (u32, u8),
        mapping: Option<Mapping>,
    ) -> Result<Instant, Error> {
        let device = exit.next_hop.index.unwrap_or(0);
        let neighbor = match (&mut self.transmitter, exit.next_hop.gateway) {
            (Transmitter::Linux(_, kernel), Some(gateway)) => {
                resolve(kernel, device, gateway).await?
            }
            _ => Vec::new(),
        };
        let (packet, now) = (self.request(exit.flow, sequence, mapping)?, Instant::now());
        match &mut self.transmitter {
            Transmitter::Software(forwarder) => {
                let (interface, label) = (exit.next_hop.interface.clone(), exit.label);
                let imposed = forwarder.send(Impose {
                    interface,
                    label,
                    ttl,
                    packet,
                });
                imposed.await?.map_err(Error::Dropped)?;
            }
            Transmitter::Linux(frames, _) if exit.label == Label::IMPLICIT_NULL => {
                let content = match self.fec.is_ipv4() {
                    true => EtherType::Ipv4,
                    false => EtherType::Ipv6,
                };
                frames.send(content, &packet, device, &neighbor)?;
            }
            Transmitter::Linux(frames, _) => {
                let top = StackEntry::new(exit.label, true, ttl).0.to_be_bytes();
                let labelled = [&top, &packet[..]].concat();
                frames.send(EtherType::Mpls, &labelled, device, &neighbor)?;
            }
        }
        Ok(now)
    }

    fn request(
        &self,
        flow: u32,
        sequence: u32,
        mapping: Option<Mapping>,
    ) -> Result<Vec<u8>, Error> {
        let sent = Timestamp::from_unix(self.prober.network.clock());
        let header = Header {
            // The FEC is not validated after a hop that did not reply (RFC 8029 4.8).
            validate: !mapping.as_ref().is_some_and(is_unknown),
            ..Header::request(self.handle, sequence, sent)
        };
        let mut tlvs = Tlvs {
            targets: vec![Target::Ldp(self.fec)],
            mappings: Vec::from_iter(mapping),
            ..Tlvs::default()
        };
        let encode = |tlvs: &Tlvs| {
            let datagram = Datagram {
                source: self.source,
                destination: Ipv4Addr::from_bits(127 << 24 | flow),
                message: &echo::encode(&header, tlvs),
            };
            datagram.encode().ok_or(Error::Dropped(DropReason::TooLong))
        };
        let packet = encode(&tlvs)?;
        if packet.len() >= self.size {
            return Ok(packet);
        }
        let length = (self.size - packet.len()).saturating_sub(TLV_HEADER);
        tlvs.pad = Some(vec![DROP_PAD; length.max(1)]);
        encode(&tlvs)
    }

    /// Waits for a reply, and is safe to cancel. A reply whose TLVs are malformed still gives its
    /// code.
    pub async fn receive(&mut self) -> Answer {
        loop {
            let arrival = poll_fn(|task| self.socket.poll_receive(task, &mut self.buffer)).await;
            if let Ok((length, from)) = arrival
                && let Some((header, tlvs)) = Header::split(&self.buffer[..length])
                && (header.kind, header.handle) == (Kind::Reply, self.handle)
            {
                let mappings = Tlvs::decode(tlvs).unwrap_or_default().mappings;
                return Answer {
                    from,
                    header,
                    mappings,
                };
            }
            tokio::task::yield_now().await;
        }
    }
}

impl LspExit {
    pub fn downstream(&self) -> Downstream {
        Downstream {
            address: self.next_hop.shown_address(self.family),
            labels: vec![self.label],
        }
    }
}

/// The neighbor's link-layer address, which is empty on a link that has none.
async fn resolve(kernel: &mut Kernel, device: u32, neighbor: IpAddr) -> Result<Vec<u8>, Error> {
    let (pause, attempts) = RESOLUTION;
    for _ in 0..attempts {
        if let Some(address) = kernel.neighbor(device, neighbor) {
            return Ok(address);
        } else if !kernel.link(device)?.resolves {
            return Ok(Vec::new());
        }
        kernel.solicit(device, neighbor)?;
        sleep(pause).await;
    }
    Err(Error::Unresolved(neighbor))
}
