//! Getting back the labels that `accept` or `max-bindings` made us release, when a reload makes us
//! want them. One typed wildcard Label Request (RFC 5918 4) asks a peer for a whole family.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::outbox::{Outbox, Signal};
use super::peer::{Peer, SessionId};
use super::peers::Peers;
use super::quotas::binding_limit;
use super::timers::Tick;
use crate::config::Config;
use crate::wire::{Capability, Family};

/// How long after a reload we wait for the wildcard's answer, before we ask for single FECs.
const WILDCARD_WAIT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Discards {
    /// The sessions whose settings the last reload changed, each with the families already asked.
    asked: FxHashMap<SessionId, SmallVec<[Family; 2]>>,
    wait_ends: Option<Tick>,
}

impl Discards {
    /// Finds the peers whose `accept` filter or `max-bindings` a reload has changed. A peer whose
    /// limit was raised is asked at once. After a new filter, a peer is asked only when the sweep
    /// finds that its label is missing for a route.
    pub fn review(
        old: &Config,
        new: &Config,
        now: Tick,
        peers: &Peers,
        outbox: &mut Outbox,
    ) -> Self {
        let mut review = Self {
            asked: FxHashMap::default(),
            wait_ends: Some(now + WILDCARD_WAIT),
        };
        let mut sessions = peers.unsolicited_since(0);
        while let Some(session) = sessions.next(peers) {
            let takes_wildcards = |peer: &&Peer| peer.capabilities.has(Capability::TypedWildcard);
            let Some(peer) = peers.get(session).filter(takes_wildcards) else {
                continue;
            };
            let is_raised = binding_limit(peer.id, new) > binding_limit(peer.id, old);
            if is_raised || new.accept_filter(peer.id.lsr) != old.accept_filter(peer.id.lsr) {
                review.asked.insert(session, SmallVec::new());
            }
            for family in peer.families.iter().filter(|_| is_raised) {
                review.time_to_ask(session, family, now, peers, outbox);
            }
        }
        review
    }

    /// Returns when to send a Label Request for one FEC. Soon after a reload, this first sends a
    /// typed wildcard Request for the whole family, and delays the single Request. The first shard
    /// that misses a label sends the wildcard. A shard that is reloaded later, and has discarded
    /// part of the answer by then, sends it once more.
    pub fn time_to_ask(
        &mut self,
        session: SessionId,
        family: Family,
        now: Tick,
        peers: &Peers,
        outbox: &mut Outbox,
    ) -> Tick {
        let ends = self.wait_ends.filter(|&ends| now < ends);
        let Some((ends, asked)) = ends.zip(self.asked.get_mut(&session)) else {
            return now;
        };
        if let Some(peer) = peers.get(session).filter(|_| !asked.contains(&family)) {
            asked.push(family);
            if peer.discarded(family).swap(false, Relaxed) {
                outbox.signal(session, Signal::AskAgain(family));
            }
        }
        ends
    }
}
