//! All the FECs of a shard. Each event from outside becomes mail for the registries it concerns.
//!
//! Start with `Fecs::tell`: it finds or creates a registry, has it catch up on what it has missed,
//! delivers under supervision, and retires it if nothing is left.

mod receiving;
mod sweep;
mod wanted;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tracing::error;

pub use self::sweep::Pass;
use self::sweep::Sweep;
use crate::config::Config;
use crate::lsp::actor::ActorId;
use crate::lsp::context::{Context, Fec, Partition, ShardSetup, Tick};
use crate::lsp::mail::*;
use crate::lsp::peers::Peers;
use crate::lsp::registry::FecRegistry;
use crate::lsp::route::Resolver;
use crate::routing;
use crate::runtime::restart_delay::RestartDelay;
use crate::runtime::table::Table;
use crate::switch::{EntryReport, InstallResult, Operation, Preserved};
use crate::wire::Prefix;

/// How much one step of a sweep may do: registries visited, or messages produced.
const CHUNK: usize = 2048;

pub struct Fecs {
    registries: Table<Prefix, FecRegistry>,
    resolver: Resolver,
    /// Addresses, adjacencies or sessions changed since routes were last resolved.
    unresolved: bool,
    sweep: Sweep,
    restarts: RestartDelay,
    partition: Partition,
    /// The LSPs that the operator added, and whether each is pinned. They outlive a reload.
    added: FxHashMap<Prefix, bool>,
    pub ctx: Context,
}

impl Fecs {
    pub fn new(setting: ShardSetup) -> Self {
        Self {
            registries: Table::default(),
            resolver: Resolver::new(setting.config.clone()),
            unresolved: false,
            sweep: Sweep::default(),
            restarts: RestartDelay::new("fec", &setting.metrics),
            partition: setting.partition,
            added: FxHashMap::default(),
            ctx: Context::new(setting),
        }
    }

    pub fn registries(&self) -> &Table<Prefix, FecRegistry> {
        &self.registries
    }

    pub fn owns(&self, prefix: Prefix) -> bool {
        self.partition.owns(prefix)
    }

    /// The sweep does the rest.
    pub fn reconfigure(&mut self, config: Arc<Config>) {
        let old = self.ctx.config.clone();
        self.resolver.reconfigure(config.clone());
        self.unresolved = true;
        self.ctx.reconfigure(config.clone());
        self.reconfigure_lsps(&old, &config);
    }

    /// Comes before all else.
    pub fn adopt(&mut self, preserved: Preserved) {
        let position = self.visit(preserved.fec);
        if let Some((_, registry)) = self.registries.at_mut(position) {
            self.ctx.restart.adopt(preserved, &mut registry.fec);
        }
    }

    /// The first routes have all been set. The sweep then judges the stale entries by them.
    pub fn routes_known(&mut self) {
        if self.ctx.restart.note_routes_known() {
            self.ctx.peers.next_epoch();
        }
    }

    /// The sweep does the rest.
    pub fn end_holding_time(&mut self) {
        self.ctx.restart.is_holding = false;
        self.ctx.peers.next_epoch();
    }

    /// For changes to sessions and adjacencies, after which next hops are resolved again.
    pub fn peers_mut(&mut self) -> &mut Peers {
        self.unresolved = true;
        &mut self.ctx.peers
    }

    fn resolve(&mut self) {
        if std::mem::take(&mut self.unresolved) && self.resolver.refresh(&self.ctx.peers) {
            self.ctx.peers.next_epoch();
        }
    }

    /// Another shard's prefix matters only to longest match.
    pub fn set_route(&mut self, prefix: Prefix, route: Option<&Arc<routing::Route>>) {
        if self.resolver.note(prefix, route) {
            self.ctx.peers.next_epoch();
        }
        if self.owns(prefix) {
            if self.ctx.capabilities.overlays_kernel_routes {
                let options = route.and_then(|route| route.options()).cloned();
                let routed = Operation::Route(prefix, route.is_some(), options);
                self.ctx.operations.push(routed);
            }
            self.ctx.restart.note_route(prefix, route.map(Arc::as_ref));
            let position = self.visit(prefix);
            let route = self.resolver.route(prefix, route, &self.ctx.peers);
            self.run(position, ActorId::REGISTRY, RouteChanged { route });
        }
    }

