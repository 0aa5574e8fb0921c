//! Which prefixes the rules of a filter have matched so far. A rule that adds none can never match.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use ipnet::IpNet;

use crate::wire::Family;

/// What a rule matches in one family: the prefixes inside a network that have these lengths.
pub type Matched = (IpNet, RangeInclusive<u8>);

/// A set of prefixes. Adding a rule takes a step for each bit of its network, however many rules
/// came before.
#[derive(Default)]
pub struct Coverage(HashMap<IpNet, Lengths>);

/// The lengths at which every prefix inside a network is matched. There are 129 lengths, so the
/// length 0 has a field of its own.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Lengths {
    zero: bool,
    others: u128,
}

impl Coverage {
    /// What `any` matches in a family.
    pub fn everything(family: Family) -> Matched {
        let network = IpNet::new_assert(family.unspecified(), 0);
        (network, 0..=network.max_prefix_len())
    }

    /// Adds a rule's prefixes, and returns whether any of them is new.
    pub fn add(&mut self, (network, lengths): &Matched) -> bool {
        let (mut network, mut added) = (*network, Lengths::of(network, lengths));
        let enclosing = std::iter::successors(Some(network), IpNet::supernet);
        let known = enclosing.fold(Lengths::default(), |all, it| all.or(self.get(it)));
        if known.or(added) == known {
            return false;
        }
        loop {
            let own = self.0.entry(network).or_default();
            *own = own.or(added);
            // Where both halves of a network are matched at some length, the whole network is.
            let Some(whole) = network.supernet() else {
                return true;
            };
            let halves = whole.subnets(network.prefix_len()).into_iter().flatten();
            let others = halves.fold(u128::MAX, |both, half| both & self.get(half).others);
            if others == 0 {
                return true;
            }
            (network, added) = (
                whole,
                Lengths {
                    zero: false,
                    others,
                },
            );
        }
    }

    fn get(&self, network: IpNet) -> Lengths {
        self.0.get(&network).copied().unwrap_or_default()
    }
}

impl Lengths {
    fn of(network: &IpNet, lengths: &RangeInclusive<u8>) -> Self {
        let lengths = network.prefix_len().max(*lengths.start())..=*lengths.end();
        Self {
            zero: lengths.contains(&0),
            others: (lengths.filter(|&it| it > 0)).fold(0, |bits, it| bits | 1 << (it - 1)),
        }
    }

    fn or(self, other: Self) -> Self {
        Self {
            zero: self.zero || other.zero,
            others: self.others | other.others,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::net::Ipv4Addr;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        /// The prefixes of up to four bits are few enough to list.
        #[test]
        fn a_rule_is_new_just_if_it_matches_a_new_prefix(
            rules in prop::collection::vec((0..16u32, 0..=4u8, 0..=4u8, 0..=4u8), 1..24),
        ) {
            let (mut coverage, mut listed) = (Coverage::default(), BTreeSet::new());
            for (bits, length, ge, le) in rules {
                let network = IpNet::new_assert(Ipv4Addr::from_bits(bits << 28).into(), length);
                let (network, ge) = (network.trunc(), ge.max(length));
                let (lengths, before) = (ge..=le.max(ge), listed.len());
                listed.extend(lengths.clone().flat_map(|it| network.subnets(it).unwrap()));
                prop_assert_eq!(coverage.add(&(network, lengths)), listed.len() > before);
            }
        }
    }
}
