//! Rediscovery: making a peer forget us, when something that it remembers keeps the session down.
//!
//! A peer whose GTSM drops our segments receives neither our Notification nor our SYN-ACK. FRR also
//! keeps the transport family that it chose on our first Hello. Both faults last as long as the
//! peer's adjacency. To end that, we propose a short hold time, and stay silent for longer.

use std::time::Duration;

use crate::peer::env::{Env, Timer};
use crate::peer::ids::SessionKey;

/// How long a neighbor is without a session before the first try, and between two tries.
const WAIT: Duration = Duration::from_secs(15);
/// If this many tries have not brought a session, something else is wrong.
const MAX_TRIES: u8 = 3;

/// Counts the tries since a neighbor's last session.
pub struct Rediscovery {
    tries: u8,
}

impl Rediscovery {
    /// The hold time that we propose, in seconds. FRR ignores a Hello with less.
    pub const SHORT_HOLD: u16 = 3;
    pub const SILENCE: Duration = Duration::from_secs(4);

    /// Begins the wait for a neighbor that is new, or that has just lost its session.
    pub fn start(key: SessionKey, env: &mut Env) -> Self {
        env.start_timer(Timer::Rediscover(key), WAIT);
        Self { tries: 0 }
    }

    /// Handles the end of a wait. Returns whether to try now, which needs `may_help`.
    pub fn take_try(&mut self, key: SessionKey, may_help: bool, env: &mut Env) -> bool {
        if self.tries >= MAX_TRIES {
            return false;
        }
        env.start_timer(Timer::Rediscover(key), WAIT);
        self.tries += u8::from(may_help);
        may_help
    }
}
