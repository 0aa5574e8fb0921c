//! Noticing that a connection's segments do not get through, long before its KeepAlive Time ends.
//!
//! [`StallWatch`] knows no socket and no clock. The session passes it TCP's counters.

use std::time::Duration;

use tokio::time::Instant;

use crate::net::Delivery;

/// How often TCP is asked while an acknowledgment is to be expected at any moment.
const BUSY_INTERVAL: Duration = Duration::from_millis(250);
/// How often TCP is asked during a stall, and for the drops of a connection under GTSM.
const SLOW_INTERVAL: Duration = Duration::from_secs(1);
/// The shortest wait that counts as a stall. By then, TCP has usually tried three times.
const SHORTEST_STALL: Duration = Duration::from_secs(1);

/// The peer has acknowledged nothing for a while, although it has room for what we send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stall {
    pub since: Instant,
    pub bytes: usize,
    /// Whether our socket has dropped segments, and accepted none since.
    pub is_dropping: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Finding {
    /// Segments are dropped. Only an acknowledgment can tell whether they are the peer's or forged.
    NeedsProbe,
    Stalled(Stall),
    /// A stall has ended.
    Flowing,
}

#[derive(Default)]
pub struct StallWatch {
    due: Option<Instant>,
    /// Whether GTSM is enforced on the connection.
    is_guarded: bool,
    last: Delivery,
    waiting_since: Option<Instant>,
    is_dropping: bool,
    is_stalled: bool,
}

impl StallWatch {
    /// When to [`observe`](Self::observe) next. An idle connection without GTSM needs no watching.
    pub fn due(&self) -> Option<Instant> {
        self.due
    }

    pub fn note_write(&mut self, now: Instant) {
        let soon = now + BUSY_INTERVAL;
        self.due = Some(self.due.map_or(soon, |due| due.min(soon)));
    }

    pub fn set_guarded(&mut self, is_guarded: bool, now: Instant) {
        (self.is_guarded, self.is_dropping) = (is_guarded, false);
        self.due.get_or_insert(now + SLOW_INTERVAL);
    }

    pub fn observe(&mut self, delivery: Delivery, now: Instant) -> Option<Finding> {
        let last = std::mem::replace(&mut self.last, delivery);
        let has_dropped = delivery.segments_dropped != last.segments_dropped;
        self.is_dropping = delivery.is_dropping_since(last, self.is_dropping);

        let is_waiting = delivery.unacknowledged > 0 && !delivery.is_window_closed;
        let has_advanced = delivery.acknowledged != last.acknowledged;
        let earlier = self.waiting_since.filter(|_| !has_advanced);
        self.waiting_since = is_waiting.then(|| earlier.unwrap_or(now));
        let stalled_since = (self.waiting_since).filter(|&since| now >= since + SHORTEST_STALL);
        let was_stalled = std::mem::replace(&mut self.is_stalled, stalled_since.is_some());

        let is_watched = self.is_guarded || delivery.unacknowledged > 0;
        self.due = match is_waiting && !self.is_stalled {
            true => Some(now + BUSY_INTERVAL),
            false => is_watched.then_some(now + SLOW_INTERVAL),
        };
        match stalled_since {
            Some(since) => Some(Finding::Stalled(Stall {
                since,
                bytes: delivery.unacknowledged,
                is_dropping: self.is_dropping,
            })),
            None if was_stalled => Some(Finding::Flowing),
            None => (self.is_guarded && has_dropped && delivery.unacknowledged == 0)
                .then_some(Finding::NeedsProbe),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The findings for three states of TCP, which are a second apart.
    fn findings(is_guarded: bool, state: impl Fn(u32) -> Delivery) -> Vec<Finding> {
        let (mut watch, start) = (StallWatch::default(), Instant::now());
        watch.set_guarded(is_guarded, start);
        let observe = |second| watch.observe(state(second), start + second * SLOW_INTERVAL);
        (0..3).filter_map(observe).collect()
    }

    #[test]
    fn neither_a_slow_transfer_nor_a_closed_window_is_a_stall() {
        let slow = |second: u32| Delivery {
            acknowledged: second.into(),
            unacknowledged: 9000,
            ..Delivery::default()
        };
        let closed = |_| Delivery {
            is_window_closed: true,
            ..slow(0)
        };
        assert_eq!(findings(false, slow), []);
        assert_eq!(findings(false, closed), []);
        assert!(matches!(
            findings(false, |_| slow(0))[0],
            Finding::Stalled(Stall {
                bytes: 9000,
                is_dropping: false,
                ..
            })
        ));
    }

    #[test]
    fn drops_only_call_for_a_probe_while_the_peer_acknowledges() {
        let forged = |second| Delivery {
            segments_dropped: second,
            ..Delivery::default()
        };
        assert_eq!(
            findings(true, forged),
            [Finding::NeedsProbe, Finding::NeedsProbe]
        );
        assert_eq!(findings(false, forged), []);
    }
}
