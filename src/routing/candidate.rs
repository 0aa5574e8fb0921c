//! Routes as their source states them, and the order in which a prefix's routes compete.

use std::net::IpAddr;

use smallvec::SmallVec;

/// One of the routes for a prefix.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Candidate {
    pub metric: u32,
    /// A digest of whatever else the kernel tells routes apart by, such as their protocol.
    pub variant: u32,
    pub target: Target,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    Local,
    /// Blackhole, unreachable and the like. It hides the routes behind it.
    Nowhere,
    Hops(SmallVec<[Hop; 1]>),
    /// One of the kernel's nexthop objects.
    Object(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Hop {
    /// The kernel's index. A static route names no link.
    pub link: Option<u32>,
    /// None if the destination is on the link.
    pub gateway: Option<IpAddr>,
    pub dead: bool,
}

/// What the kernel did with a route, among those of the same prefix and metric.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edit {
    /// There was no other.
    Create,
    /// It took the place of the first.
    Replace,
    Prepend,
    Append,
    Delete,
}

/// The routes for one prefix, the preferred first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Candidates(SmallVec<[Candidate; 1]>);

impl Candidate {
    pub fn from_gateways(gateways: &[IpAddr]) -> Self {
        let hop = |&gateway| Hop {
            link: None,
            gateway: Some(gateway),
            dead: false,
        };
        let target = match gateways {
            [] => Target::Local,
            _ => Target::Hops(gateways.iter().map(hop).collect()),
        };
        Self {
            metric: 0,
            variant: 0,
            target,
        }
    }

    /// Whether both are the same route. Its hops may have died or revived without a notice.
    fn is(&self, other: &Self) -> bool {
        let path = |hop: &Hop| (hop.link, hop.gateway);
        let same_target = match (&self.target, &other.target) {
            (Target::Hops(a), Target::Hops(b)) => a.iter().map(path).eq(b.iter().map(path)),
            (a, b) => a == b,
        };
        same_target && (self.metric, self.variant) == (other.metric, other.variant)
    }
}

impl Candidates {
    pub fn as_slice(&self) -> &[Candidate] {
        &self.0
    }

    pub fn push(&mut self, candidate: Candidate) {
        self.0.push(candidate);
    }

    /// Applying an edit twice changes nothing, since a dump may already have shown its effect.
    pub fn apply(&mut self, edit: Edit, candidate: Candidate) {
        let list = &mut self.0;
        let first = list.partition_point(|other| other.metric < candidate.metric);
        let end = list.partition_point(|other| other.metric <= candidate.metric);
        match (edit, list.iter().position(|other| other.is(&candidate))) {
            (Edit::Delete, Some(position)) => drop(list.remove(position)),
            (Edit::Delete, None) => {}
            (Edit::Create, _) => {
                list.drain(first..end);
                list.insert(first, candidate);
            }
            (_, Some(position)) => list[position] = candidate,
            (Edit::Replace, None) if first < end => list[first] = candidate,
            (Edit::Replace | Edit::Prepend, None) => list.insert(first, candidate),
            (Edit::Append, None) => list.insert(end, candidate),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Edit::*;
    use super::*;

    fn route(metric: u32, object: u32) -> Candidate {
        Candidate {
            metric,
            variant: 0,
            target: Target::Object(object),
        }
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
                assert_eq!(candidates.as_slice(), expected, "{edit:?}");
            }
        }
    }

    #[test]
    fn a_route_is_deleted_even_if_a_hop_has_died_since() {
        let with_hop = |dead| Candidate {
            target: Target::Hops(SmallVec::from([Hop {
                link: Some(2),
                gateway: None,
                dead,
            }])),
            ..route(0, 0)
        };
        let mut candidates = Candidates::default();
        candidates.apply(Create, with_hop(false));
        candidates.apply(Delete, with_hop(true));
        assert_eq!(candidates.as_slice(), []);
    }
}
