//! A stand-in for zebra, with the habits that matter to lsrd, on a real socket.
//!
//! It reads requests by its own table of numbers, and panics where zebra would be harmed.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use bytes::{Buf, BufMut, BytesMut};
use tokio::net::{UnixListener, UnixStream};
use tokio::task::JoinHandle;

use crate::wire::{Family, Prefix};
use crate::zebra::codec::{Dialect, Frame, Hop, Owner};
use crate::zebra::namespace::OwnInterface;

pub const DIALECTS: [Dialect; 3] = [Dialect::Frr8, Dialect::Frr9, Dialect::Frr10];
pub const LDP_TAG: u8 = 2;
pub const SEGMENT_ROUTING_TAG: u8 = 4;
pub const SHARP_TAG: u8 = 6;

/// FRR's major and minor release.
pub type Release = (u8, u8);

/// A label's type and its number.
pub type Tagged = (u8, u32);

#[derive(Debug, PartialEq)]
pub struct LabelChange {
    pub kind: u8,
    pub route: Option<(Prefix, Owner)>,
    pub hops: Vec<(Hop, Option<u32>)>,
}

impl LabelChange {
    pub fn read(mut body: &[u8], dialect: Dialect) -> Self {
        let (has_route, kind, _incoming) = (body.get_u8() == 1, body.get_u8(), body.get_u32());
        let route = has_route.then(|| {
            let family = [Family::Ipv6, Family::Ipv4][usize::from(body.get_u16() == 2)];
            let prefix = Prefix::decode(family, body.get_u8(), &mut body).unwrap();
            let (protocol, instance) = (body.get_u8(), body.get_u16());
            (prefix, Owner { protocol, instance })
        });
        let hops = Vec::from_iter((0..body.get_u16()).map(|_| {
            let (_vrf, hop_kind, flags) = (body.get_u32(), body.get_u8(), body.get_u8());
            let gateway = match hop_kind {
                3 => IpAddr::from(body.get_u32().to_be_bytes()),
                _ => IpAddr::from(body.get_u128().to_be_bytes()),
            };
            let index = body.get_u32();
            let label = (flags == 2).then(|| {
                body.advance(if dialect == Dialect::Frr8 { 1 } else { 2 });
                body.get_u32_ne()
            });
            (Hop { gateway, index }, label)
        }));
        assert!(body.is_empty());
        Self { kind, route, hops }
    }
}

pub fn route_body(dialect: Dialect, prefix: Prefix, owner: Owner, hops: &[Hop]) -> Vec<u8> {
    let mut body = vec![owner.protocol];
    body.put_u16(owner.instance);
    body.put_u64(0x17);
    let (length, (octets, size)) = (prefix.length(), prefix.octets());
    body.extend([1, if prefix.is_ipv4() { 2 } else { 10 }, length]);
    body.extend(&octets[..size]);
    body.put_u16(hops.len() as u16);
    for hop in hops {
        body.put_u32(0);
        match hop.gateway {
            IpAddr::V4(gateway) => body.extend([3, 4].into_iter().chain(gateway.octets())),
            IpAddr::V6(gateway) => body.extend([5, 4].into_iter().chain(gateway.octets())),
        }
        body.put_u32(hop.index);
        body.put_uint(1, if dialect == Dialect::Frr10 { 8 } else { 4 });
    }
    body.put_bytes(0, 9);
    body
}

#[derive(Default)]
pub struct Model {
    pub release: Release,
    pub lacks_mpls: bool,
    pub is_in_other_namespace: bool,
    /// While this is set, zebra reads nothing.
    pub is_hung: bool,
    /// zebra hangs just before it handles the next command of this number.
    pub hangs_at: Option<u16>,
    /// Each prefix has one route, which is OSPF's.
    pub routes: BTreeMap<Prefix, Vec<(Hop, Option<Tagged>)>>,
    pub others_chunk: Option<RangeInclusive<u32>>,
    pub chunks: Vec<RangeInclusive<u32>>,
    /// The protocol and session of the client, once it has named itself.
    pub client: Option<(u8, u32)>,
    /// How many connections were made, and how many labels were added or deleted.
    pub connections: usize,
    pub label_changes: usize,
    /// The number of each command that was read.
    pub commands: Vec<u16>,
    /// The IGP's view: None for an announcement, or an interface and whether it is in sync.
    pub sync: Vec<Option<(u32, bool)>>,
    is_subscribed: bool,
    output: Vec<u8>,
}

