//! Running a router's core actors on their arbiters, and noticing when one of them ends.

use std::panic::AssertUnwindSafe;

use actix::dev::channel::{AddressReceiver, channel};
use actix::prelude::*;
use futures_util::FutureExt;
use tokio::sync::mpsc;
use tokio_util::sync::{CancellationToken, DropGuard};

/// How many `send`s may wait in a mailbox. Bulk traffic is bounded by permits instead.
const MAILBOX_CAPACITY: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// A thread for the sessions, one for the switch and routing, one for each shard, and one for
    /// the packets of virtual links.
    Threads,
    /// Everything on the calling thread, for a lab or a simulation.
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

pub struct Children {
    placement: Placement,
    supervisor: Recipient<Exited>,
    threads: Vec<Arbiter>,
    stop: CancellationToken,
    _stop_on_drop: DropGuard,
    /// Each child holds a sender, so the channel closes when the last has gone.
    alive: Option<(mpsc::Sender<()>, mpsc::Receiver<()>)>,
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
            alive: Some(mpsc::channel(1)),
        }
    }

    /// Where the next children run. None is the calling thread.
    pub fn arbiter(&mut self) -> Option<ArbiterHandle> {
        (self.placement == Placement::Threads).then(|| {
            let arbiter = Arbiter::new();
            let handle = arbiter.handle();
            self.threads.push(arbiter);
            handle
        })
    }

    pub fn start<A: Actor<Context = Context<A>>>(
        &self,
        name: &'static str,
        arbiter: &Option<ArbiterHandle>,
        mailbox: Mailbox<A>,
        create: impl FnOnce() -> A + Send + 'static,
    ) {
        let (supervisor, stop) = (self.supervisor.clone(), self.stop.clone());
        let alive = self.alive.as_ref().map(|(sender, _)| sender.clone());
        let spawn = move || {
            let actor = Context::with_receiver(mailbox.1).into_future(create());
            actix::spawn(async move {
                let ended = stop.run_until_cancelled(AssertUnwindSafe(actor).catch_unwind());
                if ended.await.is_some() {
                    supervisor.do_send(Exited(name));
                }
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
        let gone = self.alive.take().map(|(_, receiver)| receiver);
        async move {
            if let Some(mut gone) = gone {
                gone.recv().await;
            }
        }
    }
}

impl Drop for Children {
    fn drop(&mut self) {
        for thread in &self.threads {
            thread.stop();
        }
    }
}
