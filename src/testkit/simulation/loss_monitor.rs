//! The bound on packet loss. After every change to a VC table, a packet of each FEC is sent from
//! each router, and the test fails if:
//!
//! - it reaches a wrong egress;
//! - it is dropped for longer than `LONGEST_OUTAGE` while the routes lead to the egress over links
//!   whose sessions are up; or
//! - it is dropped at all under make-before-break, while its old path is whole.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::network::Network;
use super::packets::{Outcome, Packet};
use super::plan::{name, owner_of};
use crate::wire::Prefix;

/// The routers hear of each change within this time, and until then their routes may loop.
pub const CONVERGENCE: Duration = Duration::from_millis(300);
/// The longest delay of a link. A round trip through seven routers takes at most 60 ms.
pub const LONGEST_DELAY: Duration = Duration::from_millis(5);
/// The longest outage allows for a back-off as long as a routing loop, and for some round trips. It
/// is less than the default of `next-hop-retry`, so an LSP that waits for that timer on a dead path
/// fails.
const LONGEST_OUTAGE: Duration = Duration::from_millis(800);
/// A fault has had all its effects after this time, which is longer than `route-wait`.
const DISRUPTION_TIME: Duration = Duration::from_secs(4);

/// A fault that breaks the old paths through a link or a router.
#[derive(Clone, Copy, Debug)]
pub enum Disruption {
    /// The link has failed, or its session has.
    Link(usize),
    /// The router has lost its tables, or a route for longer than `route-wait`.
    Router(usize),
    /// The router may have lost a route, which ends the LSP that starts there.
    Ingress(usize),
}

/// The packets of one FEC from one router.
#[derive(Default)]
struct Flow {
    last_outcome: Option<Outcome>,
    /// Since when the packets are dropped, although the ingress has a routed, labelled path.
    routed_since: Option<Instant>,
    /// Since when the router that drops them has such a path too.
    repairable_since: Option<Instant>,
}

impl Flow {
    /// When the outage becomes too long. A router that is still repairing the old path does not
    /// tell its upstream routers. They consider that path intact, and leave it only after
    /// `next-hop-retry`.
    fn deadline(&self, next_hop_retry: Duration) -> Option<Instant> {
        let unaware = self.routed_since.map(|since| since + next_hop_retry);
        let earliest = unaware.into_iter().chain(self.repairable_since).min();
        earliest.map(|since| since + LONGEST_OUTAGE)
    }
}

pub struct LossMonitor {
    flows: BTreeMap<(Prefix, usize), Flow>,
    disruptions: Vec<(Instant, Disruption)>,
    /// No repair that is under way began before this time.
    settled_at: Instant,
}

impl LossMonitor {
    pub fn new() -> Self {
        Self {
            flows: BTreeMap::new(),
            disruptions: Vec::new(),
            settled_at: Instant::now(),
        }
    }

    pub fn note(&mut self, fault: Disruption) {
        self.disruptions
            .retain(|(at, _)| at.elapsed() < DISRUPTION_TIME);
        self.disruptions.push((Instant::now(), fault));
    }

    /// Lets every repair end, while packets are sent.
    pub async fn settle(&mut self, network: &Network) {
        let timers = network.nodes[0].handle.config().timers.clone();
        let time = timers.repair_deadline + 2 * timers.hello_interval;
        self.watch(network, Instant::now() + time).await;
        self.settled_at = Instant::now();
    }

    /// Sends packets now, and after each change until `end`.
    pub async fn watch(&mut self, network: &Network, end: Instant) {
        let retry = network.nodes[0].handle.config().timers.next_hop_retry;
        let mut changed = Vec::from_iter(network.plan.fecs.keys().copied());
        loop {
            for fec in changed {
                (0..network.nodes.len()).for_each(|ingress| self.check_flow(network, ingress, fec));
            }
            if Instant::now() >= end {
                return;
            }
            let deadlines = self.flows.values().filter_map(|flow| flow.deadline(retry));
            let wake = deadlines.fold(end, Instant::min);
            let change = timeout_at(wake, network.changes.next()).await;
            let is_changed = |fec: &Prefix| change.as_ref().map_or(true, |it| it.concerns(*fec));
            changed = Vec::from_iter(network.plan.fecs.keys().copied().filter(is_changed));
        }
    }

