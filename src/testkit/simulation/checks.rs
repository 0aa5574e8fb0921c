//! What must be true of a network: at every moment, once it has settled, and once it is torn down.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::network::{Network, all};
use super::plan::{name, owner_of, router_id, router_of};
use crate::config::{Config, Retention};
use crate::lsp::{BindingView, MachineName, RegistryView, Side, StateName};
use crate::switch::{EntryStatus, EntryView, InView};
use crate::wire::{Advertisement, Label, LabelKind, LdpId, Prefix};

/// The blocks that own each of a router's labels. The key is the label, with its peer if it is a
/// circuit.
type Owners = BTreeMap<(Option<LdpId>, Label), Vec<(Prefix, MachineName)>>;

fn owners(registries: &[RegistryView]) -> Owners {
    let mut owners = Owners::new();
    for registry in registries {
        for block in &registry.blocks {
            let Some(Side {
                peer,
                label: Some(label),
            }) = block.upstream
            else {
                continue;
            };
            if !label.is_reserved() {
                // Each circuit is a label space of its own, with one peer.
                let space = peer.filter(|peer| peer.space != 0);
                owners
                    .entry((space, label))
                    .or_default()
                    .push((registry.fec, block.machine));
            }
        }
    }
    owners
}

/// The sum of a family's series.
fn total(metrics: &str, family: &str) -> f64 {
    let series = metrics.lines().filter_map(|line| line.strip_prefix(family));
    let values = series.filter(|rest| rest.starts_with(['{', ' ']));
    let values: Vec<f64> = values
        .map(|rest| rest.rsplit(' ').next().unwrap().parse().unwrap())
        .collect();
    assert!(!values.is_empty(), "there is no {family}");
    values.iter().sum()
}

/// The state of one router at one moment.
struct Snapshot {
    registries: Vec<RegistryView>,
    bindings: Vec<BindingView>,
    entries: Vec<EntryView>,
    metrics: String,
    pseudowire_labels: usize,
}

fn is_out_of_labels(metrics: &str) -> bool {
    let of = |family| {
        metrics
            .lines()
            .filter_map(move |line| line.strip_prefix(family))
    };
    of("lsrd_labels_capacity").any(|full| of("lsrd_labels_in_use").any(|used| used == full))
}

/// The checks on a network's routers.
pub struct Checks<'a>(pub &'a Network);

impl Checks<'_> {
    /// Checks that no label has two owners, and that no label is freed before its holder releases
    /// it.
    pub async fn labels(&self) {
        for (router, node) in self.0.nodes.iter().enumerate() {
            if node.is_down {
                continue;
            }
            let before = self.0.wire().held_labels().clone();
            let registries = all(node.handle.lsps(None)).await;
            let owners = owners(&registries);
            for (label, owners) in &owners {
                let shared = |&(fec, machine): &(Prefix, MachineName)| {
                    fec == owners[0].0 && machine == MachineName::UnsolicitedUpstream
                };
                let lost = label.0.is_none() && label.1.kind() != LabelKind::Generic;
                let fine = owners.len() == 1 || owners.iter().all(shared) || lost;
                assert!(fine, "{}'s {label:?} has owners {owners:?}", name(router));
            }
            let mut wire = self.0.wire();
            let held = before.intersection(wire.held_labels());
            for held in held.filter(|held| router_of(held.giver.lsr) == router) {
                let owned = owners.iter().any(|((_, label), owners)| {
                    *label == held.label && owners.iter().any(|&(fec, _)| fec == held.fec)
                });
                assert!(owned, "freed before it was released: {held:?}");
            }
            assert_eq!(wire.violations, [] as [&str; 0]);
        }
    }

    pub fn is_out_of_labels(&self) -> bool {
        self.0
            .nodes
            .iter()
            .any(|node| is_out_of_labels(&node.handle.metrics().render()))
    }

    async fn snapshots(&self) -> Vec<Snapshot> {
        let mut snapshots = Vec::new();
        for node in &self.0.nodes {
            let pseudowires = node.handle.pseudowire_states().await.unwrap();
            snapshots.push(Snapshot {
                pseudowire_labels: pseudowires.iter().flat_map(|it| it.local_label).count(),
                registries: all(node.handle.lsps(None)).await,
                bindings: all(node.handle.bindings(None)).await,
                entries: all(node.handle.switch(None)).await,
                metrics: node.handle.metrics().render(),
            });
        }
        snapshots
    }

    pub async fn settled(&self) {
        self.labels().await;
        let settled = Settled {
            network: self.0,
            routers: self.snapshots().await,
        };
        for router in 0..self.0.nodes.len() {
            settled.check_counts(router);
            settled.check_agreement(router);
            settled.check_families(router);
            for &fec in self.0.plan.fecs.keys() {
                settled.check_lsp(router, fec);
            }
        }
    }

    /// Checks that nothing is left of FECs that nobody routes or wants, while the sessions are
    /// still up.
    pub async fn forgotten(&self, fecs: impl Iterator<Item = Prefix>) {
        for fec in fecs {
            for (router, node) in self.0.nodes.iter().enumerate() {
                assert_eq!(
                    all(node.handle.lsps(Some(fec))).await,
                    [],
                    "at {}",
                    name(router)
                );
            }
        }
    }

    /// Checks that a router with no routes and no links keeps state only for its own addresses.
    pub async fn empty(&self) {
        for (router, snapshot) in self.snapshots().await.iter().enumerate() {
            for family in [
                "lsrd_labels_in_use",
                "lsrd_cross_connects",
                "lsrd_timers",
                "lsrd_lsps_broken",
            ] {
                assert_eq!(
                    total(&snapshot.metrics, family),
                    0.0,
                    "{family} at {}",
                    name(router)
                );
            }
            for registry in &snapshot.registries {
                let mut blocks = registry.blocks.iter();
                let bare = blocks.all(|block| block.machine == MachineName::UnsolicitedDownstream);
                assert!(
                    registry.egress && bare,
                    "left at {}: {registry:?}",
                    name(router)
                );
            }
        }
    }
}

