//! Changing the MD5 key of a connection that stays up.
//!
//! TCP MD5 has one key at a time, and no way to announce the next (RFC 2385 4.5). But a segment with
//! the wrong key is only dropped, and TCP sends it again. So a session keeps its old key, and *tries*
//! the new one for a moment: when it is given that key, and whenever its socket drops segments, as
//! happens while the peer tries the new key too. The trial succeeds once the peer has acknowledged
//! bytes that were never sent under the old key.
//!
//! [`KeyChange`] knows no socket and no clock. The session passes it TCP's counters.

use std::time::Duration;

use tokio::time::Instant;

use crate::config::Password;
use crate::net::Delivery;

/// The longest that a trial holds up the session's messages without an acknowledgment.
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
    last: Delivery,
    due: Instant,
}

struct Trial {
    /// How many bytes had been written when the trial began.
    written: u64,
    end: Instant,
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

    pub fn observe(&mut self, delivery: Delivery, now: Instant) -> Option<Step> {
        let last = std::mem::replace(&mut self.last, delivery);
        self.due = now + self.trial_time / LOOKS_PER_TRIAL;
        let Some(trial) = &mut self.trial else {
            self.is_dropping = delivery.is_dropping_since(last, self.is_dropping);
            return self.begin_trial(delivery, now);
        };
        if delivery.acknowledged > trial.written {
            return Some(Step::Done);
        }
        // Behind a long queue, the bytes that prove the new key take longer.
        if delivery.acknowledged != last.acknowledged {
            trial.end = now + self.trial_time;
        }
        self.trial.take_if(|trial| now >= trial.end)?;
        Some(Step::Sign(self.old.clone()))
    }

    fn begin_trial(&mut self, delivery: Delivery, now: Instant) -> Option<Step> {
        if now >= self.next_retry {
            self.next_retry = now + self.retry_wait;
            self.retry_wait = LAST_RETRY.min(2 * self.retry_wait);
        } else if self.is_dropping && now >= self.paused_until {
            self.paused_until = now + PAUSE_IN_TRIALS * self.trial_time;
        } else {
            return None;
        }
        self.is_dropping = false;
        self.trial = Some(Trial {
            written: delivery.acknowledged + delivery.unacknowledged as u64,
            end: now + self.trial_time,
        });
        Some(Step::Sign(self.new.clone()))
    }
}