impl Model {
    pub fn new(release: Release) -> Self {
        Self {
            release,
            ..Self::default()
        }
    }

    fn dialect(&self) -> Dialect {
        match self.release {
            (..=8, _) => Dialect::Frr8,
            (9, _) => Dialect::Frr9,
            _ => Dialect::Frr10,
        }
    }

    fn pick<T>(&self, before_10: T, from_10: T) -> T {
        if self.release.0 < 10 {
            before_10
        } else {
            from_10
        }
    }

    fn owner(&self) -> Owner {
        let (protocol, instance) = (self.pick(6, 7), 0);
        Owner { protocol, instance }
    }

    fn send(&mut self, command: u16, body: &[u8]) {
        Frame::write(&mut self.output, command, |out| out.extend(body));
    }

    /// The IGP sends a route, which wipes the labels of the one before.
    pub fn set_route(&mut self, prefix: Prefix, hops: &[Hop]) {
        (self.routes).insert(prefix, hops.iter().map(|&hop| (hop, None)).collect());
        self.notify(prefix);
    }

    pub fn labels(&self, prefix: Prefix) -> Vec<Option<Tagged>> {
        self.routes[&prefix].iter().map(|hop| hop.1).collect()
    }

    pub fn ask_about_sync(&mut self, index: u32) {
        let mut body = vec![0, 0, 0, 3, 0, 0];
        body.put_bytes(0, self.pick(4, 11));
        body.put_u32_ne(index);
        body.put_bytes(0, 16);
        self.send(self.pick(120, 122), &body);
    }

    fn notify(&mut self, prefix: Prefix) {
        if self.is_subscribed {
            let hops = Vec::from_iter(self.routes[&prefix].iter().map(|hop| hop.0));
            let body = route_body(self.dialect(), prefix, self.owner(), &hops);
            self.send(self.pick(30, 31), &body);
        }
    }

    fn handle(&mut self, Frame { command, body, .. }: Frame) {
        self.commands.push(command);
        let error = match self.release {
            (8, 1) => 121,
            (9, 1) => 117,
            (10, 2..) => 120,
            _ => 118,
        };
        let is = |before_10, from_10| command == self.pick(before_10, from_10);
        match self.release {
            _ if command == 999 => self.send(error, &[0; 4]),
            (10, ..=1) if command == 18 => self.send(error, &[0; 4]),
            (8, 1) | (9, 1) | (10, ..=1) => panic!("command {command} may harm this release"),
            (8, ..=4) if command == 137 => self.send(error, &[0; 4]),
            (8, 5) | (9, 0) if command == 137 => assert_eq!(body, [0; 4][..]),
            (8, 5) | (9, 0) if command == 109 => self.refuse_group(&body),
            _ if command == 0 => self.list_interfaces(),
            _ if is(18, 19) => self.hello(&body),
            _ if is(11, 12) => self.subscribe(&body),
            _ if is(43, 42) => self.change_labels(&body, true),
            _ if is(44, 43) => self.change_labels(&body, false),
            _ if is(52, 51) => self.give_chunk(&body),
            _ if is(120, 122) => self.opaque(&body),
            _ => assert!(is(50, 49) || is(121, 123), "unexpected command {command}"),
        }
    }

    fn refuse_group(&mut self, body: &[u8]) {
        if body.len() == 28 + usize::from(self.release == (9, 0)) {
            self.send(111, &[&[0; 4], &body[2..6]].concat());
        }
    }

    fn list_interfaces(&mut self) {
        for interface in OwnInterface::all().unwrap() {
            let mut body = interface.name.into_bytes();
            body.resize(16, 0);
            body.put_u32(interface.index + u32::from(self.is_in_other_namespace));
            body.put_bytes(0, 45);
            body.extend(interface.address.into_iter().flatten());
            self.send(0, &body);
        }
    }

    fn hello(&mut self, mut body: &[u8]) {
        let (protocol, _instance, session) = (body.get_u8(), body.get_u16(), body.get_u32());
        if protocol != 0 {
            self.client = Some((protocol, session));
        }
        let has_mpls = u8::from(!self.lacks_mpls);
        self.send(self.pick(19, 20), &[0, 0, 0, 0, has_mpls, 0, 0, 1, 0, 0]);
    }

