//! When notices are not enough, and the kernel must be dumped again.
//!
//! Linux deletes IPv4 routes without a notice when their link goes down or loses its last address,
//! when their source address goes, and when their nexthop object does. The hops of a multipath
//! route die and revive as silently. So do those of an IPv6 route, and a sysctl can silence its
//! deletion too.

use std::net::IpAddr;

use hashbrown::{HashMap, HashSet};

use super::Event;
use super::devices::{Link, Object};
use crate::routing::candidate::{Candidate, Edit, Hop, Target};
use crate::wire::Prefix;

/// What routes have leant on since the last dump began. Changes to anything else cost no dump.
#[derive(Default)]
pub struct Dependencies {
    links: HashMap<u32, Link>,
    used_links: HashSet<u32>,
    used_objects: HashSet<u32>,
    has_dead_hops: bool,
}

impl Dependencies {
    /// Says whether routes may have changed silently along with `event`.
    pub fn observe(&mut self, event: &Event) -> bool {
        match event {
            Event::Route(_, _, route) | Event::Listed(_, route) => self.note_route(route),
            Event::Object(_, Some(Object::Hop(hop))) => self.note_hop(hop),
            Event::Object(_, Some(Object::Group(members))) => self.used_objects.extend(members),
            Event::Object(id, None) => return self.used_objects.remove(id),
            Event::Address(_, present) => return !present || self.has_dead_hops,
            Event::Link(index, None) => {
                self.links.remove(index);
                return self.used_links.remove(index);
            }
            Event::Link(index, Some(link)) => {
                let old = self.links.insert(*index, link.clone());
                return old.as_ref() != Some(link) && self.used_links.contains(index);
            }
            Event::Object(_, Some(Object::Blackhole)) => {}
            Event::DumpBegun | Event::DumpSlipped | Event::DumpEnded(_) => {}
        }
        false
    }

    fn note_route(&mut self, route: &Candidate) {
        match &route.target {
            Target::Hops(hops) | Target::Siblings(hops) => {
                hops.iter().for_each(|hop| self.note_hop(hop))
            }
            Target::Object(id) => self.used_objects.extend([id]),
            Target::Local | Target::Nowhere | Target::Gateways(_) => {}
        }
    }

    fn note_hop(&mut self, hop: &Hop) {
        self.used_links.extend(hop.link);
        self.has_dead_hops |= hop.dead;
    }
}

/// The notices that arrived while a dump ran. They are played after it, though it may already show
/// their effect. That ends in the kernel's own state, with exceptions that are caught here.
#[derive(Default)]
pub struct Crossing {
    /// Where the dump paused. It resumes by counting the routes at that address, so a change among
    /// them can make it skip or repeat another.
    seams: HashSet<IpAddr>,
    /// If routes tie on their metric, a replayed edit may hit the wrong one of them.
    edits: HashMap<Prefix, Edit>,
    /// An IPv6 dump resumes by counting from the start of the table, so any deletion can make it
    /// skip a route.
    paused_in_ipv6: bool,
    pub slipped: bool,
}

impl Crossing {
    pub fn pause_at(&mut self, prefix: Prefix) {
        self.seams.insert(prefix.net().addr());
        self.paused_in_ipv6 |= !prefix.is_ipv4();
    }

    /// Some notices cannot be checked.
    pub fn lose_track(&mut self) {
        self.slipped |= self.paused_in_ipv6;
    }

    /// Says whether playing `event` may leave the table wrong.
    pub fn observe(&mut self, event: &Event) -> bool {
        if let Event::Link(..) | Event::Address(_, false) = event {
            // Routes may have gone with it, in silence.
            self.lose_track();
        }
        let &Event::Route(prefix, edit, _) = event else {
            return self.slipped;
        };
        self.slipped |= self.paused_in_ipv6 && !prefix.is_ipv4() && edit == Edit::Delete;
        let ambiguous = match edit {
            Edit::Create => false,
            Edit::Replace | Edit::Delete => *self.edits.entry(prefix).or_insert(edit) != edit,
            Edit::Prepend | Edit::Append => true,
        };
        ambiguous || self.slipped || self.seams.contains(&prefix.net().addr())
    }
}

#[cfg(test)]
mod tests {
    use netlink_packet_route::link::LinkFlags;

    use super::*;

    fn route(prefix: &str, edit: Edit, target: Target) -> Event {
        let candidate = Candidate {
            metric: 0,
            variant: 0,
            target,
        };
        Event::Route(prefix.parse().unwrap(), edit, candidate)
    }

    #[test]
    fn only_a_change_to_what_routes_use_calls_for_a_dump() {
        let link = |index, flags| Event::Link(index, Some(Link::new("eth".into(), flags)));
        let hop = Hop {
            link: Some(2),
            gateway: None,
            dead: false,
        };
        let mut dependencies = Dependencies::default();
        for (event, calls_for_dump) in [
            (link(2, LinkFlags::Up), false),
            (link(3, LinkFlags::Up), false),
            (Event::Object(7, Some(Object::Hop(hop))), false),
            (route("10.0.0.0/8", Edit::Create, Target::Object(7)), false),
            (link(2, LinkFlags::Up | LinkFlags::Promisc), false),
            (link(3, LinkFlags::empty()), false),
            (Event::Object(8, None), false),
            (link(2, LinkFlags::empty()), true),
            (Event::Object(7, None), true),
        ] {
            assert_eq!(dependencies.observe(&event), calls_for_dump, "{event:?}");
        }
    }

    #[test]
    fn only_a_notice_that_may_mislead_spoils_the_dump_that_it_crosses() {
        let mut crossing = Crossing::default();
        crossing.pause_at("10.9.0.0/24".parse().unwrap());
        for (prefix, edit, spoils) in [
            ("10.1.0.0/16", Edit::Create, false),
            ("10.1.0.0/16", Edit::Delete, false),
            ("10.2.0.0/16", Edit::Replace, false),
            ("10.2.0.0/16", Edit::Replace, false),
            ("10.2.0.0/16", Edit::Delete, true),
            ("10.3.0.0/16", Edit::Append, true),
            ("10.9.0.0/16", Edit::Delete, true),
        ] {
            let event = route(prefix, edit, Target::Nowhere);
            assert_eq!(crossing.observe(&event), spoils, "{event:?}");
        }
    }

    #[test]
    fn a_link_that_goes_may_make_an_ipv6_dump_slip() {
        for (seam, slips) in [("10.9.0.0/24", false), ("2001:db8:9::/48", true)] {
            let mut crossing = Crossing::default();
            crossing.pause_at(seam.parse().unwrap());
            assert_eq!(crossing.observe(&Event::Link(2, None)), slips);
        }
    }

    #[test]
    fn any_ipv6_deletion_may_make_an_ipv6_dump_slip() {
        let mut crossing = Crossing::default();
        crossing.pause_at("2001:db8:9::/48".parse().unwrap());
        for (prefix, edit, slips) in [
            ("10.1.0.0/16", Edit::Delete, false),
            ("2001:db8:1::/48", Edit::Create, false),
            ("2001:db8:2::/48", Edit::Delete, true),
        ] {
            let spoils = crossing.observe(&route(prefix, edit, Target::Nowhere));
            assert_eq!((spoils, crossing.slipped), (slips, slips), "{prefix}");
        }
    }
}
