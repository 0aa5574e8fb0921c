//! Changing the MD5 key of a connection that stays up.
//!
//! TCP MD5 has one key at a time, and no way to announce the next (RFC 2385 4.5). But a segment with
//! the wrong key is only dropped, and TCP sends it again. So a session keeps its old key, and *tries*
//! the new one for a moment: when it is given that key, and whenever its socket drops segments, as
//! happens while the peer tries the new key too. The trial succeeds once the socket has accepted a
//! segment, which the peer must then have signed with the new key.
//!
//! One end may succeed just as the other gives up. That end then gets no answer under the old key, so
//! it tries again for long enough to meet a retransmission.
//!
//! [`KeyChange`] knows no socket and no clock. The session passes it TCP's counters.

use std::time::Duration;

use tokio::time::Instant;

use crate::config::Password;
use crate::net::Delivery;

/// The longest that a trial holds up the session's messages while the old key works.
const LONGEST_TRIAL: Duration = Duration::from_secs(1);
/// TCP's counters are read this often in the time of a trial, so that the peer's trial is noticed.
const LOOKS_PER_TRIAL: u32 = 8;
/// Forged segments are dropped too. They can start a trial only this many trial times after the last.
const PAUSE_IN_TRIALS: u32 = 4;
/// Two ends may miss each other's trials, so trials are repeated, at intervals that double.
const FIRST_RETRY: Duration = Duration::from_secs(15);
const LAST_RETRY: Duration = Duration::from_secs(3600);

#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    /// Sign with this key from now on, and send a KeepAlive.
    Sign(Password),
    /// Both ends use the new key.
    Done,
}

pub struct KeyChange {
    old: Password,
    new: Password,
    trial_time: Duration,
    trial: Option<Trial>,
    next_retry: Instant,
    retry_wait: Duration,
    /// Until this time, dropped segments start no trial.
    paused_until: Instant,
    /// Whether the socket has dropped segments, and accepted none since.
    is_dropping: bool,
    /// The failed trials after which the socket has accepted nothing.
    silence: Option<Silence>,
    last: Delivery,
    due: Instant,
}

struct Trial {
    start: Instant,
    end: Instant,
}

#[derive(Clone, Copy)]
struct Silence {
    since: Instant,
    /// By this time the peer should have acknowledged the KeepAlive that ended the last trial.
    next_trial: Instant,
}

impl KeyChange {
    /// The first trial is due at once. A trial is short enough to leave the KeepAlive timer time.
    pub fn new(old: Password, new: Password, keepalive: Duration, now: Instant) -> Self {
        Self {
            old,
            new,
            trial_time: LONGEST_TRIAL.min(keepalive / 6),
            trial: None,
            next_retry: now,
            retry_wait: FIRST_RETRY,
            paused_until: now,
            is_dropping: false,
            silence: None,
            last: Delivery::default(),
            due: now,
        }
    }

    /// The key that the peer is known to have.
    pub fn into_old_key(self) -> Password {
        self.old
    }

    /// When to [`observe`](Self::observe) next.
    pub fn due(&self) -> Instant {
        self.due
    }

    /// Takes the counters from just after a `Step::Sign`, so that no segment under the earlier key
    /// counts for the later one.
    pub fn note_signed(&mut self, delivery: Delivery) {
        self.last = delivery;
    }

    pub fn observe(&mut self, delivery: Delivery, now: Instant) -> Option<Step> {
        let last = std::mem::replace(&mut self.last, delivery);
        let has_accepted = delivery.segments_received != last.segments_received;
        self.due = now + self.trial_time / LOOKS_PER_TRIAL;
        if self.trial.is_none() {
            self.is_dropping = delivery.is_dropping_since(last, self.is_dropping);
            self.silence.take_if(|_| has_accepted);
            return self.begin_trial(now);
        }
        if has_accepted {
            return Some(Step::Done);
        }
        let Trial { start, end } = self.trial.take_if(|trial| now >= trial.end)?;
        self.silence = Some(Silence {
            since: self.silence.map_or(start, |silence| silence.since),
            next_trial: now + (end - start).max((PAUSE_IN_TRIALS - 1) * self.trial_time),
        });
        Some(Step::Sign(self.old.clone()))
    }

    fn begin_trial(&mut self, now: Instant) -> Option<Step> {
        let mut length = self.trial_time;
        if let Some(silence) = self.silence.filter(|it| now >= it.next_trial) {
            // TCP's waits double, so it retransmits within about as long as it has waited so far.
            length = 2 * (now - silence.since);
        } else if now >= self.next_retry {
            self.next_retry = now + self.retry_wait;
            self.retry_wait = LAST_RETRY.min(2 * self.retry_wait);
        } else if self.is_dropping && now >= self.paused_until {
            self.paused_until = now + PAUSE_IN_TRIALS * self.trial_time;
        } else {
            return None;
        }
        self.is_dropping = false;
        let (start, end) = (now, now + length);
        self.trial = Some(Trial { start, end });
        Some(Step::Sign(self.new.clone()))
    }
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;
    use serde::de::value::{Error, StrDeserializer};

    use super::*;

    fn key(text: &str) -> Password {
        Password::deserialize(StrDeserializer::<Error>::new(text)).unwrap()
    }

    /// Returns the steps of 14 s, each with its time in milliseconds. The socket accepts a segment
    /// at each of the times in `accepts`, and none of our bytes is ever acknowledged.
    fn steps(accepts: &[u64]) -> Vec<(u64, Step)> {
        let start = Instant::now();
        let mut change = KeyChange::new(key("old"), key("new"), Duration::from_secs(180), start);
        let (mut delivery, mut steps) = (Delivery::default(), Vec::new());
        for time in (0..14_000).step_by(125) {
            delivery.segments_received += u32::from(accepts.contains(&time));
            let step = change.observe(delivery, start + Duration::from_millis(time));
            steps.extend(step.map(|step| (time, step)));
            if matches!(steps.last(), Some((_, Step::Done))) {
                break;
            }
        }
        steps
    }

    #[test]
    fn the_peers_segment_proves_the_new_key_although_ours_waits_for_retransmission() {
        assert_eq!(
            steps(&[250]),
            [(0, Step::Sign(key("new"))), (250, Step::Done)]
        );
    }

    #[test]
    fn a_session_stays_with_an_old_key_that_works() {
        let trial = [(0, Step::Sign(key("new"))), (1000, Step::Sign(key("old")))];
        assert_eq!(steps(&[1500]), trial);
    }

    #[test]
    fn a_session_whose_peer_has_moved_on_waits_for_its_retransmission() {
        let later = [(4000, Step::Sign(key("new"))), (7250, Step::Done)];
        assert_eq!(steps(&[7250])[2..], later);
    }
}
