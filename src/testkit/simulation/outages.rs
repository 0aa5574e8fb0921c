//! Ordinary outages under the default timers, while the `LossMonitor` follows the packets.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use tokio::time::Instant;

use super::checks::Checks;
use super::loss_monitor::{CONVERGENCE, Disruption, LONGEST_DELAY, LossMonitor};
use super::network::Network;
use super::plan::Plan;
use super::restart_checks::StaleLabels;
use super::restarts::{Restarts, Shutdown};
use crate::wire::Prefix;

const ROUNDS: usize = 2;

/// A later step of an event.
#[derive(Clone, Copy)]
enum Step {
    UpdateRoutes(usize),
    AllowSession(usize),
    RestoreRoute(usize, Prefix),
    Boot(usize),
}

pub struct Outages<'a> {
    network: Network,
    loss: LossMonitor,
    random: &'a mut Rng,
    scheduled: BTreeMap<Instant, Vec<Step>>,
}

/// Removes from a plan the settings that rightly keep an LSP down: a shortage of labels, and peers
/// that do not queue requests. Half of the plans get one label mode throughout, as real networks
/// have.
pub fn adapt(plan: &mut Plan, random: &mut Rng) {
    plan.has_default_timers = true;
    let common = random.bool().then(|| plan.routers[0].settings.clone());
    for router in &mut plan.routers {
        let lines = common.as_ref().unwrap_or(&router.settings).lines();
        let lines = lines.filter(|line| !line.starts_with("range") && !line.starts_with("queue"));
        router.settings = Vec::from_iter(lines).join("\n");
        router.shards = random.usize(1..=2);
        router.preserves = random.u8(..4) == 0;
    }
    for link in &mut plan.links {
        link.settings = match common {
            Some(_) => String::new(),
            None => (link.settings.replace("60]", "999]")).replace("21]", "999]"),
        };
        link.delay = LONGEST_DELAY.mul_f64(random.f64());
        link.cost = random.u32(1..=2);
        link.up = random.u8(..6) > 0;
    }
}

impl<'a> Outages<'a> {
    pub async fn run(plan: Plan, fecs: &[Prefix], random: &'a mut Rng) {
        let mut this = Self {
            network: Network::start(plan),
            loss: LossMonitor::new(),
            random,
            scheduled: BTreeMap::new(),
        };
        for &fec in fecs {
            let [egress, first, second] = [(); 3].map(|()| this.any_router());
            let plan = &mut this.network.plan;
            plan.fecs.insert(fec, egress);
            plan.wanted.extend([(first, fec), (second, fec)]);
        }
        for router in 0..this.network.nodes.len() {
            this.network.apply_plan(router).await;
        }
        let started = Instant::now() + Duration::from_secs(2);
        this.loss.watch(&this.network, started).await;
        for _ in 0..ROUNDS {
            this.round(fecs).await;
        }
        // The search for leaks is slow, so only some networks have it.
        if this.random.u8(..8) == 0 {
            StaleLabels(&this.network).outlast_restarts().await;
            this.network.settle().await;
            Checks(&this.network).settled().await;
        }
    }

    /// In some rounds nothing breaks, and so make-before-break may lose no packet at all.
    async fn round(&mut self, fecs: &[Prefix]) {
        let kinds = self.random.choice([4, 9, 9]).unwrap();
        for _ in 0..self.random.usize(2..8) {
            let (router, fec) = (self.any_router(), *self.random.choice(fecs).unwrap());
            let link = self.random.usize(..self.network.plan.links.len());
            match self.random.u8(..kinds) {
                0 => self.network.plan.links[link].cost = self.random.u32(1..=4),
                1 | 2 => self.bring_a_link_up().await,
                3 => self.hide_route(router, fec, 1_900).await,
                4 => self.hide_route(router, fec, 3_000).await,
                5 | 6 => self.cut(link).await,
                7 => self.reset(link),
                _ => self.reboot(router).await,
            }
            self.spread_routes();
            let pause = CONVERGENCE + self.up_to(2_500);
            self.run_until(Instant::now() + pause).await;
        }
        while let Some((&last, _)) = self.scheduled.last_key_value() {
            self.run_until(last).await;
        }
        self.loss.settle(&self.network).await;
    }

