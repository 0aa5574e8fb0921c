//! The actor that answers echo requests, one at a time.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::task::{self, Poll};

use actix::prelude::*;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use metrics::Counter;
use tokio::time::Instant;
use tracing::{debug, warn};

use super::admission::{Limiter, Refusal, Sources, reply_address, wants_reply};
use super::data_plane::{Arrival, DataPlane, Linux};
use super::verdict::{Facts, decide};
use crate::config::Config;
use crate::lsp::{ListBindings, Shard};
use crate::net::{DataSocket, Interface, Network, ReplyOptions};
use crate::routing::Interfaces;
use crate::runtime::poll::{PollActor, PollLoop};
use crate::runtime::reload::Reconfigure;
use crate::switch::{DriverCapabilities, ListEntries, LocalLabel, Switch, Tap};
use crate::telemetry::Metrics;
use crate::telemetry::metrics::{ECHO_ANSWERED, ECHO_DROPPED};
use crate::wire::echo::{self, Datagram, Header, Kind, MAX_DEPTH, Malformed, ReplyMode};
use crate::wire::echo::{StackEntry, Target, Timestamp, Tlvs};
use crate::wire::{Family, Label, Prefix};

/// The largest number of packets that one poll reads.
const BURST: usize = 32;
/// How many requests may be looked up in the data plane, for each that may be answered.
const LOOKUPS_PER_ANSWER: u32 = 10;

pub struct Responder {
    config: Arc<Config>,
    network: Arc<dyn Network>,
    tables: Tables,
    capabilities: DriverCapabilities,
    interfaces: Arc<[Interface]>,
    plane: DataPlane,
    /// The sockets for replies, one for each family. There are none while the responder is off.
    sockets: Vec<Box<dyn DataSocket>>,
    limiter: Limiter,
    /// Limits the lookups in the data plane, which are needed even for requests that only pass
    /// through.
    lookups: Limiter,
    sources: Sources,
    /// The reply that is waiting for the shards. Meanwhile further requests queue in the data
    /// plane, or are dropped there.
    pending: Option<BoxFuture<'static, Result<Reply, MailboxError>>>,
    answered: Counter,
    /// A counter for each `Refusal`.
    dropped: Vec<Counter>,
}

/// The actors that know the bindings and the entries.
#[derive(Clone)]
pub struct Tables {
    pub shards: Arc<[Addr<Shard>]>,
    pub switch: Addr<Switch>,
}

/// A request that is to be answered.
struct Request {
    header: Header,
    tlvs: Result<Tlvs, Malformed>,
    family: Family,
    reply_to: SocketAddr,
    received: Timestamp,
    /// The label space of the interface by which the request came.
    space: u16,
    /// The facts about the request. `answer` adds the bindings.
    facts: Facts,
}

struct Reply {
    message: Vec<u8>,
    to: SocketAddr,
    reply_options: ReplyOptions,
}

impl Responder {
    /// `tap` comes from the software driver. This cannot fail, because a router must run even if it
    /// cannot answer pings.
    pub fn new(
        config: Arc<Config>,
        network: Arc<dyn Network>,
        tables: Tables,
        capabilities: DriverCapabilities,
        tap: Option<Tap>,
        metrics: &Metrics,
    ) -> Self {
        Self {
            config,
            network,
            tables,
            capabilities,
            interfaces: Arc::default(),
            plane: tap.map_or(DataPlane::Closed, DataPlane::Software),
            sockets: Vec::new(),
            limiter: Limiter::default(),
            lookups: Limiter::default(),
            sources: Sources::default(),
            pending: None,
            answered: metrics.counter(&ECHO_ANSWERED, []),
            dropped: metrics.counter_for_each::<Refusal>(&ECHO_DROPPED),
        }
    }

