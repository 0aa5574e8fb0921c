//! What an earlier run left in the kernel, read back into the terms of the VC table.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use libc::{IFLA_IFNAME, RTA_ENCAP, RTA_GATEWAY, RTA_MULTIPATH, RTA_NEWDST, RTA_OIF, RTA_VIA};
use libc::{RTA_METRICS, RTM_GETLINK, RTM_GETROUTE, RTN_THROW};
use netlink_packet_route::link::LinkHeader;

use super::kernel_dump::{KernelRoute, collect};
use super::request::RouteKey;
use super::state_file::{Binding, Bindings};
use crate::net::netlink::{
    IPV4, IPV6, LINK_HEADER, LOOPBACK_INDEX, MPLS, Message, ROUTE_HEADER, Socket,
};
use crate::net::netlink::{LABEL_SHIFT, MPLS_IPTUNNEL_DST, find, hop_records, ip, number, text};
use crate::net::{NextHop, RTAX_MTU};
use crate::switch::{Forwarding, Out, Preserved, hop_mtu};
use crate::wire::{Label, Prefix, UNLIMITED_MTU};

/// The offset of `rtm_type` in `struct rtmsg`.
const ROUTE_TYPE: usize = 7;
/// How often a dump is tried, since a concurrent change interrupts it.
const TRIES: usize = 5;

#[derive(Default)]
pub struct PreviousEntries {
    switched: HashMap<Label, Forwarding>,
    imposed: BTreeMap<Prefix, Forwarding>,
    pub throws: Vec<Prefix>,
}

impl PreviousEntries {
    pub fn read(table: u32) -> io::Result<Self> {
        for _ in 1..TRIES {
            match Self::dump(table) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                outcome => return outcome,
            }
        }
        Self::dump(table)
    }

    fn dump(table: u32) -> io::Result<Self> {
        let (mut previous, mut hops) = (Self::default(), NextHops::new()?);
        for (family, only) in [(MPLS, None), (IPV4, Some(table)), (IPV6, Some(table))] {
            let dump = Socket::dump(RTM_GETROUTE, family, ROUTE_HEADER, only)?;
            collect(dump, |message| previous.add(message, table, &mut hops))?;
        }
        Ok(previous)
    }

    /// Adds a route. Returns None if the route is not ours, or not in the form that we write.
    fn add(&mut self, message: &Message, ours: u32, hops: &mut NextHops) -> Option<()> {
        let route = KernelRoute::read(message).filter(|route| route.is_ours)?;
        let mut forwarding = || hops.forwarding(message.payload.get(ROUTE_HEADER..)?);
        match route.key {
            RouteKey::Label(label) => _ = self.switched.insert(label, forwarding()?),
            RouteKey::Prefix { table, .. } if table != ours => return None,
            RouteKey::Prefix { prefix, .. }
                if message.payload.get(ROUTE_TYPE) == Some(&RTN_THROW) =>
            {
                self.throws.push(prefix);
            }
            RouteKey::Prefix { prefix, .. } => {
                let to = forwarding().filter(Forwarding::is_labelled)?;
                self.imposed.insert(prefix, to);
            }
        }
        Some(())
    }

    pub fn switched(&self, label: Label) -> Option<&Forwarding> {
        self.switched.get(&label)
    }

    /// Gives each FEC its entries. The state file's binding is trusted unless the kernel
    /// contradicts it, since the file may be older than the kernel's entries. A label outside
    /// `labels.range` is adopted too, because helping peers go on sending it whatever the range has
    /// become.
    pub fn take_preserved(&mut self, bindings: &Bindings) -> Vec<Preserved> {
        let mut labels = BTreeMap::new();
        // A link that flaps loses its imposing routes, and a kill may fall between the two entries
        // of a change. In both cases a label is switched to a next hop and label that no FEC
        // imposes.
        let labelled_hop = |out: Out| (out.next_hop.index, out.next_hop.gateway, out.label);
        let imposed_hops = LazyCell::new(|| {
            HashSet::<_>::from_iter(
                self.imposed
                    .values()
                    .flat_map(Forwarding::outs)
                    .map(labelled_hop),
            )
        });
        let is_unclaimed = |to: &Forwarding| {
            to.is_labelled()
                && to
                    .outs()
                    .all(|out| !imposed_hops.contains(&labelled_hop(out)))
        };
        for (&label, &binding) in bindings {
            if let Binding::Fec(fec) = binding
                && let Some(to) = self.switched.remove(&label)
                && (shares_next_hop(&to, self.imposed.get(&fec))
                    || is_unclaimed(&to)
                    || may_deaggregate(fec, &to))
            {
                labels.insert(fec, (label, to));
            }
        }
        let preserve = |fec, label, imposed| Preserved {
            fec,
            label,
            imposed,
        };
        let imposed = std::mem::take(&mut self.imposed).into_iter();
        let mut all =
            Vec::from_iter(imposed.map(|(fec, to)| preserve(fec, labels.remove(&fec), to)));
        let egress = labels.into_iter();
        all.extend(egress.map(|(fec, label)| preserve(fec, Some(label), Forwarding::Nowhere)));
        all
    }
}

/// A label may end here although one is imposed for its FEC, if longer routes lie within the FEC
/// (RFC 3031 4.1.4).
fn may_deaggregate(fec: Prefix, switched: &Forwarding) -> bool {
    *switched == Forwarding::Local && fec.net().prefix_len() < fec.net().max_prefix_len()
}

/// Whether both entries fit one FEC. One common next hop is enough, since a pinned LSP imposes only
/// one of several.
fn shares_next_hop(switched: &Forwarding, imposed: Option<&Forwarding>) -> bool {
    let Some(imposed) = imposed else {
        return *switched == Forwarding::Local;
    };
    let is_same = |a: Out, b: Out| (a.next_hop, a.label) == (b.next_hop, b.label);
    (switched.outs()).any(|a| imposed.outs().any(|b| is_same(a, b)))
}