    fn any_router(&mut self) -> usize {
        self.random.usize(..self.network.nodes.len())
    }

    fn up_to(&mut self, milliseconds: u64) -> Duration {
        let longest = self.random.choice([milliseconds / 10, milliseconds]);
        Duration::from_millis(self.random.u64(..longest.unwrap()))
    }

    fn schedule(&mut self, delay: Duration, step: Step) {
        let at = Instant::now() + delay;
        self.scheduled.entry(at).or_default().push(step);
    }

    /// Schedules each router's route update. An update without delay stands for a backup route.
    fn spread_routes(&mut self) {
        for router in 0..self.network.nodes.len() {
            let delay = CONVERGENCE.mul_f64(self.random.f64()) * self.random.u32(0..=3).min(1);
            self.schedule(delay, Step::UpdateRoutes(router));
        }
    }

    async fn run_until(&mut self, end: Instant) {
        while let Some(next) = self
            .scheduled
            .first_entry()
            .filter(|next| *next.key() <= end)
        {
            let (at, steps) = next.remove_entry();
            self.loss.watch(&self.network, at).await;
            for step in steps {
                self.take(step).await;
            }
        }
        self.loss.watch(&self.network, end).await;
    }

    async fn take(&mut self, step: Step) {
        match step {
            Step::UpdateRoutes(router) => self.network.route(router).await,
            Step::AllowSession(link) => self.network.block_ldp(link, false),
            Step::RestoreRoute(router, fec) => self.network.hide_route(router, fec, false).await,
            Step::Boot(router) => {
                for (link, _) in Vec::from_iter(self.network.plan.links_of(router)) {
                    self.network.plan.links[link].up = true;
                }
                Restarts(&mut self.network).start_up(router).await;
                self.spread_routes();
            }
        }
    }

    /// The routes move to the link before its session is up, unless a parallel link has one.
    async fn bring_a_link_up(&mut self) {
        let links = &self.network.plan.links;
        let down = Vec::from_iter((0..links.len()).filter(|&link| !links[link].up));
        let Some(link) = self.random.choice(down) else {
            return;
        };
        if self.parallel_links(link).len() == 1 {
            self.network.block_ldp(link, true);
            let delay = self.up_to(4_000);
            self.schedule(delay, Step::AllowSession(link));
        }
        self.network.set_link(link, true).await;
    }

    fn parallel_links(&self, link: usize) -> Vec<usize> {
        let [a, b] = self.network.plan.links[link].ends;
        let links = self.network.plan.links_of(a);
        Vec::from_iter(links.filter_map(|(link, peer)| (peer == b).then_some(link)))
    }

    async fn hide_route(&mut self, router: usize, fec: Prefix, longest: u64) {
        let time = self.up_to(longest);
        let route_wait = self.network.nodes[router].handle.config().timers.route_wait;
        let breaks_transit = time >= route_wait || self.network.plan.fecs[&fec] == router;
        self.loss.note(match breaks_transit {
            true => Disruption::Router(router),
            false => Disruption::Ingress(router),
        });
        self.network.hide_route(router, fec, true).await;
        self.schedule(time, Step::RestoreRoute(router, fec));
    }

    async fn cut(&mut self, link: usize) {
        self.loss.note(Disruption::Link(link));
        for end in self.network.plan.links[link].ends {
            self.loss.note(Disruption::Ingress(end));
        }
        self.network.set_link(link, false).await;
    }

    fn reset(&mut self, link: usize) {
        for link in self.parallel_links(link) {
            self.loss.note(Disruption::Link(link));
        }
        self.network.reset(link);
    }

    /// A router on a switch reboots without its neighbors losing their carrier.
    async fn reboot(&mut self, router: usize) {
        if self.network.nodes[router].is_down {
            return;
        }
        self.loss.note(Disruption::Router(router));
        Restarts(&mut self.network)
            .shut_down(router, Shutdown::Rebooted)
            .await;
        if self.random.bool() {
            for (link, _) in Vec::from_iter(self.network.plan.links_of(router)) {
                self.cut(link).await;
            }
        }
        let time = CONVERGENCE + self.up_to(5_000);
        self.schedule(time, Step::Boot(router));
    }
}
