//! The limits on adjacencies, and on immediate replies to Hellos.

use std::net::IpAddr;
use std::time::Duration;

use tokio::time::Instant;

use super::{Channel, Env, Role};
use crate::config::Limit;

#[derive(Default)]
pub struct Quota {
    adjacencies: usize,
    /// The targeted adjacencies that we did not ask for. Together they count as one interface.
    uninvited: usize,
    /// When the present second of replies ends, and how many replies it has had.
    second_ends: Option<Instant>,
    replies: usize,
}

impl Quota {
    /// The limit that one more adjacency on `channel` would exceed. `None` stands for the new
    /// channel that would answer an uninvited targeted Hello.
    pub fn exceeded(&self, channel: Option<&Channel>, source: IpAddr, env: &Env) -> Option<Limit> {
        let on_interface = match channel.map(|it| (it.role(), it.adjacencies().len())) {
            // Other peers must not keep out a peer that the operator has named.
            Some((Role::Initiator, 0)) => return None,
            Some((Role::Initiator | Role::Link, count)) => count,
            Some((Role::Responder, _)) | None => self.uninvited,
        };
        let others = channel.iter().flat_map(|it| it.adjacencies().values());
        let from_source = others.filter(|it| it.latest().arrival.source == source);
        let limits = &env.config.limits;
        if self.adjacencies >= limits.adjacencies {
            Some(Limit::Adjacencies)
        } else if on_interface >= limits.adjacencies_per_interface {
            Some(Limit::AdjacenciesPerInterface)
        } else if from_source.count() >= limits.adjacencies_per_source {
            Some(Limit::AdjacenciesPerSource)
        } else {
            (channel.is_none() && !self.may_reply(env)).then_some(Limit::HelloAnswers)
        }
    }

    pub fn add(&mut self, role: Role) {
        self.adjacencies += 1;
        self.uninvited += usize::from(role == Role::Responder);
    }

    pub fn remove(&mut self, role: Role) {
        self.adjacencies -= 1;
        self.uninvited -= usize::from(role == Role::Responder);
    }

    /// Counts an immediate reply to a Hello. Returns false if this second has no room for it.
    pub fn take_reply(&mut self, env: &Env) -> bool {
        if self.is_second_over(env.now) {
            (self.second_ends, self.replies) = (Some(env.now + Duration::from_secs(1)), 0);
        }
        let is_allowed = self.may_reply(env);
        self.replies += usize::from(is_allowed);
        is_allowed
    }

    fn may_reply(&self, env: &Env) -> bool {
        self.replies < env.config.limits.hello_answers || self.is_second_over(env.now)
    }

    fn is_second_over(&self, now: Instant) -> bool {
        self.second_ends.is_none_or(|end| now >= end)
    }
}
