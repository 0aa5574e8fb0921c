//! Routes as their source states them, and the order in which a prefix's routes compete.

use std::net::IpAddr;

use smallvec::SmallVec;

use crate::config::Gateway;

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
    /// The IPv6 routes of one metric that have a gateway. Linux makes one multipath route of them,
    /// but adds and deletes each on its own.
    Siblings(SmallVec<[Hop; 1]>),
    /// Those of a static route.
    Gateways(Vec<Gateway>),
    /// One of the kernel's nexthop objects.
    Object(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Hop {
    /// The kernel's index.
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
    /// It took the place of the first of its kind.
    Replace,
    Prepend,
    Append,
    Delete,
}

/// The routes for one prefix, the preferred first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Candidates(SmallVec<[Candidate; 1]>);

impl Hop {
    fn path(&self) -> (Option<u32>, Option<IpAddr>) {
        (self.link, self.gateway)
    }
}

impl Candidate {
    pub fn from_gateways(gateways: &[Gateway]) -> Self {
        let target = match gateways {
            [] => Target::Local,
            _ => Target::Gateways(gateways.into()),
        };
        Self {
            metric: 0,
            variant: 0,
            target,
        }
    }

    /// Whether both are the same route. Its hops may have died or revived without a notice.
    fn is(&self, other: &Self) -> bool {
        let same_target = match (&self.target, &other.target) {
            (Target::Hops(a), Target::Hops(b)) => {
                a.iter().map(Hop::path).eq(b.iter().map(Hop::path))
            }
            (Target::Siblings(_), Target::Siblings(_)) => true,
            (a, b) => a == b,
        };
        same_target && (self.metric, self.variant) == (other.metric, other.variant)
    }

    fn has_siblings(&self) -> bool {
        matches!(self.target, Target::Siblings(_))
    }

    /// Takes in news of the same route, and says whether anything is left of it.
    fn amend(&mut self, edit: Edit, news: Self) -> bool {
        let (Target::Siblings(hops), Target::Siblings(named)) = (&mut self.target, &news.target)
        else {
            *self = news;
            return edit != Edit::Delete;
        };
        let is_named = |hop: &Hop| named.iter().any(|other| other.path() == hop.path());
        hops.retain(|hop| edit != Edit::Replace && !is_named(hop));
        if edit != Edit::Delete {
            hops.extend_from_slice(named);
        }
        !hops.is_empty()
    }
}

impl Candidates {
    pub fn as_slice(&self) -> &[Candidate] {
        &self.0
    }

    /// Applying an edit twice changes nothing, since a dump may already have shown its effect.
    pub fn apply(&mut self, edit: Edit, candidate: Candidate) {
        let list = &mut self.0;
        let first = list.partition_point(|other| other.metric < candidate.metric);
        let end = list.partition_point(|other| other.metric <= candidate.metric);
        match (edit, list.iter().position(|other| other.is(&candidate))) {
            (Edit::Delete, None) => {}
            (Edit::Create, _) => {
                list.drain(first..end);
                list.insert(first, candidate);
            }
            (_, Some(position)) => {
                if !list[position].amend(edit, candidate) {
                    list.remove(position);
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
    fn siblings_come_and_go_one_by_one_or_together() {
        let by = |links: &[u32]| {
            let hop = |&link| Hop {
                link: Some(link),
                gateway: "fe80::1".parse().ok(),
                dead: false,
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
                assert_eq!(candidates.as_slice(), [by(left)], "{edit:?}");
            }
        }
        candidates.apply(Delete, by(&[5, 4]));
        assert_eq!(candidates.as_slice(), []);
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
