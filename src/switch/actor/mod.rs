//! The switch actor, which applies commits through the driver and tries refused entries again.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;

use actix::prelude::*;
use hashbrown::HashSet;
use metrics::{Counter, Gauge};
use tracing::warn;

use super::failed_entries::FailedEntries;
use super::pseudowire::Pseudowires;
use super::quarantine::Quarantine;
use super::watch::Watchers;
use super::*;
use crate::runtime::poll::{PollActor, PollLoop};
use crate::runtime::reload::Reconfigure;
use crate::telemetry::Metrics;
use crate::telemetry::metrics::{CROSS_CONNECTS, SWITCH_ERRORS};

/// The first wait before refused entries are tried again. It doubles while some are still refused.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(16);
/// The largest number of entries that one poll applies again.
const CHUNK: usize = 2048;

#[derive(Message)]
#[rtype(result = "()")]
struct Retry;

pub struct Switch {
    /// The driver, which is None after `Close`.
    driver: Option<Box<dyn Driver>>,
    table: VcTable,
    /// The entries of the last run that have been neither written again nor removed.
    stale: HashSet<Key>,
    spaces: LabelSpaces,
    quarantine: Quarantine,
    pseudowires: Pseudowires,
    commits: VecDeque<Commit>,
    /// Whether the driver must be told of `RoutesKnown`, once the earlier commits are applied.
    routes_known: bool,
    failed: FailedEntries,
    closed_inputs: Option<Arc<[Arc<str>]>>,
    /// The entries to apply again. Each is applied in the version that the table has by then.
    to_reapply: Vec<(Prefix, Option<LocalLabel>)>,
    /// The length of the present wait, while a retry is scheduled.
    retry_wait: Option<Duration>,
    shards: Vec<Recipient<LabelNews>>,
    watchers: Watchers,
    ingress_watcher: Option<Recipient<IngressChanged>>,
    cross_connects: Gauge,
    errors: Counter,
    metrics: Metrics,
}

impl Switch {
    pub fn new(spaces: LabelSpaces, driver: Box<dyn Driver>, metrics: &Metrics) -> Self {
        Self {
            driver: Some(driver),
            table: VcTable::default(),
            stale: HashSet::default(),
            pseudowires: Pseudowires::new(spaces.clone()),
            spaces,
            quarantine: Quarantine::new(metrics),
            commits: VecDeque::new(),
            routes_known: false,
            failed: FailedEntries::default(),
            closed_inputs: None,
            to_reapply: Vec::new(),
            retry_wait: None,
            shards: Vec::new(),
            watchers: Watchers::default(),
            ingress_watcher: None,
            cross_connects: metrics.gauge(&CROSS_CONNECTS, []),
            errors: metrics.counter(&SWITCH_ERRORS, []),
            metrics: metrics.clone(),
        }
    }

    pub fn adopt(&mut self, preserved: &[Preserved]) {
        let labels = preserved.iter().filter_map(|it| Some(it.label.as_ref()?.0));
        self.spaces.reserve(labels);
        for entry in preserved.iter().flat_map(Preserved::entries) {
            self.stale.insert(entry.key());
            self.table.set(&entry);
        }
        self.cross_connects.set(self.table.len() as f64);
    }

    /// Keeps the last run's labels that were not adopted out of use for this long. Call `adopt`
    /// first.
    pub fn quarantine_unadopted_labels(&mut self, time: Duration) {
        let labels = self.driver.as_mut().map(|driver| driver.unadopted_labels());
        let labels = labels.unwrap_or_default().into_iter();
        self.spaces.reserve(labels.clone());
        self.quarantine.lengthen(time);
        let labels = labels.map(|label| LocalLabel { space: 0, label });
        self.spaces.free(self.quarantine.release(labels.collect()));
    }

    fn clear_stale(&mut self, operations: &[Operation]) {
        if !self.stale.is_empty() {
            for entry in operations.iter().filter_map(Operation::entry) {
                self.stale.remove(&entry.key());
            }
            self.stale.shrink_to(2 * self.stale.len());
        }
    }

