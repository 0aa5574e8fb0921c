//! The running routers of a plan, and the changes that a test can make to them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use futures_util::TryStreamExt;

use super::changes::Changes;
use super::plan::{Plan, ipv6_transport, name, router_id};
use super::test_driver::TestDriver;
use super::wire_monitor::WireMonitor;
use crate::lsp::tests::count_down_to_panic;
use crate::router::{self, Handle, Options, Pages, Placement};
use crate::testkit::simulated_net::{Fabric, Host};
use crate::wire::{Advertisement, LdpId, Prefix};

/// The wait before a network counts as settled. It is several times the longest back-off and repair
/// deadline of a plan.
const SETTLING_TIME: Duration = Duration::from_secs(40);

pub struct Node {
    pub handle: Handle,
    pub driver: TestDriver,
    /// Each state transition lowers this count, and the one that reaches 0 panics. 0 means no
    /// panic.
    pub panic_countdown: Arc<AtomicU64>,
    pub host: Arc<Host>,
    /// Whether the router is stopped. It gets no changes until it starts again.
    pub is_down: bool,
    routes: BTreeMap<Prefix, Vec<IpAddr>>,
}

impl Node {
    /// The gateways that the router has been given for this FEC. The egress has none.
    pub fn route(&self, fec: Prefix) -> Option<&[IpAddr]> {
        self.routes.get(&fec).map(Vec::as_slice)
    }
}

pub struct Network {
    pub plan: Plan,
    pub nodes: Vec<Node>,
    pub fabric: Fabric,
    pub changes: Changes,
    wire: Arc<Mutex<WireMonitor>>,
    /// The routes that routers lack, although the plan has them.
    hidden: BTreeSet<(usize, Prefix)>,
    /// The routers that are, or have been, the egress of each FEC.
    egresses: BTreeSet<(usize, Prefix)>,
}

pub async fn all<V>(pages: Pages<V>) -> Vec<V> {
    pages.try_concat().await.unwrap()
}

impl Network {
    /// Starts the routers, with no routes yet.
    pub fn start(plan: Plan) -> Self {
        let fabric = Fabric::default();
        let delay = plan.links.iter().map(|link| link.delay).max();
        let mut wire = WireMonitor::new(fabric.clone(), plan.family(), delay.unwrap_or_default());
        for router in (0..plan.routers.len()).filter(|&router| plan.routers[router].dual_stack) {
            wire.set_dual_stack(router, true);
        }
        let changes = wire.changes.clone();
        let wire = Arc::new(Mutex::new(wire));
        let listener = Arc::downgrade(&wire);
        fabric.tap(move |written| {
            if let Some(wire) = listener.upgrade() {
                wire.lock().unwrap().observe(written);
            }
        });
        let node = |router| {
            let links = plan
                .links_of(router)
                .map(|(link, _)| plan.address(link, router));
            let own = [router_id(router).into(), ipv6_transport(router).into()];
            let host = fabric.host(links.chain(own));
            launch(&plan, router, host, TestDriver::default(), &changes)
        };
        let nodes: Vec<Node> = (0..plan.routers.len()).map(node).collect();
        for link in &plan.links {
            let [a, b] = link.ends.map(|router| &nodes[router].host);
            fabric.set_delay(a, b, link.delay);
        }
        Self {
            plan,
            nodes,
            fabric,
            changes,
            wire,
            hidden: BTreeSet::new(),
            egresses: BTreeSet::new(),
        }
    }

