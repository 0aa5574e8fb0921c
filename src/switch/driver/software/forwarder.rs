//! The actor that owns the virtual links' sockets, and passes their datagrams through the plane.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{self, Poll};

use actix::prelude::*;
use metrics::Counter;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::data_plane::Ports;
use super::tap::{Intercepted, Tap};
use super::{Delivery, DropReason, Frame, SharedPlane};
use crate::config::Config;
use crate::net::{self, DataSocket, Network};
use crate::runtime::poll::{PollActor, PollLoop, WakeTimer};
use crate::runtime::reload::{Prepare, Reconfigure};
use crate::telemetry::Metrics;
use crate::telemetry::metrics::PACKETS_DROPPED;
use crate::wire::echo::{Datagram, StackEntry};
use crate::wire::{Label, Prefix};

/// The largest number of datagrams that one poll reads from a link.
const BURST: usize = 256;
/// How many deliveries may wait for a listener. Further deliveries are not shown to it.
const BACKLOG: usize = 1024;
/// How many echo requests may wait for the responder.
const ECHO_BACKLOG: usize = 128;

/// Sends an IP packet down the LSP of a FEC, whatever its destination.
#[derive(Message)]
#[rtype(result = "Result<(), DropReason>")]
pub struct Inject(pub Prefix, pub Vec<u8>);

/// Sends an IP packet by one virtual link, with just this label and TTL.
#[derive(Message)]
#[rtype(result = "Result<(), DropReason>")]
pub struct Impose {
    pub interface: Arc<str>,
    pub label: Label,
    pub ttl: u8,
    pub packet: Vec<u8>,
}

/// Asks for the packets that end or expire here from now on.
#[derive(Message)]
#[rtype(result = "mpsc::Receiver<Delivery>")]
pub struct Listen;

/// Passes a frame in by the port of a pseudowire or a VPLS.
#[derive(Message)]
#[rtype(result = "Result<(), DropReason>")]
pub struct SendFrame(pub Frame);

/// Asks for the frames that pseudowires bring here from now on.
#[derive(Message)]
#[rtype(result = "mpsc::Receiver<Frame>")]
pub struct ListenForFrames;

/// Takes a virtual link's carrier away, or gives it back.
#[derive(Message)]
#[rtype(result = "()")]
pub struct SetCarrier(pub Arc<str>, pub bool);

pub struct Forwarder {
    plane: SharedPlane,
    links_changed: mpsc::Sender<()>,
    network: Arc<dyn Network>,
    sockets: Sockets,
    /// The sockets that are bound for a configuration that is yet to take effect.
    prepared: BTreeMap<SocketAddr, Box<dyn DataSocket>>,
    /// The receive buffer, which is empty while there is no link.
    buffer: Vec<u8>,
    timer: WakeTimer,
    /// A counter for each `DropReason`.
    drops: Vec<Counter>,
}

#[derive(Default)]
struct Sockets {
    links: Vec<Link>,
    listeners: Vec<mpsc::Sender<Delivery>>,
    frame_listeners: Vec<mpsc::Sender<Frame>>,
    responder: Option<mpsc::Sender<Intercepted>>,
}

struct Link {
    name: Arc<str>,
    socket: Box<dyn DataSocket>,
    local: SocketAddr,
    remote: SocketAddr,
    up: bool,
}

impl Forwarder {
    pub(super) fn new(
        plane: SharedPlane,
        links_changed: mpsc::Sender<()>,
        config: &Config,
        network: Arc<dyn Network>,
        metrics: &Metrics,
    ) -> Result<Self, net::Error> {
        let mut forwarder = Self {
            plane,
            links_changed,
            network,
            sockets: Sockets::default(),
            prepared: BTreeMap::new(),
            buffer: Vec::new(),
            timer: WakeTimer::default(),
            drops: metrics.counter_for_each::<DropReason>(&PACKETS_DROPPED),
        };
        forwarder.prepare(config)?;
        forwarder.update_links(config);
        Ok(forwarder)
    }

