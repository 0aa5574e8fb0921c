//! One packet, followed through the VC tables as they stand at this instant.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::network::Network;
use super::plan::{name, owner_of};
use crate::switch::{Forwarding, Key, LocalLabel, Out};
use crate::wire::{LabelKind, Prefix};

/// What became of a packet on all of its equal-cost paths. No router forwards it as plain IP.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    /// The links that the packet crossed.
    pub links: BTreeSet<usize>,
    /// The router that dropped the packet, on the first path that did not reach the egress.
    pub dropped_at: Option<usize>,
    /// The link by which the packet reached that router, unless the router is the ingress.
    pub dropped_after: Option<usize>,
}

pub struct Packet<'a> {
    network: &'a Network,
    fec: Prefix,
    /// The entries that the packet has passed on its present path.
    passed: Vec<(usize, Key)>,
    outcome: Outcome,
}

impl Packet<'_> {
    /// Sends a packet. This panics if it enters another FEC's LSP, or leaves its own at a wrong
    /// router.
    pub fn send(network: &Network, ingress: usize, fec: Prefix) -> Outcome {
        let mut packet = Packet {
            network,
            fec,
            passed: Vec::new(),
            outcome: Outcome::default(),
        };
        packet.switch(ingress, None, Key::Ingress(fec));
        packet.outcome
    }

    /// Lets time pass, and after each change sends packets from every router.
    pub async fn send_for(network: &Network, time: Duration, fecs: &[Prefix]) {
        let end = Instant::now() + time;
        while let Ok(changed) = timeout_at(end, network.changes.next()).await {
            for &fec in fecs.iter().filter(|&&fec| changed.concerns(fec)) {
                for ingress in 0..network.nodes.len() {
                    Packet::send(network, ingress, fec);
                }
            }
        }
    }

    fn switch(&mut self, router: usize, from: Option<usize>, key: Key) {
        let driver = &self.network.nodes[router].driver;
        let entry = driver.peek().entries.get(&key).cloned();
        let Some(entry) = entry.filter(|_| !self.passed.contains(&(router, key))) else {
            return self.drop_at(router, from);
        };
        assert!(
            entry.fec == self.fec,
            "wrong egress: {} sends a packet for {} down the LSP of {}, after {:?}",
            name(router),
            self.fec,
            entry.fec,
            self.passed
        );
        if entry.to == Forwarding::Local {
            return self.deliver(router);
        }
        // The kernel spreads packets only over the links that have a carrier.
        let links = &self.network.plan.links;
        let has_carrier = |out: &Out| links[owner_of(out.next_hop.gateway.unwrap()).0].up;
        let mut outs = entry.to.outs().filter(has_carrier).peekable();
        if outs.peek().is_none() {
            return self.drop_at(router, from);
        }
        self.passed.push((router, key));
        outs.for_each(|out| self.cross(out));
        self.passed.pop();
    }

    fn cross(&mut self, out: Out) {
        let ((link, peer), label) = (owner_of(out.next_hop.gateway.unwrap()), out.label);
        self.outcome.links.insert(link);
        if label.is_reserved() {
            return self.deliver(peer);
        }
        let space = match label.kind() {
            LabelKind::Generic => 0,
            _ => self.network.label_space(peer, link),
        };
        self.switch(peer, Some(link), Key::Labelled(LocalLabel { space, label }));
    }

    /// Checks the egress. After a FEC has moved, an earlier egress is right until the other routers
    /// have heard of the move.
    fn deliver(&mut self, router: usize) {
        assert!(
            self.network.has_been_egress(router, self.fec),
            "wrong egress: a packet for {} leaves its LSP at {}, after {:?}",
            self.fec,
            name(router),
            self.passed
        );
    }

    fn drop_at(&mut self, router: usize, from: Option<usize>) {
        if self.outcome.dropped_at.is_none() {
            (self.outcome.dropped_at, self.outcome.dropped_after) = (Some(router), from);
        }
    }
}
