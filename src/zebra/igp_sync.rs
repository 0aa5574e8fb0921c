//! What the IGPs have been told, and have asked, about LDP's readiness on each link (RFC 5443).

use std::collections::{BTreeMap, BTreeSet};

use super::codec::Request;

/// Requests about more interfaces than this are ignored, which bounds the memory that they take.
const MAX_ASKED: usize = 1 << 16;

#[derive(Default)]
pub struct IgpSync {
    /// Whether each interface is in sync, by its index. It is None until someone has said.
    states: Option<BTreeMap<u32, bool>>,
    /// The interfaces that an IGP has asked about over this connection.
    asked: BTreeSet<u32>,
    unsent: BTreeSet<u32>,
    must_announce: bool,
    /// Whether this connection has an announcement, which makes every IGP ask.
    announces: bool,
}

impl IgpSync {
    pub fn set(&mut self, new: BTreeMap<u32, bool>) {
        let old = self.states.take().unwrap_or_default();
        let indexes = old.keys().chain(new.keys());
        (self.unsent).extend(indexes.filter(|index| old.get(index) != new.get(index)));
        self.states = Some(new);
    }

    /// Begins again with a new connection. An announcement makes the IGPs ask about every link,
    /// but it also makes them cost the links out until they have the answers.
    pub fn start_over(&mut self, announces: bool) {
        self.asked.clear();
        let states = self.states.iter().flat_map(BTreeMap::keys);
        self.unsent = states.copied().collect();
        (self.must_announce, self.announces) = (announces, announces);
    }

    pub fn note_request(&mut self, index: u32) {
        if self.asked.len() < MAX_ASKED || self.asked.contains(&index) {
            self.asked.insert(index);
            self.unsent.insert(index);
        }
    }

    pub fn asked(&self) -> &BTreeSet<u32> {
        &self.asked
    }

    pub fn announces(&self) -> bool {
        self.announces
    }

    pub fn has_requests(&self) -> bool {
        self.states.is_some() && (self.must_announce || !self.unsent.is_empty())
    }

    pub fn take_requests(&mut self) -> Vec<Request> {
        let Some(states) = &self.states else {
            return Vec::new();
        };
        let announcement = std::mem::take(&mut self.must_announce).then_some(Request::AnnounceSync);
        let state = |index| Request::SyncState {
            index,
            is_in_sync: states.get(&index) == Some(&true),
        };
        let states = std::mem::take(&mut self.unsent).into_iter().map(state);
        announcement.into_iter().chain(states).collect()
    }
}
