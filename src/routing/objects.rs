//! The kernel's nexthop objects, which `ip nexthop` shows.

use std::collections::{BTreeMap, BTreeSet};

use crate::net::netlink::LOOPBACK_INDEX;
use crate::routing::candidate::UnresolvedHop;
use crate::routing::dependency::Dependency;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Object {
    Hop(UnresolvedHop),
    Blackhole,
    /// Each member is an object's ID and its weight.
    Group(Vec<(u32, u32)>),
}

#[derive(Clone, Debug, Default)]
pub struct Objects {
    by_id: BTreeMap<u32, Object>,
    dependents: BTreeSet<(Dependency, u32)>,
    /// The groups that were seen to be made, and have not changed since.
    whole_groups: BTreeSet<u32>,
}

impl Object {
    fn dependencies(&self) -> Vec<Dependency> {
        match self {
            Self::Hop(hop) => Vec::from_iter(hop.link.map(Dependency::Link)),
            Self::Blackhole => vec![Dependency::Link(LOOPBACK_INDEX)],
            Self::Group(members) => members.iter().map(|it| Dependency::Object(it.0)).collect(),
        }
    }
}

impl Objects {
    pub fn get(&self, id: u32) -> Option<&Object> {
        self.by_id.get(&id)
    }

    /// Whether this is a group that the kernel may have taken a member out of.
    pub fn may_lack_members(&self, id: u32) -> bool {
        matches!(self.get(id), Some(Object::Group(_))) && !self.whole_groups.contains(&id)
    }

    /// A dump does not show which members a group was made with.
    pub fn note_dumped(&mut self) {
        self.whole_groups.clear();
    }

    /// Adds, replaces or deletes an object. Returns whether that changed anything.
    pub fn set(&mut self, id: u32, object: Option<&Object>) -> bool {
        let old = self.by_id.remove(&id);
        for dependency in old.iter().flat_map(Object::dependencies) {
            self.dependents.remove(&(dependency, id));
        }
        if let Some(object) = object {
            let dependencies = object.dependencies().into_iter();
            self.dependents.extend(dependencies.map(|it| (it, id)));
            self.by_id.insert(id, object.clone());
        }
        let is_change = old.as_ref() != object;
        match (old, object) {
            (None, Some(Object::Group(_))) => _ = self.whole_groups.insert(id),
            _ if is_change => _ = self.whole_groups.remove(&id),
            _ => {}
        }
        is_change
    }

    /// The objects on a link, or the groups that have an object as a member.
    pub fn using(&self, dependency: Dependency) -> impl Iterator<Item = u32> {
        let range = (dependency, 0)..=(dependency, u32::MAX);
        self.dependents.range(range).map(|&(_, id)| id)
    }

    /// The hops of an object, or None for a blackhole. An object that is gone has no hops.
    pub fn hops(&self, id: u32) -> Option<Vec<UnresolvedHop>> {
        let members = match self.get(id) {
            Some(Object::Group(members)) => &members[..],
            _ => &[(id, 1)],
        };
        let mut hops = Vec::new();
        for &(id, weight) in members {
            match self.get(id) {
                Some(Object::Hop(hop)) => hops.push(UnresolvedHop { weight, ..*hop }),
                Some(Object::Blackhole) => return None,
                // The kernel does not nest groups.
                Some(Object::Group(_)) | None => {}
            }
        }
        Some(hops)
    }
}
