//! Why a peer's last session ended, and what has kept the next one down.
//!
//! The two are kept apart, because a peer that has gone causes a series of errors. Only the first
//! of them tells a clean stop from a crash or a freeze.

use std::time::SystemTime;

use humantime::format_rfc3339_seconds;

use crate::peer::failure::Failure;
use crate::peer::view::DatedFailure;

#[derive(Default, getset::Getters)]
pub struct Errors {
    /// Why the last session ended.
    #[getset(get = "pub")]
    loss: Option<DatedFailure>,
    /// Why the latest attempt since then failed.
    #[getset(get = "pub")]
    obstacle: Option<DatedFailure>,
    /// Whether no Hello has come since the loss. The loss then explains the peer's absence.
    is_silent: bool,
}

impl Errors {
    pub fn session_began(&mut self) {
        self.obstacle = None;
    }

    pub fn session_ended(&mut self, failure: &Failure, now: SystemTime) {
        (self.loss, self.is_silent) = (Some(dated(failure, now)), true);
    }

    pub fn hello_heard(&mut self) {
        self.is_silent = false;
    }

    /// Records why an attempt failed. Returns whether the reason is a new one.
    pub fn attempt_failed(&mut self, failure: &Failure, now: SystemTime) -> bool {
        if self.is_silent && failure.is_absence() {
            return false;
        }
        let is_new = self.latest() != Some(failure);
        self.obstacle = Some(dated(failure, now));
        is_new
    }

    pub fn latest(&self) -> Option<&Failure> {
        Some(&self.obstacle.as_ref().or(self.loss.as_ref())?.failure)
    }

    /// The one error to show: a refusal, or else the loss, or else any obstacle.
    pub fn most_informative(&self) -> Option<&DatedFailure> {
        let refusal = self.obstacle.as_ref().filter(|it| !it.failure.is_absence());
        refusal.or(self.loss.as_ref()).or(self.obstacle.as_ref())
    }
}

fn dated(failure: &Failure, now: SystemTime) -> DatedFailure {
    DatedFailure {
        failure: failure.clone(),
        // The formatter cannot write a time before 1970.
        time: format_rfc3339_seconds(now.max(SystemTime::UNIX_EPOCH)).to_string(),
    }
}
