//! The shard actor. It delivers events and passes on their effects, and decides nothing itself.
//!
//! The shard processes one batch, and sends the table changes to the switch as one commit. It sends
//! the batch's LDP messages once the switch has confirmed the commit. Start with `Shard::process`.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use actix::{
    Actor, ActorFutureExt, Addr, AsyncContext, Context, Handler, Message, Recipient, SpawnHandle,
    WrapFuture,
};
use metrics::Gauge;
use rustc_hash::FxHashMap;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use super::fecs::Fecs;
use super::held_mappings::HeldMappings;
use super::messages::{AwaitSweep, Transmit, Wildcard};
use crate::lsp::prefix::SweepMark;
use crate::lsp::prefix::context::ShardSetup;
use crate::lsp::prefix::messages::ReachableByIp;
use crate::lsp::services::{Output, SessionId, Signal, Tick, quarantine};
use crate::routing::{FindReachable, Interfaces, RouteBatch};
use crate::runtime::reload::Reconfigure;
use crate::switch::{
    Commit, Committed, LabelNews, LengthenQuarantine, Preserved, PseudowireLabels, RoutesKnown,
    Switch, WatchLabels, WatchPseudowires,
};
use crate::telemetry::metrics::{FECS, QUEUE_DEPTH, Share, TIMERS};
use crate::wire::{Body, Prefix, PwKey, RestartTimers};

const CHUNKS_IN_FLIGHT: usize = 4;

/// The operator's command to start an LSP here, or to end it if `pinned` is None. A pinned LSP
/// keeps its path when the route changes. The answer says whether an LSP was configured before.
#[derive(Message)]
#[rtype(result = "bool")]
pub struct Want {
    pub fec: Prefix,
    pub pinned: Option<bool>,
}

/// The output of one batch, and what must be held until that output is sent.
#[derive(Default)]
pub(super) struct PendingOutput {
    output: Output,
    pub permit: Option<OwnedSemaphorePermit>,
    _wildcard: Option<Wildcard>,
    _operations: Option<Share>,
}

pub struct Shard {
    pub(super) fecs: Fecs,
    pub(super) switch: Addr<Switch>,
    routing: Option<Recipient<FindReachable>>,
    pub(super) sessions: FxHashMap<SessionId, Recipient<Transmit>>,
    /// One item for each commit that the switch has yet to confirm.
    unconfirmed: VecDeque<PendingOutput>,
    held_mappings: HeldMappings,
    /// The wildcards that are being applied, each with the position that it has reached.
    pub(super) wildcards: VecDeque<(Wildcard, usize)>,
    pub(super) awaiting_sweep: Vec<(AwaitSweep, SweepMark)>,
    /// Each chunk of background work takes a permit, as each batch of a session does.
    chunks: Arc<Semaphore>,
    chunk_scheduled: bool,
    started: Instant,
    timer: Option<(Tick, SpawnHandle)>,
    /// After a graceful restart, stale entries are removed at this time.
    holding_until: Option<Instant>,
    fec_count: Arc<AtomicUsize>,
    fec_share: Share,
    timer_share: Share,
    switch_queue: Gauge,
    session_queue: Gauge,
}

impl Shard {
    pub fn new(setup: ShardSetup, switch: Addr<Switch>, fec_count: Arc<AtomicUsize>) -> Self {
        Self {
            fec_share: setup.metrics.gauge(&FECS, []).into(),
            timer_share: setup.metrics.gauge(&TIMERS, []).into(),
            switch_queue: setup.metrics.gauge(&QUEUE_DEPTH, ["switch"]),
            session_queue: setup.metrics.gauge(&QUEUE_DEPTH, ["session"]),
            fecs: Fecs::new(setup),
            switch,
            routing: None,
            sessions: FxHashMap::default(),
            unconfirmed: VecDeque::new(),
            held_mappings: HeldMappings::default(),
            wildcards: VecDeque::new(),
            awaiting_sweep: Vec::new(),
            chunks: Arc::new(Semaphore::new(CHUNKS_IN_FLIGHT)),
            chunk_scheduled: false,
            started: Instant::now(),
            timer: None,
            holding_until: None,
            fec_count,
        }
    }

