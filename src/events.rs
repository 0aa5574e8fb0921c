//! What has happened lately: problems, changes to sessions and LSPs, and the transitions of FECs
//! that are followed.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::SystemTime;

use dashmap::DashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use crate::wire::{LdpId, Prefix};

/// How many events are kept about peers, and how many about FECs. The two are kept apart, so that a
/// busy FEC cannot push out a session's history.
const KEPT: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Event {
    /// The event's place in a count that starts at 1 and covers every kind.
    pub number: u64,
    /// The time in UTC, in the format of RFC 3339.
    pub time: String,
    pub kind: Kind,
    pub peer: Option<LdpId>,
    pub fec: Option<Prefix>,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    AdjacencyUp,
    AdjacencyDown,
    SessionUp,
    SessionDown,
    /// An attempt at a session failed, for another reason than the attempt before.
    SessionFailed,
    /// A step of a peer's graceful restart.
    Restart,
    /// An LSP went down. An event without a FEC sums up many.
    LspDown,
    LspUp,
    /// Another problem of `lsrd status` has lasted for some seconds.
    Problem,
    ProblemEnded,
    Transition,
}

/// Which events to read. An empty selection has all events. A selection with both a FEC and a peer
/// has the events of either.
#[derive(Clone, Copy, Default)]
pub struct Selection {
    pub fec: Option<Prefix>,
    pub peer: Option<Ipv4Addr>,
}

impl Selection {
    fn holds(&self, event: &Event) -> bool {
        self.fec.is_none() && self.peer.is_none()
            || event.fec.is_some() && event.fec == self.fec
            || event.peer.is_some_and(|peer| Some(peer.lsr) == self.peer)
    }
}

#[derive(Clone, Default)]
pub struct Events(Arc<Shared>);

#[derive(Default)]
struct Shared {
    history: watch::Sender<History>,
    /// How many readers follow each FEC. Every transition must check, so `followers` holds the sum,
    /// which is cheaper to read.
    followed: DashMap<Prefix, usize>,
    followers: AtomicUsize,
}

#[derive(Default)]
struct History {
    last: u64,
    of_peers: VecDeque<Event>,
    of_fecs: VecDeque<Event>,
}

impl Events {
    pub fn of_peer(&self, kind: Kind, peer: LdpId, text: impl ToString) {
        self.record(kind, Some(peer), None, text.to_string());
    }

    #[inline]
    pub fn is_followed(&self, fec: Prefix) -> bool {
        self.0.followers.load(Ordering::Relaxed) > 0 && self.0.followed.contains_key(&fec)
    }

    pub fn of_lsp(&self, kind: Kind, fec: Option<Prefix>, text: String) {
        self.record(kind, None, fec, text);
    }

    pub fn of_router(&self, kind: Kind, text: String) {
        self.record(kind, None, None, text);
    }

    /// Records a transition, but only if a reader follows its FEC.
    pub fn transition(&self, fec: Prefix, text: impl ToString) {
        if self.is_followed(fec) {
            self.record(Kind::Transition, None, Some(fec), text.to_string());
        }
    }

    fn record(&self, kind: Kind, peer: Option<LdpId>, fec: Option<Prefix>, text: String) {
        // The formatter cannot write a time before 1970.
        let now = SystemTime::now().max(SystemTime::UNIX_EPOCH);
        let time = humantime::format_rfc3339_millis(now).to_string();
        self.0.history.send_modify(|history| {
            history.last += 1;
            let events = match fec {
                Some(_) => &mut history.of_fecs,
                None => &mut history.of_peers,
            };
            if events.len() == KEPT {
                events.pop_front();
            }
            let number = history.last;
            events.push_back(Event {
                number,
                time,
                kind,
                peer,
                fec,
                text,
            });
        });
    }

    /// The selection's FEC is followed for as long as the reader lives.
    pub fn read(&self, selection: Selection) -> Reader {
        if let Some(fec) = selection.fec {
            *self.0.followed.entry(fec).or_default() += 1;
            self.0.followers.fetch_add(1, Ordering::Relaxed);
        }
        Reader {
            history: self.0.history.subscribe(),
            events: self.clone(),
            selection,
            last: 0,
        }
    }
}

/// A position in the history. A reader that falls behind misses events, and costs no memory.
pub struct Reader {
    events: Events,
    history: watch::Receiver<History>,
    selection: Selection,
    last: u64,
}

impl Reader {
    /// Returns the selected events that this reader has not returned before, oldest first.
    pub fn unread(&mut self) -> Vec<Event> {
        let history = self.history.borrow_and_update();
        let last = std::mem::replace(&mut self.last, history.last);
        let newest = [&history.of_peers, &history.of_fecs]
            .into_iter()
            .flat_map(|events| events.iter().rev().take_while(|event| event.number > last));
        let mut events = Vec::from_iter(newest.filter(|e| self.selection.holds(e)).cloned());
        events.sort_unstable_by_key(|event| event.number);
        events
    }

    /// Waits until there are unread events, and returns them.
    pub async fn next(&mut self) -> Vec<Event> {
        loop {
            let events = self.unread();
            if !events.is_empty() || self.history.changed().await.is_err() {
                return events;
            }
        }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        if let Some(fec) = self.selection.fec {
            let shared = &self.events.0;
            shared.followers.fetch_sub(1, Ordering::Relaxed);
            shared.followed.remove_if_mut(&fec, |_, count| {
                *count -= 1;
                *count == 0
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts(reader: &mut Reader) -> Vec<String> {
        reader
            .unread()
            .into_iter()
            .map(|event| event.text)
            .collect()
    }

    #[test]
    fn transitions_are_kept_only_while_their_fec_is_followed() {
        let (events, fec) = (Events::default(), "10.0.0.0/8".parse().unwrap());
        events.transition(fec, "before");
        let follower = events.read(Selection {
            fec: Some(fec),
            peer: None,
        });
        events.transition(fec, "during");
        events.transition("10.0.0.0/9".parse().unwrap(), "of another");
        drop(follower);
        events.transition(fec, "after");
        assert_eq!(texts(&mut events.read(Selection::default())), ["during"]);
    }

    #[test]
    fn the_history_is_bounded_and_a_busy_fec_spares_the_sessions() {
        let (events, fec) = (Events::default(), "10.0.0.0/8".parse().unwrap());
        let peer: LdpId = "192.0.2.1:0".parse().unwrap();
        let mut reader = events.read(Selection {
            fec: Some(fec),
            peer: Some(peer.lsr),
        });
        events.of_peer(Kind::SessionUp, peer, "up");
        (0..3 * KEPT).for_each(|number| events.transition(fec, number));
        let read = texts(&mut reader);
        assert_eq!(read.len(), 1 + KEPT);
        assert_eq!(read[..2], ["up".to_owned(), (2 * KEPT).to_string()]);
        assert!(texts(&mut reader).is_empty());
    }
}