struct Settled<'a> {
    network: &'a Network,
    routers: Vec<Snapshot>,
}

impl Settled<'_> {
    fn config(&self, router: usize) -> Arc<Config> {
        self.network.nodes[router].handle.config()
    }

    /// Checks that nothing has leaked, that no block waits for a Release, and that the gauges are
    /// exact.
    fn check_counts(&self, router: usize) {
        let Snapshot {
            registries,
            entries,
            metrics,
            pseudowire_labels,
            ..
        } = &self.routers[router];
        let blocks = || registries.iter().flat_map(|registry| &registry.blocks);
        let quarantined = total(metrics, "lsrd_labels_quarantined") as usize;
        for (family, count) in [
            (
                "lsrd_labels_in_use",
                owners(registries).len() + pseudowire_labels + quarantined,
            ),
            ("lsrd_cross_connects", entries.len()),
            ("lsrd_control_blocks", blocks().count()),
            ("lsrd_fecs", registries.len()),
            (
                "lsrd_lsps_broken",
                registries.iter().filter(|registry| registry.broken).count(),
            ),
        ] {
            assert_eq!(
                total(metrics, family),
                count as f64,
                "{family} at {}",
                name(router)
            );
        }
        let installed = self.network.nodes[router].driver.state().entries.clone();
        let view = |entry| {
            EntryStatus {
                stale: false,
                entry,
                error: None,
                counters: None,
            }
            .view(&self.config(router))
        };
        let mut installed = Vec::from_iter(installed.into_values().map(view));
        installed.sort_by_key(|entry| entry.fec);
        assert_eq!(&installed, entries, "the driver of {}", name(router));
        let stuck = blocks().find(|block| block.state == StateName::ReleaseAwaited);
        assert_eq!(stuck, None, "at {}", name(router));
        let mut remote = self.routers[router]
            .bindings
            .iter()
            .flat_map(|it| &it.remote);
        assert_eq!(remote.find(|it| it.stale), None, "at {}", name(router));
    }

    /// Checks that a session has no label of a family that either end has turned off.
    fn check_families(&self, router: usize) {
        let plan = &self.network.plan;
        for binding in &self.routers[router].bindings {
            let given = binding.local.iter().map(|local| local.peer);
            for peer in given.chain(binding.remote.iter().map(|remote| remote.peer)) {
                let ends = [router, router_of(peer.lsr)];
                let is_carried = ends.iter().all(|&end| plan.carries(end, binding.fec));
                assert!(is_carried, "at {}: {binding:?}", name(router));
            }
        }
    }

    /// Checks that each neighbor holds exactly the labels that `router` has given it.
    fn check_agreement(&self, router: usize) {
        for (link, peer) in self.network.plan.links_of(router) {
            let given = self.routers[router].bindings.iter().flat_map(|binding| {
                let local = binding
                    .local
                    .iter()
                    .filter(|local| local.peer.lsr == router_id(peer));
                local.map(|local| (binding.fec, local.label))
            });
            let held = self.routers[peer].bindings.iter().flat_map(|binding| {
                let remote = binding
                    .remote
                    .iter()
                    .filter(|remote| remote.peer.lsr == router_id(router));
                remote.map(|remote| (binding.fec, remote.label))
            });
            let (given, held): (BTreeSet<_>, BTreeSet<_>) = (given.collect(), held.collect());
            // An unsolicited label stays given if its Release may have been a late one.
            let labels = &self.config(peer).labels;
            let releases = labels.retention == Retention::Conservative || labels.loop_detection;
            let may_stay =
                |&(_, label): &(_, _)| releases && self.is_unsolicited(router, peer, label);
            let agreed = held.is_subset(&given) && given.difference(&held).all(may_stay);
            let (from, to) = (name(router), name(peer));
            assert!(
                agreed,
                "link{link}: {from} gave {given:?}, {to} holds {held:?}"
            );
        }
    }

    /// Whether this label may have crossed an unsolicited session. A pseudowire has a targeted
    /// session, with generic labels, where no link gives it one.
    fn is_unsolicited(&self, router: usize, peer: usize, label: Label) -> bool {
        let (plan, ends) = (&self.network.plan, [router, peer]);
        let links = || plan.links_of(router).filter(|&(_, other)| other == peer);
        let is_targeted = (plan.pseudowires.keys())
            .any(|it| [[it.0, it.1], [it.1, it.0]].contains(&ends))
            && !links().any(|(link, _)| {
                plan.links[link].up && self.network.label_space(router, link) == 0
            });
        let proposes = |end| self.config(end).labels.advertisement == Advertisement::Unsolicited;
        links().any(|(link, _)| !self.network.is_on_demand(link))
            || is_targeted && label.kind() == LabelKind::Generic && ends.into_iter().any(proposes)
    }

    /// Whether `router` must have a label for `fec` on each of its routed paths. A router asks an
    /// on-demand next hop only if it wants the FEC, or was itself `asked`.
    fn can_reach(&self, router: usize, fec: Prefix, asked: bool) -> bool {
        let Some(next_hops) = self.network.plan.next_hops(router, fec) else {
            return false;
        };
        next_hops.into_iter().all(|(link, peer)| {
            let on_demand = self.network.is_on_demand(link);
            (!on_demand || asked || self.network.wants(router, fec))
                && self.config(router).accepts(router_id(peer), fec)
                && self.config(peer).advertises(router_id(router), fec)
                && self.config(peer).policy.allocate.permits(fec)
                && !is_out_of_labels(&self.routers[peer].metrics)
                && self.can_reach(peer, fec, on_demand)
        })
    }

    fn check_lsp(&self, ingress: usize, fec: Prefix) {
        let egress = self.network.plan.fecs[&fec];
        let complete = ingress != egress && self.can_reach(ingress, fec, false);
        let pinned = self.network.plan.pinning(fec).any(|it| it == ingress);
        self.follow(ingress, fec, None, complete, pinned);
    }

    /// Follows every branch of an LSP. Even an LSP that cannot be `complete` must keep to the
    /// routed path, except where it is `pinned`. Pinning ends with the first unsolicited link.
    fn follow(
        &self,
        router: usize,
        fec: Prefix,
        from: Option<InView>,
        complete: bool,
        pinned: bool,
    ) {
        let place = format!("{fec} at {} from {from:?}", name(router));
        let mut entries = self.routers[router].entries.iter();
        let found =
            entries.find(|entry| entry.incoming == from && (from.is_some() || entry.fec == fec));
        let Some(entry) = found else {
            return assert!(!complete, "no entry for {place}");
        };
        assert_eq!(entry.fec, fec, "misdelivered: {place}");
        let egress = self.network.plan.fecs[&fec];
        assert_eq!(
            entry.out.is_empty(),
            router == egress,
            "wrong egress: {place}"
        );
        let routed = self.network.plan.next_hops(router, fec).unwrap_or_default();
        for out in &entry.out {
            let (link, peer) = owner_of(out.next_hop);
            assert!(
                pinned || routed.contains(&(link, peer)),
                "off the routed path: {place}: {out:?}"
            );
            if out.label.is_reserved() {
                assert_eq!(peer, egress, "popped too soon: {place}");
                continue;
            }
            let on_circuit = self.config(peer).interface(&out.interface).unwrap().space != 0;
            let interface = on_circuit.then(|| out.interface.clone());
            let stays_pinned = pinned && self.network.is_on_demand(link);
            // An unsolicited peer that the routes have left need not have a path of its own.
            let complete = complete && (pinned == stays_pinned || self.can_reach(peer, fec, false));
            self.follow(
                peer,
                fec,
                Some(InView {
                    interface,
                    label: out.label,
                }),
                complete,
                stays_pinned,
            );
        }
    }
}
