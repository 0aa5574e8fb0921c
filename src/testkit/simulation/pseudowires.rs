//! Pseudowires in random networks: the changes that they meet, and what must be true of them.

use std::net::IpAddr;
use std::sync::Arc;

use fastrand::Rng;

use super::checks::Checks;
use super::network::Network;
use super::plan::{Plan, name, router_id, router_of};
use crate::switch::{Key, LocalLabel, PseudowireLabels};
use crate::wire::{Prefix, PwKey, PwType};

const COUNT: u32 = 4;

/// The two routers and the ID of each pseudowire. Either router may lack it in its file.
#[derive(Default)]
pub struct Pseudowires(Vec<([usize; 2], u32)>);

fn loopback(router: usize) -> Prefix {
    Prefix::host(IpAddr::V4(router_id(router)))
}

fn port(id: u32) -> Arc<str> {
    format!("port{id}").into()
}

fn random_keys(random: &mut Rng) -> String {
    let odd = [
        "",
        "",
        "",
        "",
        "",
        "",
        "mtu = 9000",
        "type = 'ethernet-tagged'",
    ];
    let (control_word, status, odd) = (random.bool(), random.bool(), random.choice(odd).unwrap());
    format!("control-word = {control_word}\npw-status = {status}\n{odd}")
}

/// Whether the plan alone decides the mode of a targeted session between two routers. One that cannot
/// merge rejects an unsolicited session (RFC 5036 3.5.3). Between two that can, a session keeps the
/// mode of its first adjacency, which may be an on-demand link's or the target's.
fn can_peer(plan: &Plan, a: usize, b: usize) -> bool {
    let mut links = plan.links_of(a).filter(|&(_, peer)| peer == b);
    match [a, b].map(|end| !plan.routers[end].settings.contains("merge = false")) {
        [true, true] => !links.any(|(link, _)| plan.links[link].settings.contains("on-demand")),
        [first, second] => first == second,
    }
}

impl Pseudowires {
    /// Configures pseudowires between random routers, whose LSR IDs become FECs.
    pub async fn add(network: &mut Network, random: &mut Rng) -> Self {
        let (mut all, count) = (Vec::new(), network.nodes.len());
        let pairs = (0..count).flat_map(|a| (0..count).map(move |b| (a, b)));
        let pairs = Vec::from_iter(pairs.filter(|&(a, b)| a != b && can_peer(&network.plan, a, b)));
        for id in 1..=COUNT {
            let Some(&(a, b)) = random.choice(&pairs) else {
                break;
            };
            for [router, peer] in [[a, b], [b, a]] {
                network.plan.fecs.insert(loopback(router), router);
                (network.plan.pseudowires).insert((router, peer, id), random_keys(random));
                network.reload(router).await;
            }
            all.push(([a, b], id));
        }
        Self(all)
    }

    /// Changes or removes one end of a pseudowire, or sets its port down or up.
    pub async fn change(&self, network: &mut Network, random: &mut Rng) {
        if self.0.is_empty() {
            return;
        }
        let (mut ends, id) = *random.choice(&self.0).unwrap();
        random.shuffle(&mut ends);
        let ([router, peer], choice) = (ends, random.u8(..8));
        let (entries, entry) = (&mut network.plan.pseudowires, (router, peer, id));
        match choice {
            0 => _ = entries.remove(&entry),
            1..=3 => _ = entries.insert(entry, random_keys(random)),
            4 => {
                _ = network.nodes[router]
                    .driver
                    .state()
                    .attachments_down
                    .insert(port(id))
            }
            _ => network.nodes[router]
                .driver
                .state()
                .attachments_down
                .clear(),
        }
        let (at, keys) = (name(router), network.plan.pseudowires.get(&entry));
        let down = network.nodes[router].driver.peek().attachments_down.clone();
        network
            .wire()
            .note(format!("-- {at} has pw{id}: {keys:?}, and {down:?} down"));
        network.reload(router).await;
    }

    /// Checks that each label with which frames are sent means that same pseudowire to the peer, or
    /// nothing at all.
    pub fn check_customers_apart(&self, network: &Network) {
        for (router, node) in network.nodes.iter().enumerate() {
            for (key, labels) in node.driver.peek().pseudowires.clone() {
                let Some(label) = labels.remote else { continue };
                let (far, peer) = (
                    network.nodes[router_of(key.peer)].driver.peek(),
                    router_id(router),
                );
                let mut owners = far
                    .pseudowires
                    .iter()
                    .filter(|it| it.1.local == Some(label));
                let is_prefix =
                    (far.entries).contains_key(&Key::Labelled(LocalLabel { space: 0, label }));
                assert!(
                    owners.all(|(&owner, _)| owner == PwKey { peer, ..key }) && !is_prefix,
                    "{}'s frames for {key} are misdelivered",
                    name(router)
                );
            }
        }
    }

    /// Checks that a pseudowire is up exactly if both its ends allow that, and that the two drivers
    /// then have each other's labels.
    pub async fn check_settled(&self, network: &Network) {
        self.check_customers_apart(network);
        let has_labels = !self.0.is_empty() && !Checks(network).is_out_of_labels();
        for &([a, b], id) in &self.0 {
            let ends = [
                End::read(network, a, b, id).await,
                End::read(network, b, a, id).await,
            ];
            let place = format!("pw{id} from {} to {}: {ends:#?}", name(a), name(b));
            let is_possible = match &ends {
                [Some(a), Some(b)] => a.is_ready && b.is_ready && a.terms == b.terms,
                _ => false,
            };
            for end in ends.iter().flatten() {
                let is_up = end.fault.is_none();
                assert!(is_up == is_possible || !is_up && !has_labels, "{place}");
            }
            if let [Some(a), Some(b)] = &ends
                && (a.fault.is_none() || b.fault.is_none())
            {
                let (a, b) = (a.labels, b.labels);
                assert!(a.local.and(b.local).is_some(), "{place}");
                let theirs = (b.remote, b.local, b.control_word);
                assert_eq!((a.local, a.remote, a.control_word), theirs, "{place}");
            }
        }
    }
}

/// One end of a pseudowire in a settled network.
#[derive(Debug)]
struct End {
    /// Whether its port is up, and it has an LSP to the other end.
    is_ready: bool,
    terms: (PwType, u16),
    /// Why the router says that the pseudowire is down.
    fault: Option<String>,
    /// The labels in its driver.
    labels: PseudowireLabels,
}

impl End {
    async fn read(network: &Network, router: usize, peer: usize, id: u32) -> Option<Self> {
        let node = &network.nodes[router];
        let views = node.handle.pseudowire_states().await.unwrap();
        let view = views.into_iter().find(|view| view.id == id)?;
        let driver = node.driver.peek();
        Some(Self {
            is_ready: !driver.attachments_down.contains(&port(id))
                && driver.entries.contains_key(&Key::Ingress(loopback(peer))),
            terms: (view.kind, view.mtu),
            labels: driver
                .pseudowires
                .get(&view.key())
                .copied()
                .unwrap_or_default(),
            fault: view.text,
        })
    }
}
