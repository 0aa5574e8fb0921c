//! Routes as their source states them, and the order in which a prefix's routes compete.

use std::net::IpAddr;

use ipnet::IpNet;
use smallvec::SmallVec;

use super::dependency::{Dependency, SilentChange};
use crate::config::Gateway;
use crate::wire::{Family, Label};

/// The kernel's numbers for BIRD, Babel, IS-IS, OSPF, RIP, RIPng, EIGRP and OpenFabric. BIRD writes
/// all its routes with one number.
const IGP_PROTOCOLS: [u8; 8] = [12, 42, 187, 188, 189, 190, 192, 197];

/// One of the kernel's routes for a prefix.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Candidate {
    pub family: Family,
    pub selector: Option<Selector>,
    pub metric: u32,
    /// A digest of whatever else the kernel tells routes apart by.
    pub digest: u32,
    /// The number of the routing protocol that added the route.
    pub protocol: u8,
    /// Whether the route is a blackhole or the like, which hides the routes behind it.
    pub discards: bool,
    /// An IPv4 route of scope `host` stays when its link is set down.
    pub has_host_scope: bool,
    pub target: Target,
    /// The preferred source address.
    pub source: Option<IpAddr>,
    /// The value of `RTA_METRICS`.
    pub metrics: Box<[u8]>,
}

/// What restricts a route to some of the packets for its prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Selector {
    Tos(u8),
    Source(IpNet),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    Hops(SmallVec<[UnresolvedHop; 1]>),
    /// The IPv6 routes of one metric that have a gateway. Linux makes one multipath route of them,
    /// but adds and deletes each on its own.
    Siblings(SmallVec<[UnresolvedHop; 1]>),
    /// One of the kernel's nexthop objects.
    Object(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, smart_default::SmartDefault)]
pub struct UnresolvedHop {
    /// The kernel's index of the link.
    pub link: Option<u32>,
    /// The gateway, or None if the destination is on the link.
    pub gateway: Option<IpAddr>,
    /// Whether the hop is dead. The kernel deletes a route once all its hops are dead. A loss of
    /// carrier does not make a hop dead.
    pub dead: bool,
    pub encapsulation: Option<Encapsulation>,
    #[default(1)]
    pub weight: u32,
    /// The value of `RTA_FLOW`, or 0 for none.
    pub realm: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Encapsulation {
    Label(Label),
    /// Several labels, of which this is the top one.
    Stack(Label),
    /// Something other than MPLS.
    Other,
}

/// What the kernel did with a route, among those of the same prefix and metric.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edit {
    /// The route is the only one.
    Create,
    /// The route has replaced the first route of its kind.
    Replace,
    Prepend,
    Append,
    Delete,
}

/// The routes for one prefix.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Candidates {
    /// The gateways of the static route. A static route without gateways is local.
    pub configured: Option<Vec<Gateway>>,
    /// The kernel's routes, sorted by rank, so that those with a selector come last.
    kernel: SmallVec<[Candidate; 1]>,
}

impl UnresolvedHop {
    pub fn has_foreign_encapsulation(&self, own: &[Label]) -> bool {
        self.encapsulation.is_some_and(|it| match it {
            Encapsulation::Label(label) => !own.contains(&label),
            Encapsulation::Stack(_) | Encapsulation::Other => true,
        })
    }

    fn path(&self) -> (Option<u32>, Option<IpAddr>) {
        (self.link, self.gateway)
    }
}

impl Target {
    /// Returns the hops that the route itself lists, which excludes the hops of a nexthop object.
    pub fn hops(&self) -> &[UnresolvedHop] {
        match self {
            Self::Hops(hops) | Self::Siblings(hops) => hops,
            Self::Object(_) => &[],
        }
    }

    pub fn hops_mut(&mut self) -> &mut [UnresolvedHop] {
        match self {
            Self::Hops(hops) | Self::Siblings(hops) => hops,
            Self::Object(_) => &mut [],
        }
    }
}

impl Candidate {
    /// Returns the key by which routes are sorted. The kernel keeps routes of one rank in the order
    /// that their edits give.
    pub fn rank(&self) -> (Option<Selector>, u32) {
        (self.selector, self.metric)
    }

    pub fn is_from_igp(&self) -> bool {
        IGP_PROTOCOLS.contains(&self.protocol)
    }

