//! An in-memory network of many hosts, for tests on one thread under tokio's paused time.
//!
//! Every address reaches every other until a test says otherwise. A *pair* is two [`Host`]s,
//! whichever of their addresses are used. Nothing here is random, so a run replays exactly.

mod host;
mod stream;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Waker};
use std::time::Duration;

use tokio::time::Instant;

pub use self::host::Host;
use self::host::{Inbox, Queue};
use self::stream::Connection;
use crate::net::GTSM_TTL;

/// The whole network. Clones share it.
#[derive(Clone, Default)]
pub struct Fabric(Arc<Mutex<State>>);

/// Bytes as one end of a connection writes them.
#[derive(Clone, Copy, Debug)]
pub struct Written<'a> {
    /// The connection's number. Connections count from 0, in the order in which they were made.
    pub connection: u64,
    pub from: IpAddr,
    pub to: IpAddr,
    pub bytes: &'a [u8],
}

type HostId = usize;
type Tap = Box<dyn FnMut(Written<'_>) + Send>;

struct State {
    began: Instant,
    hosts: usize,
    owners: BTreeMap<IpAddr, HostId>,
    /// Groups of kernel interfaces that share a medium. Each member is a host, an index and an
    /// address.
    segments: Vec<Vec<(HostId, u32, IpAddr)>>,
    inboxes: BTreeMap<(HostId, SocketAddr), Inbox>,
    listeners: BTreeMap<(HostId, SocketAddr), Queue>,
    connections: BTreeMap<u64, Connection>,
    connections_made: u64,
    conditions: Conditions,
    gtsm_drops: BTreeMap<HostId, u64>,
    buffer: usize,
    /// The tap has a lock of its own, so that it may call the fabric.
    tap: Arc<Mutex<Option<Tap>>>,
}

/// The state of the paths between hosts, for each direction.
#[derive(Default)]
struct Conditions {
    delays: BTreeMap<(HostId, HostId), Duration>,
    cut: BTreeSet<(HostId, HostId)>,
    stalled: BTreeSet<(HostId, HostId)>,
    /// The number of routers between two hosts.
    distances: BTreeMap<(HostId, HostId), u8>,
}

impl Default for State {
    fn default() -> Self {
        Self {
            began: Instant::now(),
            hosts: 0,
            owners: BTreeMap::new(),
            segments: Vec::new(),
            inboxes: BTreeMap::new(),
            listeners: BTreeMap::new(),
            connections: BTreeMap::new(),
            connections_made: 0,
            conditions: Conditions::default(),
            gtsm_drops: BTreeMap::new(),
            buffer: 64 * 1024,
            tap: Arc::default(),
        }
    }
}

impl Fabric {
    /// Adds a host that has these addresses.
    pub fn host(&self, addresses: impl IntoIterator<Item = IpAddr>) -> Arc<Host> {
        let mut state = self.state();
        let id = state.hosts;
        state.hosts += 1;
        let owned = addresses.into_iter().map(|address| (address, id));
        state.owners.extend(owned);
        let fabric = self.clone();
        Arc::new(Host { fabric, id })
    }

    /// Joins kernel interfaces, each given by host, index and address, so that they hear one
    /// another's multicast. Virtual links need none of this.
    pub fn segment(&self, members: &[(&Host, u32, IpAddr)]) {
        let members = members.iter();
        let members = members.map(|&(host, index, address)| (host.id, index, address));
        self.state().segments.push(members.collect());
    }

    /// Sets how many bytes each direction of a connection holds before its writer has to wait.
    pub fn set_buffer(&self, bytes: usize) {
        self.state().buffer = bytes;
    }

    /// Sets the one-way delay between the pair, for what is sent from now on.
    pub fn set_delay(&self, a: &Host, b: &Host, delay: Duration) {
        let both = [((a.id, b.id), delay), ((b.id, a.id), delay)];
        self.state().conditions.delays.extend(both);
    }

    /// Puts routers between the pair, each of which lowers the TTL.
    pub fn set_distance(&self, a: &Host, b: &Host, routers: u8) {
        self.set_distance_one_way(a, b, routers);
        self.set_distance_one_way(b, a, routers);
    }

    pub fn set_distance_one_way(&self, from: &Host, to: &Host, routers: u8) {
        let mut state = self.state();
        state.conditions.distances.insert((from.id, to.id), routers);
        state.wake_connections();
    }

    /// Loses the pair's datagrams, and holds up its connections without telling either end.
    pub fn cut(&self, a: &Host, b: &Host) {
        let both = [(a.id, b.id), (b.id, a.id)];
        self.state().conditions.cut.extend(both);
    }

    pub fn reconnect(&self, a: &Host, b: &Host) {
        let mut state = self.state();
        state.conditions.cut.remove(&(a.id, b.id));
        state.conditions.cut.remove(&(b.id, a.id));
        state.wake_connections();
    }

    /// Holds up what `from` writes to `to` on connections. Datagrams still pass.
    pub fn stall(&self, from: &Host, to: &Host) {
        self.state().conditions.stalled.insert((from.id, to.id));
    }

    pub fn resume(&self, from: &Host, to: &Host) {
        let mut state = self.state();
        state.conditions.stalled.remove(&(from.id, to.id));
        state.wake_connections();
    }

    /// Resets the pair's connections at both ends, and loses what they hold.
    pub fn reset(&self, a: &Host, b: &Host) {
        for connection in self.state().connections.values_mut() {
            if connection.joins(a.id, b.id) {
                connection.reset();
            }
        }
    }

    /// Leaves the pair's connections half open: `a` loses them, and `b` is not told.
    pub fn forget(&self, a: &Host, b: &Host) {
        self.change_connections(a, b, |connection, side| connection.forgotten_by = side);
    }

    /// Makes `a` panic as it next reads from `b`.
    pub fn panic_on_read(&self, a: &Host, b: &Host) {
        self.change_connections(a, b, |connection, side| connection.panics_on_read = side);
    }

    fn change_connections(
        &self,
        a: &Host,
        b: &Host,
        change: impl Fn(&mut Connection, Option<usize>),
    ) {
        for connection in self.state().connections.values_mut() {
            if connection.joins(a.id, b.id) && connection.is_open() {
                change(connection, connection.side_of(a.id));
                connection.wake();
            }
        }
    }

    /// Shows `tap` all that is written on connections from now on.
    pub fn tap(&self, tap: impl FnMut(Written<'_>) + Send + 'static) {
        *self.state().tap.lock().unwrap() = Some(Box::new(tap));
    }

    /// Whether neither end has closed this connection, and it has not been reset.
    pub fn is_open(&self, connection: u64) -> bool {
        let state = self.state();
        state
            .connections
            .get(&connection)
            .is_some_and(Connection::is_open)
    }

    /// Whether every datagram, connection, byte and close has been taken by its receiver. What a
    /// cut or a stall holds up is still in flight.
    pub fn is_quiet(&self) -> bool {
        let state = self.state();
        state.inboxes.values().all(Inbox::is_empty)
            && state.listeners.values().all(Queue::is_empty)
            && state.connections.values().all(Connection::is_quiet)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        // Sockets are dropped while a failed test unwinds, and must not panic again.
        self.0.lock().unwrap_or_else(|poison| poison.into_inner())
    }
}

impl State {
    fn wake_connections(&mut self) {
        self.connections.values_mut().for_each(Connection::wake);
    }
}

impl Conditions {
    fn delay(&self, from: HostId, to: HostId) -> Duration {
        self.delays.get(&(from, to)).copied().unwrap_or_default()
    }

    fn ttl(&self, from: HostId, to: HostId) -> u8 {
        GTSM_TTL - self.distances.get(&(from, to)).unwrap_or(&0)
    }

    fn is_blocked(&self, from: HostId, to: HostId) -> bool {
        self.cut.contains(&(from, to)) || self.stalled.contains(&(from, to))
    }
}

/// A task that waits for something to change.
#[derive(Default)]
struct Waiter(Option<Waker>);

impl Waiter {
    fn wait(&mut self, task: &Context<'_>) {
        self.0 = Some(task.waker().clone());
    }

    fn wake(&mut self) {
        if let Some(waker) = self.0.take() {
            waker.wake();
        }
    }
}

/// Wakes a reader when data that is in flight arrives.
#[derive(Default)]
struct ArrivalTimer(Option<std::pin::Pin<Box<tokio::time::Sleep>>>);

impl ArrivalTimer {
    fn is_due(&mut self, time: Instant, task: &mut Context<'_>) -> bool {
        if time <= Instant::now() {
            return true;
        }
        let sleep = self.0.insert(Box::pin(tokio::time::sleep_until(time)));
        sleep.as_mut().poll(task).is_ready()
    }
}
