//! Where the entries of the VC table lead, in eight bytes for each entry.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::entry::Forwarding;
use crate::runtime::interner::{Id, Interner};
use crate::wire::Label;

/// An entry's `Forwarding`: the part that it shares with other entries, and its own label.
#[derive(Clone, Copy)]
pub struct Stored {
    shared: Id,
    /// The outgoing label, if the entry has one next hop.
    label: Option<Label>,
}

/// A `Forwarding` that stands for all that differ from it only in the label of a single next hop.
/// Next hops are compared by address, which is quick, and a shard uses one copy of each.
struct Shared(Forwarding);

type Identity = (usize, u8, u16);

fn identity(to: &Forwarding) -> Identity {
    match to {
        Forwarding::Nowhere => (0, 0, 0),
        Forwarding::Local => (1, 0, 0),
        Forwarding::One(next_hop, _, hops, mtu) => (Arc::as_ptr(next_hop).addr(), *hops, *mtu),
        Forwarding::Many(outs) => (Arc::as_ptr(outs).addr(), 0, 0),
    }
}

impl PartialEq for Shared {
    fn eq(&self, other: &Self) -> bool {
        identity(&self.0) == identity(&other.0)
    }
}

impl Eq for Shared {}

impl Hash for Shared {
    fn hash<H: Hasher>(&self, state: &mut H) {
        identity(&self.0).hash(state);
    }
}

#[derive(Default)]
pub struct Store {
    shared: Interner<Shared>,
    /// The part that was stored last, which the next entry usually has too.
    last: Option<Id>,
}

impl Store {
    /// The caller must `remove` the result in the end.
    pub fn add(&mut self, to: &Forwarding) -> Stored {
        let last = self.shared.get(self.last);
        let shared =
            match (self.last).filter(|_| last.is_some_and(|it| identity(&it.0) == identity(to))) {
                Some(id) => self.shared.share(id),
                None => self.shared.acquire(Shared(to.clone())),
            };
        self.last = Some(shared);
        let label = match to {
            Forwarding::One(_, label, ..) => Some(*label),
            _ => None,
        };
        Stored { shared, label }
    }

    pub fn remove(&mut self, stored: Stored) {
        self.shared.release(stored.shared);
    }

    pub fn get(&self, stored: Stored) -> Forwarding {
        let shared = self.shared.get(Some(stored.shared));
        let mut to = shared.map(|it| it.0.clone()).unwrap_or_default();
        if let (Forwarding::One(_, label, ..), Some(own)) = (&mut to, stored.label) {
            *label = own;
        }
        to
    }
}
