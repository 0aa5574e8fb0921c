//! Having a peer forget us, when it holds on to something that keeps the next session down.
//!
//! A peer whose GTSM drops our segments hears neither our Notification nor our SYN-ACK. FRR also
//! keeps the transport family that it chose on our first Hello. Both last as long as its adjacency,
//! which we can end: we propose a short hold time, and stay silent for longer than that.

use std::time::Duration;

use tokio::time::Instant;
use tracing::info;

use super::{Discovery, Timer};
use crate::peer::SessionKey;

/// How long a neighbor may be without a session before this is tried, and between two tries.
pub const REDISCOVERY_WAIT: Duration = Duration::from_secs(15);
/// In seconds. FRR ignores a Hello with less.
const SHORT_HOLD: u16 = 3;
const SILENCE: Duration = Duration::from_secs(4);
/// If so many have not brought a session, something else is wrong.
const MOST_TRIES: u8 = 3;

impl Discovery {
    pub(super) fn rediscover(&mut self, key: SessionKey) {
        let Some(neighbor) = self.neighbors.get(&key) else {
            return;
        };
        if neighbor.is_operational() || neighbor.rediscoveries >= MOST_TRIES {
            return;
        }
        self.timers
            .set_after(Timer::Rediscover(key), REDISCOVERY_WAIT);
        let channels = neighbor.channels.clone();
        let may_seem_single_stack = neighbor.stack.is_dual()
            && neighbor.announced.is_some()
            && channels.iter().any(|&id| !self.stack_of(id).is_dual());
        // Silence on a shared link would cost its other peers their adjacencies.
        let is_alone = |id| {
            self.channels
                .get(id)
                .is_some_and(|it| it.adjacencies.len() == 1)
        };
        if !(neighbor.gtsm.is_waived() || may_seem_single_stack) || !channels.iter().all(is_alone) {
            return;
        }
        info!(peer = %key.peer, "Hellos pause, so that the peer discovers us afresh");
        for id in channels {
            self.send_hello_with(id, Some(SHORT_HOLD));
            if let Some(channel) = self.channels.get_mut(&id) {
                channel.silent_until = Some(Instant::now() + SILENCE);
                self.timers.set_after(Timer::Hello(id), SILENCE);
            }
        }
        if let Some(neighbor) = self.neighbors.get_mut(&key) {
            neighbor.rediscoveries += 1;
        }
    }
}
