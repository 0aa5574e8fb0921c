//! The table entries whose routes can hide the ignored routes inside their prefixes.

use fixedbitset::FixedBitSet;
use ipnet::IpNet;

use crate::wire::Prefix;

#[derive(Default)]
pub struct Covers {
    positions: FixedBitSet,
    /// The lengths that a cover has ever had. Most routes are shorter than all of them.
    lengths: FixedBitSet,
}

impl Covers {
    /// Records whether the entry at `position` is a cover, and returns whether it has just become
    /// one.
    pub fn set(&mut self, position: usize, prefix: Prefix, is_cover: bool) -> bool {
        if is_cover == self.positions.contains(position) {
            return false;
        }
        self.positions.grow((position + 1).next_power_of_two());
        self.positions.set(position, is_cover);
        self.lengths
            .grow_and_insert(prefix.net().prefix_len().into());
        is_cover
    }

    /// Whether a shorter prefix around `prefix` is a cover.
    pub fn hide(&self, prefix: Prefix, position_of: impl Fn(&Prefix) -> Option<usize>) -> bool {
        let net = prefix.net();
        let shorter = (self.lengths.ones()).take_while(|&length| length < net.prefix_len().into());
        shorter
            .filter_map(|length| position_of(&IpNet::new_assert(net.addr(), length as u8).into()))
            .any(|position| self.positions.contains(position))
    }
}
