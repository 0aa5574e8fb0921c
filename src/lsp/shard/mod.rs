//! The shard actor. It delivers, and decides nothing.
//!
//! Each turn's switch operations go out as one commit. The LDP messages of that turn wait here
//! until the switch confirms it, and longer if they are `held_mappings`. Start with
//! `Shard::turn`, through which all mail passes but `queries`.

mod held_mappings;
mod queries;
mod sessions;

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

use self::held_mappings::HeldMappings;
pub use self::queries::{Inspect, IsIdle, ListAddresses, ListBindings, ListFecs, ListRegistries};
pub use self::sessions::{
    Attach, AwaitSweep, Batch, Detach, Links, SetFamilies, Suspend, Transmit, Wildcard,
};
use crate::lsp::actor::ActorId;
use crate::lsp::context::{ShardSetup, Signal, Tick, quarantine};
use crate::lsp::fecs::{Fecs, Pass};
use crate::lsp::mail::ReachableByIp;
use crate::lsp::peers::SessionId;
use crate::routing::{FindReachable, Interfaces, RouteBatch};
use crate::runtime::reload::Reconfigure;
use crate::switch::{
    Commit, Committed, LabelNews, LengthenQuarantine, Preserved, RoutesKnown, Switch, WatchLabels,
};
use crate::telemetry::metrics::{FECS, QUEUE_DEPTH, Share, TIMERS};
use crate::wire::{self, Body, Prefix, RestartTimers};

const CHUNKS_IN_FLIGHT: usize = 8;

/// Starts an LSP here, pinned or not, or with None ends it. Answers whether one was wanted before.
#[derive(Message)]
#[rtype(result = "bool")]
pub struct Want {
    pub fec: Prefix,
    pub pinned: Option<bool>,
}

/// What a turn has to say, and what it holds until that is said.
#[derive(Default)]
struct PendingOutput {
    output: Vec<(SessionId, Vec<wire::Message>)>,
    retracted: FxHashMap<SessionId, Vec<u32>>,
    signals: Vec<(SessionId, Signal)>,
    permit: Option<OwnedSemaphorePermit>,
    _wildcard: Option<Wildcard>,
    _operations: Option<Share>,
}

pub struct Shard {
    fecs: Fecs,
    switch: Addr<Switch>,
    routing: Option<Recipient<FindReachable>>,
    outlets: FxHashMap<SessionId, Recipient<Transmit>>,
    unconfirmed: VecDeque<PendingOutput>,
    held_mappings: HeldMappings,
    /// Each with its position in the table.
    wildcards: VecDeque<(Wildcard, usize)>,
    awaiting_sweep: Vec<(AwaitSweep, Pass)>,
    /// Paces the work that nobody waits for, as batches pace the rest.
    chunks: Arc<Semaphore>,
    chunk_scheduled: bool,
    started: Instant,
    timer: Option<(Tick, SpawnHandle)>,
    /// After a graceful restart, when stale entries are swept.
    holding_until: Option<Instant>,
    fec_count: Arc<AtomicUsize>,
    fec_share: Share,
    timer_share: Share,
    switch_queue: Gauge,
    session_queue: Gauge,
}

