//! A shard's prefixes. Each event from outside becomes a message to the registries that it concerns.
//!
//! Start with `PrefixTable::send`. It finds or creates a registry, has it catch up on what it has
//! missed, runs it under supervision, and removes it if nothing is left in it.

mod configured_lsps;
mod down_fecs;
mod monitoring;
mod receiving;
mod sweep;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use actix::{Handler, Message};
use tracing::error;

use self::configured_lsps::ConfiguredLsps;
pub use self::down_fecs::{DownFec, DownFecs};
use self::sweep::Sweep;
pub use self::sweep::SweepMark;
use super::context::{Context, ShardSetup};
use super::fec::Fec;
use super::messages::*;
use super::registry::{FecRegistry, REGISTRY};
use super::route::{ResolvedRoute, Resolver};
use super::watched::WatchedFecs;
use crate::config::Config;
use crate::lsp::services::{FecId, FecKind, Partition, Tick, TimerOwner, batch_size};
use crate::routing;
use crate::runtime::restart_delay::RestartDelay;
use crate::runtime::table::{PAGE, PrefixMap};
use crate::switch::{EntryReport, InstallResult, Operation, Preserved};
use crate::wire::Prefix;

/// How much one step of a sweep may do: registries visited, or messages produced.
const CHUNK: usize = 2048;

/// Whether one step of a sweep has queued enough messages. With many peers the limit is higher, so
/// that each peer's PDUs are filled.
fn is_outbox_full(ctx: &Context) -> bool {
    let peers = ctx.peers().unsolicited_count();
    ctx.services.outbox.len() >= CHUNK.max(peers * batch_size(peers))
}

#[derive(getset::Getters)]
pub struct PrefixTable {
    #[getset(get = "pub")]
    registries: PrefixMap<FecRegistry>,
    resolver: Resolver,
    /// Whether addresses, adjacencies or sessions have changed since routes were last resolved.
    must_resolve: bool,
    sweep: Sweep,
    restart_delay: RestartDelay,
    partition: Partition,
    /// Whether the driver needs to hear of every route, and not only of entries.
    reports_routes: bool,
    configured: ConfiguredLsps,
    #[getset(get = "pub")]
    watched: WatchedFecs,
}

impl PrefixTable {
    pub fn new(setup: &ShardSetup) -> Self {
        let mut table = Self {
            registries: PrefixMap::default(),
            resolver: Resolver::default(),
            must_resolve: false,
            sweep: Sweep::default(),
            restart_delay: RestartDelay::new("fec", &setup.metrics),
            partition: setup.partition,
            reports_routes: setup.capabilities.overlays_kernel_routes,
            configured: ConfiguredLsps::default(),
            watched: WatchedFecs::default(),
        };
        table.select_watched(&setup.config);
        table
    }

    pub fn owns(&self, prefix: Prefix) -> bool {
        prefix.shard(self.partition.count) == self.partition.number
    }

    /// Has the next hops of all routes matched to sessions again before the next event.
    pub fn invalidate_routes(&mut self) {
        self.must_resolve = true;
    }

    /// Takes over a FEC from the last run. This must happen before any route or session arrives.
    pub fn adopt(&mut self, preserved: Preserved, ctx: &mut Context) {
        let position = self.visit(preserved.fec, ctx);
        if let Some((_, registry)) = self.registries.at_mut(position) {
            ctx.adopted.adopt(preserved, &mut registry.fec);
        }
    }

    /// Takes a route. The route of another shard's prefix matters only to longest match.
    pub fn set_route(
        &mut self,
        prefix: Prefix,
        route: Option<&Arc<routing::Route>>,
        ctx: &mut Context,
    ) {
        if ctx.config().labels.longest_match && self.resolver.note_covering(prefix, route) {
            ctx.services.peers.epochs.advance();
        }
        if self.owns(prefix) {
            if self.reports_routes {
                let options = route.and_then(|route| route.options()).cloned();
                let routed = Operation::Route(prefix, route.is_some(), options);
                ctx.services.operations.push(routed);
            }
            if let Some(route) = route.filter(|route| !route.is_excluded()) {
                self.watched.consider(prefix, Some(route), ctx.config());
            }
            ctx.adopted.note_route(prefix, route.map(Arc::as_ref));
            let position = self.visit(prefix, ctx);
            let route = (self.resolver).route(prefix, route, ctx.peers(), &ctx.policy);
            self.run(position, RouteChanged { route }, ctx);
        }
    }

    /// Whether the FEC keeps its label after a link failure, because a new route may come.
    pub fn awaits_route(&self, prefix: Prefix) -> bool {
        let registry = self.registries.get(&prefix);
        registry.is_some_and(|it| it.fec.deadlines().withdraw_at().is_some())
    }

    /// Passes on what the switch says of an entry.
    pub fn report(&mut self, EntryReport { fec, from, result }: EntryReport, ctx: &mut Context) {
        match result {
            InstallResult::Failed(failure) => self.send(fec, EntryFailed { from, failure }, ctx),
            InstallResult::Installed | InstallResult::Gone => {
                self.send(fec, FailureEnded { from }, ctx)
            }
        }
    }

    /// Returns None if no LSP is configured for this FEC, and otherwise whether it is pinned.
    pub fn configured_lsp(&self, fec: Prefix) -> Option<bool> {
        self.registries.get(&fec)?.fec.ingress().configured()
    }

    /// Starts and ends the LSPs of `[[lsp]]` entries that differ from those of the `old` file.
    pub fn configure_lsps(&mut self, old: Option<&Config>, ctx: &mut Context) {
        for (fec, pinned) in self.configured.changes(old, ctx.config()) {
            if self.owns(fec) && self.configured_lsp(fec) != pinned {
                self.send(fec, ConfigureLsp { pinned }, ctx);
            }
        }
    }

