//! LDP-IGP synchronization (RFC 5443): on which links the IGP may use its normal cost.
//!
//! A link is in sync if LDP is ready on it, which [`readiness`] decides, and if it is not among the
//! operator's [`drains`]. Whatever may change that calls [`review_soon`].

mod drains;
mod readiness;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use metrics::Gauge;
use tokio::time::Instant;
use tracing::info;

pub use self::drains::Drains;
use self::readiness::Readiness;
use super::adjacencies::Adjacencies;
use super::env::{Action, Env, Timer};
use super::ids::SessionKey;
use super::neighbors::Neighbors;
use super::restart_helper::RestartHelper;
use super::view::{IgpState, SyncState, SyncView};
use crate::net::Interface;
use crate::telemetry::metrics::{DRAINED, IGP_SYNC};
use crate::zebra;

/// A review visits every link, so the events of this much time share one.
const GATHERING_TIME: Duration = Duration::from_millis(10);

/// The parts whose state decides whether LDP is ready on a link.
#[derive(Clone, Copy)]
pub struct Parts<'a> {
    pub adjacencies: &'a Adjacencies,
    pub neighbors: &'a Neighbors,
    pub restart_helper: &'a RestartHelper,
}

impl Parts<'_> {
    fn labels_installed(&self, key: SessionKey) -> Option<Instant> {
        self.neighbors.get(key)?.attempts().labels_installed()
    }
}

#[derive(Default)]
pub struct IgpSync {
    /// Every configured interface.
    links: BTreeMap<Arc<str>, Link>,
    drains: Drains,
    /// Until the first review: the links that adopted entries use, and until when those are kept.
    preserved: BTreeMap<Arc<str>, Instant>,
    reported: Option<BTreeMap<u32, bool>>,
}

struct Link {
    readiness: Readiness,
    is_in_sync: bool,
    /// When `is_in_sync` last changed.
    since: Instant,
    sync_gauge: Gauge,
    drain_gauge: Gauge,
}

impl Link {
    fn new(name: &str, preserved_until: Option<Instant>, env: &Env) -> Self {
        Self {
            readiness: Readiness::new(preserved_until),
            is_in_sync: false,
            since: env.now,
            sync_gauge: env.metrics.gauge(&IGP_SYNC, [name]),
            drain_gauge: env.metrics.gauge(&DRAINED, [name]),
        }
    }

    fn conclude(&mut self, interface: &str, drained: bool, now: Instant) {
        let state = self.readiness.state();
        let is_in_sync = state.is_ready() && !drained;
        if is_in_sync != self.is_in_sync {
            (self.is_in_sync, self.since) = (is_in_sync, now);
            match is_in_sync {
                true => info!(%interface, %state, "link in sync"),
                false => info!(%interface, %state, drained, "link out of sync"),
            }
        }
        self.sync_gauge.set(u8::from(is_in_sync));
        self.drain_gauge.set(u8::from(drained));
    }
}

/// The recorder cannot remove the series of an interface that is no longer configured.
impl Drop for Link {
    fn drop(&mut self) {
        self.sync_gauge.set(0);
        self.drain_gauge.set(0);
    }
}

impl IgpSync {
    /// Notes that the last run's entries over these links are kept until `time`.
    pub fn preserve(&mut self, links: BTreeSet<Arc<str>>, time: Instant) {
        self.preserved = links.into_iter().map(|name| (name, time)).collect();
    }

    /// The caller reviews the links afterwards.
    pub fn set_drains(&mut self, drains: Drains) {
        self.drains = drains;
    }

    /// Judges every link afresh, and reports any change to the IGPs.
    pub fn review(&mut self, interfaces: &[Interface], parts: Parts, env: &mut Env) {
        let by_name = BTreeMap::from_iter(interfaces.iter().map(|it| (&it.name, it)));
        let preserved = std::mem::take(&mut self.preserved);
        let (mut old, mut states) = (std::mem::take(&mut self.links), BTreeMap::new());
        for name in env.config.clone().interfaces.iter().map(|it| &it.name) {
            let new = || Link::new(name, preserved.get(name).copied(), env);
            let mut link = old.remove(name).unwrap_or_else(new);
            let interface = by_name.get(name).copied();
            link.readiness.review(interface, parts, env);
            link.conclude(name, self.drains.covers(name), env.now);
            states.extend(interface.and_then(|it| Some((it.index?, link.is_in_sync))));
            self.links.insert(name.clone(), link);
        }
        if self.reported.as_ref() != Some(&states) {
            env.push(Action::ReportSync(self.reported.insert(states).clone()));
        }
    }

    /// The interfaces that are configured, drained by name or asked about, sorted by name.
    pub fn views(
        &self,
        interfaces: &[Interface],
        zebra: &zebra::Status,
        now: Instant,
    ) -> Vec<SyncView> {
        let is_asked = |it: &&Interface| it.index.is_some_and(|it| zebra.sync_asked.contains(&it));
        let asked = BTreeSet::from_iter(interfaces.iter().filter(is_asked).map(|it| &*it.name));
        let unasked = match zebra.state {
            zebra::State::Connected(_) if !zebra.sync_announced => IgpState::Unknown,
            _ => IgpState::NotListening,
        };
        let view = |name: &str| {
            let link = self.links.get(name);
            let readiness = link.map(|it| &it.readiness);
            let ready = readiness.into_iter().flat_map(Readiness::ready);
            let awaited = readiness.into_iter().flat_map(Readiness::awaited);
            SyncView {
                interface: name.into(),
                in_sync: link.is_some_and(|it| it.is_in_sync),
                seconds: link.map(|it| (now - it.since).as_secs()),
                state: readiness.map_or(SyncState::NoLdp, Readiness::state),
                drained: self.drains.covers(name),
                igp: match asked.contains(name) {
                    true => IgpState::Listening,
                    false => unasked,
                },
                ready: ready.map(|key| key.peer).collect(),
                awaited: awaited.map(|key| key.peer).collect(),
            }
        };
        let mut names = asked.clone();
        names.extend(self.links.keys().map(|it| &**it).chain(self.drains.names()));
        names.into_iter().map(view).collect()
    }
}

/// Has the links reviewed, because an interface, an adjacency or a session has changed.
pub fn review_soon(env: &mut Env) {
    review_by(env.now + GATHERING_TIME, env);
}

fn review_by(time: Instant, env: &mut Env) {
    if env.timers.get(Timer::IgpSync).is_none_or(|due| time < due) {
        env.timers.set(Timer::IgpSync, time);
    }
}
