//! Light actors: actix's `Actor` and `Handler`, without a task or a channel each.
//!
//! A control block has its own state, address and life cycle, but its mail waits in one queue that
//! the shard's blocks share. A send only queues. The queue is emptied before the next event from
//! outside is admitted, so it only ever holds the mail of one FEC, and no message from a peer can
//! fall between two steps of a splice.

use std::collections::VecDeque;
use std::marker::PhantomData;
use std::num::NonZeroU64;

use actix::{Actor, ActorContext, ActorState, Handler};

use super::block::Block;
use super::census::{MachineName, StateName};
use super::context::Context;
use super::mail::{AnyMessage, EventName};

/// Names an actor. A shard never uses one twice, so late mail cannot reach a stranger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ActorId(NonZeroU64);

impl ActorId {
    /// The registry of the FEC at hand.
    pub const REGISTRY: Self = Self(NonZeroU64::MIN);

    pub fn number(self) -> u64 {
        self.0.get()
    }
}

/// Where to send the messages that an `A` handles.
#[derive(Debug)]
pub struct Address<A>(ActorId, PhantomData<fn(A)>);

impl<A> Address<A> {
    pub const fn new(id: ActorId) -> Self {
        Self(id, PhantomData)
    }

    pub fn id(self) -> ActorId {
        self.0
    }

    /// Queues `message`. If the actor has retired by its turn, the registry gets it back.
    pub fn do_send<M>(self, message: M, ctx: &mut Context)
    where
        A: Handler<M>,
        M: actix::Message + Into<AnyMessage>,
    {
        ctx.queue.post(self.0, message);
    }
}

impl<A> Clone for Address<A> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<A> Copy for Address<A> {}

/// The queue, and the life cycle of the actor whose turn it is.
pub struct Queue {
    queue: VecDeque<(ActorId, AnyMessage)>,
    /// Spawned, and not yet adopted by the registry.
    pub newborn: Vec<(ActorId, Block)>,
    current: ActorId,
    state: ActorState,
    /// The state in which the census has the block whose turn it is.
    pub counted: Option<StateName>,
    last_id: NonZeroU64,
}

impl Default for Queue {
    fn default() -> Self {
        Self {
            queue: VecDeque::new(),
            newborn: Vec::new(),
            current: ActorId::REGISTRY,
            state: ActorState::Running,
            counted: None,
            last_id: ActorId::REGISTRY.0,
        }
    }
}

impl Queue {
    pub fn fresh_id(&mut self) -> ActorId {
        self.last_id = self.last_id.saturating_add(1);
        ActorId(self.last_id)
    }

    pub fn post(&mut self, to: ActorId, mail: impl Into<AnyMessage>) {
        self.queue.push_back((to, mail.into()));
    }

    /// Readdresses the mail being handled, which keeps its place at the head of the queue.
    pub fn pass_on(&mut self, to: ActorId, mail: impl Into<AnyMessage>) {
        self.queue.push_front((to, mail.into()));
    }

    pub fn next(&mut self) -> Option<(ActorId, AnyMessage)> {
        self.queue.pop_front()
    }

    pub fn enter(&mut self, actor: ActorId) {
        (self.current, self.state, self.counted) = (actor, ActorState::Running, None);
    }

    pub fn counted_state(&self, block: ActorId) -> Option<StateName> {
        self.counted.filter(|_| block == self.current)
    }

    /// Returns the blocks that had not started, and the mail that was not delivered.
    pub fn clear(&mut self) -> (Vec<(ActorId, Block)>, Vec<AnyMessage>) {
        let mail = self.queue.drain(..).map(|(_, mail)| mail).collect();
        (std::mem::take(&mut self.newborn), mail)
    }

    pub fn current(&self) -> ActorId {
        self.current
    }
}

impl Context {
    /// Creates a control block of the FEC at hand. It starts before it gets any mail.
    pub fn spawn<A: Into<Block>>(&mut self, actor: A) -> Address<A> {
        let id = self.queue.fresh_id();
        self.queue.newborn.push((id, actor.into()));
        Address::new(id)
    }

    /// The address of the actor whose turn it is.
    pub fn address<A>(&self, _: &A) -> Address<A> {
        Address::new(self.queue.current)
    }
}

impl ActorContext for Context {
    fn stop(&mut self) {
        self.queue.state = ActorState::Stopping;
    }

    fn terminate(&mut self) {
        self.queue.state = ActorState::Stopped;
    }

    fn state(&self) -> ActorState {
        self.queue.state
    }
}

/// One of RFC 3215's state machines. `machine!` implements this.
pub trait Machine: Actor<Context = Context> {
    const NAME: MachineName;
    const STATES: &[StateName];
    const EVENTS: &[EventName];

    fn state_name(&self) -> StateName;

    /// Calls the `Handler` for this mail, or returns it if there is none.
    fn receive(&mut self, mail: AnyMessage, ctx: &mut Context) -> Result<(), AnyMessage>;
}

/// Declares the states of a machine.
macro_rules! states {
    ($(#[$doc:meta])* $visibility:vis $type:ident { $($state:ident),* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        $visibility enum $type {
            $($state),*
        }

        impl $type {
            $visibility const NAMES: &[$crate::lsp::StateName] = &[$($crate::lsp::StateName::$state),*];

            $visibility fn name(self) -> $crate::lsp::StateName {
                Self::NAMES[self as usize]
            }
        }
    };
}

/// Declares a block's `Event`, and a `Handler` for each event that calls the block's `step`.
macro_rules! machine {
    ($block:ident is $name:ident, events [$($event:ident),* $(,)?]) => {
        #[allow(dead_code, reason = "some events say all by their kind, and machines differ in which")]
        enum Event {
            $($event($event)),*
        }

        $(impl actix::Handler<$event> for $block {
            type Result = ();

            fn handle(&mut self, message: $event, ctx: &mut Context) {
                self.step(Event::$event(message), ctx);
            }
        })*

        impl $crate::lsp::actor::Machine for $block {
            const NAME: $crate::lsp::MachineName = $crate::lsp::MachineName::$name;
            const STATES: &[$crate::lsp::StateName] = State::NAMES;
            const EVENTS: &[EventName] = &[$(EventName::$event),*];

            fn state_name(&self) -> $crate::lsp::StateName {
                self.state.name()
            }

            fn receive(&mut self, mail: AnyMessage, ctx: &mut Context) -> Result<(), AnyMessage> {
                match mail {
                    $(AnyMessage::$event(message) => actix::Handler::handle(self, message, ctx),)*
                    other => return Err(other),
                }
                Ok(())
            }
        }
    };
}
