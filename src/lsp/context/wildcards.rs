//! Typed wildcard Label Requests (RFC 5918 4): answering a peer's, and knowing when to send ours.
//!
//! We ask when a reload makes us want labels that `accept` or `max-bindings` made us release.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Context, Signal, Tick};
use crate::config::{Config, Filter};
use crate::lsp::peer::Peer;
use crate::lsp::peers::{SessionId, binding_limit};
use crate::wire::{Capability, Family};

/// How long after a reload a missing label is left to the wildcard, before it is asked for by name.
const PATIENCE: Duration = Duration::from_secs(1);

/// The sessions that the last reload may give cause to ask, each with the families already asked.
#[derive(Default)]
pub struct Review {
    sessions: FxHashMap<SessionId, SmallVec<[Family; 2]>>,
    ends: Option<Tick>,
}

fn discarded(peer: &Peer, family: Family) -> &AtomicBool {
    &peer.usage.discarded[usize::from(family == Family::Ipv6)]
}

fn accept<'a>(peer: &Peer, config: &'a Config) -> &'a Filter {
    let own = config.neighbor(peer.id.lsr);
    own.and_then(|own| own.accept.as_ref())
        .unwrap_or(&config.policy.accept)
}

impl Context {
    /// The ID of this peer's wildcard Request, if the FEC at hand has yet to answer it.
    pub fn take_wildcard_request(&mut self, session: SessionId) -> Option<u32> {
        let (_, id) = self.wildcard_request.take_if(|(of, _)| *of == session)?;
        Some(id)
    }

    /// The peer's label for the FEC at hand is released, though other settings would keep it.
    pub fn note_discard(&self, session: SessionId) {
        if let Some(peer) = self.peers.get(session) {
            discarded(peer, self.prefix.family()).store(true, Relaxed);
        }
    }

    pub fn has_discarded(&self, session: SessionId) -> bool {
        let peer = self.peers.get(session);
        peer.is_some_and(|peer| discarded(peer, self.prefix.family()).load(Relaxed))
    }

    /// A higher limit has room for any label, so the peer is asked at once. Whether another filter
    /// accepts more shows only when the sweep misses a next hop's label.
    pub(super) fn review_discards(&mut self, old: &Config) {
        self.review = Review {
            sessions: FxHashMap::default(),
            ends: Some(self.now() + PATIENCE),
        };
        let mut sessions = self.peers.unsolicited_since(0);
        while let Some(session) = sessions.next(&self.peers) {
            let Some(peer) = self.peers.get(session).filter(|peer| takes_wildcards(peer)) else {
                continue;
            };
            let is_raised = binding_limit(peer, &self.config) > binding_limit(peer, old);
            if is_raised || accept(peer, &self.config) != accept(peer, old) {
                self.review.sessions.insert(session, SmallVec::new());
            }
            if is_raised {
                for family in peer.families.iter() {
                    self.ask_for_all(session, family);
                }
            }
        }
    }

    /// When to ask this next hop for the label of the FEC at hand, if a wildcard has not brought
    /// it.
    pub fn time_to_ask(&mut self, session: SessionId) -> Tick {
        let now = self.now();
        match self.review.ends {
            Some(ends) if now < ends && self.review.sessions.contains_key(&session) => {
                self.ask_for_all(session, self.prefix.family());
                ends
            }
            _ => now,
        }
    }

    /// The first shard to see the need asks for all. One that is reloaded later, and has discarded
    /// part of the answer by then, asks once more.
    fn ask_for_all(&mut self, session: SessionId, family: Family) {
        if let Some(asked) = self.review.sessions.get_mut(&session)
            && let Some(peer) = self.peers.get(session)
            && !asked.contains(&family)
        {
            asked.push(family);
            if discarded(peer, family).swap(false, Relaxed) {
                self.outbox.signal(session, Signal::AskAgain(family));
            }
        }
    }
}

fn takes_wildcards(peer: &Peer) -> bool {
    peer.capabilities.has(Capability::TypedWildcard)
}
