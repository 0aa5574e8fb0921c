//! How many adjacencies there may be, and how many Hellos are answered out of turn.

use std::net::IpAddr;
use std::time::Duration;

use tokio::time::Instant;

use super::channel::{Channel, Role};
use crate::config::{Limit, Limits};

const SECOND: Duration = Duration::from_secs(1);

pub struct Quota {
    limits: Limits,
    adjacencies: usize,
    /// Those that no target calls for. Together they count as one interface.
    uninvited: usize,
    /// When the present second of answers began, and how many it has had.
    second: Instant,
    answers: usize,
}

impl Quota {
    pub fn new(limits: &Limits) -> Self {
        Self {
            limits: limits.clone(),
            adjacencies: 0,
            uninvited: 0,
            second: Instant::now(),
            answers: 0,
        }
    }

    /// The limit that one more adjacency would pass. Without a channel, it needs one to answer on.
    pub fn obstacle(&self, channel: Option<&Channel>, source: IpAddr) -> Option<Limit> {
        let on_interface = match channel.map(|channel| (channel.role, channel.adjacencies.len())) {
            // No crowd may keep out a peer that the operator has named.
            Some((Role::Initiator, 0)) => return None,
            Some((Role::Initiator | Role::Link, count)) => count,
            Some((Role::Responder, _)) | None => self.uninvited,
        };
        let siblings = channel
            .into_iter()
            .flat_map(|channel| channel.adjacencies.values());
        let of_source = siblings.filter(|adjacency| adjacency.source == source);
        if self.adjacencies >= self.limits.adjacencies {
            Some(Limit::Adjacencies)
        } else if on_interface >= self.limits.adjacencies_per_interface {
            Some(Limit::AdjacenciesPerInterface)
        } else if of_source.count() >= self.limits.adjacencies_per_source {
            Some(Limit::AdjacenciesPerSource)
        } else {
            (channel.is_none() && !self.has_answers()).then_some(Limit::HelloAnswers)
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

    /// Whether a Hello may be answered now. If so, that counts.
    pub fn take_answer(&mut self) -> bool {
        if self.second.elapsed() >= SECOND {
            (self.second, self.answers) = (Instant::now(), 0);
        }
        let allowed = self.has_answers();
        self.answers += usize::from(allowed);
        allowed
    }

    fn has_answers(&self) -> bool {
        self.answers < self.limits.hello_answers || self.second.elapsed() >= SECOND
    }
}