impl Shard {
    pub fn new(setting: ShardSetup, switch: Addr<Switch>, fec_count: Arc<AtomicUsize>) -> Self {
        Self {
            fec_share: setting.metrics.gauge(&FECS, []).into(),
            timer_share: setting.metrics.gauge(&TIMERS, []).into(),
            switch_queue: setting.metrics.gauge(&QUEUE_DEPTH, ["switch"]),
            session_queue: setting.metrics.gauge(&QUEUE_DEPTH, ["session"]),
            fecs: Fecs::new(setting),
            switch,
            routing: None,
            outlets: FxHashMap::default(),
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

    /// A FEC may wait for a new route only while plain IP has no way for its packets. Only routing
    /// knows the shorter routes, which other shards own.
    fn check_waiting(&self, fecs: Vec<Prefix>, ctx: &mut Context<Self>) {
        let Some(routing) = self.routing.as_ref().filter(|_| !fecs.is_empty()) else {
            return;
        };
        let reachable = routing.send(FindReachable(fecs)).into_actor(self);
        ctx.spawn(reachable.map(|reachable, shard, ctx| {
            shard.turn(ctx, |shard, _| {
                for fec in reachable.unwrap_or_default() {
                    shard.fecs.tell(fec, ActorId::REGISTRY, ReachableByIp);
                }
            });
        }));
    }

    /// Takes over its share of what the last run left.
    pub fn adopt(&mut self, preserved: &[Preserved], until: Instant) {
        for each in preserved {
            if self.fecs.owns(each.fec) {
                self.fecs.adopt(each.clone());
            }
        }
        self.holding_until = Some(until);
    }

    fn lengthen_quarantine(&self, peer: Option<RestartTimers>) {
        let time = quarantine(&self.fecs.ctx.config.graceful_restart, peer);
        if !time.is_zero() {
            self.switch.do_send(LengthenQuarantine(time));
        }
    }

    /// Runs `work`, which may give the turn something to hold, and passes its effects on.
    fn turn(&mut self, ctx: &mut Context<Self>, work: impl FnOnce(&mut Self, &mut PendingOutput)) {
        self.fecs.ctx.alarms.now = Tick::START + self.started.elapsed();
        let mut turn = PendingOutput::default();
        work(self, &mut turn);
        turn.output = self.fecs.ctx.outbox.take();
        turn.retracted = std::mem::take(&mut self.fecs.ctx.outbox.retracted);
        turn.signals = std::mem::take(&mut self.fecs.ctx.outbox.signals);
        // A helper may take End-of-LIB as leave to drop our stale labels, and under ordered control
        // those of stale entries have not been advertised again.
        let is_ordered = self.fecs.ctx.is_ordered();
        let is_whole = !(is_ordered && self.fecs.ctx.restart.is_recovering());
        let swept = |(_, lap): &mut (AwaitSweep, Pass)| is_whole && self.fecs.has_swept_since(*lap);
        for (AwaitSweep { session, family }, _) in self.awaiting_sweep.extract_if(.., swept) {
            turn.signals.push((session, Signal::Advertised(family)));
        }
        let operations = std::mem::take(&mut self.fecs.ctx.operations);
        if operations.is_empty() && self.unconfirmed.is_empty() {
            self.transmit(turn);
        } else {
            let owner = ctx.address().recipient();
            turn._operations = Some(Share::of(&self.switch_queue, operations.len()));
            self.switch.do_send(Commit { operations, owner });
            self.unconfirmed.push_back(turn);
        }
        self.count();
        self.schedule(ctx);
    }

    fn transmit(&mut self, turn: PendingOutput) {
        let permit = turn.permit.map(Arc::new);
        for (session, messages) in turn.output {
            let messages = self.held_mappings.sift(session, messages, &self.fecs.ctx);
            if let Some(outlet) = self.outlets.get(&session) {
                outlet.do_send(Transmit {
                    _permit: permit.clone(),
                    _queued: Some(Share::of(&self.session_queue, messages.len())),
                    messages,
                    ..Transmit::default()
                });
            }
        }
        for (session, signal) in turn.signals {
            if let Some(outlet) = self.outlets.get(&session) {
                outlet.do_send(Transmit {
                    signal: Some(signal),
                    ..Transmit::default()
                });
            }
        }
        for (session, retracted) in turn.retracted {
            if let Some(outlet) = self.outlets.get(&session) {
                outlet.do_send(Transmit {
                    retracted,
                    ..Transmit::default()
                });
            }
        }
    }

    fn count(&mut self) {
        self.fecs.ctx.census.publish();
        let fecs = self.fecs.registries().len();
        let change = fecs.wrapping_sub(self.fec_share.set(fecs));
        self.fec_count.fetch_add(change, Ordering::Relaxed);
        self.timer_share.set(self.fecs.ctx.alarms.len());
    }

    fn has_chunks(&mut self) -> bool {
        self.fecs.is_behind() || !self.wildcards.is_empty() || self.fecs.ctx.alarms.is_due()
    }

    fn schedule(&mut self, ctx: &mut Context<Self>) {
        if !self.chunk_scheduled && self.has_chunks() {
            self.chunk_scheduled = true;
            let permit = self.chunks.clone().acquire_owned().into_actor(self);
            ctx.spawn(permit.map(|permit, shard, ctx| {
                shard.chunk_scheduled = false;
                shard.turn(ctx, |shard, turn| {
                    turn.permit = permit.ok();
                    shard.run_chunk(turn);
                });
            }));
        }
        let fecs = &self.fecs.ctx;
        let timer = fecs.alarms.earliest().filter(|&at| at > fecs.now());
        let wake = timer.into_iter().chain(fecs.labels.next_expiry).min();
        if wake != self.timer.map(|(at, _)| at) {
            if let Some((_, handle)) = self.timer.take() {
                ctx.cancel_future(handle);
            }
            self.timer = wake.map(|at| (at, ctx.run_later(at.since(fecs.now()), Self::wake)));
        }
    }

    fn wake(&mut self, ctx: &mut Context<Self>) {
        self.timer = None;
        self.turn(ctx, |shard, _| {
            let now = shard.fecs.ctx.now();
            if shard.fecs.ctx.labels.expire(now) {
                shard.fecs.labels_available();
            }
        });
    }

    fn run_chunk(&mut self, turn: &mut PendingOutput) {
        self.fecs.ring_alarms();
        self.fecs.sweep();
        if let Some((wildcard, mut cursor)) = self.wildcards.pop_front() {
            let (session, message) = (wildcard.session, &wildcard.message);
            match self.fecs.apply_wildcard(session, message, &mut cursor) {
                true => turn._wildcard = Some(wildcard),
                false => self.wildcards.push_back((wildcard, cursor)),
            }
        }
    }
}

impl Actor for Shard {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.switch.do_send(WatchLabels(ctx.address().recipient()));
        self.lengthen_quarantine(None);
        if let Some(until) = self.holding_until {
            ctx.run_later(until - Instant::now(), |shard, ctx| {
                shard.turn(ctx, |shard, _| shard.fecs.end_holding_time())
            });
        }
        self.turn(ctx, |shard, _| shard.fecs.start_configured_lsps());
    }
}

impl Handler<Reconfigure> for Shard {
    type Result = ();

