//! When one channel sends its Hellos, and by which path (RFC 5036 2.4).

use std::time::Duration;

use getset::{CopyGetters, Getters};
use tokio::time::Instant;

use super::{ChannelId, Env, Timer};
use crate::net::Path;
use crate::peer::env::{Action, OutgoingHello};
use crate::wire::{Hello, LdpId, Preference};

/// However many neighbors appear, a channel sends at most a burst of Hellos, and then one per gap.
const BURST: u32 = 4;
const GAP: Duration = Duration::from_millis(250);

#[derive(CopyGetters, Getters)]
pub struct HelloSender {
    id: ChannelId,
    /// `None` while the channel is closed.
    #[getset(get_copy = "pub")]
    path: Option<Path>,
    /// Whether we have joined the path's multicast group.
    #[getset(get_copy = "pub")]
    is_joined: bool,
    /// Why the last Hello could not be sent.
    #[getset(get = "pub")]
    error: Option<String>,
    /// No Hello goes out before this time, unless a new peer appears.
    silent_until: Option<Instant>,
    /// When the Hellos sent so far would have ended, had each waited for its gap.
    paced_until: Option<Instant>,
    /// The Dual-Stack capability of our last Hello.
    #[getset(get_copy = "pub")]
    announced: Option<Preference>,
}

impl HelloSender {
    pub(super) fn new(id: ChannelId) -> Self {
        Self {
            id,
            path: None,
            is_joined: false,
            error: None,
            silent_until: None,
            paced_until: None,
            announced: None,
        }
    }

    /// Starts to send by `path`, after listening for `silence`.
    pub(super) fn open(&mut self, path: Path, silence: Duration, env: &mut Env) {
        (self.path, self.silent_until) = (Some(path), Some(env.now + silence));
        env.timers.set(Timer::Hello(self.id), self.soonest(env.now));
    }

    /// Stops sending. Returns the path, if the channel was open.
    pub(super) fn close(&mut self, env: &mut Env) -> Option<Path> {
        let path = self.path.take()?;
        (self.is_joined, self.error) = (false, None);
        env.push(Action::LeaveGroup(path));
        env.timers.cancel(Timer::Hello(self.id));
        Some(path)
    }

    /// Sends no Hello for this long, unless a new peer appears.
    pub fn pause(&mut self, silence: Duration, env: &mut Env) {
        self.silent_until = Some(env.now + silence);
        env.start_timer(Timer::Hello(self.id), silence);
    }

    pub(super) fn resume(&mut self) {
        self.silent_until = None;
    }

    /// Brings the next Hello as far forward as the pace allows, and returns that time.
    pub fn send_soon(&self, env: &mut Env) -> Instant {
        let soonest = self.soonest(env.now);
        env.timers.bring_forward(Timer::Hello(self.id), soonest);
        soonest
    }

    fn soonest(&self, now: Instant) -> Instant {
        let owed = self.paced_until.map_or(Duration::ZERO, |until| until - now);
        now + owed.saturating_sub((BURST - 1) * GAP).min(GAP)
    }

    /// Sends `hello` unless the channel is silent, and sets the timer for the next Hello.
    pub fn send(&mut self, sender: LdpId, hello: Option<Hello>, interval: Duration, env: &mut Env) {
        let now = env.now;
        let silent_until = self.silent_until.filter(|&until| now < until);
        let hello = hello.filter(|_| silent_until.is_none());
        if let Some(hello) = &hello {
            self.announced = hello.dual_stack;
        }
        if let Some(path) = self.path {
            env.push(Action::SendHello(OutgoingHello {
                channel: self.id,
                path,
                is_joined: self.is_joined,
                sender,
                hello,
            }));
        }
        let from = self.paced_until.map_or(now, |until| until.max(now));
        self.paced_until = Some((from + GAP).min(now + BURST * GAP));
        let next = silent_until.unwrap_or(now + interval);
        env.timers.set(Timer::Hello(self.id), next);
    }

    /// Records how the last Hello fared. Returns the error, unless the Hello before had the same.
    pub(super) fn note_result(&mut self, is_joined: bool, error: Option<String>) -> Option<&str> {
        self.is_joined = is_joined;
        let earlier = std::mem::replace(&mut self.error, error);
        self.error.as_deref().filter(|_| earlier != self.error)
    }
}
