//! Sets of prefixes, as ranges in the order in which the kernel dumps its routes.

use std::ops::Range;

use ipnet::IpNet;
use rangemap::RangeSet;

use crate::wire::{Family, Prefix};

/// A position in a dump. IPv4 prefixes are ordered by first address and IPv6 prefixes by last
/// address. In both families a longer prefix comes before a shorter one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DumpPosition {
    family: Family,
    address: u128,
    host_bits: u8,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PrefixSet(RangeSet<DumpPosition>);

impl DumpPosition {
    pub fn of(prefix: Prefix) -> Self {
        let net = prefix.net();
        Self {
            family: prefix.family(),
            address: match net {
                IpNet::V4(net) => net.network().to_bits().into(),
                IpNet::V6(net) => net.broadcast().to_bits(),
            },
            host_bits: net.max_prefix_len() - net.prefix_len(),
        }
    }

    /// Returns the positions of every prefix of a family.
    pub fn family(family: Family) -> Range<Self> {
        let at = |address, host_bits| Self {
            family,
            address,
            host_bits,
        };
        at(0, 0)..at(u128::MAX, u8::MAX)
    }

    /// Returns the range that holds only this position.
    pub fn alone(self) -> Range<Self> {
        let host_bits = self.host_bits.saturating_add(1);
        self..Self { host_bits, ..self }
    }

    /// Returns the positions of the prefixes that have this address.
    pub fn address(self) -> Range<Self> {
        let at = |host_bits| Self { host_bits, ..self };
        at(0)..at(u8::MAX)
    }
}

impl PrefixSet {
    pub fn all() -> Self {
        let families = [Family::Ipv4, Family::Ipv6];
        Self(families.into_iter().map(DumpPosition::family).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, prefix: Prefix) -> bool {
        self.0.contains(&DumpPosition::of(prefix))
    }

    pub fn has_family(&self, family: Family) -> bool {
        self.0.overlaps(&DumpPosition::family(family))
    }

    pub fn insert(&mut self, range: Range<DumpPosition>) {
        if !range.is_empty() {
            self.0.insert(range);
        }
    }

    /// Takes out the prefixes that are also in `other`, and returns them.
    pub fn split_off(&mut self, other: &Self) -> Self {
        let common = Self(self.0.intersection(&other.0).collect());
        for range in common.0.iter() {
            self.0.remove(range.clone());
        }
        common
    }
}
