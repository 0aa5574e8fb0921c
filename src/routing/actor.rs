//! The Routing actor, which takes changes from its sources and passes them to the shards in slices.

use std::collections::BTreeSet;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;

use actix::{Actor, ActorFuture, AsyncContext, Context, Handler, Recipient, Supervised};
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::candidate::Edit;
use super::event::Event;
use super::exclusion::reserved_range;
use super::inspection::{
    FindHostRoutes, InspectRoute, KernelRoute, ListHostRoutes, ListRoutedInterfaces, LookUpInVrf,
};
use super::netlink::{self, Netlink};
use super::outbox::{BATCH, Outbox};
use super::source::RouteSource;
use super::static_routes::{self, StaticRoutes};
use super::table::RouteTable;
use super::topology::Topology;
use super::{
    AwaitRoutes, ChangeRoutes, Error, Exclusion, FindExclusion, FindIgnored, FindReachable,
    GetStaticRoute, GivenLabels, Interfaces, IsIdle, OwnLabels, Route, RouteBatch, SetLink,
};
use crate::config::{Config, Gateway, Source};
use crate::net::{Interface, NextHop};
use crate::runtime::poll::WakeTimer;
use crate::runtime::reload::{Prepare, Reconfigure};
use crate::switch::{DriverCapabilities, Preserved};
use crate::wire::Prefix;

/// The largest number of entries that are swept or resolved before other tasks may run.
const SLICE: usize = 8 * BATCH;
/// How long the shards keep a route that the kernel has deleted, unless `route-wait` is shorter.
const DELETION_HOLD: Duration = Duration::from_millis(1500);

/// The actor stops when its last address is dropped.
pub struct Routing {
    config: Arc<Config>,
    sources: Vec<Box<dyn RouteSource>>,
    topology: Topology,
    table: RouteTable,
    own: BTreeSet<Prefix>,
    outbox: Outbox,
    watchers: Vec<Recipient<Interfaces>>,
    interfaces: Arc<[Interface]>,
    phase: Phase,
    /// The senders of `AwaitRoutes`, which are dropped when the phase becomes `Running`.
    waiters: Vec<oneshot::Sender<()>>,
    timer: WakeTimer,
}

/// The progress of the first routes. Watchers get no interfaces until the shards have those routes,
/// so that no session starts with half a table.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Loading,
    /// At most this many of the first entries remain to be resolved.
    Sending(usize),
    Running,
}

impl Routing {
    pub fn new(
        config: Arc<Config>,
        driver: DriverCapabilities,
        shards: Vec<Recipient<RouteBatch>>,
        watchers: Vec<Recipient<Interfaces>>,
    ) -> Result<Self, Error> {
        let netlink = Netlink::new(driver.overlays_kernel_routes);
        let mut routing = Self {
            config: config.clone(),
            sources: vec![Box::new(StaticRoutes::default()), Box::new(netlink)],
            topology: Topology::new(&config),
            table: RouteTable::new(config.routing.deaggregate && driver.routes_after_pop),
            own: BTreeSet::new(),
            outbox: Outbox::new(shards, config.labels.longest_match),
            watchers,
            interfaces: Arc::default(),
            phase: Phase::Loading,
            waiters: Vec::new(),
            timer: WakeTimer::default(),
        };
        for source in &mut routing.sources {
            source.prepare(&config)?;
            source.configure(&config, &mut routing.table);
        }
        routing.interfaces_changed();
        routing.finish_loading();
        Ok(routing)
    }

    /// After a warm start, the routes may still push the labels that the last run gave to zebra.
    pub fn adopt(&mut self, preserved: &[Preserved]) {
        for Preserved { fec, imposed, .. } in preserved {
            let labels = imposed.outs().map(|out| out.label);
            self.table.presume_own_labels(*fec, labels.collect());
        }
        // An adopted entry is treated differently if its route is ignored than if it is gone.
        (self.table).always_send(preserved.iter().map(|it| it.fec).collect());
    }

    fn is_loading(&self) -> bool {
        self.sources.iter().any(|source| source.is_loading())
    }

    /// Starts sending the first routes, if every source has reported them.
    fn finish_loading(&mut self) {
        if self.phase == Phase::Loading && !self.is_loading() {
            self.phase = Phase::Sending(self.table.cycle_length());
        }
    }

