//! One host's view of the fabric: its Hello sockets, its listeners and its attempts to connect.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::{Instant, sleep};

use super::stream::{Connection, End};
use super::{ArrivalTimer, Fabric, HostId, State, Waiter};
use crate::net::{
    Arrival, DataSocket, Error, FirstHop, GTSM_TTL, HelloSocket, Listener, Network, Path, Security,
    Stream, all_routers,
};
use crate::wire::Family;

/// How soon a SYN that got no answer is sent again.
const RETRANSMISSION: Duration = Duration::from_secs(1);

/// The [`Network`] of one router. It outlives the router, which may be started on it again.
#[derive(Clone)]
pub struct Host {
    pub(super) fabric: Fabric,
    pub(super) id: HostId,
}

/// The datagrams that wait at a Hello socket, in order of arrival.
#[derive(Default)]
pub struct Inbox {
    datagrams: VecDeque<(Instant, Arrival, Vec<u8>)>,
    joined: BTreeSet<u32>,
    reader: Waiter,
}

/// The connections that wait at a listener.
#[derive(Default)]
pub struct Queue {
    connections: VecDeque<(End, IpAddr)>,
    keys: BTreeMap<IpAddr, Vec<u8>>,
    acceptor: Waiter,
}

impl Inbox {
    pub fn is_empty(&self) -> bool {
        self.datagrams.is_empty()
    }
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.connections.is_empty()
    }
}

impl Host {
    pub fn add_address(&self, address: IpAddr) {
        self.fabric.state().owners.insert(address, self.id);
    }

    /// Sends one SYN. Returns `None` if it gets no answer.
    fn send_syn(
        &self,
        local: IpAddr,
        remote: SocketAddr,
        security: Security,
    ) -> Option<io::Result<Stream>> {
        let state = &mut *self.fabric.state();
        let far = *state.owners.get(&remote.ip())?;
        if state.conditions.cut.contains(&(self.id, far)) {
            return None;
        }
        let Some(queue) = state.listeners.get_mut(&(far, remote)) else {
            // A kernel sends the reset for a closed port with its default TTL.
            *state.gtsm_drops.entry(self.id).or_default() += u64::from(security.gtsm);
            return (!security.gtsm).then(|| Err(io::ErrorKind::ConnectionRefused.into()));
        };
        if queue.keys.get(&local).map(Vec::as_slice) != security.key {
            return None;
        }
        if security.gtsm && state.conditions.ttl(far, self.id) != GTSM_TTL {
            *state.gtsm_drops.entry(self.id).or_default() += 1;
            return None;
        }
        let id = state.connections_made;
        state.connections_made += 1;
        let connection = Connection::new([(self.id, local), (far, remote.ip())], security.key);
        state.connections.insert(id, connection);
        let [ours, theirs] = End::pair(&self.fabric, id);
        queue.connections.push_back((theirs, local));
        queue.acceptor.wake();
        Some(Ok(Box::new(ours)))
    }
}

fn in_use(protocol: &'static str, address: SocketAddr) -> Error {
    Error::Bind {
        protocol,
        address,
        cause: io::ErrorKind::AddrInUse.into(),
    }
}

impl Network for Host {
    fn bind(&self, local: SocketAddr) -> Result<Box<dyn HelloSocket>, Error> {
        let mut state = self.fabric.state();
        if state.inboxes.contains_key(&(self.id, local)) {
            return Err(in_use("UDP", local));
        }
        state.inboxes.insert((self.id, local), Inbox::default());
        Ok(Box::new(Udp {
            fabric: self.fabric.clone(),
            key: (self.id, local),
            timer: ArrivalTimer::default(),
        }))
    }

    fn bind_data(&self, local: SocketAddr) -> Result<Box<dyn DataSocket>, Error> {
        Ok(Box::new(Data(self.bind(local)?, local)))
    }

