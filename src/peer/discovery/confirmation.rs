//! Hellos are not signed, so a single one does not end or narrow a session that is (RFC 5036 5.1).
//!
//! A peer that has really changed goes on saying so, and is believed one Hello later.

use std::time::Duration;

use tokio::time::Instant;

use super::Discovery;
use super::adjacency::Heard;
use super::channel::ChannelId;
use super::neighbor::Neighbor;
use super::rejection::Rejection;
use crate::peer::SessionKey;

/// This is longer than any usual Hello interval.
const MEMORY: Duration = Duration::from_secs(60);

/// Remembers when a Hello last contradicted a session.
#[derive(Default)]
pub struct Contradictions(Option<Instant>);

impl Contradictions {
    /// Notes one, and returns whether it repeats a recent one.
    fn note(&mut self, now: Instant) -> bool {
        self.0.replace(now).is_some_and(|last| now < last + MEMORY)
    }
}

impl Discovery {
    pub(super) fn check_confirmed(
        &mut self,
        heard: &Heard,
        id: ChannelId,
        key: SessionKey,
    ) -> Result<(), Rejection> {
        let is_signed = |it: &&Neighbor| it.is_operational() && self.password(key.peer).is_some();
        let signed = self.neighbors.get(&key).filter(is_signed);
        if signed.is_some_and(|neighbor| self.contradicts(heard, id, key, neighbor))
            && let Some(neighbor) = self.neighbors.get_mut(&key)
            && !neighbor.contradictions.note(Instant::now())
        {
            return Err(Rejection::Unconfirmed);
        }
        Ok(())
    }

    fn contradicts(
        &self,
        heard: &Heard,
        id: ChannelId,
        key: SessionKey,
        neighbor: &Neighbor,
    ) -> bool {
        let (is_dual, theirs) = (self.stack_with(key, id).is_dual(), heard.hello.dual_stack);
        if let Some(adjacency) = self.adjacency(id, key) {
            return is_dual && theirs != adjacency.dual_stack;
        }
        let is_noncompliant = theirs.is_none() && !neighbor.runs_over(id.family());
        let channels = neighbor.channels.iter().copied().chain([id]).collect();
        let mode = self.proposal(key, &channels, &self.config).advertisement;
        (is_dual && (theirs != neighbor.announced || is_noncompliant))
            || neighbor.advertisement != Some(mode)
    }
}