    pub fn set_routing(&mut self, routing: Recipient<FindReachable>) {
        self.routing = Some(routing);
    }

    /// Asks routing which of these FECs a shorter route still covers. Such a FEC stops waiting for
    /// a new route, since plain IP can carry its packets. Other shards may own the shorter routes.
    fn check_waiting(&self, fecs: Vec<Prefix>, ctx: &mut Context<Self>) {
        let Some(routing) = self.routing.as_ref().filter(|_| !fecs.is_empty()) else {
            return;
        };
        let reachable = routing.send(FindReachable(fecs)).into_actor(self);
        ctx.spawn(reachable.map(|reachable, shard, ctx| {
            shard.process(ctx, |shard, _| {
                for fec in reachable.unwrap_or_default() {
                    (shard.fecs.prefixes).send(fec, ReachableByIp, &mut shard.fecs.ctx);
                }
            });
        }));
    }

    /// Takes over this shard's FECs from the entries that a graceful restart has preserved.
    pub fn adopt(&mut self, preserved: &[Preserved], until: Instant) {
        for each in preserved {
            if self.fecs.prefixes.owns(each.fec) {
                self.fecs.prefixes.adopt(each.clone(), &mut self.fecs.ctx);
            }
        }
        self.holding_until = Some(until);
    }

    /// Takes over the pseudowires that a graceful restart has preserved. Only the first shard may.
    pub fn adopt_pseudowires(&mut self, adopted: &[(PwKey, PseudowireLabels)], until: Instant) {
        (self.fecs.pseudowires).adopt(adopted, self.fecs.ctx.config());
        self.holding_until = Some(until);
    }

    pub(super) fn now(&self) -> Tick {
        Tick::START + self.started.elapsed()
    }

    pub(super) fn lengthen_quarantine(&self, peer: Option<RestartTimers>) {
        let time = quarantine(&self.fecs.ctx.config().graceful_restart, peer);
        if !time.is_zero() {
            self.switch.do_send(LengthenQuarantine(time));
        }
    }

    /// Runs `work` and passes its effects on. Every message that changes a FEC comes through here.
    pub(super) fn process(
        &mut self,
        ctx: &mut Context<Self>,
        work: impl FnOnce(&mut Self, &mut PendingOutput),
    ) {
        let now = self.now();
        self.fecs.ctx.services.timers.advance_to(now);
        self.fecs.pseudowires.advance_to(now);
        let mut pending = PendingOutput::default();
        work(self, &mut pending);
        self.signal_finished_sweeps();
        let services = &mut self.fecs.ctx.services;
        services.end_batch();
        self.fecs.pseudowires.flush(services);
        pending.output = services.outbox.take();
        let next = Vec::with_capacity(services.operations.len());
        let operations = std::mem::replace(&mut services.operations, next);
        if operations.is_empty() && self.unconfirmed.is_empty() {
            self.transmit(pending);
        } else {
            let owner = ctx.address().recipient();
            pending._operations = Some(Share::of(&self.switch_queue, operations.len()));
            self.switch.do_send(Commit { operations, owner });
            self.unconfirmed.push_back(pending);
        }
        self.publish_metrics();
        self.schedule(ctx);
    }

    /// Sends the signals that have waited for a sweep.
    fn signal_finished_sweeps(&mut self) {
        let Fecs { ctx, prefixes, .. } = &mut self.fecs;
        // A helper may drop our stale labels at End-of-LIB. Under ordered control, the labels of
        // entries that are still stale have not been advertised again.
        let has_unadvertised = ctx.policy.is_ordered() && ctx.adopted.is_recovering();
        self.awaiting_sweep
            .retain(|&(AwaitSweep { session, signal }, mark)| {
                let is_held = has_unadvertised && matches!(signal, Signal::Advertised(_));
                let is_finished = !is_held && prefixes.has_swept_since(mark, ctx);
                if is_finished {
                    ctx.services.outbox.signal(session, signal);
                }
                !is_finished
            });
    }