    fn handle(&mut self, Reconfigure(config): Reconfigure, ctx: &mut Context<Self>) {
        self.turn(ctx, |shard, _| shard.fecs.reconfigure(config));
        self.lengthen_quarantine(None);
    }
}

impl Handler<RouteBatch> for Shard {
    type Result = ();

    fn handle(&mut self, batch: RouteBatch, ctx: &mut Context<Self>) {
        let mut waiting = Vec::new();
        self.turn(ctx, |shard, turn| {
            turn.permit = Some(batch.permit);
            for (prefix, route) in &batch.changes {
                shard.fecs.set_route(*prefix, route.as_ref());
                let is_gone = route.as_ref().is_none_or(|route| route.is_excluded());
                waiting.extend((is_gone && shard.fecs.awaits_route(*prefix)).then_some(*prefix));
            }
        });
        self.check_waiting(waiting, ctx);
    }
}

impl Handler<RoutesKnown> for Shard {
    type Result = ();

    fn handle(&mut self, _: RoutesKnown, ctx: &mut Context<Self>) {
        self.turn(ctx, |shard, _| shard.fecs.routes_known());
    }
}

impl Handler<Want> for Shard {
    type Result = bool;

    fn handle(&mut self, Want { fec, pinned }: Want, ctx: &mut Context<Self>) -> bool {
        let was_wanted = self.fecs.pinned(fec).is_some();
        self.turn(ctx, |shard, _| shard.fecs.want(fec, pinned));
        was_wanted
    }
}

impl Handler<Committed> for Shard {
    type Result = ();

    fn handle(&mut self, _: Committed, _: &mut Context<Self>) {
        if let Some(turn) = self.unconfirmed.pop_front() {
            self.transmit(turn);
        }
    }
}

impl Handler<LabelNews> for Shard {
    type Result = ();

    fn handle(&mut self, news: LabelNews, ctx: &mut Context<Self>) {
        let reports = news.reports.iter().copied();
        let reports = Vec::from_iter(reports.filter(|report| self.fecs.owns(report.fec)));
        for (label, result) in reports.iter().filter_map(|it| Some((it.from?, it.result))) {
            let due = self.held_mappings.note(label, result).into_iter();
            let output = due.map(|(to, mapping)| (to, vec![Body::Mapping(mapping).into()]));
            self.transmit(PendingOutput {
                output: output.collect(),
                ..PendingOutput::default()
            });
        }
        self.turn(ctx, |shard, _| {
            if let Some(closed) = news.closed_inputs {
                shard.fecs.peers_mut().set_closed_inputs(closed);
            }
            reports.into_iter().for_each(|it| shard.fecs.report(it));
            if news.available {
                shard.fecs.labels_available();
            }
        });
    }
}

impl Handler<Interfaces> for Shard {
    type Result = ();

    fn handle(&mut self, Interfaces(all): Interfaces, ctx: &mut Context<Self>) {
        self.turn(ctx, |shard, _| shard.fecs.peers_mut().set_interfaces(all));
    }
}