    pub fn dependencies(&self) -> impl Iterator<Item = Dependency> {
        let links = self.target.hops().iter().filter_map(|hop| hop.link);
        let object = match self.target {
            Target::Object(id) => Some(Dependency::Object(id)),
            Target::Hops(_) | Target::Siblings(_) => None,
        };
        let source = self.source.map(Dependency::Source);
        links.map(Dependency::Link).chain(object).chain(source)
    }

    /// Whether both are the same route, even if its hops have died or revived without a notice.
    fn is(&self, other: &Self) -> bool {
        let same_target = match (&self.target, &other.target) {
            (Target::Hops(a), Target::Hops(b)) => a
                .iter()
                .map(UnresolvedHop::path)
                .eq(b.iter().map(UnresolvedHop::path)),
            (Target::Siblings(_), Target::Siblings(_)) => true,
            (a, b) => a == b,
        };
        same_target && (self.rank(), self.digest) == (other.rank(), other.digest)
    }

    fn has_siblings(&self) -> bool {
        matches!(self.target, Target::Siblings(_))
    }

    /// Merges a notice about the same route into it. Returns whether the route still exists.
    fn merge(&mut self, edit: Edit, update: Self) -> bool {
        let (Target::Siblings(hops), Target::Siblings(named), false) =
            (&mut self.target, &update.target, edit == Edit::Replace)
        else {
            *self = update;
            return edit != Edit::Delete;
        };
        hops.retain(|hop| named.iter().all(|other| other.path() != hop.path()));
        if edit != Edit::Delete {
            hops.extend_from_slice(named);
        }
        !hops.is_empty()
    }

    /// Changes the route as the kernel has done. Returns whether the route still exists.
    fn follow(&mut self, change: SilentChange) -> bool {
        match change {
            SilentChange::LinkSetDown(_) if self.has_host_scope => true,
            SilentChange::LinkSetDown(link) => self.set_dead(link, true),
            SilentChange::FamilyOff(link, family) => {
                family != self.family || self.set_dead(link, true)
            }
            SilentChange::FamilyOn(link, family) => {
                family != self.family || self.set_dead(link, false)
            }
            SilentChange::LinkDeleted(link) => match &mut self.target {
                Target::Siblings(hops) => {
                    hops.retain(|hop| hop.link != Some(link));
                    !hops.is_empty()
                }
                // An IPv4 multipath route goes as a whole.
                target => target.hops().iter().all(|hop| hop.link != Some(link)),
            },
            SilentChange::ObjectDeleted(id) => self.target != Target::Object(id),
            SilentChange::SourceDeleted(address) if self.source != Some(address) => true,
            SilentChange::SourceDeleted(IpAddr::V4(_)) => false,
            // An IPv6 route only loses its source. A route that uses a nexthop object even keeps
            // that.
            SilentChange::SourceDeleted(IpAddr::V6(_)) => {
                self.source
                    .take_if(|_| !matches!(self.target, Target::Object(_)));
                true
            }
        }
    }

    /// Marks the hops on `link` dead or alive. Returns whether the route still exists.
    fn set_dead(&mut self, link: u32, dead: bool) -> bool {
        let hops = self.target.hops_mut();
        for hop in hops.iter_mut().filter(|hop| hop.link == Some(link)) {
            hop.dead = dead;
        }
        hops.is_empty() || hops.iter().any(|hop| !hop.dead)
    }
}

impl Candidates {
    /// The kernel's routes, the preferred first.
    pub fn in_kernel(&self) -> &[Candidate] {
        &self.kernel
    }

    pub fn is_empty(&self) -> bool {
        self.configured.is_none() && self.kernel.is_empty()
    }

    pub fn dependencies(&self) -> impl Iterator<Item = Dependency> {
        let configured = self.configured.as_ref().map(|_| Dependency::Subnets);
        (self.kernel.iter().flat_map(Candidate::dependencies)).chain(configured)
    }

    pub fn forget_kernel(&mut self) {
        self.kernel.clear();
    }

    pub fn follow(&mut self, change: SilentChange) {
        self.kernel.retain(|candidate| candidate.follow(change));
    }