    pub fn has_links(&self) -> bool {
        !self.sockets.links.is_empty()
    }

    pub fn tap(&mut self) -> Tap {
        let (responder, requests) = mpsc::channel(ECHO_BACKLOG);
        self.sockets.responder = Some(responder);
        let plane = self.plane.clone();
        Tap { plane, requests }
    }

    fn prepare(&mut self, config: &Config) -> Result<(), net::Error> {
        self.prepared.clear();
        let bound = BTreeSet::from_iter(self.sockets.links.iter().map(|link| link.local));
        let wanted = config.interfaces.iter().filter_map(|link| link.udp);
        let missing = wanted.filter(|udp| !bound.contains(&udp.local));
        let sockets = missing.map(|udp| Ok((udp.local, self.network.bind_data(udp.local)?)));
        self.prepared = sockets.collect::<Result<_, net::Error>>()?;
        Ok(())
    }

    /// Applies the configured links. A local address keeps its socket, and a link's name keeps its
    /// carrier.
    fn update_links(&mut self, config: &Config) {
        let (mut sockets, mut cut) = (std::mem::take(&mut self.prepared), BTreeSet::new());
        for link in self.sockets.links.drain(..) {
            sockets.insert(link.local, link.socket);
            cut.extend((!link.up).then_some(link.name));
        }
        let links = config.interfaces.iter().filter_map(|interface| {
            let udp = interface.udp?;
            Some(Link {
                name: interface.name.clone(),
                socket: sockets.remove(&udp.local).expect("it was prepared"),
                local: udp.local,
                remote: udp.remote,
                up: !cut.contains(&interface.name),
            })
        });
        self.sockets.links = links.collect();
        self.buffer = vec![0; if self.has_links() { u16::MAX.into() } else { 0 }];
        if self.plane.lock().set_links(config) {
            // If the channel is full, an earlier signal is still waiting, and it covers this change
            // too.
            self.links_changed.try_send(()).ok();
        }
    }

    fn note(&self, outcome: Result<(), DropReason>) {
        if let Err(reason) = outcome {
            self.drops[reason as usize].increment(1);
        }
    }

    fn read(&mut self, index: usize, now: Instant, task: &mut task::Context<'_>) {
        for _ in 0..BURST {
            let link = &mut self.sockets.links[index];
            let outcome = match link.socket.poll_receive(task, &mut self.buffer) {
                Poll::Pending => return,
                Poll::Ready(Err(_)) => continue,
                Poll::Ready(Ok(_)) if !link.up => Err(DropReason::LinkDown),
                // The source port is the sender's to choose (RFC 7510 3).
                Poll::Ready(Ok((_, source))) if source != link.remote.ip() => {
                    Err(DropReason::Stranger)
                }
                Poll::Ready(Ok((length, _))) => {
                    let datagram = &self.buffer[..length];
                    (self.plane.lock()).receive(index, datagram, now, &mut self.sockets)
                }
            };
            self.note(outcome);
        }
        task.waker().wake_by_ref();
    }
}

impl Ports for Sockets {
    fn send(&mut self, link: usize, datagram: &[u8]) -> Result<(), DropReason> {
        let link = &mut self.links[link];
        if !link.up {
            return Err(DropReason::LinkDown);
        }
        let sent = link.socket.send(datagram, link.remote);
        sent.map_err(|error| match error.raw_os_error() {
            Some(libc::EMSGSIZE) => DropReason::TooLong,
            Some(libc::EAGAIN | libc::ENOBUFS) => DropReason::Congestion,
            _ => DropReason::LinkDown,
        })
    }

    fn deliver(&mut self, delivery: Delivery) {
        for listener in &self.listeners {
            listener.try_send(delivery.clone()).ok();
        }
    }

