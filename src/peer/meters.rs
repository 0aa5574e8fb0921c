//! Each peer's metrics. The number of series is bounded, whatever peers send.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use dashmap::DashMap;
use metrics::Counter;
use parking_lot::{Mutex, MutexGuard};

use super::view::{Counts, Traffic};
use crate::telemetry::Metrics;
use crate::telemetry::metrics::{Family, MESSAGES, NOTIFICATIONS, SESSION_FLAPS, SESSION_UP};
use crate::wire::{Body, LdpId, MessageType, StatusCode};

/// Only the operator removes the series of a lost peer, so peers beyond this many share the name `other`.
const MAX_NAMED_PEERS: usize = 4096;

/// The statuses that a healthy peer sends. The series of any other status appears on first use.
const USUAL_STATUSES: [StatusCode; 6] = [
    StatusCode::SHUTDOWN,
    StatusCode::HOLD_TIMER_EXPIRED,
    StatusCode::KEEPALIVE_TIMER_EXPIRED,
    StatusCode::LOOP_DETECTED,
    StatusCode::NO_ROUTE,
    StatusCode::NO_LABEL_RESOURCES,
];

const USUAL_TYPES: [MessageType; 10] = {
    use MessageType::*;
    [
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
    ]
};

/// Hands out the series of peers.
pub struct Meters {
    by_name: Arc<DashMap<String, PeerMeters>>,
}

pub type PeerMeters = Arc<PeerCounts>;

/// A peer's counts, which outlive its sessions.
#[derive(Default)]
pub struct PeerCounts {
    up: AtomicU64,
    flaps: AtomicU64,
    traffic: [Mutex<Traffic>; 2],
}

impl PeerCounts {
    pub fn traffic(&self, direction: Direction) -> MutexGuard<'_, Traffic> {
        self.traffic[direction as usize].lock()
    }

    pub fn session_began(&self) {
        self.up.fetch_add(1, Ordering::Relaxed);
    }

    pub fn session_ended(&self) {
        self.up.fetch_sub(1, Ordering::Relaxed);
        self.flaps.fetch_add(1, Ordering::Relaxed);
    }
}

#[derive(Clone, Copy, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Direction {
    Sent,
    Received,
}

impl Meters {
    pub fn new(metrics: &Metrics) -> Self {
        let by_name = Arc::new(DashMap::new());
        let peers = by_name.clone();
        metrics.append_to_scrapes(move |text| write_all(&peers, text));
        Self { by_name }
    }

    /// The series of a peer, which are created on first use.
    pub fn of(&self, peer: LdpId) -> PeerMeters {
        let mut name = peer.to_string();
        if self.by_name.len() >= MAX_NAMED_PEERS && !self.by_name.contains_key(&name) {
            name = "other".into();
        }
        self.by_name.entry(name).or_default().clone()
    }

    /// Gives an LSR series before it is heard, unless one of its label spaces has them already.
    pub fn expect(&self, lsrs: impl Iterator<Item = Ipv4Addr>) {
        let lsr_of = |name: &str| Some(name.parse::<LdpId>().ok()?.lsr);
        let known = BTreeSet::from_iter(self.by_name.iter().filter_map(|it| lsr_of(it.key())));
        for lsr in lsrs.filter(|lsr| !known.contains(lsr)) {
            self.of(LdpId { lsr, space: 0 });
        }
    }

    /// Removes the series of a peer, unless the peer has had a session.
    pub fn forget_if_never_up(&self, peer: LdpId) {
        self.by_name.remove_if(&peer.to_string(), |_, meters| {
            meters.up.load(Ordering::Relaxed) + meters.flaps.load(Ordering::Relaxed) == 0
        });
    }

    /// Removes the series of all label spaces of an LSR. Returns whether there were any.
    pub fn forget(&self, lsr: Ipv4Addr) -> bool {
        let (before, start) = (self.by_name.len(), format!("{lsr}:"));
        self.by_name.retain(|name, _| !name.starts_with(&start));
        self.by_name.len() < before
    }
}

fn write_all(peers: &DashMap<String, PeerMeters>, text: &mut String) {
    let peers = peers.iter().map(|it| (it.key().clone(), it.clone()));
    let peers = Vec::from_iter(peers);
    SESSION_UP.write_head(text);
    for (name, meters) in &peers {
        SESSION_UP.write_series(text, [name], meters.up.load(Ordering::Relaxed));
    }
    SESSION_FLAPS.write_head(text);
    for (name, meters) in &peers {
        SESSION_FLAPS.write_series(text, [name], meters.flaps.load(Ordering::Relaxed));
    }
    let types = USUAL_TYPES.map(MessageType::name);
    write_family(&MESSAGES, &types, |it| &it.messages, &peers, text);
    let codes = USUAL_STATUSES.map(StatusCode::name);
    write_family(&NOTIFICATIONS, &codes, |it| &it.notifications, &peers, text);
}

/// The usual series start at zero, since Prometheus misses the first increase of a new one.
fn write_family(
    family: &Family<Counter, 3>,
    usual: &[&str],
    counts: fn(&Traffic) -> &Counts,
    peers: &[(String, PeerMeters)],
    text: &mut String,
) {
    family.write_head(text);
    for (name, meters) in peers {
        for direction in [Direction::Sent, Direction::Received] {
            let traffic = meters.traffic(direction);
            let counts = counts(&traffic);
            let unseen = usual.iter().filter(|&&kind| !counts.contains_key(kind));
            let seen = counts.iter().map(|(kind, &count)| (&**kind, count));
            for (kind, count) in seen.chain(unseen.map(|&kind| (kind, 0))) {
                family.write_series(text, [name, direction.into(), kind], count);
            }
        }
    }
}

/// Counts the messages of one session in one direction, and publishes them a batch at a time.
#[derive(Default, getset::Getters)]
pub struct MessageCounter {
    /// The counts since the last publication.
    messages: Vec<(MessageType, u64)>,
    notifications: Vec<(&'static str, u64)>,
    /// The number of messages other than KeepAlives, which the directory reads.
    #[getset(get = "pub")]
    total: Arc<AtomicU64>,
}

impl MessageCounter {
    #[inline]
    pub fn count(&mut self, body: &Body, copies: u64) {
        if let Some(code) = body.notified_code() {
            add(&mut self.notifications, code.name(), copies);
        }
        self.count_type(body.message_type(), copies);
    }

    pub fn count_type(&mut self, kind: MessageType, copies: u64) {
        let kind = match kind {
            MessageType::Unknown(_) => MessageType::Unknown(0),
            known => known,
        };
        add(&mut self.messages, kind, copies);
    }

    pub fn publish(&mut self, meters: &PeerCounts, direction: Direction) {
        let traffic = || meters.traffic(direction);
        for (kind, new) in self.messages.drain(..) {
            *traffic().messages.entry(kind.name().into()).or_default() += new;
            if kind != MessageType::KeepAlive {
                self.total.fetch_add(new, Ordering::Release);
            }
        }
        for (status, new) in self.notifications.drain(..) {
            *traffic().notifications.entry(status.into()).or_default() += new;
        }
    }
}

/// Adds to the count of one kind. A session sees a handful of kinds, so a search beats a hash.
fn add<K: PartialEq>(counts: &mut Vec<(K, u64)>, kind: K, copies: u64) {
    match counts.iter_mut().find(|(other, _)| *other == kind) {
        Some((_, count)) => *count += copies,
        None => counts.push((kind, copies)),
    }
}
