//! Compact storage for the ignored routes that concern no FEC, such as those of a full BGP table.
//!
//! The shards and the switch need to know an ignored route only if a FEC covers it. Any other stays
//! here, in eight bytes, until the route changes or such a FEC appears.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::candidate::Candidates;
use super::dependency::SilentChange;
use crate::runtime::table::Table;
use crate::wire::{Family, Prefix};

/// The prefixes of one bucket differ only in this many last bits.
const SLOT_BITS: u32 = 12;

#[derive(Default)]
pub struct IgnoredRoutes {
    /// Each bucket's slots are sorted by their bits.
    buckets: BTreeMap<Bucket, Vec<Slot>>,
    /// The distinct lists of candidates, each with the number of its slots.
    lists: Table<Candidates, u32>,
    len: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Bucket {
    family: Family,
    length: u8,
    first_bits: u128,
}

struct Slot {
    last_bits: u16,
    /// The number of the last dump that listed the prefix.
    generation: u16,
    /// A position in `lists`.
    list: u32,
}

impl IgnoredRoutes {
    pub fn len(&self) -> usize {
        self.len
    }

    /// Adds a prefix that is not here yet.
    pub fn insert(&mut self, prefix: Prefix, candidates: Candidates, generation: u16) {
        let (bucket, last_bits) = Bucket::of(prefix);
        let list = self.hold(candidates, 1);
        let slots = self.buckets.entry(bucket).or_default();
        if slots.len() == slots.capacity() {
            slots.reserve_exact(slots.len() / 8 + 1);
        }
        let place = slots.partition_point(|slot| slot.last_bits < last_bits);
        slots.insert(
            place,
            Slot {
                last_bits,
                generation,
                list,
            },
        );
        self.len += 1;
    }

    pub fn get(&self, prefix: Prefix) -> Option<&Candidates> {
        let (bucket, last_bits) = Bucket::of(prefix);
        let slots = self.buckets.get(&bucket)?;
        let slot = &slots[find(slots, last_bits)?];
        Some(self.lists.at(slot.list as usize)?.0)
    }

    /// Takes a prefix out, and returns its candidates and its generation.
    pub fn remove(&mut self, prefix: Prefix) -> Option<(Candidates, u16)> {
        if self.len == 0 {
            return None;
        }
        let (bucket, last_bits) = Bucket::of(prefix);
        let slots = self.buckets.get_mut(&bucket)?;
        let slot = slots.remove(find(slots, last_bits)?);
        if slots.is_empty() {
            self.buckets.remove(&bucket);
        }
        let candidates = self.lists.at(slot.list as usize)?.0.clone();
        release(&mut self.lists, slot.list);
        self.len -= 1;
        Some((candidates, slot.generation))
    }

    /// Returns the longer prefixes that lie inside `prefix`.
    pub fn within(&self, prefix: Prefix) -> Vec<Prefix> {
        let net = prefix.net();
        let mut found = Vec::new();
        for length in (net.prefix_len()..=net.max_prefix_len()).skip(1) {
            let [first, last] = [net.network(), net.broadcast()]
                .map(|address| Bucket::of(IpNet::new_assert(address, length).into()));
            for (&bucket, slots) in self.buckets.range(first.0..=last.0) {
                let start = slots.partition_point(|slot| (bucket, slot.last_bits) < first);
                let end = slots.partition_point(|slot| (bucket, slot.last_bits) <= last);
                found.extend(slots[start..end].iter().map(|slot| bucket.prefix(slot)));
            }
        }
        found
    }

    /// Returns the prefixes whose candidates pass the test.
    pub fn matching(&self, test: impl Fn(&Candidates) -> bool) -> Vec<Prefix> {
        let lists = self.lists().filter(|(_, candidates)| test(candidates));
        let lists = FxHashSet::from_iter(lists.map(|(list, _)| list));
        let mut found = Vec::new();
        for (bucket, slots) in self.buckets.iter().take_while(|_| !lists.is_empty()) {
            let slots = slots.iter().filter(|slot| lists.contains(&slot.list));
            found.extend(slots.map(|slot| bucket.prefix(slot)));
        }
        found
    }