    /// Opens or closes the sockets, as the configuration requires.
    fn open(&mut self) {
        let config = self.config.clone();
        let in_kernel = self.capabilities.switches_in_kernel;
        let can_receive = in_kernel || config.interfaces.iter().any(|link| link.udp.is_some());
        self.sockets.clear();
        if config.ping.respond && can_receive {
            match self.try_open(in_kernel) {
                Ok(sockets) => self.sockets = sockets,
                Err(cause) => warn!(%cause, "LSP pings will not be answered"),
            }
        }
        if in_kernel && self.sockets.is_empty() {
            self.plane = DataPlane::Closed;
        }
    }

    fn try_open(&mut self, in_kernel: bool) -> Result<Vec<Box<dyn DataSocket>>, String> {
        let bind = |address| {
            let local = SocketAddr::new(address, echo::PORT);
            let socket = self.network.bind_echo(local);
            socket.map_err(|error| format!("cannot bind UDP {local}: {error}"))
        };
        let sockets = transport_addresses(&self.config).map(bind);
        let sockets = sockets.collect::<Result<_, _>>()?;
        if in_kernel && matches!(self.plane, DataPlane::Closed) {
            let linux = Linux::open().map_err(super::Error::PacketSocket);
            self.plane = DataPlane::Linux(linux.map_err(|error| error.to_string())?);
        }
        Ok(sockets)
    }

    /// Returns None for a request that is only passing through.
    fn admit(&mut self, arrival: &Arrival) -> Result<Option<Request>, Refusal> {
        let (config, all) = (&self.config, &self.interfaces);
        let interface = all.iter().find(|each| arrival.link.is(each));
        let interface = interface.ok_or(Refusal::Interface)?;
        let settings = config.interface(&interface.name);
        let settings = settings.ok_or(Refusal::Interface)?;
        let (stack, packet) = match arrival.label {
            Some(_) => StackEntry::split(&arrival.bytes).ok_or(Refusal::Malformed)?,
            None => (Vec::new(), &arrival.bytes[..]),
        };
        let under = stack.iter().skip(1).map(|entry| entry.label());
        let labels = Vec::from_iter(arrival.label.into_iter().chain(under));
        let lookup_rate = config.ping.rate.saturating_mul(LOOKUPS_PER_ANSWER);
        let (datagram, now) = (Datagram::decode(packet), Instant::now());
        let is_quiet = datagram.is_some_and(|it| self.sources.note(it.source, now));
        if !self.lookups.admits(lookup_rate, is_quiet, now) {
            return Err(Refusal::Rate);
        }
        let action = (self.plane).action((&labels, &stack), &interface.name, config, all);
        let Some(action) = action else {
            return Ok(None);
        };

        let datagram = datagram.ok_or(Refusal::Malformed)?;
        let (header, tlvs) = Header::split(datagram.message)
            .filter(|(header, _)| header.kind == Kind::Request)
            .ok_or(Refusal::Malformed)?;
        let reply_to = reply_address(datagram.source, interface, all)
            .filter(|to| config.ping.accept.permits(Prefix::host(to.ip())))
            .ok_or(Refusal::Source)?;
        if !wants_reply(&header, &stack) {
            return Err(Refusal::Unwanted);
        }
        if !self.limiter.admits(config.ping.rate, is_quiet, now) {
            return Err(Refusal::Rate);
        }
        let router_id = [config.router_id.into()].into_iter();
        Ok(Some(Request {
            header,
            tlvs: match header.version {
                echo::VERSION => Tlvs::decode(tlvs),
                _ => Err(Malformed),
            },
            family: Family::of(datagram.source.ip()),
            reply_to,
            received: Timestamp::from_unix(self.network.clock()),
            space: settings.space,
            facts: Facts {
                own: router_id.chain(transport_addresses(config)).collect(),
                interface: interface.clone(),
                families: settings.families,
                stack,
                labels,
                action,
                bindings: BTreeMap::new(),
            },
        }))
    }

    fn send(&mut self, reply: Reply) {
        let to = reply.to;
        let mut sockets = self.sockets.iter_mut();
        let socket = sockets.find(|socket| socket.local().is_ipv4() == to.is_ipv4());
        let send = |socket: &mut Box<dyn DataSocket>| {
            socket.set_options(reply.reply_options)?;
            socket.send(&reply.message, to)
        };
        match socket.map(send) {
            Some(Ok(())) => self.answered.increment(1),
            failure => {
                debug!(%to, ?failure, "cannot send an echo reply");
                self.refuse(Refusal::Unsent);
            }
        }
    }