    /// Continues a sweep, or else takes a batch from a source. Returns whether there was either.
    fn take_input(&mut self, task: &mut task::Context) -> bool {
        if self.table.is_sweeping() {
            self.table.sweep(SLICE);
            return true;
        }
        for source in &mut self.sources {
            if let Poll::Ready(events) = source.poll_events(task) {
                self.take_events(events);
                return true;
            }
        }
        false
    }

    fn take_events(&mut self, events: Vec<Event>) {
        let (mut interfaces_changed, mut objects_changed) = (false, false);
        let hold_until = Instant::now() + self.config.timers.route_wait.min(DELETION_HOLD);
        for event in events {
            if let Some(affected) = self.topology.apply(&event) {
                match event {
                    Event::Object(..) => objects_changed = true,
                    _ => interfaces_changed = true,
                }
                self.table.mark_dirty(affected);
            }
            if let Event::Route(prefix, Edit::Delete, _) = event {
                self.table.hold_deletion(prefix, hold_until);
            }
            self.table.apply(event);
        }
        if interfaces_changed {
            self.interfaces_changed();
            self.table.review_holds();
        }
        if (interfaces_changed || objects_changed) && !self.topology.narrow_lsps.is_empty() {
            self.table.review_ignored(&self.topology);
        }
        self.finish_loading();
    }

    fn interfaces_changed(&mut self) {
        let own = self.topology.own_prefixes();
        for prefix in own.symmetric_difference(&self.own) {
            self.table.set_own(*prefix, own.contains(prefix));
        }
        self.own = own;
        let interfaces = self.topology.interfaces();
        if interfaces != self.interfaces {
            self.interfaces = interfaces;
            if self.phase == Phase::Running {
                self.send_interfaces();
            }
        }
    }

    fn send_interfaces(&self) {
        for watcher in &self.watchers {
            watcher.do_send(Interfaces(self.interfaces.clone()));
        }
    }

    /// Whether the first routes are all in the outbox. No more may enter it until it is empty.
    fn is_flushing(&self) -> bool {
        self.phase == Phase::Sending(0)
    }

    fn can_resolve(&self) -> bool {
        self.table.has_dirty() && self.outbox.has_room() && !self.is_flushing()
    }

    fn send_changes(&mut self, task: &mut task::Context) {
        for _ in 0..SLICE / BATCH {
            if !self.can_resolve() {
                break;
            }
            let report = |change| self.outbox.push(change);
            self.table.resolve_dirty(BATCH, &self.topology, report);
            self.outbox.send(BATCH, task);
            if let Phase::Sending(remaining) = &mut self.phase {
                *remaining = remaining.saturating_sub(BATCH);
            }
        }
        if matches!(self.phase, Phase::Sending(_)) && !self.table.has_dirty() {
            self.phase = Phase::Sending(0);
        }
        self.outbox.send(1, task);
        if self.is_flushing() && self.outbox.is_empty() {
            self.phase = Phase::Running;
            self.table.always_send(Vec::new());
            self.waiters.clear();
            self.send_interfaces();
        }
    }

    fn check_static(&self) -> Result<(), Error> {
        match self.config.routing.source {
            Source::Static => Ok(()),
            Source::Kernel => Err(Error::NotStatic),
        }
    }
}

impl Actor for Routing {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Self::Context) {
        ctx.spawn(WorkLoop);
    }
}

/// After a panic the actor restarts its sources, and sends the shards every route again. The panic
/// may have fallen between recording a change and sending it.
impl Supervised for Routing {
    fn restarting(&mut self, _: &mut Self::Context) {
        self.sources.iter_mut().for_each(|source| source.restart());
        self.table.resend_all();
        self.interfaces = Arc::default();
        self.interfaces_changed();
    }
}

/// The future that does one slice of work each time the actor is polled, as it is after any
/// message.
struct WorkLoop;