    /// Changes the routes as the kernel has done.
    pub fn follow(&mut self, change: SilentChange) {
        let depends = |list: &Candidates| list.dependencies().any(|it| it == change.dependency());
        let changed = self.lists().filter(|(_, old)| depends(old));
        let changed = Vec::from_iter(changed.filter_map(|(list, old)| {
            let mut new = old.clone();
            new.follow(change);
            (new != *old).then_some((list, new))
        }));
        let mut successors = FxHashMap::default();
        for (list, new) in changed {
            let count = self.lists.remove_at(list as usize).unwrap_or(0);
            successors.insert(list, (!new.is_empty()).then(|| self.hold(new, count)));
        }
        if !successors.is_empty() {
            self.len -= retain(&mut self.buckets, |_, slot| {
                match successors.get(&slot.list) {
                    Some(successor) => successor.map(|list| slot.list = list).is_some(),
                    None => true,
                }
            });
        }
    }

    /// Forgets the prefixes that the dump with this number did not list, and cannot have skipped.
    pub fn sweep(&mut self, generation: u16, is_verified: impl Fn(Prefix) -> bool) {
        self.len -= retain(&mut self.buckets, |bucket, slot| {
            let is_gone = slot.generation != generation && is_verified(bucket.prefix(slot));
            if is_gone {
                release(&mut self.lists, slot.list);
            }
            !is_gone
        });
    }

    fn lists(&self) -> impl Iterator<Item = (u32, &Candidates)> {
        (0..self.lists.end()).filter_map(|list| Some((list as u32, self.lists.at(list)?.0)))
    }

    fn hold(&mut self, candidates: Candidates, count: u32) -> u32 {
        let list = self.lists.position_or_insert_with(candidates, || 0);
        if let Some((_, holders)) = self.lists.at_mut(list) {
            *holders += count;
        }
        list as u32
    }
}

fn release(lists: &mut Table<Candidates, u32>, list: u32) {
    match lists.at_mut(list as usize) {
        Some((_, holders @ 2..)) => *holders -= 1,
        _ => drop(lists.remove_at(list as usize)),
    }
}

fn find(slots: &[Slot], last_bits: u16) -> Option<usize> {
    (slots.binary_search_by_key(&last_bits, |slot| slot.last_bits)).ok()
}

/// Returns the number of slots that were not kept.
fn retain(
    buckets: &mut BTreeMap<Bucket, Vec<Slot>>,
    mut keep: impl FnMut(&Bucket, &mut Slot) -> bool,
) -> usize {
    let mut removed = 0;
    buckets.retain(|bucket, slots| {
        let before = slots.len();
        slots.retain_mut(|slot| keep(bucket, slot));
        removed += before - slots.len();
        !slots.is_empty()
    });
    removed
}

impl Bucket {
    /// Returns the prefix's bucket, and its last bits.
    fn of(prefix: Prefix) -> (Self, u16) {
        let net = prefix.net();
        let address = match net.addr() {
            IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
            IpAddr::V6(address) => address.to_bits(),
        };
        let (family, length) = (prefix.family(), net.prefix_len());
        let bits = address.unbounded_shr(u128::BITS - u32::from(length));
        let first_bits = bits >> SLOT_BITS;
        (
            Self {
                family,
                length,
                first_bits,
            },
            (bits % (1 << SLOT_BITS)) as u16,
        )
    }

    fn prefix(&self, slot: &Slot) -> Prefix {
        let bits = self.first_bits << SLOT_BITS | u128::from(slot.last_bits);
        let bits = bits.unbounded_shl(u128::BITS - u32::from(self.length));
        let address = match self.family {
            Family::Ipv4 => Ipv4Addr::from_bits((bits >> 96) as u32).into(),
            Family::Ipv6 => Ipv6Addr::from_bits(bits).into(),
        };
        IpNet::new_assert(address, self.length).into()
    }
}
