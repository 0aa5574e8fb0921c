//! Copies of the routes to which zebra has added our labels.
//!
//! A route that zebra has resolved over a narrow LSP is copied with that LSP's MTU, which zebra
//! cannot be told. A FEC's own route is copied without its labels, for two reasons.
//!
//! LDP's sessions must not be labelled: a peer that pops a label lowers the TTL, which fails GTSM,
//! and a session could never replace a stale label that it depended on. And when an LSP breaks,
//! its packets must go as plain IP at once, even if zebra is slow or dead. Both kinds of lookup
//! find these copies before the routing table. A `throw` keeps each longer route visible.

use std::collections::BTreeSet;
use std::sync::Arc;

use hashbrown::HashSet;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixSet;
use tracing::warn;

use super::channel::Channel;
use super::imposition::Imposition;
use super::request::{Request, RouteKey};
use crate::net::RouteOptions;
use crate::switch::{Forwarding, Out};
use crate::wire::Prefix;

/// Returns the table of the copies, for the table in which labels are imposed. It lies far from
/// the numbers that people choose.
pub fn copy_table(imposing: u32) -> u32 {
    const OFFSET: u32 = 1_000_000;
    (imposing.checked_add(OFFSET)).unwrap_or_else(|| imposing - OFFSET)
}

/// Where the route's copy leads, which is nowhere if the route needs no copy.
pub fn copied_forwarding(options: &RouteOptions) -> Forwarding {
    let outs = options.copied_hops.iter().map(|hop| Out {
        next_hop: &hop.next_hop,
        label: hop.label,
        hops: 0,
        mtu: hop.mtu,
    });
    outs.collect()
}

pub struct RouteCopies {
    table: u32,
    copied: JointPrefixSet<IpNet>,
    /// The prefixes for which the kernel may have a copy or a throw.
    installed: HashSet<Prefix>,
    to_check: BTreeSet<Prefix>,
}

impl RouteCopies {
    pub fn new(imposing: u32) -> Self {
        Self {
            table: copy_table(imposing),
            copied: JointPrefixSet::new(),
            installed: HashSet::default(),
            to_check: BTreeSet::new(),
        }
    }

    pub fn table(&self) -> u32 {
        self.table
    }

    /// Notes a change to a prefix's route, which `routes` already has. `write` must follow.
    pub fn note_route(&mut self, prefix: Prefix, needs_copy: bool, routes: &Imposition) {
        if !needs_copy && self.installed.is_empty() && self.to_check.is_empty() {
            return;
        }
        let has_changed = match needs_copy {
            true => self.copied.insert(prefix.net()),
            false => self.copied.remove(&prefix.net()),
        };
        if has_changed {
            self.to_check.extend(routes.routed_within(prefix));
        }
        self.to_check.insert(prefix);
    }

    /// Makes the next `write` write the prefix's route again, because another program may have
    /// changed it.
    pub fn invalidate(&mut self, prefix: Prefix) {
        self.to_check.extend(self.installed.get(&prefix));
    }

    pub fn invalidate_all(&mut self) {
        self.to_check.extend(&self.installed);
    }

    pub fn write(&mut self, routes: &Imposition, channel: &mut Channel) {
        let (mut throws, mut copies, mut deletions) = (Vec::new(), Vec::new(), Vec::new());
        for prefix in std::mem::take(&mut self.to_check) {
            let (key, ours) = (self.key(prefix), true);
            if let Some(options) = self.options_of_copy(prefix, routes) {
                self.installed.insert(prefix);
                copies.push((key, copied_forwarding(&options), options));
            } else if routes.is_routed(prefix) && self.copied.get_spm(&prefix.net()).is_some() {
                self.installed.insert(prefix);
                throws.push(Request::Throw { key, ours });
            } else if self.installed.remove(&prefix) {
                deletions.push(Request::Delete(key));
            }
        }
        // Longer prefixes come first and go last, so that no copy hides one even for a moment.
        let copies = copies
            .iter()
            .rev()
            .map(|(key, to, options)| Request::Forward {
                key: *key,
                to,
                options: Some(options),
                ours: true,
            });
        let requests = Vec::from_iter(throws.into_iter().chain(copies).chain(deletions));
        if !requests.is_empty() {
            send(&requests, channel);
        }
    }

    fn options_of_copy(&self, prefix: Prefix, routes: &Imposition) -> Option<Arc<RouteOptions>> {
        let is_copied = self.copied.contains(&prefix.net());
        is_copied.then(|| routes.options_of(prefix))?
    }

    fn key(&self, prefix: Prefix) -> RouteKey {
        let table = self.table;
        RouteKey::Prefix { table, prefix }
    }
}

/// A route that the kernel refuses becomes a throw, so that no earlier version of it stays.
fn send(requests: &[Request], channel: &mut Channel) {
    let failures = channel.send(requests);
    let throws = failures.iter().filter_map(|it| match requests[it.index] {
        Request::Forward { key, ours, .. } => Some(Request::Throw { key, ours }),
        _ => None,
    });
    channel.send(&Vec::from_iter(throws));
    // A link that is down is no error, since the routes are about to follow.
    let mut errors =
        (failures.iter()).filter(|it| ![libc::ENETDOWN, libc::ENODEV].contains(&it.code));
    if let Some(failure) = errors.next() {
        warn!(reason = %failure.reason, "the kernel refused a copy of a route");
    }
}
