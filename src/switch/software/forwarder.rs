//! The actor that owns the virtual links' sockets, and passes their datagrams through the plane.

use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{self, Poll};

use actix::prelude::*;
use metrics::Counter;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::plane::Ports;
use super::{Delivery, Reason, SharedPlane};
use crate::config::Config;
use crate::net::{self, DataSocket, Network};
use crate::telemetry::Metrics;
use crate::telemetry::metrics::PACKETS_DROPPED;
use crate::turn::{Alarm, TakesTurns, Turns};
use crate::wire::Prefix;

/// How many datagrams of one link are handled in one turn.
const BURST: usize = 256;
/// How many deliveries may wait for a listener. It misses the next.
const BACKLOG: usize = 1024;

/// Sends an IP packet down the LSP of a FEC, whatever its destination.
#[derive(Message)]
#[rtype(result = "Result<(), Reason>")]
pub struct Inject(pub Prefix, pub Vec<u8>);

/// Asks for the packets that end or expire here from now on.
#[derive(Message)]
#[rtype(result = "mpsc::Receiver<Delivery>")]
pub struct Listen;

/// Cuts or mends a virtual link.
#[derive(Message)]
#[rtype(result = "()")]
pub struct SetCarrier(pub Arc<str>, pub bool);

pub struct Forwarder {
    plane: SharedPlane,
    sockets: Sockets,
    buffer: Vec<u8>,
    alarm: Alarm,
    /// By reason.
    drops: [Counter; Reason::ALL.len()],
}

struct Sockets {
    links: Vec<Link>,
    listeners: Vec<mpsc::Sender<Delivery>>,
}

struct Link {
    name: Arc<str>,
    socket: Box<dyn DataSocket>,
    remote: SocketAddr,
    up: bool,
}

impl Forwarder {
    pub(super) fn new(
        plane: SharedPlane,
        config: &Config,
        network: &dyn Network,
        metrics: &Metrics,
    ) -> Result<Self, net::Error> {
        let mut links = Vec::new();
        for interface in &config.interfaces {
            if let Some(udp) = interface.udp {
                links.push(Link {
                    name: interface.name.clone(),
                    socket: network.bind_data(udp.local)?,
                    remote: udp.remote,
                    up: true,
                });
            }
        }
        let listeners = Vec::new();
        Ok(Self {
            plane,
            sockets: Sockets { links, listeners },
            buffer: vec![0; u16::MAX.into()],
            alarm: Alarm::default(),
            drops: Reason::ALL.map(|reason| metrics.counter(&PACKETS_DROPPED, [reason.name()])),
        })
    }

    fn note(&self, outcome: Result<(), Reason>) {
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
                Poll::Ready(Ok(_)) if !link.up => Err(Reason::LinkDown),
                // The source port is the sender's to choose (RFC 7510 3).
                Poll::Ready(Ok((_, source))) if source != link.remote.ip() => Err(Reason::Stranger),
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
    fn send(&mut self, link: usize, datagram: &[u8]) -> Result<(), Reason> {
        let link = &mut self.links[link];
        if !link.up {
            return Err(Reason::LinkDown);
        }
        let sent = link.socket.send(datagram, link.remote);
        sent.map_err(|error| match error.raw_os_error() {
            Some(libc::EMSGSIZE) => Reason::TooLong,
            Some(libc::EAGAIN | libc::ENOBUFS) => Reason::Congestion,
            _ => Reason::LinkDown,
        })
    }

    fn deliver(&mut self, delivery: Delivery) {
        for listener in &self.listeners {
            listener.try_send(delivery.clone()).ok();
        }
    }
}

impl TakesTurns for Forwarder {
    fn take_turn(&mut self, _: &mut Context<Self>, task: &mut task::Context<'_>) {
        let now = Instant::now();
        for index in 0..self.sockets.links.len() {
            self.read(index, now, task);
        }
        let mut plane = self.plane.lock();
        while let late @ Err(_) = plane.time_out(now) {
            self.note(late);
        }
        if let Some(deadline) = plane.next_deadline() {
            self.alarm.wake_by(deadline, task);
        }
    }
}

impl Actor for Forwarder {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.spawn(Turns);
    }
}

impl Handler<Inject> for Forwarder {
    type Result = Result<(), Reason>;

    fn handle(&mut self, Inject(fec, packet): Inject, _: &mut Context<Self>) -> Self::Result {
        let outcome = self.plane.lock().inject(fec, &packet, &mut self.sockets);
        self.note(outcome);
        outcome
    }
}

impl Handler<Listen> for Forwarder {
    type Result = MessageResult<Listen>;

    fn handle(&mut self, _: Listen, _: &mut Context<Self>) -> Self::Result {
        let (listener, deliveries) = mpsc::channel(BACKLOG);
        self.sockets.listeners.retain(|other| !other.is_closed());
        self.sockets.listeners.push(listener);
        MessageResult(deliveries)
    }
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
