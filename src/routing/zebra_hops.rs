//! The equal-cost next hops of zebra's routes, where the kernel's routes may lack some.
//!
//! When a link goes down, the kernel takes its next hop out of every nexthop group. The zebra of
//! FRR 8 does not put it back, and goes on using such a group as if it were whole. bgpd resolves
//! over all of zebra's next hops, so each needs its label. Taking that label back would also start
//! an endless exchange: zebra makes a new group that has the hop, lsrd labels the hop again, and
//! zebra returns to the old group.

use std::net::IpAddr;

use hashbrown::HashMap;

use super::candidate::UnresolvedHop;
use super::dependency::Dependency;
use crate::wire::Prefix;

/// A next hop of a route, as zebra reports it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ZebraHop {
    /// The kernel's index of the link.
    pub link: u32,
    pub gateway: IpAddr,
}

impl ZebraHop {
    fn is(self, hop: &UnresolvedHop) -> bool {
        (hop.link, hop.gateway) == (Some(self.link), Some(self.gateway))
    }
}

#[derive(Default)]
pub struct ZebraHops(HashMap<Prefix, Box<[ZebraHop]>>);

impl ZebraHops {
    /// Returns no hops for a route that has only one.
    pub fn of(&self, prefix: Prefix) -> &[ZebraHop] {
        match self.0.is_empty() {
            true => &[],
            false => self.0.get(&prefix).map_or(&[], |hops| hops),
        }
    }

    /// Returns the prefixes that have a next hop on a link, if `dependency` is a link.
    pub fn using(&self, dependency: Dependency) -> impl Iterator<Item = &Prefix> {
        let is_link = matches!(dependency, Dependency::Link(_));
        let uses = move |hop: &ZebraHop| dependency == Dependency::Link(hop.link);
        let routes = is_link.then_some(&self.0).into_iter().flatten();
        routes.filter_map(move |(prefix, hops)| hops.iter().any(uses).then_some(prefix))
    }

    /// Records the next hops of zebra's route, and returns whether the answer of `of` has changed.
    pub fn set(&mut self, prefix: Prefix, hops: &[ZebraHop]) -> bool {
        match hops {
            [] | [_] => self.0.remove(&prefix).is_some(),
            _ => self.0.insert(prefix, hops.into()).as_deref() != Some(hops),
        }
    }
}

/// Adds the hops that a nexthop group has lost. A group that has any hop that zebra has not reported
/// belongs to a newer route, and stays as it is.
pub fn complete_group(group: &mut Vec<UnresolvedHop>, reported: &[ZebraHop]) {
    let is_reported = |hop| reported.iter().any(|it| it.is(hop));
    if group.is_empty() || !group.iter().all(is_reported) {
        return;
    }
    for hop in reported {
        if !group.iter().any(|member| hop.is(member)) {
            group.push(UnresolvedHop {
                link: Some(hop.link),
                gateway: Some(hop.gateway),
                ..UnresolvedHop::default()
            });
        }
    }
}