    fn check_flow(&mut self, network: &Network, ingress: usize, fec: Prefix) {
        let outcome = Packet::send(network, ingress, fec);
        let mut flow = self.flows.remove(&(fec, ingress)).unwrap_or_default();
        let is_routed = outcome.dropped_at.is_some()
            && network.plan.fecs[&fec] != ingress
            && has_labelled_path(network, ingress, fec, false, 0)
            && !is_pinned_to_dead_end(network, ingress, fec, &outcome);
        let is_repairable = |router| {
            let asked = (outcome.dropped_after).is_some_and(|link| network.is_on_demand(link));
            has_labelled_path(network, router, fec, asked, 0)
        };
        let since =
            |old: Option<Instant>, holds: bool| holds.then(|| old.unwrap_or(Instant::now()));
        flow.routed_since = since(flow.routed_since, is_routed);
        flow.repairable_since = since(
            flow.repairable_since,
            is_routed && outcome.dropped_at.is_some_and(is_repairable),
        );
        if let Some(router) = outcome.dropped_at {
            let retry = network.nodes[0].handle.config().timers.next_hop_retry;
            let (from, at) = (name(ingress), name(router));
            assert!(
                (flow.deadline(retry)).is_none_or(|deadline| Instant::now() < deadline),
                "long outage: {at} drops {from}'s packets for {fec}, though there is a path"
            );
            let old = flow.last_outcome.filter(|old| old.dropped_at.is_none());
            assert!(
                !old.is_some_and(|old| self.must_be_kept(network, ingress, &old, &outcome)),
                "break before make: {at} drops {from}'s packets for {fec}, whose old path is whole"
            );
        }
        flow.last_outcome = Some(outcome);
        self.flows.insert((fec, ingress), flow);
    }

    /// Whether make-before-break promises that a packet which went the `old` way still arrives.
    fn must_be_kept(
        &self,
        network: &Network,
        ingress: usize,
        old: &Outcome,
        new: &Outcome,
    ) -> bool {
        let ends = |link: &usize| network.plan.links[*link].ends;
        // An independent router gives a label before it has a path.
        let makes_first = |router: usize| {
            let settings = &network.plan.routers[router].settings;
            !settings.contains("break-before-make") && !settings.contains("independent")
        };
        let mut links = old.links.union(&new.links);
        let is_promised = links
            .all(|link| network.is_on_demand(*link) && ends(link).into_iter().all(makes_first));
        // An ingress with an unsolicited next hop imposes the FEC's out set, which follows the route.
        let mut own_links = network.plan.links_of(ingress);
        let has_own_lsp = own_links.all(|(link, _)| network.is_on_demand(link));
        // A new path may have been broken further on, just before the LSP moved to it.
        let has_moved = !new.links.is_subset(&old.links);
        let is_hit = |fault| match fault {
            _ if has_moved => true,
            Disruption::Link(link) => old.links.contains(&link),
            Disruption::Router(router) => old.links.iter().flat_map(ends).any(|end| end == router),
            Disruption::Ingress(router) => router == ingress,
        };
        let mut disruptions = self.disruptions.iter();
        let deadline = network.nodes[ingress]
            .handle
            .config()
            .timers
            .repair_deadline;
        is_promised
            && has_own_lsp
            && self.settled_at.elapsed() < deadline
            && !disruptions.any(|&(at, fault)| at.elapsed() < DISRUPTION_TIME && is_hit(fault))
    }
}

/// Whether a pinned LSP ends at an unsolicited peer that has given a label without having a path,
/// as independent control allows. Nothing tells the pinned routers of that.
fn is_pinned_to_dead_end(
    network: &Network,
    ingress: usize,
    fec: Prefix,
    outcome: &Outcome,
) -> bool {
    let is_independent = |at: usize| network.plan.routers[at].settings.contains("independent");
    network.plan.pinning(fec).any(|router| router == ingress)
        && outcome.dropped_at.is_some_and(is_independent)
        && (outcome.dropped_after).is_some_and(|link| !network.is_on_demand(link))
}

/// Whether the routers' present routes lead to the egress, over sessions that give labels. Like
/// lsrd, this skips an equal-cost next hop that has no session, unless the next hop may be
/// restarting. A router asks an on-demand next hop only if it wants the FEC, or was itself `asked`.
fn has_labelled_path(
    network: &Network,
    router: usize,
    fec: Prefix,
    asked: bool,
    hops: usize,
) -> bool {
    let Some(gateways) = network.nodes[router].route(fec) else {
        return false;
    };
    let next_hops = gateways.iter().map(|&gateway| owner_of(gateway));
    let may_be_used = |&(link, peer): &(usize, usize)| {
        let may_be_stale = network.plan.routers[peer].preserves && network.plan.links[link].up;
        network.plan.carries(peer, fec) && (network.has_session(link) || may_be_stale)
    };
    let mut usable = next_hops.filter(may_be_used).peekable();
    let leads_on = |(link, peer)| {
        let on_demand = network.is_on_demand(link);
        network.has_session(link)
            && (!on_demand || asked || network.wants(router, fec))
            && has_labelled_path(network, peer, fec, on_demand, hops + 1)
    };
    gateways.is_empty()
        || hops < network.nodes.len() && usable.peek().is_some() && usable.all(leads_on)
}
