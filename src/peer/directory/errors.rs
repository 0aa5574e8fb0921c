//! Why a peer's last session ended, and what has kept the next one down.
//!
//! The two are kept apart, because a peer that has gone causes a series of errors. Only the first
//! of them tells a clean stop from a crash or a freeze.

use std::collections::VecDeque;
use std::time::{Duration, SystemTime};

use humantime::format_rfc3339_seconds;
use tokio::time::Instant;

use crate::peer::failure::Failure;
use crate::peer::view::DatedFailure;

/// How long the failure of a session counts as recent, and how many such failures are kept.
const RECENT: Duration = Duration::from_secs(15 * 60);
const MAX_RECENT: usize = 100;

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
    /// When the latest sessions ended that nobody meant to end, newest first.
    failures: VecDeque<Instant>,
}

impl Errors {
    pub fn session_began(&mut self) {
        self.obstacle = None;
    }

    pub fn session_ended(&mut self, failure: &Failure, now: SystemTime) {
        (self.loss, self.is_silent) = (Some(dated(failure, now)), true);
        if !failure.is_planned {
            self.failures.push_front(Instant::now());
            self.failures.truncate(MAX_RECENT);
        }
    }

    pub fn recent_failures(&self) -> usize {
        self.failures.partition_point(|it| it.elapsed() < RECENT)
    }

    pub fn hello_heard(&mut self) {
        self.is_silent = false;
    }

    /// Records why an attempt failed. Returns whether the reason is a new one.
    pub fn attempt_failed(&mut self, failure: &Failure, now: SystemTime) -> bool {
        // The kernel of a stopped peer refuses us with its default TTL, which GTSM drops too.
        if self.is_silent && (failure.is_absence() || failure.by_gtsm) {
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