    fn apply(&mut self, operations: &[Operation], ctx: &mut Context<Self>) {
        let refusals = self.driver.as_mut().map(|driver| driver.apply(operations));
        let refusals = refusals.unwrap_or_default();
        if !refusals.is_empty() && self.retry_wait.is_none() {
            self.retry_after(FIRST_RETRY, ctx);
        }
        if !refusals.is_empty() || !self.failed.is_empty() {
            self.note_results(operations, &refusals);
        }
        if let Some(watcher) = &self.ingress_watcher {
            let entries = operations.iter().filter_map(Operation::entry);
            let ingress = entries.filter(|entry| entry.from.is_none());
            watcher.do_send(IngressChanged(ingress.map(|entry| entry.fec).collect()));
        }
        (self.table).prefetch(operations.iter().filter_map(Operation::entry));
        for operation in operations {
            match operation {
                Operation::Connect(entry) => self.table.set(entry),
                Operation::Free(label) => self.failed.free(*label),
                Operation::Bind(..) | Operation::Route(..) | Operation::Pseudowire(_) => {}
            }
        }
        self.cross_connects.set(self.table.len() as f64);
    }

    /// Records which entries failed. If the operations write an entry twice, only the last write
    /// counts, since the driver may have skipped the earlier ones.
    fn note_results(&mut self, operations: &[Operation], refusals: &[Refusal]) {
        let mut has_warned = false;
        for (index, entry) in last_versions(operations) {
            let Ok(found) = refusals.binary_search_by_key(&index, |refusal| refusal.index) else {
                self.failed.applied(entry);
                continue;
            };
            let (refusal, is_in_table) = (&refusals[found], self.table.get(entry.key()).is_some());
            let is_new = self.failed.refused(entry, refusal, is_in_table);
            if refusal.kind != RefusalKind::LinkDown {
                self.errors.increment(1);
                if is_new && !std::mem::replace(&mut has_warned, true) {
                    warn!(fec = %entry.fec, reason = %refusal.reason, "the driver refused an entry");
                }
            }
        }
    }

    fn notify_shards(&mut self) {
        let freed = self.quarantine.release(self.failed.take_freed());
        let (available, reports) = (self.spaces.free(freed), self.failed.take_reports());
        let closed_inputs = self.driver.as_mut().and_then(|it| it.closed_inputs());
        if closed_inputs.is_some() {
            self.closed_inputs.clone_from(&closed_inputs);
        } else if !available && reports.is_empty() {
            return;
        }
        let news = LabelNews {
            available,
            reports: reports.into(),
            closed_inputs,
        };
        (self.shards.iter()).for_each(|shard| shard.do_send(news.clone()));
    }

    fn retry_after(&mut self, wait: Duration, ctx: &mut Context<Self>) {
        self.retry_wait = Some(wait);
        let address = ctx.address();
        ctx.run_later(wait, move |_, _| address.do_send(Retry));
    }

    fn queue_to_reapply(&mut self, out_of_sync: OutOfSync) {
        let name = |entry: Entry| (entry.fec, entry.from);
        match out_of_sync {
            OutOfSync::Entries(keys) => {
                let entries = keys.into_iter().filter_map(|key| self.table.get(key));
                self.to_reapply.extend(entries.map(name));
            }
            OutOfSync::Everything => self.to_reapply = self.table.keys().collect(),
        }
    }

    /// Applies a chunk of `to_reapply`. An entry that the table no longer has is applied as a
    /// removal.
    fn reapply(&mut self, ctx: &mut Context<Self>) {
        let chunk = self
            .to_reapply
            .split_off(self.to_reapply.len().saturating_sub(CHUNK));
        let current = |(fec, from)| {
            let to = Forwarding::Nowhere;
            let removal = Entry { fec, from, to };
            Operation::Connect(self.table.get(removal.key()).unwrap_or(removal))
        };
        self.apply(&Vec::from_iter(chunk.into_iter().map(current)), ctx);
        self.to_reapply.shrink_to(2 * self.to_reapply.len());
    }
}

impl PollActor for Switch {
    fn poll_io(&mut self, ctx: &mut Context<Self>, task: &mut task::Context<'_>) {
        while let Some(driver) = &mut self.driver
            && let Some(commit) = self.commits.front()
            && driver.poll_ready(task).is_ready()
        {
            // A pseudowire lets go of a label before the driver records that the label is free.
            if let Some(driver) = driver.pseudowires()
                && self
                    .pseudowires
                    .apply(&commit.operations, driver)
                    .is_pending()
            {
                task.waker().wake_by_ref();
                break;
            }
            let Some(Commit { operations, owner }) = self.commits.pop_front() else {
                break;
            };
            self.watchers
                .publish(operations.iter().filter_map(Operation::entry));
            self.clear_stale(&operations);
            self.apply(&operations, ctx);
            self.notify_shards();
            owner.do_send(Committed(operations));
        }
        let Some(driver) = &mut self.driver else {
            return self.commits.clear();
        };
        if self.commits.is_empty() && std::mem::take(&mut self.routes_known) {
            driver.routes_known();
        }
        if self.to_reapply.is_empty() {
            if let Poll::Ready(out_of_sync) = driver.poll_out_of_sync(task) {
                self.queue_to_reapply(out_of_sync);
                task.waker().wake_by_ref();
            }
        } else if driver.poll_ready(task).is_ready() {
            self.reapply(ctx);
            task.waker().wake_by_ref();
        }
        self.poll_pseudowires(task);
        self.notify_shards();
        self.quarantine.wake_when_due(task);
    }
}