    fn transmit(&mut self, pending: PendingOutput) {
        let (output, permit) = (pending.output, pending.permit.map(Arc::new));
        let send = |session, transmit| {
            if let Some(actor) = self.sessions.get(&session) {
                actor.do_send(transmit);
            }
        };
        for (session, messages) in output.messages {
            let messages = self.held_mappings.filter(session, messages, &self.fecs.ctx);
            let transmit = Transmit {
                _permit: permit.clone(),
                _queued: Some(Share::of(&self.session_queue, messages.len())),
                messages,
                ..Transmit::default()
            };
            send(session, transmit);
        }
        for (session, signal) in output.signals {
            let signal = Some(signal);
            send(
                session,
                Transmit {
                    signal,
                    ..Transmit::default()
                },
            );
        }
        for (session, retracted) in output.retracted {
            send(
                session,
                Transmit {
                    retracted,
                    ..Transmit::default()
                },
            );
        }
    }

    fn publish_metrics(&mut self) {
        let fecs = self.fecs.prefixes.registries().len();
        let change = fecs.wrapping_sub(self.fec_share.set(fecs));
        self.fec_count.fetch_add(change, Ordering::Relaxed);
        self.timer_share.set(self.fecs.ctx.services.timers.len());
    }

    /// Whether there is background work: a sweep, a wildcard or a timeout.
    fn has_chunks(&mut self) -> bool {
        self.fecs.prefixes.is_behind(&mut self.fecs.ctx)
            || !self.wildcards.is_empty()
            || self.fecs.ctx.services.timers.next_due().is_some()
    }

    pub(super) fn is_idle(&mut self) -> bool {
        let has_all_permits = self.chunks.available_permits() == CHUNKS_IN_FLIGHT;
        !self.has_chunks() && self.unconfirmed.is_empty() && has_all_permits
    }

    fn schedule(&mut self, ctx: &mut Context<Self>) {
        if !self.chunk_scheduled && self.has_chunks() {
            self.chunk_scheduled = true;
            let permit = self.chunks.clone().acquire_owned().into_actor(self);
            ctx.spawn(permit.map(|permit, shard, ctx| {
                shard.chunk_scheduled = false;
                shard.process(ctx, |shard, pending| {
                    pending.permit = permit.ok();
                    shard.run_chunk(pending);
                });
            }));
        }
        let (services, now) = (&self.fecs.ctx.services, self.fecs.ctx.now());
        let timeout = services.timers.earliest().filter(|&at| at > now);
        let wake = timeout
            .into_iter()
            .chain(services.labels.next_expiry())
            .chain(self.fecs.pseudowires.next_restart())
            .min();
        if wake != self.timer.map(|(at, _)| at) {
            if let Some((_, handle)) = self.timer.take() {
                ctx.cancel_future(handle);
            }
            self.timer = wake.map(|at| (at, ctx.run_later(at.since(now), Self::wake)));
        }
    }

    fn wake(&mut self, ctx: &mut Context<Self>) {
        self.timer = None;
        self.process(ctx, |shard, _| {
            let now = shard.fecs.ctx.now();
            if shard.fecs.ctx.services.labels.expire(now) {
                shard.fecs.labels_available();
            }
        });
    }

    fn run_chunk(&mut self, pending: &mut PendingOutput) {
        self.fecs.deliver_timeouts();
        let Fecs { ctx, prefixes, .. } = &mut self.fecs;
        prefixes.sweep(ctx);
        if let Some((wildcard, mut cursor)) = self.wildcards.pop_front() {
            let (session, message) = (wildcard.session, &wildcard.message);
            match prefixes.apply_wildcard(session, message, &mut cursor, ctx) {
                true => pending._wildcard = Some(wildcard),
                false => self.wildcards.push_back((wildcard, cursor)),
            }
        }
    }
}

