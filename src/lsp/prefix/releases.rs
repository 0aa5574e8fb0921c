//! Labels of on-demand peers that a block no longer needs, until they can safely be released.
//!
//! A peer on a generic link may answer several requests with one label, and one Release then ends
//! them all. So a label that another block still holds is not released. A label that an open request
//! may yet be answered with waits a moment for that answer.

use std::time::Duration;

use rustc_hash::FxHashMap;

use super::keys::{DownstreamKey, label_matches};
use crate::lsp::services::{Services, SessionId, Tick};
use crate::wire::{Label, LabelKind, StatusCode};

const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// How many of a peer's labels may wait, and how many released labels are remembered for each of
/// the FEC's blocks. A peer that gives one label for many requests needs one or two.
const MOST_HELD: usize = 32;

#[derive(Clone, Copy, PartialEq)]
pub struct HeldRelease {
    pub session: SessionId,
    pub label: Label,
    pub status: Option<StatusCode>,
    /// When the label is released at the latest. A reserved label has no such time, since the peer
    /// is sure to answer with it again, and holding it costs the peer nothing.
    until: Option<Tick>,
}

#[derive(Default, PartialEq)]
pub struct HeldReleases {
    held: Vec<HeldRelease>,
    /// Requests that are still open, each with a label that was released after they were sent.
    overtaken: Vec<(u32, Label)>,
}

impl HeldReleases {
    pub fn is_empty(&self) -> bool {
        self.held.is_empty() && self.overtaken.is_empty()
    }

    pub fn sessions(&self) -> impl Iterator<Item = SessionId> {
        self.held.iter().map(|held| held.session)
    }

    pub fn deadline(&self) -> Option<Tick> {
        self.held.iter().filter_map(|held| held.until).min()
    }

    pub fn hold(
        &mut self,
        session: SessionId,
        label: Label,
        status: Option<StatusCode>,
        now: Tick,
    ) {
        let until = (!label.is_reserved()).then(|| now + LONGEST_WAIT);
        if !(self.held.iter()).any(|other| (other.session, other.label) == (session, label)) {
            self.held.push(HeldRelease {
                session,
                label,
                status,
                until,
            });
        }
    }

    /// Forgets the labels that the peer has withdrawn, since its Withdraw gets a Release anyway.
    pub fn withdrawn(&mut self, session: SessionId, label: Option<Label>) {
        (self.held)
            .retain(|held| held.session != session || !label_matches(label, Some(held.label)));
    }

    /// Whether we released `label` after sending this request. The peer may have answered with the
    /// label first and read our Release afterwards, which leaves the label void.
    pub fn was_released_since(&self, request_id: u32, label: Label) -> bool {
        self.overtaken.contains(&(request_id, label))
    }

    /// Removes and returns the labels to release now. `keys` has an item for each of the FEC's
    /// blocks.
    pub fn take_due(
        &mut self,
        keys: impl ExactSizeIterator<Item = Option<DownstreamKey>> + Clone,
        services: &Services,
    ) -> Vec<HeldRelease> {
        let (now, most_overtaken) = (services.timers.now(), MOST_HELD * keys.len());
        (self.overtaken).retain(|&(id, _)| services.outbox.fec_of_request(id).is_some());
        let (mut due, mut waiting) = (Vec::new(), FxHashMap::<SessionId, usize>::default());
        self.held.retain(|held| {
            let HeldRelease { session, label, .. } = *held;
            let keys = || keys.clone().flatten().filter(|key| key.session == session);
            if services.peers.is_lost(session) || keys().any(|key| key.label == Some(label)) {
                return false;
            }
            let mut open = keys().filter(|key| key.label.is_none()).peekable();
            if label.kind() == LabelKind::Generic && open.peek().is_some() {
                let waiting = waiting.entry(session).or_default();
                if held.until.is_none_or(|until| now < until) && *waiting < MOST_HELD {
                    *waiting += 1;
                    return true;
                }
                let room = most_overtaken.saturating_sub(self.overtaken.len());
                (self.overtaken).extend(open.map(|key| (key.request_id, label)).take(room));
            }
            due.push(*held);
            false
        });
        due
    }

    #[cfg(test)]
    pub fn overtaken_count(&self) -> usize {
        self.overtaken.len()
    }
}
