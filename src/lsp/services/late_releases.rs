//! The bindings for which a second Release may still be on its way.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::time::Duration;

use hashbrown::HashMap;
use rustc_hash::FxBuildHasher;

use super::peer::SessionId;
use super::timers::Tick;
use crate::wire::{FecElement, Label};

/// How long a second Release for a binding may still be on its way.
const LATE_RELEASE: Duration = Duration::from_secs(5);
/// The shortest time between two passes over the bindings.
const EXPIRY_INTERVAL: Duration = Duration::from_secs(1);

/// A label, with the FEC and the peer that it was given for.
pub type Binding = (FecElement, SessionId, Label);

/// A binding is kept as its hash, since a collision only keeps one label out of use or connected.
type Hash = u64;

/// Every withdrawn label adds a binding, and most bindings expire before anyone asks. So they are
/// only listed at first, which takes half the memory and no cache miss.
#[derive(Default, getset::CopyGetters)]
pub struct LateReleases {
    /// The bindings that have come since the last question, in groups that expire together.
    listed: RefCell<VecDeque<(Tick, Vec<Hash>)>>,
    indexed: RefCell<HashMap<Hash, Tick>>,
    #[getset(get_copy = "pub")]
    next_expiry: Option<Tick>,
}

impl LateReleases {
    pub fn expect(&mut self, binding: Binding, now: Tick) {
        let (hash, until) = (FxBuildHasher.hash_one(binding), now + LATE_RELEASE);
        let listed = self.listed.get_mut();
        match listed.back_mut() {
            Some((last, hashes)) if *last == until => hashes.push(hash),
            last => {
                last.into_iter().for_each(|(_, full)| full.shrink_to_fit());
                listed.push_back((until, vec![hash]));
            }
        }
        self.next_expiry.get_or_insert(until);
    }

    pub fn is_expected(&self, binding: Binding) -> bool {
        if self.next_expiry.is_none() {
            return false;
        }
        let mut indexed = self.indexed.borrow_mut();
        for (until, hashes) in self.listed.take() {
            indexed.extend(hashes.into_iter().map(|hash| (hash, until)));
        }
        indexed.contains_key(&FxBuildHasher.hash_one(binding))
    }

    /// Forgets the bindings whose time has passed, and returns whether there were any.
    pub fn expire(&mut self, now: Tick) -> bool {
        if self.next_expiry.is_none_or(|at| at > now) {
            return false;
        }
        let (listed, indexed) = (self.listed.get_mut(), self.indexed.get_mut());
        let before = listed.len() + indexed.len();
        listed.retain(|&(until, _)| until > now);
        listed.shrink_to(2 * listed.len());
        indexed.retain(|_, until| *until > now);
        indexed.shrink_to(2 * indexed.len());
        let earliest = (listed.front().map(|(until, _)| until).into_iter()).chain(indexed.values());
        self.next_expiry = earliest.min().map(|&at| at.max(now + EXPIRY_INTERVAL));
        listed.len() + indexed.len() < before
    }
}