    fn refuse(&self, refusal: Refusal) {
        self.dropped[refusal as usize].increment(1);
    }
}

fn transport_addresses(config: &Config) -> impl Iterator<Item = IpAddr> {
    let v6 = config.transport_address_v6.map(IpAddr::V6);
    [config.transport_address.into()].into_iter().chain(v6)
}

impl Request {
    async fn answer(mut self, tables: Tables) -> Result<Reply, MailboxError> {
        let targets = self.tlvs.iter().flat_map(|tlvs| &tlvs.targets);
        for fec in Vec::from_iter(targets.take(MAX_DEPTH).filter_map(Target::prefix)) {
            if let Some(labels) = tables.advertised(fec, self.space, &self.facts).await? {
                self.facts.bindings.insert(fec, labels);
            }
        }
        let verdict = decide(&self.tlvs, self.family, &self.facts);
        let header = (self.header).reply(verdict.code, verdict.subcode, self.received);
        Ok(Reply {
            message: echo::encode(&header, &verdict.tlvs),
            to: self.reply_to,
            reply_options: ReplyOptions {
                tos: self.tlvs.ok().and_then(|tlvs| tlvs.reply_tos),
                router_alert: header.reply_mode == ReplyMode::UDP_WITH_ROUTER_ALERT,
            },
        })
    }
}

impl Tables {
    /// Returns the FEC's labels, if it has any, for a request that came in the label space `space`.
    async fn advertised(
        &self,
        fec: Prefix,
        space: u16,
        facts: &Facts,
    ) -> Result<Option<Vec<Label>>, MailboxError> {
        let shard = &self.shards[fec.shard(self.shards.len())];
        let views = shard.send(ListBindings(vec![fec])).await?;
        let bindings = views.iter().flat_map(|view| &view.local);
        let labels = Vec::from_iter(bindings.map(|binding| binding.label));
        let Some(&label) = facts.labels.first().filter(|label| !label.is_reserved()) else {
            return Ok((!labels.is_empty()).then_some(labels));
        };
        let key = (fec, Some(LocalLabel { space, label }));
        let entries = self.switch.send(ListEntries(vec![key])).await?;
        let intended = entries.first().map(|status| &status.entry.to);
        Ok(facts.action.bound_labels(labels, label, intended))
    }
}

impl PollActor for Responder {
    fn poll_io(&mut self, _: &mut Context<Self>, task: &mut task::Context<'_>) {
        for _ in 0..BURST {
            if let Some(mut pending) = self.pending.take() {
                match pending.poll_unpin(task) {
                    Poll::Ready(Ok(reply)) => self.send(reply),
                    Poll::Ready(Err(_)) => self.refuse(Refusal::Unsent),
                    Poll::Pending => return self.pending = Some(pending),
                }
            }
            let Poll::Ready(arrival) = self.plane.poll_arrival(task) else {
                return;
            };
            if self.sockets.is_empty() {
                continue;
            }
            match self.admit(&arrival) {
                Ok(request) => {
                    self.pending = request.map(|it| it.answer(self.tables.clone()).boxed());
                }
                Err(refusal) => self.refuse(refusal),
            }
        }
        task.waker().wake_by_ref();
    }
}

impl Actor for Responder {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.open();
        ctx.spawn(PollLoop);
    }
}

impl Supervised for Responder {}

impl Handler<Interfaces> for Responder {
    type Result = ();

    fn handle(&mut self, Interfaces(interfaces): Interfaces, _: &mut Context<Self>) {
        self.interfaces = interfaces;
    }
}

impl Handler<Reconfigure> for Responder {
    type Result = ();

    fn handle(&mut self, Reconfigure(config): Reconfigure, _: &mut Context<Self>) {
        self.config = config;
        self.open();
    }
}