    /// LSP ping is tested on real sockets.
    fn bind_echo(&self, _: SocketAddr) -> io::Result<Box<dyn DataSocket>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn listen(&self, local: SocketAddr) -> Result<Box<dyn Listener>, Error> {
        let mut state = self.fabric.state();
        if state.listeners.contains_key(&(self.id, local)) {
            return Err(in_use("TCP", local));
        }
        state.listeners.insert((self.id, local), Queue::default());
        let fabric = self.fabric.clone();
        let key = (self.id, local);
        Ok(Box::new(Tcp { fabric, key }))
    }

    fn connect(
        &self,
        local: IpAddr,
        remote: SocketAddr,
        Security { key, gtsm }: Security<'_>,
    ) -> BoxFuture<'static, io::Result<Stream>> {
        let (host, key) = (self.clone(), key.map(<[u8]>::to_vec));
        Box::pin(async move {
            if !host.owns(local) {
                return Err(io::ErrorKind::AddrNotAvailable.into());
            }
            let delay = {
                let state = host.fabric.state();
                let far = state.owners.get(&remote.ip());
                let far = far.ok_or(io::ErrorKind::NetworkUnreachable)?;
                state.conditions.delay(host.id, *far)
            };
            sleep(2 * delay).await;
            loop {
                let key = key.as_deref();
                match host.send_syn(local, remote, Security { key, gtsm }) {
                    Some(outcome) => {
                        return outcome
                            .and_then(|stream| stream.enforce_gtsm(gtsm).map(|()| stream));
                    }
                    None => sleep(RETRANSMISSION).await,
                }
            }
        })
    }

    fn owns(&self, address: IpAddr) -> bool {
        self.fabric.state().owners.get(&address) == Some(&self.id)
    }

    /// A route that crosses a router leaves by an interface that is on no segment.
    fn first_hop(&self, _: IpAddr, remote: SocketAddr) -> Option<FirstHop> {
        let state = self.fabric.state();
        let far = *state.owners.get(&remote.ip())?;
        (state.conditions.ttl(self.id, far) != GTSM_TTL).then_some(FirstHop {
            interface: u32::MAX,
            gateway: None,
        })
    }

    fn gtsm_drops(&self) -> u64 {
        *self.fabric.state().gtsm_drops.entry(self.id).or_default()
    }

    fn clock(&self) -> Duration {
        self.fabric.state().began.elapsed()
    }
}

struct Udp {
    fabric: Fabric,
    key: (HostId, SocketAddr),
    timer: ArrivalTimer,
}

impl Udp {
    fn inbox<'a>(&self, state: &'a mut State) -> &'a mut Inbox {
        state.inboxes.get_mut(&self.key).unwrap()
    }

    /// The hosts that a datagram reaches, each with its source, its destination and the interface.
    fn receivers(&self, state: &State, path: Path) -> io::Result<Vec<Receiver>> {
        let host = self.key.0;
        match path {
            Path::Unicast {
                source,
                destination,
            } => match (state.owners.get(&source), state.owners.get(&destination)) {
                (Some(&near), Some(&far)) if near == host => {
                    Ok(vec![(far, source, destination, None)])
                }
                _ => Err(io::ErrorKind::NetworkUnreachable.into()),
            },
            Path::Multicast { interface, source } => {
                let group = all_routers(Family::of(source));
                let mut receivers = Vec::new();
                for segment in &state.segments {
                    let (ours, others): (Vec<_>, Vec<_>) = (segment.iter().copied())
                        .partition(|&(member, index, _)| (member, index) == (host, interface));
                    for (_, _, own) in ours {
                        let source = if source.is_unspecified() { own } else { source };
                        let reach = |&(far, index, _)| (far, source, group, Some(index));
                        receivers.extend(others.iter().map(reach));
                    }
                }
                Ok(receivers)
            }
        }
    }
}

type Receiver = (HostId, IpAddr, IpAddr, Option<u32>);

impl HelloSocket for Udp {
    fn join(&mut self, interface: u32) -> Result<(), Error> {
        self.inbox(&mut self.fabric.state())
            .joined
            .insert(interface);
        Ok(())
    }

    fn leave(&mut self, interface: u32) {
        self.inbox(&mut self.fabric.state())
            .joined
            .remove(&interface);
    }

