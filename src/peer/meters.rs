//! Each peer's metrics. Their number is bounded, whatever peers send.

use std::collections::BTreeMap;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use metrics::{Counter, Gauge};

use super::Traffic;
use crate::telemetry::Metrics;
use crate::telemetry::metrics::{MESSAGES, NOTIFICATIONS, SESSION_FLAPS, SESSION_UP};
use crate::wire::{Body, LdpId, MessageType, StatusCode};

/// A series is never removed, so peers beyond this many share the name `other`.
const MAX_NAMED_PEERS: usize = 4096;

/// The statuses that a sound peer sends. The series of the others appear when they are first used.
const USUAL_STATUSES: [StatusCode; 6] = [
    StatusCode::SHUTDOWN,
    StatusCode::HOLD_TIMER_EXPIRED,
    StatusCode::KEEPALIVE_TIMER_EXPIRED,
    StatusCode::LOOP_DETECTED,
    StatusCode::NO_ROUTE,
    StatusCode::NO_LABEL_RESOURCES,
];

/// Hands out the series of peers.
pub struct Meters {
    metrics: Metrics,
    named: BTreeMap<LdpId, PeerMeters>,
}

#[derive(Clone)]
pub struct PeerMeters {
    metrics: Metrics,
    name: Arc<str>,
    pub up: Gauge,
    pub flaps: Counter,
    pub history: History,
}

#[derive(Clone, Copy)]
pub enum Direction {
    Sent,
    Received,
}

impl Direction {
    fn name(self) -> &'static str {
        match self {
            Self::Sent => "sent",
            Self::Received => "received",
        }
    }
}

/// A peer's message counts, by direction. They outlive its sessions.
#[derive(Clone, Default)]
pub struct History(Arc<[Mutex<Traffic>; 2]>);

impl History {
    pub fn of(&self, direction: Direction) -> MutexGuard<'_, Traffic> {
        let traffic = self.0[direction as usize].lock();
        traffic.unwrap_or_else(PoisonError::into_inner)
    }
}

impl Meters {
    pub fn new(metrics: Metrics) -> Self {
        let named = BTreeMap::new();
        Self { metrics, named }
    }

    pub fn of(&mut self, peer: LdpId) -> PeerMeters {
        let register = |name: &str| PeerMeters {
            metrics: self.metrics.clone(),
            name: name.into(),
            up: self.metrics.gauge(&SESSION_UP, [name]),
            flaps: self.metrics.counter(&SESSION_FLAPS, [name]),
            history: History::default(),
        };
        if self.named.len() >= MAX_NAMED_PEERS && !self.named.contains_key(&peer) {
            return register("other");
        }
        let named = self.named.entry(peer);
        named
            .or_insert_with(|| register(&peer.to_string()).zeroed())
            .clone()
    }
}

impl PeerMeters {
    /// Prometheus misses the first increase of a series that did not exist before it.
    fn zeroed(self) -> Self {
        use MessageType::*;
        let types = [
            Notification,
            Initialization,
            KeepAlive,
            Address,
            AddressWithdraw,
            Mapping,
            Request,
            Withdraw,
            Release,
            Abort,
        ];
        for direction in [Direction::Sent, Direction::Received].map(Direction::name) {
            let zero = |family, kind| {
                self.metrics
                    .counter(family, [&self.name, direction, kind])
                    .increment(0)
            };
            types.iter().for_each(|kind| zero(&MESSAGES, kind.name()));
            USUAL_STATUSES
                .iter()
                .for_each(|status| zero(&NOTIFICATIONS, status.name()));
        }
        self
    }
}

/// One direction of one session. Messages are counted here, and published a batch at a time.
pub struct Tally {
    direction: Direction,
    messages: Vec<Count<MessageType>>,
    notifications: Vec<Count<&'static str>>,
    /// All but KeepAlives, for the directory.
    total: Arc<AtomicU64>,
}

struct Count<K> {
    kind: K,
    unpublished: u64,
    counter: Option<Counter>,
}

impl Tally {
    pub fn new(direction: Direction) -> Self {
        Self {
            direction,
            messages: Vec::new(),
            notifications: Vec::new(),
            total: Arc::default(),
        }
    }

    pub fn total(&self) -> Arc<AtomicU64> {
        self.total.clone()
    }

    pub fn count(&mut self, body: &Body, copies: u64) {
        if let Body::Notification(notification) = body {
            let status = notification.status.code.name();
            Count::add(&mut self.notifications, status, copies);
        }
        self.count_type(body.message_type(), copies);
    }

    pub fn count_type(&mut self, kind: MessageType, copies: u64) {
        let kind = match kind {
            MessageType::Unknown(_) => MessageType::Unknown(0),
            known => known,
        };
        Count::add(&mut self.messages, kind, copies);
    }

    pub fn publish(&mut self, meters: &PeerMeters) {
        let PeerMeters { metrics, name, .. } = meters;
        let direction = self.direction.name();
        let history = || meters.history.of(self.direction);
        for count in self.messages.iter_mut().filter(|c| c.unpublished > 0) {
            let kind = count.kind.name();
            let new = count.publish(|| metrics.counter(&MESSAGES, [name, direction, kind]));
            *history().messages.entry(kind.into()).or_default() += new;
            if count.kind != MessageType::KeepAlive {
                self.total.fetch_add(new, Ordering::Release);
            }
        }
        for count in self.notifications.iter_mut().filter(|c| c.unpublished > 0) {
            let status = count.kind;
            let new = count.publish(|| metrics.counter(&NOTIFICATIONS, [name, direction, status]));
            *history().notifications.entry(status.into()).or_default() += new;
        }
    }
}

impl<K: Copy + PartialEq> Count<K> {
    /// A session sees a handful of kinds, so a search beats a hash.
    fn add(counts: &mut Vec<Self>, kind: K, copies: u64) {
        match counts.iter_mut().find(|count| count.kind == kind) {
            Some(count) => count.unpublished += copies,
            None => counts.push(Self {
                kind,
                unpublished: copies,
                counter: None,
            }),
        }
    }

    fn publish(&mut self, register: impl FnOnce() -> Counter) -> u64 {
        let new = std::mem::take(&mut self.unpublished);
        self.counter.get_or_insert_with(register).increment(new);
        new
    }
}
