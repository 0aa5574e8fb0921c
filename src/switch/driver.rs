//! What carries out the switch's decisions. A driver runs on the switch's thread.

use std::sync::Arc;
use std::task::{Context, Poll};

use super::Operation;
use super::entry::{Counters, Key};
use crate::config::Config;

pub trait Driver: Send {
    /// Runs once, before all else.
    fn start(&mut self) {}

    /// The interfaces may have changed.
    fn reconfigure(&mut self, _: &Arc<Config>) {}

    /// Whether `apply` may be called. Commits wait meanwhile.
    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<()> {
        Poll::Ready(())
    }

    /// Puts the operations into effect, in order. Each `Connect` that it could not is returned, in
    /// the same order, and must leave no earlier version of its entry forwarding.
    fn apply(&mut self, operations: &[Operation]) -> Vec<Refusal>;

    /// Entries that went missing, or were changed, behind the switch's back. Each is applied again.
    fn poll_damage(&mut self, _: &mut Context<'_>) -> Poll<Damage> {
        Poll::Pending
    }

    fn counters(&self, _: Key) -> Option<Counters> {
        None
    }

    /// Removes what it has installed. Nothing is applied after this.
    fn close(&mut self) {}
}

pub struct Refusal {
    /// The operation's place in its batch.
    pub index: usize,
    pub reason: String,
}

pub enum Damage {
    Entries(Vec<Key>),
    /// It cannot tell which.
    Everything,
}
