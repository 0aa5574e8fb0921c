//! How an actor that owns sockets and timers is driven: by one future, and one timer.
//!
//! actix polls all of an actor's futures whenever the actor wakes, so one future and one timer are
//! the cheapest. The actor also decides the order and the size of each piece of work.

use std::collections::{BTreeMap, BTreeSet};
use std::pin::Pin;
use std::task::{self, Poll};
use std::time::Duration;

use actix::{Actor, ActorFuture};
use tokio::time::{Instant, Sleep, sleep_until};

pub trait PollActor: Actor {
    /// Reads the actor's sockets and fires its timers. It runs whenever the actor wakes, after its
    /// messages are handled. It does a bounded amount of work, and wakes `task` if more is left.
    fn poll_io(&mut self, ctx: &mut Self::Context, task: &mut task::Context<'_>);
}

/// The future that calls [`PollActor::poll_io`] until the actor stops.
pub struct PollLoop;

impl<A: PollActor> ActorFuture<A> for PollLoop {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        actor: &mut A,
        ctx: &mut A::Context,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        actor.poll_io(ctx, task);
        Poll::Pending
    }
}

#[derive(Default)]
pub struct WakeTimer(Option<Pin<Box<Sleep>>>);

impl WakeTimer {
    /// Wakes `task` no later than `time`. A timer that is set for an earlier time is left
    /// running, so a deadline that keeps moving away costs nothing.
    pub fn wake_by(&mut self, time: Instant, task: &mut task::Context<'_>) {
        let sleep = self.0.get_or_insert_with(|| Box::pin(sleep_until(time)));
        if sleep.is_elapsed() || time < sleep.deadline() {
            sleep.as_mut().reset(time);
        }
        if sleep.as_mut().poll(task).is_ready() {
            task.waker().wake_by_ref();
        }
    }
}

/// Many timers, each named by a key. Timers that are due at the same instant fire in the keys'
/// order.
#[derive(smart_default::SmartDefault)]
pub struct Deadlines<K> {
    times: BTreeMap<K, Instant>,
    queue: BTreeSet<(Instant, K)>,
}

impl<K: Copy + Ord> Deadlines<K> {
    pub fn get(&self, key: K) -> Option<Instant> {
        self.times.get(&key).copied()
    }

    pub fn set(&mut self, key: K, time: Instant) {
        self.cancel(key);
        self.times.insert(key, time);
        self.queue.insert((time, key));
    }

    pub fn set_after(&mut self, key: K, delay: Duration) {
        self.set(key, Instant::now() + delay);
    }

    /// Brings a running timer forward to `time`, if that is sooner.
    pub fn bring_forward(&mut self, key: K, time: Instant) {
        if self.get(key).is_some_and(|due| time < due) {
            self.set(key, time);
        }
    }

    /// Sets a timer to `time`, unless it is running and is due later than that.
    pub fn postpone(&mut self, key: K, time: Instant) {
        if self.get(key).is_none_or(|due| due < time) {
            self.set(key, time);
        }
    }

    pub fn cancel(&mut self, key: K) {
        if let Some(time) = self.times.remove(&key) {
            self.queue.remove(&(time, key));
        }
    }

    pub fn next(&self) -> Option<Instant> {
        self.queue.first().map(|&(time, _)| time)
    }

    pub fn pop_due(&mut self, now: Instant) -> Option<K> {
        let &(_, key) = self.queue.first().filter(|(time, _)| *time <= now)?;
        self.cancel(key);
        Some(key)
    }
}