impl Handler<LengthenQuarantine> for Switch {
    type Result = ();

    fn handle(&mut self, LengthenQuarantine(time): LengthenQuarantine, _: &mut Context<Self>) {
        self.quarantine.lengthen(time);
    }
}

impl Handler<SessionEnded> for Switch {
    type Result = ();

    fn handle(&mut self, _: SessionEnded, _: &mut Context<Self>) {
        self.quarantine.note_session_end();
    }
}

impl Handler<RoutesKnown> for Switch {
    type Result = ();

    fn handle(&mut self, _: RoutesKnown, _: &mut Context<Self>) {
        self.routes_known = true;
    }
}

impl Actor for Switch {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.driver.iter_mut().for_each(|driver| driver.start());
        ctx.spawn(PollLoop);
    }
}

impl Handler<Commit> for Switch {
    type Result = ();

    fn handle(&mut self, commit: Commit, _: &mut Context<Self>) {
        self.commits.push_back(commit);
    }
}

impl Handler<Retry> for Switch {
    type Result = ();

    fn handle(&mut self, _: Retry, ctx: &mut Context<Self>) {
        if self.to_reapply.is_empty() {
            let refused = self.failed.to_retry();
            self.to_reapply
                .extend(refused.map(|entry| (entry.fec, entry.from)));
        }
        if let Some(wait) = self
            .retry_wait
            .take()
            .filter(|_| !self.to_reapply.is_empty())
        {
            self.retry_after(LAST_RETRY.min(2 * wait), ctx);
        }
    }
}

impl Handler<WatchLabels> for Switch {
    type Result = ();

    fn handle(&mut self, WatchLabels(shard): WatchLabels, _: &mut Context<Self>) {
        shard.do_send(LabelNews {
            available: false,
            reports: Arc::default(),
            closed_inputs: self.closed_inputs.clone(),
        });
        self.shards.push(shard);
    }
}

impl Handler<WatchIngress> for Switch {
    type Result = ();

    fn handle(&mut self, WatchIngress(watcher): WatchIngress, _: &mut Context<Self>) {
        self.ingress_watcher = watcher;
    }
}

impl Handler<ListKeys> for Switch {
    type Result = Vec<(Prefix, Option<LocalLabel>)>;

    fn handle(&mut self, ListKeys(only, window): ListKeys, _: &mut Context<Self>) -> Self::Result {
        let wanted = |&(fec, _): &_| only.is_none_or(|only| only == fec);
        window.select(self.table.keys().filter(wanted))
    }
}

impl Handler<ListEntries> for Switch {
    type Result = Vec<EntryStatus>;

    fn handle(
        &mut self,
        ListEntries(keys): ListEntries,
        _: &mut Context<Self>,
    ) -> Vec<EntryStatus> {
        let status = |(fec, from): (Prefix, Option<_>)| {
            let key = from.map_or(Key::Ingress(fec), Key::Labelled);
            Some(EntryStatus {
                entry: self.table.get(key).filter(|entry| entry.fec == fec)?,
                stale: self.stale.contains(&key),
                error: self.failed.reason(key),
                counters: self.driver.as_ref().and_then(|driver| driver.counters(key)),
            })
        };
        keys.into_iter().filter_map(status).collect()
    }
}

impl Handler<WatchTable> for Switch {
    type Result = Option<Subscription>;

    fn handle(&mut self, _: WatchTable, _: &mut Context<Self>) -> Option<Subscription> {
        self.watchers.add(self.table.entries())
    }
}

impl Handler<Reconfigure> for Switch {
    type Result = ();

    fn handle(&mut self, Reconfigure(config): Reconfigure, _: &mut Context<Self>) {
        self.spaces.reconfigure(&config, &self.metrics);
        self.pseudowires.configure(&config, &self.table);
        if let Some(driver) = &mut self.driver {
            driver.reconfigure(&config);
        }
        self.notify_shards();
    }
}

impl Handler<Close> for Switch {
    type Result = ();

    fn handle(&mut self, close: Close, _: &mut Context<Self>) {
        if let (Some(mut driver), Close::RemovingEntries) = (self.driver.take(), close) {
            driver.close();
        }
    }
}

mod pseudowires;
#[cfg(test)]
mod tests;