    fn deliver_frame(&mut self, frame: Frame) {
        for listener in &self.frame_listeners {
            listener.try_send(frame.clone()).ok();
        }
    }

    fn intercept(&mut self, link: usize, label: Label, stack: &[u8]) {
        if let Some((_, packet)) = StackEntry::split(stack)
            && Datagram::decode(packet).is_some()
            && let Some(Ok(room)) = self.responder.as_ref().map(mpsc::Sender::try_reserve)
        {
            let (interface, stack) = (self.links[link].name.clone(), stack.to_vec());
            room.send(Intercepted {
                interface,
                label,
                stack,
            });
        }
    }
}

impl PollActor for Forwarder {
    fn poll_io(&mut self, _: &mut Context<Self>, task: &mut task::Context<'_>) {
        let now = Instant::now();
        for index in 0..self.sockets.links.len() {
            self.read(index, now, task);
        }
        let mut plane = self.plane.lock();
        while let late @ Err(_) = plane.time_out(now) {
            self.note(late);
        }
        if let Some(deadline) = plane.next_deadline() {
            self.timer.wake_by(deadline, task);
        }
    }
}

impl Actor for Forwarder {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.spawn(PollLoop);
    }
}

impl Handler<Inject> for Forwarder {
    type Result = Result<(), DropReason>;

    fn handle(&mut self, Inject(fec, packet): Inject, _: &mut Context<Self>) -> Self::Result {
        let outcome = self.plane.lock().inject(fec, &packet, &mut self.sockets);
        self.note(outcome);
        outcome
    }
}

impl Handler<Impose> for Forwarder {
    type Result = Result<(), DropReason>;

    fn handle(&mut self, impose: Impose, _: &mut Context<Self>) -> Self::Result {
        let outcome = self.plane.lock().impose(&impose, &mut self.sockets);
        self.note(outcome);
        outcome
    }
}

impl Handler<Listen> for Forwarder {
    type Result = MessageResult<Listen>;

    fn handle(&mut self, _: Listen, _: &mut Context<Self>) -> Self::Result {
        MessageResult(add_listener(&mut self.sockets.listeners))
    }
}

impl Handler<SendFrame> for Forwarder {
    type Result = Result<(), DropReason>;

    fn handle(&mut self, SendFrame(frame): SendFrame, _: &mut Context<Self>) -> Self::Result {
        let Frame { service, bytes } = frame;
        let outcome = (self.plane.lock()).send_frame(&service, &bytes, &mut self.sockets);
        self.note(outcome);
        outcome
    }
}

impl Handler<ListenForFrames> for Forwarder {
    type Result = MessageResult<ListenForFrames>;

    fn handle(&mut self, _: ListenForFrames, _: &mut Context<Self>) -> Self::Result {
        MessageResult(add_listener(&mut self.sockets.frame_listeners))
    }
}

fn add_listener<T>(listeners: &mut Vec<mpsc::Sender<T>>) -> mpsc::Receiver<T> {
    let (listener, receiver) = mpsc::channel(BACKLOG);
    listeners.retain(|other| !other.is_closed());
    listeners.push(listener);
    receiver
}

impl Handler<SetCarrier> for Forwarder {
    type Result = ();

    fn handle(&mut self, SetCarrier(name, up): SetCarrier, _: &mut Context<Self>) {
        let links = self.sockets.links.iter_mut();
        for link in links.filter(|link| link.name == name) {
            link.up = up;
        }
    }
}

impl Handler<Prepare> for Forwarder {
    type Result = Result<(), String>;

    fn handle(&mut self, Prepare(config): Prepare, _: &mut Context<Self>) -> Self::Result {
        self.prepare(&config).map_err(|error| error.to_string())
    }
}

impl Handler<Reconfigure> for Forwarder {
    type Result = ();

    fn handle(&mut self, Reconfigure(config): Reconfigure, _: &mut Context<Self>) {
        self.update_links(&config);
    }
}
