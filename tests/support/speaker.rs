//! A daemon on loopback, and scripted peers that talk to it in bulk over virtual links.
//!
//! FEC `n` is the nth host of 10.0.0.0/8, which is routed to peer 1. Under ordered control and
//! longest match, its Mappings and Withdraws reach the others.

use std::collections::HashMap;
use std::io::{self, BufReader, Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpStream, UdpSocket};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Condvar, Mutex, Weak};
use std::thread;
use std::time::Duration;

use procfs::process::Process;
use socket2::{Domain, SockRef, Socket, Type};
use tempfile::TempDir;

use super::ldp::*;
use super::{PATIENCE, Ports, Running, run, wait_until, write};

const ROUTER_ID: [u8; 4] = [192, 0, 2, 254];
const TRANSPORT_ADDRESS: Ipv4Addr = Ipv4Addr::new(127, 8, 0, 1);
const FIRST_FEC: u32 = 0x0a00_0000;
/// The hold time and the KeepAlive Time: so long that peers need send no KeepAlives.
const SECONDS: u16 = 65_000;
/// Bytes of messages.
const MOST_IN_A_PDU: usize = 3994;

pub struct Daemon {
    pub running: Running,
    pub socket: PathBuf,
    ports: Ports,
    _directory: TempDir,
}

impl Daemon {
    /// With a link for each of the peers 1 to `peers`.
    pub fn start(peers: u8) -> Self {
        let ports = Ports::hold();
        let (port, data_port) = (ports.ldp(), ports.data());
        let router_id = Ipv4Addr::from(ROUTER_ID);
        let mut text = format!(
            "router-id = '{router_id}'
            transport-address = '{TRANSPORT_ADDRESS}'
            port = {port}
            labels = {{ control = 'ordered', longest-match = true }}
            timers = {{ keepalive = '{SECONDS}s', hello-hold = '{SECONDS}s' }}
            routing.source = 'static'
            route = [{{ prefix = '10.0.0.0/8', via = '127.8.1.2' }}]
            switch.driver = 'software'
            control.socket = 'lsrd.sock'
            metrics.listen = '127.0.0.1:0'
            web.listen = '127.0.0.1:0'
            runtime.shards = 2\n"
        );
        for n in 1..=peers {
            text += &format!(
                "[[interface]]
                name = 'link{n}'
                udp = {{ local = '127.8.{n}.1:{data_port}', remote = '127.8.{n}.2:{data_port}' }}\n"
            );
        }
        let directory = TempDir::new().unwrap();
        let config = write(&directory, "lsrd.toml", &text);
        Self {
            running: Running::daemon(&mut run(&config)),
            socket: directory.path().join("lsrd.sock"),
            ports,
            _directory: directory,
        }
    }

    pub fn is_up(&self, peer: u8) -> bool {
        self.running
            .metric(&format!("lsrd_session_up{{peer='192.0.2.{peer}:0'}}"))
            == Some(1.)
    }

    /// Where the labelled packets for a peer arrive.
    pub fn data_socket(&self, peer: u8) -> UdpSocket {
        let address = Ipv4Addr::new(127, 8, peer, 2);
        let socket = UdpSocket::bind((address, self.ports.data())).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket
    }

    fn process(&self) -> Process {
        Process::new(self.running.id().cast_signed()).unwrap()
    }

    /// Resident memory in KiB: now, and the most that there has been.
    pub fn memory(&self) -> (u64, u64) {
        let status = self.process().status().unwrap();
        (status.vmrss.unwrap(), status.vmhwm.unwrap())
    }

    pub fn cpu_ticks(&self) -> u64 {
        let stat = self.process().stat().unwrap();
        stat.utime + stat.stime
    }

    /// Brings up an unsolicited session. The peer reads, and answers each Withdraw with a Release.
    pub fn peer(&self, number: u8) -> Speaker {
        self.peer_with(number, &[])
    }

    /// With `more` parameters in its Initialization.
    pub fn peer_with(&self, number: u8, more: &[u8]) -> Speaker {
        let address = Ipv4Addr::new(127, 8, number, 2);
        let hello = tlv(
            HELLO_PARAMETERS,
            &[&SECONDS.to_be_bytes()[..], &[0, 0]].concat(),
        );
        let hello = pdus(number, [message(HELLO, 1, &hello)]);
        let udp = UdpSocket::bind((address, self.ports.ldp())).unwrap();
        let adjacencies = format!("lsrd_adjacencies{{interface='link{number}'}}");
        wait_until("the Hello is heard", || {
            let link = (Ipv4Addr::new(127, 8, number, 1), self.ports.ldp());
            udp.send_to(&hello, link).unwrap();
            self.running.metric(&adjacencies) == Some(1.)
        });

        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        // Fixed, so that the kernel hides little of a stall.
        socket.set_recv_buffer_size(128 << 10).unwrap();
        socket.bind(&SocketAddr::from((address, 0)).into()).unwrap();
        let daemon = SocketAddr::from((TRANSPORT_ADDRESS, self.ports.ldp()));
        socket.connect(&daemon.into()).unwrap();
        let speaker = Speaker::new(number, socket.into());
        let keepalive = SECONDS.to_be_bytes();
        let proposal = [&[0, 1][..], &keepalive, &[0; 4], &ROUTER_ID, &[0, 0]].concat();
        speaker.send([message(
            INITIALIZATION,
            1,
            &[&tlv(SESSION_PARAMETERS, &proposal), more].concat(),
        )]);
        wait_until("it is accepted", || speaker.count(KEEPALIVE) > 0);
        let addresses = tlv(ADDRESS_LIST, &[&[0, 1][..], &address.octets()].concat());
        speaker.send([message(KEEPALIVE, 2, &[]), message(ADDRESS, 3, &addresses)]);
        wait_until("the session is up", || self.is_up(number));
        speaker
    }
}

