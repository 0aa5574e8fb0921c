//! One scripted LDP peer, which notes what arrives for each FEC. It has a codec of its own, so that
//! it costs both daemons the same and checks lsrd's.

use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::time::Instant;

use socket2::{Domain, Socket, Type};

use crate::testbed::{Fecs, ROUTER_ID};

const NOTIFICATION: u16 = 0x0001;
const HELLO: u16 = 0x0100;
const INITIALIZATION: u16 = 0x0200;
const KEEPALIVE: u16 = 0x0201;
const ADDRESS: u16 = 0x0300;
pub const MAPPING: u16 = 0x0400;
pub const REQUEST: u16 = 0x0401;
pub const WITHDRAW: u16 = 0x0402;
const RELEASE: u16 = 0x0403;
const FEC: u16 = 0x0100;
const LABEL: u16 = 0x0200;
const REQUEST_ID: u16 = 0x0600;
/// The Message ID of the request for FEC 0.
const FIRST_REQUEST: u32 = 1 << 24;

/// What a peer can see happen to a FEC.
#[derive(Clone, Copy)]
pub enum Seen {
    /// With a label that is not reserved.
    Mapped,
    /// Likewise, and with the ID of our request.
    Answered,
    Withdrawn,
    Released,
}

pub struct Peer {
    address: Ipv4Addr,
    fecs: Fecs,
    hellos: Socket,
    pub stream: Option<TcpStream>,
    input: Vec<u8>,
    output: Vec<u8>,
    written: usize,
    /// Where the PDU that can take more messages starts.
    open: Option<usize>,
    pub up_since: Option<Instant>,
    /// A bit for each `Seen`, by FEC, and how many FECs have it.
    seen: Vec<u8>,
    counts: [usize; 4],
}

impl Peer {
    /// `link` is our own address on the interface that leads to the daemon.
    pub fn new(address: Ipv4Addr, link: Ipv4Addr, fecs: Fecs) -> Self {
        let hellos = Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap();
        hellos.bind(&SocketAddr::from((address, 0)).into()).unwrap();
        hellos.set_multicast_if_v4(&link).unwrap();
        hellos.set_multicast_loop_v4(false).unwrap();
        Self {
            address,
            fecs,
            hellos,
            stream: None,
            input: Vec::new(),
            output: Vec::new(),
            written: 0,
            open: None,
            up_since: None,
            seen: vec![0; fecs.count],
            counts: [0; 4],
        }
    }

    pub fn count(&self, what: Seen) -> usize {
        self.counts[what as usize]
    }

    /// A Hello, and a KeepAlive if there is a session.
    pub fn show_life(&mut self) {
        let head = [
            &[0, 1, 0, 30][..],
            &self.address.octets(),
            &[0, 0],
            &HELLO.to_be_bytes(),
            &[0, 20, 0, 0, 0, 1],
        ];
        let hello = [
            &head.concat()[..],
            &[4, 0, 0, 4, 0, 60, 0, 0, 4, 1, 0, 4],
            &self.address.octets(),
        ];
        let group = SocketAddr::from(([224, 0, 0, 2], 646));
        let _ = self.hellos.send_to(&hello.concat(), &group.into());
        if self.up_since.is_some() {
            self.queue(KEEPALIVE, 1, &[]);
        }
    }

    pub fn connect(&mut self, keepalive: u16, on_demand: bool) {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket
            .bind(&SocketAddr::from((self.address, 0)).into())
            .unwrap();
        socket
            .connect(&SocketAddr::from((ROUTER_ID, 646)).into())
            .expect("the daemon refused a connection");
        socket.set_nonblocking(true).unwrap();
        socket.set_tcp_nodelay(true).unwrap();
        self.stream = Some(socket.into());
        let modes = [u8::from(on_demand) << 7, 0, 0, 0];
        let parameters = [
            &[0, 1][..],
            &keepalive.to_be_bytes(),
            &modes,
            &ROUTER_ID.octets(),
            &[0, 0],
        ];
        self.queue(INITIALIZATION, 1, &[(0x0500, &parameters.concat())]);
    }

    pub fn hang_up(&mut self) {
        (self.stream, self.up_since) = (None, None);
    }

    /// Queues a message of this kind for each of the FECs. Nothing leaves before `write`.
    pub fn burst(&mut self, kind: u16, numbers: &[usize]) {
        for &number in numbers {
            let (fec, label) = self.binding(number);
            let parameters: [(_, &[u8]); 2] = [(FEC, &fec), (LABEL, &label)];
            let count = if kind == REQUEST { 1 } else { 2 };
            self.queue(kind, FIRST_REQUEST + number as u32, &parameters[..count]);
        }
    }

    fn binding(&self, number: usize) -> ([u8; 8], [u8; 4]) {
        let (address, length) = self.fecs.prefix(number);
        let [a, b, c, d] = address.octets();
        (
            [2, 0, 1, length, a, b, c, d],
            (16 + number as u32).to_be_bytes(),
        )
    }

