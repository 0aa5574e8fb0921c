//! Links that lack LDP, a neighbor or synchronization.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::{DownLsps, explained};
use crate::explain::{RouterState, diagnose, interface_problem};
use crate::peer::{IgpState, InterfaceState, InterfaceView, SyncState, SyncView};
use crate::router::{Error, Handle};
use crate::routing::{FindHostRoutes, ListRoutedInterfaces};
use crate::status::{Kind, Problem};
use crate::wire::Prefix;

/// The search for host routes may visit every route, so its result is kept this long.
const SEARCH_INTERVAL: Duration = Duration::from_secs(10);

/// Finds the links that should have LDP and have no session, while a host route, such as the route
/// to another router's loopback, leaves by them. No FEC need ever have had a label there.
#[derive(Default)]
pub struct UnlabelledLinks {
    suspects: BTreeSet<Arc<str>>,
    /// One host route for each suspect that has any.
    hosts: Vec<(Arc<str>, Prefix)>,
    next_search: Option<Instant>,
}

impl UnlabelledLinks {
    pub async fn find(
        &mut self,
        links: &[SyncView],
        down: &DownLsps,
        router: &Handle,
        state: &RouterState<'_>,
    ) -> Result<Vec<Problem>, Error> {
        let lacks_labels = |name: &str| match links.iter().find(|it| it.interface == name) {
            Some(link) if link.state != SyncState::NoLdp => matches!(
                link.state,
                SyncState::NoNeighbor | SyncState::NoSession | SyncState::CarriesNoLabels
            ),
            _ => state.misspelling_of(name).is_some(),
        };
        let mut suspects = router.routing.send(ListRoutedInterfaces).await?;
        suspects.retain(|name| lacks_labels(name) && !down.has_any_on(name));
        self.search(BTreeSet::from_iter(suspects), router).await?;

        let fecs = Vec::from_iter(self.hosts.iter().map(|(_, fec)| *fec));
        let mut problems = Vec::new();
        for (diagnosis, (name, fec)) in
            (diagnose(&fecs, router, state).await?.into_iter()).zip(&self.hosts)
        {
            let mut hops = diagnosis.next_hops.iter();
            // A targeted peer may own the next hop, or the route may have moved.
            if hops.any(|hop| hop.next_hop.interface == *name && hop.session.is_none()) {
                let problem = explained(Kind::NoLdpOnLink, diagnosis.explanation);
                problems.extend(problem.map(|problem| Problem {
                    interface: Some(name.to_string()),
                    fec: Some(*fec),
                    ..problem
                }));
            }
        }
        Ok(problems)
    }

    async fn search(&mut self, suspects: BTreeSet<Arc<str>>, router: &Handle) -> Result<(), Error> {
        let now = Instant::now();
        if suspects.is_empty() {
            self.hosts.clear();
        } else if suspects != self.suspects || self.next_search.is_none_or(|time| time <= now) {
            self.hosts = router
                .routing
                .send(FindHostRoutes(suspects.clone()))
                .await?;
            self.next_search = Some(now + SEARCH_INTERVAL);
        }
        self.suspects = suspects;
        Ok(())
    }
}

/// Finds the interfaces without a neighbor, and the links that the IGP is told to avoid. It leaves
/// out an interface for which `known` has a problem of a session or of the link.
pub fn links(links: &[SyncView], known: &[Problem], state: &RouterState) -> Vec<Problem> {
    let explains_link = |it: &&Problem| {
        matches!(
            it.kind,
            Kind::SessionDown | Kind::HellosRejected | Kind::NoLdpOnLink
        )
    };
    let known = known.iter().filter(explains_link);
    let mut covered = BTreeSet::from_iter(known.filter_map(|it| it.interface.as_deref()));
    let mut problems = Vec::new();
    for interface in state.devices().filter(|it| it.adjacencies == 0) {
        if !has_targeted_peer(interface, state) && covered.insert(&interface.name) {
            problems.push(no_neighbor(interface));
        }
    }
    let is_avoided = |it: &&SyncView| !it.in_sync && !it.drained && it.igp == IgpState::Listening;
    let avoided = links.iter().filter(is_avoided);
    let avoided = avoided.filter(|it| !covered.contains(&*it.interface));
    problems.extend(avoided.map(out_of_sync));
    problems
}

/// A multipoint tunnel carries no link Hellos, and finds its peers by targeted ones.
fn has_targeted_peer(interface: &InterfaceView, state: &RouterState) -> bool {
    interface.multipoint
        && interface.state == InterfaceState::Up
        && state.adjacencies.iter().any(|it| it.interface.is_none())
}

fn no_neighbor(interface: &InterfaceView) -> Problem {
    let name = &interface.name;
    let (cause, advice) = match interface.state {
        InterfaceState::Absent => (
            "interface-absent",
            "correct the name in [[interface]], or create the device",
        ),
        InterfaceState::Down => ("link-down", "bring the link up, or drain it"),
        InterfaceState::Up => (
            "no-hello",
            "check that the router at the far end is up and runs LDP on the link; \
             if there is none, remove the [[interface]]",
        ),
    };
    let text = interface_problem(interface).unwrap_or(format!("no Hello is heard on {name}"));
    let command = format!("lsrd show interfaces {name} --wide");
    Problem {
        interface: Some(name.clone()),
        ..Problem::new(Kind::NoNeighbor, cause, text, advice, command)
    }
}

fn out_of_sync(link: &SyncView) -> Problem {
    let (name, state) = (&link.interface, link.state);
    let advice = match state {
        SyncState::NoLdp => "add an [[interface]] for it, or turn `mpls ldp-sync` off for it",
        SyncState::CarriesNoLabels => "use a link that carries MPLS, or turn `mpls ldp-sync` off",
        _ => "see which neighbors are awaited, and why, with `lsrd explain LSR-ID`",
    };
    let text = format!("the IGP is told to avoid {name}, since LDP is not ready there ({state})");
    let command = format!("lsrd show igp-sync {name} --wide");
    Problem {
        interface: Some(name.clone()),
        ..Problem::new(Kind::OutOfSync, state, text, advice, command)
    }
}

/// Finds the targets that do not answer, unless `known` has a problem of that peer.
pub fn targets(known: &[Problem], state: &RouterState) -> Vec<Problem> {
    let targeted = state.adjacencies.iter().filter(|it| it.interface.is_none());
    let heard = targeted.flat_map(|it| [it.source, it.transport_address, it.peer.lsr.into()]);
    let troubled = known.iter().filter_map(Problem::lsr).map(IpAddr::V4);
    let covered = BTreeSet::from_iter(heard.chain(troubled));
    let addresses = state.config.targets.iter().map(|target| target.address);
    let problem = |address: IpAddr| Problem {
        name: Some(address.to_string()),
        ..Problem::new(
            Kind::NoNeighbor,
            "no-hello",
            format!("the target {address} sends no targeted Hellos"),
            "check the route to it, and that it has a [[target]] for us or accepts our Hellos",
            "lsrd show discovery",
        )
    };
    Vec::from_iter(addresses.filter(|it| !covered.contains(it)).map(problem))
}