impl ActorFuture<Routing> for WorkLoop {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        routing: &mut Routing,
        ctx: &mut Context<Routing>,
        task: &mut task::Context,
    ) -> Poll<()> {
        if !ctx.connected() {
            return Poll::Ready(());
        }
        let took_input = routing.take_input(task);
        if let Some(deadline) = routing.table.expire_holds(Instant::now()) {
            routing.timer.wake_by(deadline, task);
        }
        routing.send_changes(task);
        if took_input || routing.can_resolve() {
            // Unlike a plain wake, yielding lets timers and messages from other threads go first.
            let _ = pin!(tokio::task::yield_now()).poll(task);
        }
        Poll::Pending
    }
}

impl Handler<ChangeRoutes> for Routing {
    type Result = Result<(), Error>;

    fn handle(&mut self, change: ChangeRoutes, _: &mut Self::Context) -> Self::Result {
        let ChangeRoutes(routes) = change;
        self.check_static()?;
        for (prefix, gateways) in &routes {
            if let Some(gateways) = gateways {
                static_routes::check(*prefix, gateways, &self.topology, &self.own)?;
            }
        }
        for (prefix, gateways) in routes {
            self.table.configure(prefix, gateways);
        }
        Ok(())
    }
}

impl Handler<GetStaticRoute> for Routing {
    type Result = Option<Vec<Gateway>>;

    fn handle(&mut self, question: GetStaticRoute, _: &mut Self::Context) -> Self::Result {
        self.table.configured(question.0).cloned()
    }
}

impl Handler<FindIgnored> for Routing {
    type Result = Vec<Prefix>;

    fn handle(&mut self, question: FindIgnored, _: &mut Self::Context) -> Self::Result {
        let FindIgnored(config, mut prefixes) = question;
        let settings = &config.routing;
        prefixes.retain(|&prefix| {
            self.table.in_kernel(prefix).first().is_some_and(|best| {
                settings.ignore_protocols.contains(&best.protocol)
                    || settings.ignore_metrics.contains(&best.metric)
            })
        });
        prefixes
    }
}

impl Handler<Prepare> for Routing {
    type Result = Result<(), String>;

    fn handle(&mut self, Prepare(config): Prepare, _: &mut Self::Context) -> Self::Result {
        let prepared = self
            .sources
            .iter_mut()
            .try_for_each(|it| it.prepare(&config));
        prepared.map_err(|error| error.to_string())
    }
}

impl Handler<Reconfigure> for Routing {
    type Result = ();

    fn handle(&mut self, Reconfigure(config): Reconfigure, _: &mut Self::Context) {
        let old = std::mem::replace(&mut self.config, config.clone());
        for source in &mut self.sources {
            source.configure(&config, &mut self.table);
        }
        if self.topology.reconfigure(&config) {
            self.table.mark_all_dirty();
            self.table.review_ignored(&self.topology);
        }
        if self.is_loading() || old.families != config.families {
            self.phase = Phase::Loading;
        }
        // This router's addresses would seem to be gone until the sources have loaded.
        if !self.is_loading() {
            self.interfaces_changed();
            self.finish_loading();
        }
    }
}

impl Handler<AwaitRoutes> for Routing {
    type Result = ();

    fn handle(&mut self, AwaitRoutes(waiter): AwaitRoutes, _: &mut Self::Context) {
        if self.phase != Phase::Running {
            self.waiters.push(waiter);
        }
    }
}

impl Handler<SetLink> for Routing {
    type Result = Result<(), Error>;

    fn handle(&mut self, SetLink { name, up }: SetLink, _: &mut Self::Context) -> Self::Result {
        self.topology.set_virtual_link(name, up)?;
        self.table.mark_all_dirty();
        self.interfaces_changed();
        Ok(())
    }
}

impl Handler<FindExclusion> for Routing {
    type Result = Option<(Prefix, Exclusion)>;

    fn handle(&mut self, question: FindExclusion, _: &mut Self::Context) -> Self::Result {
        let FindExclusion(prefix) = question;
        // Static routes may lie in a reserved range.
        if self.config.routing.source == Source::Kernel
            && let Some(range) = reserved_range(prefix)
        {
            return Some((range, Exclusion::ReservedRange));
        }
        let mut covering = prefix.with_covering();
        let longest = covering.find_map(|it| Some((it, self.table.route(it, &self.topology)?)));
        if let Some((exclusion, length)) = self.topology.find_in_other_vrf(prefix)
            && longest
                .as_ref()
                .is_none_or(|(it, _)| it.net().prefix_len() < length)
        {
            return Some((prefix, exclusion));
        }
        let (longest, route) = longest?;
        Some((longest, route.exclusion()?.clone()))
    }
}

