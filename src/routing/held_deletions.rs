//! The kernel's routes that were deleted a moment ago, and that the shards still have.
//!
//! An IGP often deletes a route and adds it again. To pass both changes on would withdraw the FEC's
//! label from every upstream router, and then advertise another.

use std::collections::VecDeque;

use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;
use tokio::time::Instant;

use crate::wire::Prefix;

/// Deletions beyond this number are passed on at once, which bounds the memory.
const MAX_HELD: usize = 1 << 16;

#[derive(Default)]
pub struct HeldDeletions {
    deadlines: JointPrefixMap<IpNet, Instant>,
    /// The holds in the order of their start, including those that have ended early.
    queue: VecDeque<(Instant, Prefix)>,
}

impl HeldDeletions {
    pub fn hold(&mut self, prefix: Prefix, until: Instant) {
        if self.queue.len() < MAX_HELD {
            self.deadlines.insert(prefix.net(), until);
            self.queue.push_back((until, prefix));
        }
    }

    pub fn contains(&self, prefix: Prefix) -> bool {
        !self.queue.is_empty() && self.deadlines.contains_key(&prefix.net())
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.queue.front().map(|&(until, _)| until)
    }

    pub fn all(&self) -> Vec<Prefix> {
        self.deadlines.keys().map(Prefix::from).collect()
    }

    /// Ends the holds of this prefix and of those inside it, and returns their prefixes.
    pub fn end_within(&mut self, prefix: Prefix) -> Vec<Prefix> {
        if self.queue.is_empty() {
            return Vec::new();
        }
        let within = self.deadlines.children(&prefix.net());
        let ended = Vec::from_iter(within.map(|(net, _)| Prefix::from(net)));
        ended.iter().for_each(|&prefix| self.end(prefix));
        ended
    }

    pub fn end(&mut self, prefix: Prefix) {
        self.deadlines.remove(&prefix.net());
    }

    /// Ends the holds that are due, and returns their prefixes.
    pub fn expire(&mut self, now: Instant) -> Vec<Prefix> {
        let mut ended = Vec::new();
        while let Some((until, prefix)) = self.queue.pop_front_if(|(until, _)| *until <= now) {
            if self.deadlines.get(&prefix.net()) == Some(&until) {
                self.end(prefix);
                ended.push(prefix);
            }
            if self.queue.is_empty() {
                *self = Self::default();
            }
        }
        ended
    }
}