    pub fn wire(&self) -> MutexGuard<'_, WireMonitor> {
        self.wire
            .lock()
            .unwrap_or_else(|poison| poison.into_inner())
    }

    /// Gives one router the routes that the plan now has for it.
    pub async fn route(&mut self, router: usize) {
        if self.nodes[router].is_down {
            return;
        }
        let (node, mut routes) = (&mut self.nodes[router], self.plan.routes(router));
        routes.retain(|&fec, _| !self.hidden.contains(&(router, fec)));
        let local = routes.iter().filter(|(_, via)| via.is_empty());
        self.egresses.extend(local.map(|(&fec, _)| (router, fec)));
        // The routes of a family that is off stay in the router, and are stale when the family is
        // on again.
        let inactive = node
            .routes
            .iter()
            .filter(|(fec, _)| !self.plan.carries(router, **fec));
        routes.extend(inactive.map(|(&fec, via)| (fec, via.clone())));
        let gone = node.routes.keys().filter(|fec| !routes.contains_key(fec));
        let new = routes
            .iter()
            .filter(|(fec, via)| node.routes.get(fec) != Some(via));
        let changes: Vec<_> = (gone.map(|&fec| (fec, None)))
            .chain(new.map(|(&fec, via)| (fec, Some(via.clone()))))
            .collect();
        node.routes = routes;
        if !changes.is_empty() {
            self.wire()
                .note(format!("-- {} routes {changes:?}", name(router)));
            self.nodes[router]
                .handle
                .change_routes(changes)
                .await
                .unwrap();
        }
    }

    pub async fn hide_route(&mut self, router: usize, fec: Prefix, is_hidden: bool) {
        match is_hidden {
            true => self.hidden.insert((router, fec)),
            false => self.hidden.remove(&(router, fec)),
        };
        self.route(router).await;
    }

    pub fn has_been_egress(&self, router: usize, fec: Prefix) -> bool {
        self.egresses.contains(&(router, fec))
    }

    /// Whether the router wants an LSP of its own for the FEC.
    pub fn wants(&self, router: usize, fec: Prefix) -> bool {
        let config = self.nodes[router].handle.config();
        let leads_to = |peer| fec == Prefix::host(IpAddr::V4(peer));
        self.plan.wanted.contains(&(router, fec))
            || config.policy.request.permits(fec)
            || config.pseudowire_peers().any(leads_to)
    }

    pub fn is_on_demand(&self, link: usize) -> bool {
        self.plan.links[link].ends.iter().all(|&router| {
            let config = self.nodes[router].handle.config();
            let interface = config.interface(&format!("link{link}"));
            interface.unwrap().advertisement == Advertisement::OnDemand
        })
    }

    pub fn label_space(&self, router: usize, link: usize) -> u16 {
        let config = self.nodes[router].handle.config();
        config.interface(&format!("link{link}")).unwrap().space
    }

    /// Whether the link is up, and both of its ends have sent their addresses in its session.
    pub fn has_session(&self, link: usize) -> bool {
        let [a, b] = self.plan.links[link].ends;
        let has_sent_addresses = |[from, to]: [usize; 2]| {
            let (lsr, space) = (router_id(from), self.label_space(from, link));
            self.wire().has_sent_addresses(LdpId { lsr, space }, to)
        };
        self.plan.links[link].up && [[a, b], [b, a]].into_iter().all(has_sent_addresses)
    }

    /// Blocks or unblocks LDP on a link, which goes on carrying packets.
    pub fn block_ldp(&self, link: usize, is_blocked: bool) {
        self.wire()
            .note(format!("-- link{link} blocks LDP: {is_blocked}"));
        let [a, b] = self.plan.links[link].ends.map(|end| &self.nodes[end].host);
        match is_blocked {
            true => self.fabric.cut(a, b),
            false => self.fabric.reconnect(a, b),
        }
    }

    pub async fn route_all(&mut self) {
        for router in 0..self.nodes.len() {
            self.route(router).await;
        }
    }

    pub async fn want(&mut self, router: usize, fec: Prefix, wanted: bool) {
        self.wire()
            .note(format!("-- {} wants {fec}: {wanted}", name(router)));
        match wanted {
            true => self.plan.wanted.insert((router, fec)),
            false => self.plan.wanted.remove(&(router, fec)),
        };
        if self.nodes[router].is_down {
            return;
        }
        let pinned = wanted.then(|| self.plan.pinned.contains(&(router, fec)));
        self.nodes[router]
            .handle
            .want_lsp(fec, pinned)
            .await
            .unwrap();
    }

    pub async fn set_link(&mut self, link: usize, up: bool) {
        self.wire().note(format!("-- link{link} up: {up}"));
        self.plan.links[link].up = up;
        let ends = self.plan.links[link].ends.map(|router| &self.nodes[router]);
        for node in ends.into_iter().filter(|node| !node.is_down) {
            node.handle
                .set_link(format!("link{link}").into(), up)
                .await
                .unwrap();
        }
    }

    /// Gives a running router the configuration that the plan now has for it.
    pub async fn reload(&self, router: usize) {
        let (node, mut config) = (&self.nodes[router], self.plan.config(router));
        if !node.is_down {
            // The routes with which a warm start began stay in its file.
            config.routes = node.handle.config().routes.clone();
            node.handle.reconfigure(config, false).await.unwrap();
        }
    }

    /// Stops a router, and starts it afresh with the plan's links, routes and LSPs.
    pub async fn restart(&mut self, router: usize) {
        self.nodes[router].handle.stop().await;
        self.start_again(router, TestDriver::default()).await;
    }

    pub async fn start_again(&mut self, router: usize, driver: TestDriver) {
        let host = self.nodes[router].host.clone();
        self.nodes[router] = launch(&self.plan, router, host, driver, &self.changes);
        self.apply_plan(router).await;
    }

    /// Gives a router that has just started the plan's present links, routes and LSPs.
    pub async fn apply_plan(&mut self, router: usize) {
        for (link, _) in Vec::from_iter(self.plan.links_of(router)) {
            self.set_link(link, self.plan.links[link].up).await;
        }
        self.route(router).await;
        for (_, fec) in self
            .plan
            .wanted
            .clone()
            .into_iter()
            .filter(|&(at, _)| at == router)
        {
            self.want(router, fec, true).await;
        }
    }

    /// Resets the sessions between the ends of a link, which stays up.
    pub fn reset(&self, link: usize) {
        self.wire().note(format!("-- link{link} reset"));
        let [a, b] = self.plan.links[link]
            .ends
            .map(|router| &self.nodes[router].host);
        self.fabric.reset(a, b);
    }

    /// Waits until every timer has had time to fire, and no message is in flight.
    pub async fn settle(&self) {
        tokio::time::sleep(SETTLING_TIME).await;
        for _ in 0..10_000 {
            let mut idle = true;
            for node in &self.nodes {
                idle &= node.handle.is_idle().await.unwrap();
            }
            if idle && self.fabric.is_quiet() {
                return;
            }
            tokio::time::sleep(Duration::from_millis(7)).await;
        }
        panic!("the network does not settle");
    }

    /// Lets the network settle, and returns the messages about `fec` since the last call.
    pub async fn conversation(&self, fec: Prefix) -> Vec<String> {
        self.settle().await;
        let fec = format!(" {fec}");
        let lines = std::mem::take(&mut self.wire().transcript).into_iter();
        let said = lines.filter(|(_, line)| !line.starts_with("--"));
        let about = said.filter(|(_, line)| line.contains(&fec) || !line.contains('/'));
        about.map(|(_, line)| line.replace(&fec, "")).collect()
    }
}