impl Handler<InspectRoute> for Routing {
    type Result = Option<KernelRoute>;

    fn handle(
        &mut self,
        InspectRoute(prefix): InspectRoute,
        _: &mut Self::Context,
    ) -> Self::Result {
        self.topology.inspect(prefix, self.table.in_kernel(prefix))
    }
}

impl Handler<LookUpInVrf> for Routing {
    type Result = Result<Option<KernelRoute>, Error>;

    fn handle(&mut self, question: LookUpInVrf, _: &mut Self::Context) -> Self::Result {
        let LookUpInVrf(address, name) = question;
        let (device, table) =
            (self.topology.find_vrf_device(&name)).ok_or(Error::UnknownVrf(name))?;
        let found = netlink::look_up(address, device, table)?;
        Ok(found.and_then(|(prefix, route)| self.topology.inspect(prefix, &[route])))
    }
}

impl Handler<ListHostRoutes> for Routing {
    type Result = Vec<Prefix>;

    fn handle(&mut self, question: ListHostRoutes, _: &mut Self::Context) -> Self::Result {
        let hosts = (self.table.hosts()).filter(|(_, next_hop)| **next_hop == question.next_hop);
        hosts.map(|(host, _)| host).take(question.limit).collect()
    }
}

impl Handler<ListRoutedInterfaces> for Routing {
    type Result = Vec<Arc<str>>;

    fn handle(&mut self, _: ListRoutedInterfaces, _: &mut Self::Context) -> Self::Result {
        let names = BTreeSet::from_iter(self.table.next_hops().map(|it| &it.interface));
        names.into_iter().cloned().collect()
    }
}

impl Handler<FindHostRoutes> for Routing {
    type Result = Vec<(Arc<str>, Prefix)>;

    fn handle(&mut self, question: FindHostRoutes, _: &mut Self::Context) -> Self::Result {
        let FindHostRoutes(mut names) = question;
        let count = names.len();
        let first = |(host, hop): (_, &NextHop)| Some((names.take(&hop.interface)?, host));
        self.table.hosts().filter_map(first).take(count).collect()
    }
}

impl Handler<FindReachable> for Routing {
    type Result = Vec<Prefix>;

    fn handle(&mut self, question: FindReachable, _: &mut Self::Context) -> Self::Result {
        let FindReachable(mut all) = question;
        let is_live = |route: &Route| *route != Route::Excluded(Exclusion::NoLiveNextHop);
        all.retain(|&prefix| {
            let mut routes = prefix
                .with_covering()
                .filter_map(|it| Some((it, self.table.route(it, &self.topology)?)));
            match routes.find(|(_, route)| is_live(route)) {
                None | Some((_, Route::Excluded(Exclusion::Discard))) => false,
                Some((_, route)) if route.is_excluded() => true,
                // A new route of the prefix itself is already on its way to the shard.
                Some((longest, _)) => longest != prefix,
            }
        });
        all
    }
}

impl Handler<OwnLabels> for Routing {
    type Result = ();

    fn handle(&mut self, OwnLabels(changes): OwnLabels, _: &mut Self::Context) {
        let mut has_new_mtu = false;
        for GivenLabels {
            prefix,
            labels,
            narrow_hops,
            hops,
        } in changes
        {
            // zebra writes its routes again for a label that comes or goes, but not for a new MTU.
            let stays = |it| labels.contains(it) && self.table.own_labels(prefix).contains(it);
            let changed = self.topology.narrow_lsps.set(prefix, narrow_hops);
            has_new_mtu |= changed.iter().any(stays);
            self.table.set_own_labels(prefix, labels);
            self.table.set_zebra_hops(prefix, &hops);
        }
        if has_new_mtu {
            self.table.mark_all_dirty();
            self.table.review_ignored(&self.topology);
        }
    }
}

impl Handler<IsIdle> for Routing {
    type Result = bool;

    fn handle(&mut self, _: IsIdle, _: &mut Self::Context) -> bool {
        let table_is_settled = !self.table.is_sweeping() && !self.table.has_dirty();
        self.phase == Phase::Running && table_is_settled && self.outbox.is_idle()
    }
}