    /// Applies an edit. Applying it twice changes nothing, since a dump may already have shown its
    /// effect.
    pub fn apply(&mut self, edit: Edit, candidate: Candidate) {
        let list = &mut self.kernel;
        let first = list.partition_point(|other| other.rank() < candidate.rank());
        let end = list.partition_point(|other| other.rank() <= candidate.rank());
        let same = (first..end).find(|&at| list[at].is(&candidate));
        match (edit, same) {
            (Edit::Delete, None) => {}
            (Edit::Create, _) => {
                list.drain(first..end);
                list.insert(first, candidate);
            }
            (_, Some(position)) => {
                let keeps_place = candidate.has_siblings();
                match (list[position].merge(edit, candidate), edit) {
                    (false, _) => drop(list.remove(position)),
                    (true, Edit::Append) if !keeps_place => list[position..end].rotate_left(1),
                    (true, Edit::Prepend) => list[first..=position].rotate_right(1),
                    (true, _) => {}
                }
            }
            (Edit::Replace, None) if first < end => {
                let alike =
                    (first..end).find(|&at| list[at].has_siblings() == candidate.has_siblings());
                list[alike.unwrap_or(first)] = candidate;
            }
            (Edit::Replace | Edit::Prepend, None) => list.insert(first, candidate),
            (Edit::Append, None) => list.insert(end, candidate),
        }
    }
}

#[cfg(test)]
impl Candidate {
    /// An IPv4 route that has nothing unusual.
    pub fn plain(metric: u32, target: Target) -> Self {
        Self {
            family: Family::Ipv4,
            selector: None,
            metric,
            digest: 0,
            protocol: libc::RTPROT_STATIC,
            discards: false,
            has_host_scope: false,
            target,
            source: None,
            metrics: Box::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Edit::*;
    use super::*;

    fn route(metric: u32, object: u32) -> Candidate {
        Candidate::plain(metric, Target::Object(object))
    }

    #[test]
    fn edits_keep_the_order_of_the_kernel_and_may_be_repeated() {
        let mut candidates = Candidates::default();
        for (edit, (metric, object), expected) in [
            (Create, (20, 1), &[(20, 1)][..]),
            (Append, (20, 2), &[(20, 1), (20, 2)]),
            (Prepend, (20, 3), &[(20, 3), (20, 1), (20, 2)]),
            (Replace, (20, 4), &[(20, 4), (20, 1), (20, 2)]),
            (Delete, (20, 1), &[(20, 4), (20, 2)]),
            (Replace, (10, 2), &[(10, 2), (20, 4), (20, 2)]),
            (Delete, (20, 2), &[(10, 2), (20, 4)]),
            // The route that was there has gone without a notice.
            (Create, (20, 5), &[(10, 2), (20, 5)]),
        ] {
            let expected: Vec<_> = expected.iter().map(|&(m, o)| route(m, o)).collect();
            for _ in 0..2 {
                candidates.apply(edit, route(metric, object));
                assert_eq!(candidates.in_kernel(), expected, "{edit:?}");
            }
        }
    }

    #[test]
    fn siblings_come_and_go_one_by_one_or_together() {
        let by = |links: &[u32]| {
            let hop = |&link| UnresolvedHop {
                link: Some(link),
                gateway: "fe80::1".parse().ok(),
                ..UnresolvedHop::default()
            };
            Candidate {
                target: Target::Siblings(links.iter().map(hop).collect()),
                ..route(1024, 0)
            }
        };
        let mut candidates = Candidates::default();
        for (edit, named, left) in [
            (Create, &[1][..], &[1][..]),
            (Append, &[2], &[1, 2]),
            (Append, &[3, 1, 2], &[3, 1, 2]),
            (Delete, &[1], &[3, 2]),
            (Replace, &[4, 5], &[4, 5]),
        ] {
            for _ in 0..2 {
                candidates.apply(edit, by(named));
                assert_eq!(candidates.in_kernel(), [by(left)], "{edit:?}");
            }
        }
        candidates.apply(Delete, by(&[5, 4]));
        assert_eq!(candidates.in_kernel(), []);
    }

    #[test]
    fn a_route_is_deleted_even_if_a_hop_has_died_since() {
        let with_hop = |dead| Candidate {
            target: Target::Hops(SmallVec::from([UnresolvedHop {
                link: Some(2),
                dead,
                ..UnresolvedHop::default()
            }])),
            ..route(0, 0)
        };
        let mut candidates = Candidates::default();
        candidates.apply(Create, with_hop(false));
        candidates.apply(Delete, with_hop(true));
        assert_eq!(candidates.in_kernel(), []);
    }
}