    /// Adds an LSP by the operator's command, or removes it if `pinned` is None.
    pub fn command_lsp(&mut self, fec: Prefix, pinned: Option<bool>, ctx: &mut Context) {
        self.configured.note_command(fec, pinned);
        self.send(fec, ConfigureLsp { pinned }, ctx);
    }

    /// Has the FEC's registry handle a message, and all the messages that it causes.
    pub fn send<M>(&mut self, prefix: Prefix, message: M, ctx: &mut Context)
    where
        FecRegistry: Handler<M>,
        M: Message + Into<AnyMessage>,
    {
        let position = self.visit(prefix, ctx);
        self.run(position, message, ctx);
    }

    pub fn time_out(&mut self, owner @ (actor, fec): TimerOwner, ctx: &mut Context) {
        // Catching up may stop the timer.
        self.catch_up(fec.position(), ctx);
        if ctx.services.timers.take_due(owner) {
            actor.do_send(RetryTimeout, ctx);
            self.supervise(fec.position(), ctx);
        }
        self.remove_if_unused(fec.position());
    }

    pub fn label_available(&mut self, fec: FecId, ctx: &mut Context) {
        self.catch_up(fec.position(), ctx);
        self.run(fec.position(), LabelAvailable, ctx);
    }

    /// Whether some registry has yet to catch up with the present epoch.
    pub fn is_behind(&mut self, ctx: &mut Context) -> bool {
        self.resolve_routes(ctx);
        let epochs = &ctx.peers().epochs;
        self.sweep
            .extend_to(epochs.last_sweep(), self.registries.end());
        !self.sweep.is_finished() || epochs.has_pages_to_sweep()
    }

    pub fn sweep_mark(&self) -> SweepMark {
        self.sweep.mark()
    }

    /// Whether every registry has caught up since the mark was taken.
    pub fn has_swept_since(&mut self, mark: SweepMark, ctx: &mut Context) -> bool {
        !self.is_behind(ctx) || self.sweep.has_passed_all_since(mark)
    }

    /// Brings the next chunk of registries up to date.
    pub fn sweep(&mut self, ctx: &mut Context) {
        if !self.is_behind(ctx) {
            return;
        }
        let pages = ctx.services.peers.epochs.take_pages_to_sweep(CHUNK / PAGE);
        for position in pages.into_iter().flat_map(|it| it * PAGE..(it + 1) * PAGE) {
            self.catch_up(position, ctx);
            self.remove_if_unused(position);
        }
        for _ in 0..CHUNK {
            let Some(position) = (!is_outbox_full(ctx)).then(|| self.sweep.next()).flatten() else {
                return;
            };
            self.catch_up(position, ctx);
            self.remove_if_unused(position);
        }
    }

    #[inline]
    fn resolve_routes(&mut self, ctx: &mut Context) {
        if std::mem::take(&mut self.must_resolve) && self.resolver.refresh(ctx.peers()) {
            ctx.services.peers.epochs.advance();
        }
    }

    /// Returns the position of the FEC's registry, which is created or brought up to date.
    #[inline]
    fn visit(&mut self, prefix: Prefix, ctx: &mut Context) -> usize {
        self.resolve_routes(ctx);
        let position = self.registries.position_or_insert_with(prefix, || {
            let route = self.resolver.route(prefix, None, ctx.peers(), &ctx.policy);
            FecRegistry::new(Fec::new(route, ctx.peers().epochs.current()))
        });
        self.catch_up(position, ctx);
        position
    }

    #[inline]
    fn catch_up(&mut self, position: usize, ctx: &mut Context) {
        self.resolve_routes(ctx);
        if let Some(registry) = self.registries.value_at_mut(position)
            && let Some(since) = registry.fec.advance_to(ctx.peers().epochs.current())
            && let Some((prefix, registry)) = self.registries.at(position)
        {
            let exact = registry.fec.route().and_then(|it| it.exact_source());
            let route = self.resolver.route(prefix, exact, ctx.peers(), &ctx.policy);
            REGISTRY.do_send(CatchUp { since, route }, ctx);
            self.supervise(position, ctx);
        }
    }

    #[inline]
    fn run<M>(&mut self, position: usize, message: M, ctx: &mut Context)
    where
        FecRegistry: Handler<M>,
        M: Message + Into<AnyMessage>,
    {
        if self.registries.value_at(position).is_some() {
            REGISTRY.do_send(message, ctx);
            self.supervise(position, ctx);
            self.remove_if_unused(position);
        }
    }

    /// Runs a registry, and rebuilds its FEC after a panic. A panic in the rebuild ends the shard.
    fn supervise(&mut self, position: usize, ctx: &mut Context) {
        let Some((prefix, registry)) = self.registries.at_mut(position) else {
            return;
        };
        ctx.select(FecId::new(FecKind::Ip, position), prefix);
        if catch_unwind(AssertUnwindSafe(|| registry.run(ctx))).is_err() {
            let delay = (self.restart_delay).after_failure(ctx.now().since(Tick::START));
            error!(fec = %prefix, ?delay, "a control block failed; its FEC is rebuilt");
            let exact = ctx.route().and_then(ResolvedRoute::exact_source);
            let route = self.resolver.route(prefix, exact, ctx.peers(), &ctx.policy);
            registry.rebuild(route, ctx.now() + delay, ctx);
        }
    }

    #[inline]
    fn remove_if_unused(&mut self, position: usize) {
        let registry = self.registries.value_at(position);
        if registry.is_some_and(FecRegistry::is_unused) {
            self.registries.remove_at(position);
        }
    }
}