/// Makes the same `NextHop` values as routing does, and shares each among its entries.
struct NextHops {
    interfaces: HashMap<u32, Arc<str>>,
    known: HashMap<(u32, Option<IpAddr>), Arc<NextHop>>,
}

impl NextHops {
    fn new() -> io::Result<Self> {
        let links = collect(Socket::dump(RTM_GETLINK, 0, LINK_HEADER, None)?, |link| {
            let name = text(link.attribute(LINK_HEADER, IFLA_IFNAME)?);
            let index = LinkHeader::parse(link.payload).ok()?.index;
            Some((index, name.into()))
        })?;
        Ok(Self {
            interfaces: links.into_iter().collect(),
            known: HashMap::default(),
        })
    }

    /// Reads a route's attributes. A next hop whose interface is gone is left out.
    fn forwarding(&mut self, route: &[u8]) -> Option<Forwarding> {
        let labelled_hops = match find(route, RTA_MULTIPATH) {
            Some(records) => Vec::from_iter(
                hop_records(records).filter_map(|hop| self.labelled_hop(hop.link, hop.attributes)),
            ),
            None => {
                let index = number(find(route, RTA_OIF)?)?;
                if index == LOOPBACK_INDEX {
                    return Some(Forwarding::Local);
                }
                vec![self.labelled_hop(index, route)?]
            }
        };
        // The route keeps its MTU if it is written again before a Mapping has confirmed it.
        let mtu = find(route, RTA_METRICS).and_then(|metrics| number(find(metrics, RTAX_MTU)?));
        let mtu = mtu.and_then(|mtu| mtu.try_into().ok());
        // A hop that is listed twice has no label, and is there for the reverse-path filter.
        let is_unique = |labelled_hop: &&_| {
            labelled_hops
                .iter()
                .filter(|other| other == labelled_hop)
                .count()
                == 1
        };
        let outs = labelled_hops
            .iter()
            .filter(is_unique)
            .map(|(next_hop, label)| Out {
                next_hop,
                label: *label,
                hops: 0,
                mtu: hop_mtu(mtu.unwrap_or(UNLIMITED_MTU), *label),
            });
        Some(Forwarding::from_iter(outs)).filter(Forwarding::is_labelled)
    }

    fn labelled_hop(&mut self, index: u32, hop: &[u8]) -> Option<(Arc<NextHop>, Label)> {
        // Two bytes name the family of a `via`.
        let via = || find(hop, RTA_VIA)?.get(2..);
        let gateway = find(hop, RTA_GATEWAY).or_else(via).and_then(ip);
        let imposed = || find(find(hop, RTA_ENCAP)?, MPLS_IPTUNNEL_DST);
        let label = match find(hop, RTA_NEWDST).or_else(imposed) {
            Some(stack) => {
                Label::generic(u32::from_be_bytes(stack.try_into().ok()?) >> LABEL_SHIFT)?
            }
            None => Label::IMPLICIT_NULL,
        };
        let interface = self.interfaces.get(&index)?;
        let next_hop = self.known.entry((index, gateway)).or_insert_with(|| {
            Arc::new(NextHop {
                interface: interface.clone(),
                index: Some(index),
                gateway,
            })
        });
        Some((next_hop.clone(), label))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_is_adopted_unless_the_kernel_speaks_against_the_file() {
        let label = |value| Label::generic(value).unwrap();
        let fec = |host: u8| Prefix::host([198, 51, 100, host].into());
        let next_hop = Arc::new(NextHop {
            interface: "east".into(),
            index: Some(2),
            gateway: Some([192, 0, 2, 2].into()),
        });
        let swap = |value| Forwarding::via(next_hop.clone(), label(value));
        let mut previous = PreviousEntries::default();
        let mut bindings = Bindings::new();
        for (value, host, switched, imposed) in [
            (16, 1, Some(swap(101)), Some(swap(101))),
            (17, 2, Some(Forwarding::Local), None),
            // Since the file was written, these three labels have gone to other FECs.
            (18, 3, Some(swap(105)), Some(swap(103))),
            (19, 4, Some(swap(107)), None),
            (20, 5, Some(Forwarding::Local), Some(swap(105))),
            (21, 6, None, None),
            // A change was cut short, and a link has flapped.
            (22, 8, Some(swap(198)), Some(swap(108))),
            (23, 9, Some(swap(199)), None),
            (100, 7, Some(swap(107)), Some(swap(107))),
        ] {
            bindings.insert(label(value), Binding::Fec(fec(host)));
            (previous.switched).extend(switched.map(|to| (label(value), to)));
            previous.imposed.extend(imposed.map(|to| (fec(host), to)));
        }
        let preserved = previous.take_preserved(&bindings);
        let found = preserved.into_iter().map(|it| (it.fec, it.label));
        let expected = [
            (fec(1), Some((label(16), swap(101)))),
            (fec(3), None),
            (fec(5), None),
            (fec(7), Some((label(100), swap(107)))),
            (fec(8), Some((label(22), swap(198)))),
            (fec(2), Some((label(17), Forwarding::Local))),
            (fec(9), Some((label(23), swap(199)))),
        ];
        assert_eq!(Vec::from_iter(found), expected);

        let aggregate: Prefix = "198.51.100.0/24".parse().unwrap();
        previous.switched.insert(label(24), Forwarding::Local);
        previous.imposed.insert(aggregate, swap(124));
        let preserved = previous.take_preserved(&[(label(24), Binding::Fec(aggregate))].into());
        assert_eq!(preserved[0].label, Some((label(24), Forwarding::Local)));
    }
}