/// A label that the daemon has given.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Binding {
    pub label: u32,
    pub hop_count: Option<u8>,
}

#[derive(Default)]
pub struct State {
    pub stalled: bool,
    pub keeps_labels: bool,
    /// By FEC.
    pub bindings: HashMap<u32, Binding>,
    /// By message type.
    counts: HashMap<u16, usize>,
}

struct Shared {
    number: u8,
    output: Mutex<TcpStream>,
    state: Mutex<State>,
    changed: Condvar,
}

/// Dropping it resets the connection.
pub struct Speaker(Arc<Shared>);

impl Speaker {
    fn new(number: u8, stream: TcpStream) -> Self {
        stream.set_nodelay(true).unwrap();
        SockRef::from(&stream)
            .set_linger(Some(Duration::ZERO))
            .unwrap();
        let input = BufReader::new(stream.try_clone().unwrap());
        let shared = Arc::new(Shared {
            number,
            output: Mutex::new(stream),
            state: Mutex::default(),
            changed: Condvar::new(),
        });
        let listener = Arc::downgrade(&shared);
        thread::spawn(move || listen(input, &listener));
        Self(shared)
    }

    /// Looks at what it has heard, or changes how it behaves.
    pub fn with<T>(&self, action: impl FnOnce(&mut State) -> T) -> T {
        let result = action(&mut self.0.state.lock().unwrap());
        self.0.changed.notify_all();
        result
    }

    /// How many messages of this type it has read.
    pub fn count(&self, kind: u16) -> usize {
        self.with(|state| state.counts.get(&kind).copied().unwrap_or(0))
    }

    #[track_caller]
    pub fn await_bindings(&self, count: usize) {
        let what = format!("peer {} has {count} labels", self.0.number);
        wait_until(&what, || self.with(|state| state.bindings.len() == count));
    }

    pub fn write(&self, bytes: &[u8]) -> io::Result<()> {
        self.0.output.lock().unwrap().write_all(bytes)
    }

    #[track_caller]
    pub fn send(&self, messages: impl IntoIterator<Item = Vec<u8>>) {
        self.write(&pdus(self.0.number, messages)).unwrap();
    }
}

impl Drop for Speaker {
    fn drop(&mut self) {
        // Wakes the listener and tells the daemon nothing. It fails if the daemon has closed.
        let _ = self.0.output.lock().unwrap().shutdown(Shutdown::Read);
        self.with(|state| state.stalled = false);
    }
}

/// Ends with the connection or the speaker.
fn listen(mut input: impl Read, shared: &Weak<Shared>) -> Option<()> {
    loop {
        let mut header = [0; 4];
        input.read_exact(&mut header).ok()?;
        let mut pdu = vec![0; u16::from_be_bytes([header[2], header[3]]).into()];
        input.read_exact(&mut pdu).ok()?;
        let shared = shared.upgrade()?;
        let state = shared.state.lock().unwrap();
        let mut state = shared.changed.wait_while(state, |s| s.stalled).unwrap();
        let heard = split(&pdu[6..]).filter_map(|(kind, body)| state.hear(kind, &body[4..]));
        let replies = pdus(shared.number, heard);
        drop(state);
        if !replies.is_empty() {
            shared.output.lock().unwrap().write_all(&replies).ok()?;
        }
    }
}

impl State {
    /// Returns the reply. Only FECs of 10.0.0.0/8 are recorded.
    fn hear(&mut self, kind: u16, parameters: &[u8]) -> Option<Vec<u8>> {
        *self.counts.entry(kind).or_default() += 1;
        let value = |wanted| Some(split(parameters).find(|(code, _)| *code == wanted)?.1);
        let word = |bytes: &[u8]| Some(u32::from_be_bytes(bytes.try_into().ok()?));
        let fec = word(value(FEC)?.strip_prefix(&[2, 0, 1, 32])?)?;
        let fec = fec.checked_sub(FIRST_FEC).filter(|&fec| fec < 1 << 24)?;
        if kind == MAPPING {
            let label = word(value(GENERIC_LABEL)?)?;
            let hop_count = value(HOP_COUNT).map(|count| count[0]);
            self.bindings.insert(fec, Binding { label, hop_count });
        } else if kind == WITHDRAW && !self.keeps_labels {
            self.bindings.remove(&fec);
            return Some(message(RELEASE, 1, parameters));
        }
        None
    }
}

/// One message for each FEC, with `more` parameters. All but a Request carry a label.
pub fn bulk(kind: u16, fecs: Range<u32>, more: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    fecs.map(move |fec| {
        let mut parameters = tlv(
            FEC,
            &[[2, 0, 1, 32], (FIRST_FEC + fec).to_be_bytes()].concat(),
        );
        if kind != REQUEST {
            parameters.extend(tlv(GENERIC_LABEL, &(16 + fec % 1_000_000).to_be_bytes()));
        }
        parameters.extend_from_slice(more);
        message(kind, fec + 1, &parameters)
    })
}

pub fn pdus(peer: u8, messages: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let (mut bytes, mut messages) = (Vec::new(), messages.into_iter().peekable());
    while let Some(mut body) = messages.next() {
        while let Some(next) = messages.next_if(|next| body.len() + next.len() <= MOST_IN_A_PDU) {
            body.extend(next);
        }
        bytes.extend(pdu([192, 0, 2, peer], &body));
    }
    bytes
}