    fn queue(&mut self, kind: u16, id: u32, parameters: &[(u16, &[u8])]) {
        let length = 4 + parameters
            .iter()
            .map(|(_, value)| 4 + value.len())
            .sum::<usize>();
        let out = &mut self.output;
        let open = self
            .open
            .filter(|&pdu| out.len() - pdu + 4 + length <= 4096);
        let pdu = *self.open.insert(open.unwrap_or_else(|| {
            out.extend(
                [0, 1, 0, 0]
                    .into_iter()
                    .chain(self.address.octets())
                    .chain([0, 0]),
            );
            out.len() - 10
        }));
        out.extend(kind.to_be_bytes());
        out.extend((length as u16).to_be_bytes());
        out.extend(id.to_be_bytes());
        for (code, value) in parameters {
            out.extend(code.to_be_bytes());
            out.extend((value.len() as u16).to_be_bytes());
            out.extend_from_slice(value);
        }
        let length = (out.len() - pdu - 4) as u16;
        out[pdu + 2..pdu + 4].copy_from_slice(&length.to_be_bytes());
    }

    /// Returns whether output is left.
    pub fn write(&mut self) -> bool {
        let Some(stream) = self.stream.as_mut().filter(|_| !self.output.is_empty()) else {
            return false;
        };
        self.open = None;
        match stream.write(&self.output[self.written..]) {
            Ok(length) => self.written += length,
            Err(error) => assert_eq!(error.kind(), ErrorKind::WouldBlock, "{}", self.address),
        }
        if self.written == self.output.len() {
            self.output.clear();
            self.written = 0;
        }
        !self.output.is_empty()
    }

    pub fn read(&mut self, buffer: &mut [u8]) {
        let length = self.stream.as_mut().unwrap().read(buffer).unwrap();
        assert!(
            length > 0,
            "the daemon closed the session with {}",
            self.address
        );
        let mut input = std::mem::take(&mut self.input);
        input.extend_from_slice(&buffer[..length]);
        let mut rest = &input[..];
        while let Some((_, pdu)) = take_item(&mut rest) {
            let mut messages = &pdu[6..];
            while let Some((kind, message)) = take_item(&mut messages) {
                self.receive(kind, &message[..4], &message[4..]);
            }
        }
        self.input = rest.to_vec();
    }

    fn receive(&mut self, kind: u16, id: &[u8], mut parameters: &[u8]) {
        let word = |bytes: &[u8]| u32::from_be_bytes(*bytes.first_chunk().unwrap());
        let (all, mut number, mut label, mut request) = (parameters, None, None, None);
        while let Some((code, value)) = take_item(&mut parameters) {
            match (code, value) {
                (FEC, &[2, 0, 1, length, a, b, c, d]) => {
                    number = self.fecs.number([a, b, c, d].into(), length)
                }
                (LABEL, _) => label = Some(word(value)),
                (REQUEST_ID, _) => request = Some(word(value)),
                _ => {}
            }
        }
        match (kind, number) {
            (NOTIFICATION, _) => assert!(
                all[4] < 0x80,
                "{} got a fatal Notification: {all:x?}",
                self.address
            ),
            (INITIALIZATION, _) => self.queue(KEEPALIVE, 1, &[]),
            (KEEPALIVE, _) if self.up_since.is_none() => {
                self.up_since = Some(Instant::now());
                self.queue(
                    ADDRESS,
                    1,
                    &[(0x0101, &[&[0, 1][..], &self.address.octets()].concat())],
                );
            }
            (MAPPING, Some(number)) if label >= Some(16) => {
                self.note(Seen::Mapped, number);
                if request == Some(FIRST_REQUEST + number as u32) {
                    self.note(Seen::Answered, number);
                }
            }
            (REQUEST, Some(number)) => {
                let (fec, label) = self.binding(number);
                self.queue(
                    MAPPING,
                    1,
                    &[(FEC, &fec), (LABEL, &label), (REQUEST_ID, id)],
                );
            }
            (WITHDRAW, Some(number)) => {
                self.note(Seen::Withdrawn, number);
                let (fec, label) = (self.binding(number).0, label.unwrap().to_be_bytes());
                self.queue(RELEASE, 1, &[(FEC, &fec), (LABEL, &label)]);
            }
            (RELEASE, Some(number)) => self.note(Seen::Released, number),
            _ => {}
        }
    }

    fn note(&mut self, what: Seen, number: usize) {
        let bit = 1 << what as u8;
        self.counts[what as usize] += usize::from(self.seen[number] & bit == 0);
        self.seen[number] |= bit;
    }
}

/// A PDU, a message or a TLV, if all of it is there: each opens with a code and a length.
fn take_item<'a>(input: &mut &'a [u8]) -> Option<(u16, &'a [u8])> {
    let (&[a, b, c, d], rest) = input.split_first_chunk()?;
    let (value, rest) = rest.split_at_checked(u16::from_be_bytes([c, d]).into())?;
    *input = rest;
    Some((u16::from_be_bytes([a, b]) & 0x3fff, value))
}