impl Actor for Shard {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.switch.do_send(WatchLabels(ctx.address().recipient()));
        if self.fecs.is_first {
            (self.switch).do_send(WatchPseudowires(ctx.address().recipient()));
        }
        self.lengthen_quarantine(None);
        if let Some(until) = self.holding_until {
            ctx.run_later(until - Instant::now(), |shard, ctx| {
                shard.process(ctx, |shard, _| shard.fecs.end_holding_time())
            });
        }
        self.process(ctx, |shard, _| shard.fecs.configure(None));
    }
}

impl Handler<Reconfigure> for Shard {
    type Result = ();

    fn handle(&mut self, Reconfigure(config): Reconfigure, ctx: &mut Context<Self>) {
        self.process(ctx, |shard, _| shard.fecs.reconfigure(config));
        self.lengthen_quarantine(None);
    }
}

impl Handler<RouteBatch> for Shard {
    type Result = ();

    fn handle(&mut self, batch: RouteBatch, ctx: &mut Context<Self>) {
        let mut waiting = Vec::new();
        self.process(ctx, |shard, pending| {
            pending.permit = Some(batch.permit);
            let Fecs { ctx, prefixes, .. } = &mut shard.fecs;
            prefixes.prefetch(batch.changes.iter().map(|&(prefix, _)| prefix));
            for (prefix, route) in &batch.changes {
                prefixes.set_route(*prefix, route.as_ref(), ctx);
                let is_gone = route.as_ref().is_none_or(|route| route.is_excluded());
                waiting.extend((is_gone && prefixes.awaits_route(*prefix)).then_some(*prefix));
            }
        });
        self.check_waiting(waiting, ctx);
    }
}

impl Handler<RoutesKnown> for Shard {
    type Result = ();

    fn handle(&mut self, _: RoutesKnown, ctx: &mut Context<Self>) {
        self.process(ctx, |shard, _| shard.fecs.routes_known());
    }
}

impl Handler<Want> for Shard {
    type Result = bool;

    fn handle(&mut self, Want { fec, pinned }: Want, ctx: &mut Context<Self>) -> bool {
        let was_wanted = self.fecs.prefixes.configured_lsp(fec).is_some();
        self.process(ctx, |shard, _| {
            shard
                .fecs
                .prefixes
                .command_lsp(fec, pinned, &mut shard.fecs.ctx)
        });
        was_wanted
    }
}

impl Handler<Committed> for Shard {
    type Result = ();

    fn handle(&mut self, Committed(operations): Committed, _: &mut Context<Self>) {
        if let Some(pending) = self.unconfirmed.pop_front() {
            self.transmit(pending);
        }
        drop(operations);
    }
}

impl Handler<LabelNews> for Shard {
    type Result = ();

    fn handle(&mut self, news: LabelNews, ctx: &mut Context<Self>) {
        let reports = news.reports.iter().copied();
        let reports = Vec::from_iter(reports.filter(|report| self.fecs.prefixes.owns(report.fec)));
        let mut due = PendingOutput::default();
        for (label, result) in reports.iter().filter_map(|it| Some((it.from?, it.result))) {
            for (session, mapping) in self.held_mappings.note(label, result) {
                let messages = due.output.messages.entry(session).or_default();
                messages.push(Body::Mapping(mapping).into());
            }
        }
        self.transmit(due);
        self.process(ctx, |shard, _| {
            if let Some(closed) = news.closed_inputs {
                shard.fecs.peers_mut().set_closed_inputs(closed);
            }
            for report in reports {
                shard.fecs.prefixes.report(report, &mut shard.fecs.ctx);
            }
            if news.available {
                shard.fecs.labels_available();
            }
        });
    }
}

impl Handler<Interfaces> for Shard {
    type Result = ();

    fn handle(&mut self, Interfaces(all): Interfaces, ctx: &mut Context<Self>) {
        self.process(ctx, |shard, _| shard.fecs.peers_mut().set_interfaces(all));
    }
}