    fn subscribe(&mut self, body: &[u8]) {
        if body[1] == self.owner().protocol && !std::mem::replace(&mut self.is_subscribed, true) {
            let prefixes = Vec::from_iter(self.routes.keys().copied());
            prefixes.into_iter().for_each(|prefix| self.notify(prefix));
        }
    }

    fn change_labels(&mut self, body: &[u8], is_addition: bool) {
        let LabelChange { kind, route, hops } = LabelChange::read(body, self.dialect());
        let Some((prefix, owner)) = route else { return };
        assert!(owner == self.owner() && !hops.is_empty());
        let before = self.label_changes;
        for (hop, held) in self.routes.get_mut(&prefix).unwrap() {
            let Some((_, label)) = hops.iter().find(|(other, _)| other == hop) else {
                continue;
            };
            match (is_addition, *held) {
                (true, None) => *held = Some((kind, label.unwrap())),
                (false, Some((tag, _))) if tag == kind => *held = None,
                _ => continue,
            }
            self.label_changes += 1;
        }
        if self.label_changes > before {
            self.notify(prefix);
        }
    }

    fn give_chunk(&mut self, mut body: &[u8]) {
        let protocol = body.get_u8();
        assert_eq!(Some(protocol), self.client.map(|client| client.0));
        body.advance(3);
        let (size, first) = (body.get_u32(), body.get_u32());
        let last = first + size - 1;
        let mut taken = self.chunks.iter().chain(&self.others_chunk);
        let is_free = taken.all(|other| last < *other.start() || first > *other.end());
        self.chunks.extend(is_free.then_some(first..=last));
        self.send(self.pick(52, 51), &[0; 12][..if is_free { 12 } else { 3 }]);
    }

    fn opaque(&mut self, mut body: &[u8]) {
        let is_state = body.get_u32() == 4;
        body.advance(self.pick(2, 9));
        (self.sync).push(is_state.then(|| (body.get_u32_ne(), body.get_u8() == 0)));
    }

    fn disconnect(&mut self) {
        let tag = match self.client.take() {
            Some((protocol, _)) if protocol == self.pick(16, 17) => Some(LDP_TAG),
            Some((protocol, _)) if protocol == self.pick(23, 24) => Some(SHARP_TAG),
            _ => None,
        };
        for (_, held) in self.routes.values_mut().flatten() {
            held.take_if(|held| Some(held.0) == tag);
        }
        self.is_subscribed = false;
        self.chunks.clear();
        self.output.clear();
    }
}

/// Dropping it is a crash, which leaves the socket's file behind.
pub struct ScriptedZebra {
    pub model: Rc<RefCell<Model>>,
    task: JoinHandle<()>,
}

impl ScriptedZebra {
    pub fn start(socket: &Path, model: Model) -> Self {
        _ = std::fs::remove_file(socket);
        let listener = UnixListener::bind(socket).unwrap();
        let model = Rc::new(RefCell::new(model));
        let shared = model.clone();
        let task = actix::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                shared.borrow_mut().connections += 1;
                serve(&stream, &shared).await;
                shared.borrow_mut().disconnect();
            }
        });
        Self { model, task }
    }

    pub fn has_panicked(&self) -> bool {
        self.task.is_finished()
    }
}

impl Drop for ScriptedZebra {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn serve(stream: &UnixStream, model: &RefCell<Model>) {
    let (mut input, mut frames) = (BytesMut::new(), std::collections::VecDeque::<Frame>::new());
    loop {
        tokio::time::sleep(Duration::from_millis(1)).await;
        let mut model = model.borrow_mut();
        if model.is_hung {
            continue;
        }
        let has_ended = loop {
            input.reserve(1 << 16);
            match stream.try_read_buf(&mut input) {
                Ok(1..) => {}
                outcome => break outcome.is_ok(),
            }
        };
        // FRR may clean up after a client before it has handled that client's last messages.
        if has_ended {
            model.disconnect();
        }
        frames.extend(std::iter::from_fn(|| Frame::split(&mut input).unwrap()));
        while let Some(frame) = frames.pop_front_if(|it| Some(it.command) != model.hangs_at) {
            model.handle(frame);
        }
        if !frames.is_empty() {
            (model.is_hung, model.hangs_at) = (true, None);
        }
        if has_ended {
            return;
        }
        let written = stream.try_write(&model.output).unwrap_or(0);
        model.output.drain(..written);
    }
}