    /// Whether the FEC keeps its label after a link failure, in the hope of a new route.
    pub fn awaits_route(&self, prefix: Prefix) -> bool {
        let rare = self
            .registries
            .get(&prefix)
            .and_then(|it| it.fec.rare.as_ref());
        rare.is_some_and(|rare| rare.withdraw_at.is_some())
    }

    /// Passes on what the switch says of an entry.
    pub fn report(&mut self, EntryReport { fec, from, result }: EntryReport) {
        let mail: AnyMessage = match result {
            InstallResult::Failed(failure) => EntryFailed { from, failure }.into(),
            InstallResult::Installed | InstallResult::Gone => FailureEnded { from }.into(),
        };
        self.tell(fec, ActorId::REGISTRY, mail);
    }

    pub fn tell(&mut self, prefix: Prefix, actor: ActorId, mail: impl Into<AnyMessage>) {
        let position = self.visit(prefix);
        self.run(position, actor, mail);
    }

    /// Whether a turn has said enough. With many peers it says more, so that each gets full PDUs.
    fn is_outbox_full(&self) -> bool {
        self.ctx.outbox.len() >= CHUNK.max(64 * self.ctx.peers.unsolicited_count())
    }

    /// Delivers the next chunk of timeouts.
    pub fn ring_alarms(&mut self) {
        for _ in 0..CHUNK {
            let Some((prefix, actor)) = self.ctx.alarms.earliest_due() else {
                return;
            };
            // Catching up may stop the timer.
            let position = self.visit(prefix);
            match self.ctx.alarms.take_due(prefix, actor) {
                true => self.run(position, actor, RetryTimeout),
                false => self.retire_if_needless(position),
            }
        }
    }

    /// Gives free labels to those who wait for them, oldest first.
    pub fn labels_available(&mut self) {
        let mut previous = (0, ActorId::REGISTRY);
        while let Some((waiter, prefix)) = self.ctx.labels.next_waiter(previous) {
            self.tell(prefix, ActorId::REGISTRY, ResourceAvailable);
            previous = waiter;
        }
        self.ctx.announce_resources();
    }

    /// The position of the FEC's registry, created or brought up to date.
    fn visit(&mut self, prefix: Prefix) -> usize {
        self.resolve();
        let peers = &self.ctx.peers;
        let position = self.registries.position_or_insert_with(prefix, || {
            let mut fec = Fec::default();
            fec.route = self.resolver.route(prefix, None, peers);
            fec.epoch = peers.epoch();
            FecRegistry::new(fec)
        });
        self.catch_up(position);
        position
    }

    fn catch_up(&mut self, position: usize) {
        self.resolve();
        let epoch = self.ctx.peers.epoch();
        let Some((&prefix, registry)) = self.registries.at_mut(position) else {
            return;
        };
        if registry.fec.epoch == epoch {
            return;
        }
        let since = std::mem::replace(&mut registry.fec.epoch, epoch);
        let ctx = &mut self.ctx;
        let route = self.resolver.refreshed(prefix, &registry.fec, &ctx.peers);
        ctx.prefix = prefix;
        ctx.queue.post(ActorId::REGISTRY, Resync { since, route });
        self.supervise(position);
    }

    /// Has a registry deliver the mail. A panic costs its FEC a rebuild. One in the rebuild itself
    /// is the shard's.
    fn supervise(&mut self, position: usize) {
        let Some((&prefix, registry)) = self.registries.at_mut(position) else {
            return;
        };
        let ctx = &mut self.ctx;
        if catch_unwind(AssertUnwindSafe(|| registry.run(ctx))).is_err() {
            let rest = self.restarts.after_failure(ctx.now().since(Tick::START));
            error!(fec = %prefix, ?rest, "a control block failed; its FEC is rebuilt");
            let route = self.resolver.refreshed(prefix, &ctx.fec, &ctx.peers);
            registry.rebuild(route, ctx.now() + rest, ctx);
        }
    }

    fn run(&mut self, position: usize, actor: ActorId, mail: impl Into<AnyMessage>) {
        if let Some((&prefix, _)) = self.registries.at(position) {
            self.ctx.prefix = prefix;
            self.ctx.queue.post(actor, mail);
            self.supervise(position);
            self.retire_if_needless(position);
        }
    }

    fn retire_if_needless(&mut self, position: usize) {
        let registry = self.registries.at(position);
        if registry.is_some_and(|(_, registry)| registry.is_needless()) {
            self.registries.remove_at(position);
        }
    }
}