    fn send(&mut self, datagram: &[u8], path: Path) -> io::Result<()> {
        let (host, port) = (self.key.0, self.key.1.port());
        let state = &mut *self.fabric.state();
        for (far, source, destination, interface) in self.receivers(state, path)? {
            let keys = [destination, Family::of(destination).unspecified()];
            let keys = keys.map(|address| (far, SocketAddr::new(address, port)));
            let key = keys.iter().find(|key| state.inboxes.contains_key(key));
            let Some(inbox) = key.and_then(|key| state.inboxes.get_mut(key)) else {
                continue;
            };
            let has_not_joined = interface.is_some_and(|index| !inbox.joined.contains(&index));
            if has_not_joined || state.conditions.cut.contains(&(host, far)) {
                continue;
            }
            let due = Instant::now() + state.conditions.delay(host, far);
            let arrival = Arrival {
                length: datagram.len(),
                source,
                destination,
                interface,
                ttl: state.conditions.ttl(host, far),
            };
            let place = inbox.datagrams.partition_point(|(time, ..)| *time <= due);
            let entry = (due, arrival, datagram.to_vec());
            inbox.datagrams.insert(place, entry);
            inbox.reader.wake();
        }
        Ok(())
    }

    fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<Arrival>> {
        let mut state = self.fabric.state();
        let inbox = self.inbox(&mut state);
        let arrived = (inbox.datagrams).pop_front_if(|(due, ..)| self.timer.is_due(*due, task));
        let Some((_, arrival, datagram)) = arrived else {
            inbox.reader.wait(task);
            return Poll::Pending;
        };
        let length = datagram.len().min(buffer.len());
        buffer[..length].copy_from_slice(&datagram[..length]);
        Poll::Ready(Ok(Arrival { length, ..arrival }))
    }
}

impl Drop for Udp {
    fn drop(&mut self) {
        // The inbox is dropped outside the lock, because its waker may be the last owner of a
        // task's sockets.
        let _inbox = self.fabric.state().inboxes.remove(&self.key);
    }
}

/// A data socket. It reaches only a far end that has the same port.
struct Data(Box<dyn HelloSocket>, SocketAddr);

impl DataSocket for Data {
    fn local(&self) -> SocketAddr {
        self.1
    }

    fn set_options(&mut self, _: crate::net::ReplyOptions) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn send(&mut self, datagram: &[u8], remote: SocketAddr) -> io::Result<()> {
        let path = Path::Unicast {
            source: self.1.ip(),
            destination: remote.ip(),
        };
        self.0.send(datagram, path)
    }

    fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<(usize, IpAddr)>> {
        let arrival = self.0.poll_receive(task, buffer);
        arrival.map_ok(|arrival| (arrival.length, arrival.source))
    }
}

struct Tcp {
    fabric: Fabric,
    key: (HostId, SocketAddr),
}

impl Listener for Tcp {
    fn set_key(&mut self, peer: IpAddr, key: Option<&[u8]>) -> Result<(), Error> {
        let mut state = self.fabric.state();
        let queue = state.listeners.get_mut(&self.key).unwrap();
        match key {
            Some(key) => queue.keys.insert(peer, key.to_vec()),
            None => queue.keys.remove(&peer),
        };
        let waiting = queue.connections.drain(..);
        let (_dropped, kept): (VecDeque<_>, _) = waiting.partition(|(_, source)| *source == peer);
        queue.connections = kept;
        // Closing a connection takes the lock.
        drop(state);
        Ok(())
    }

    fn poll_accept(&mut self, task: &mut Context<'_>) -> Poll<io::Result<(Stream, IpAddr)>> {
        let mut state = self.fabric.state();
        let queue = state.listeners.get_mut(&self.key).unwrap();
        let Some((end, source)) = queue.connections.pop_front() else {
            queue.acceptor.wait(task);
            return Poll::Pending;
        };
        Poll::Ready(Ok((Box::new(end), source)))
    }
}

impl Drop for Tcp {
    fn drop(&mut self) {
        // The queue is dropped outside the lock, because closing its connections takes the lock.
        let _queue = self.fabric.state().listeners.remove(&self.key);
    }
}
