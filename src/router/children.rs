//! Running a router's core actors on their arbiters, and noticing when one of them ends.

use std::panic::AssertUnwindSafe;

use actix::dev::channel::{AddressReceiver, channel};
use actix::prelude::*;
use actix_rt::{Arbiter, ArbiterHandle};
use futures_util::FutureExt;
use tokio::time::{Instant, sleep};
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::TaskTracker;
use tracing::error;

use crate::runtime::restart_delay::RestartDelay;
use crate::telemetry::Metrics;

/// How many `send`s may wait in a mailbox. Bulk traffic is bounded by permits instead.
const MAILBOX_CAPACITY: usize = 256;
/// How often an actor is restarted without a quiet minute in between. One more failure ends the
/// router.
const MAX_RESTARTS: u32 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// A thread for the sessions, one for the switch and routing, one for each shard, and one for
    /// the packets of virtual links.
    Threads,
    /// Every actor runs on the calling thread, as in a lab or a simulation.
    Here,
}

/// An actor's address, before there is an actor. It lets actors that know each other be built.
pub struct Mailbox<A: Actor>(Addr<A>, AddressReceiver<A>);

impl<A: Actor<Context = Context<A>>> Mailbox<A> {
    pub fn new() -> Self {
        let (sender, receiver) = channel(MAILBOX_CAPACITY);
        Self(Addr::new(sender), receiver)
    }

    pub fn address(&self) -> Addr<A> {
        self.0.clone()
    }

    pub fn run(self, actor: A) {
        Context::with_receiver(self.1).run(actor);
    }
}

/// A child has panicked or stopped.
#[derive(Message)]
#[rtype(result = "()")]
pub struct Exited(pub &'static str);

/// Sends `Exited` when it is dropped, so that no way of ending goes unreported.
struct ExitNotice(&'static str, Recipient<Exited>);

impl Drop for ExitNotice {
    fn drop(&mut self) {
        self.1.do_send(Exited(self.0));
    }
}

pub struct Children {
    placement: Placement,
    supervisor: Recipient<Exited>,
    threads: Vec<Arbiter>,
    stop: CancellationToken,
    _stop_on_drop: DropGuard,
    /// Each child holds a token of this tracker.
    alive: TaskTracker,
}

impl Children {
    pub fn new(placement: Placement, supervisor: Recipient<Exited>) -> Self {
        let stop = CancellationToken::new();
        Self {
            placement,
            supervisor,
            threads: Vec::new(),
            _stop_on_drop: stop.clone().drop_guard(),
            stop,
            alive: TaskTracker::new(),
        }
    }

    /// Starts a thread for children, or returns `None` if they run on the calling thread. Linux
    /// shows 15 bytes of `name`.
    pub fn arbiter(&mut self, name: impl ToString) -> Option<ArbiterHandle> {
        (self.placement == Placement::Threads).then(|| {
            let name = name.to_string();
            let arbiter = Arbiter::builder().name(move |_, _| name.clone()).build();
            let handle = arbiter.handle();
            self.threads.push(arbiter);
            handle
        })
    }

    /// Starts a child whose end also ends the router.
    pub fn start<A: Actor<Context = Context<A>>>(
        &self,
        name: &'static str,
        arbiter: &Option<ArbiterHandle>,
        mailbox: Mailbox<A>,
        create: impl FnOnce() -> A + Send + 'static,
    ) {
        self.spawn(name, arbiter, move |notice| async move {
            let mut actor = Context::with_receiver(mailbox.1).into_future(create());
            let _ = AssertUnwindSafe(&mut actor).catch_unwind().await;
            drop(notice);
        });
    }

    /// Starts a child that is restarted with its mailbox after a panic, unless it keeps failing.
    pub fn supervise<A: Supervised<Context = Context<A>> + Send>(
        &self,
        name: &'static str,
        arbiter: &Option<ArbiterHandle>,
        mailbox: Mailbox<A>,
        actor: A,
        metrics: &Metrics,
    ) {
        let mut restarts = RestartDelay::new(name, metrics);
        self.spawn(name, arbiter, move |notice| async move {
            let began = Instant::now();
            let mut actor = Context::with_receiver(mailbox.1).into_future(actor);
            while AssertUnwindSafe(&mut actor).catch_unwind().await.is_err() {
                let delay = restarts.after_failure(began.elapsed());
                if restarts.recent() > MAX_RESTARTS {
                    break;
                }
                error!(actor = %name, ?delay, "an actor failed, and is restarted");
                sleep(delay).await;
                if !actor.restart() {
                    break;
                }
            }
            drop(notice);
        });
    }

    fn spawn<F: Future<Output = ()> + 'static>(
        &self,
        name: &'static str,
        arbiter: &Option<ArbiterHandle>,
        run: impl FnOnce(ExitNotice) -> F + Send + 'static,
    ) {
        let (notice, stop) = (ExitNotice(name, self.supervisor.clone()), self.stop.clone());
        let alive = self.alive.token();
        let spawn = move || {
            actix::spawn(async move {
                stop.run_until_cancelled(run(notice)).await;
                drop(alive);
            });
        };
        match arbiter {
            Some(arbiter) => drop(arbiter.spawn_fn(spawn)),
            None => spawn(),
        }
    }

    /// Ends every child, and resolves when their sockets are closed.
    pub fn stop(&mut self) -> impl Future<Output = ()> + use<> {
        self.stop.cancel();
        self.alive.close();
        let alive = self.alive.clone();
        async move { alive.wait().await }
    }
}

impl Drop for Children {
    fn drop(&mut self) {
        for thread in &self.threads {
            thread.stop();
        }
    }
}