fn launch(
    plan: &Plan,
    router: usize,
    host: Arc<Host>,
    driver: TestDriver,
    changes: &Changes,
) -> Node {
    driver.peek().changes = changes.clone();
    let panic_countdown = Arc::new(AtomicU64::new(0));
    let countdown = panic_countdown.clone();
    let options = Options {
        network: host.clone(),
        placement: Placement::Here,
        driver: Some(Box::new(driver.clone())),
        observer: Some(Arc::new(move |_| count_down_to_panic(&countdown))),
        ..Options::default()
    };
    // A router that finds its entries also finds its routes, as it would in a kernel.
    let is_warm = !driver.peek().entries.is_empty();
    let routes = BTreeMap::from_iter(plan.routes(router).into_iter().filter(|_| is_warm));
    let mut config = plan.config(router);
    config.routes.extend(routes.iter().map(|(&prefix, via)| {
        let via = via.iter().map(|&address| address.into()).collect();
        crate::config::StaticRoute { prefix, via }
    }));
    let handle = router::start(Arc::new(config), options).unwrap();
    Node {
        handle,
        driver,
        panic_countdown,
        host,
        is_down: false,
        routes,
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for (number, router) in self.plan.routers.iter().enumerate() {
                let stack = if router.dual_stack {
                    " (dual stack)"
                } else {
                    ""
                };
                let restart = if router.preserves { " (preserves)" } else { "" };
                println!(
                    "{}{stack}{restart}: {}",
                    name(number),
                    router.settings.replace('\n', "; ")
                );
            }
            for (number, link) in self.plan.links.iter().enumerate() {
                println!("link{number} {:?}: {link:?}", link.ends.map(name));
            }
            println!("pinned: {:?}", self.plan.pinned);
            for (time, line) in &self.wire().transcript {
                println!("{time:>7} {line}");
            }
        }
    }
}
