//! Typed addresses. A message that its receiver has no `Handler` for does not compile.

use std::marker::PhantomData;

use actix::{Actor, Handler, Message};

use super::queue::{ActorId, LightContext, Queue};

/// The actor that creates and supervises the blocks of a FEC.
pub trait Supervisor {}

/// One type of block, or several types that play the same part. `B` is the enum of all blocks.
pub trait Role<B> {
    fn includes(block: &B) -> bool;
}

/// Marks a type of block as one of the types in the role `R`.
pub trait HasRole<R> {}

/// An actor, or a value that only one type of actor contains. Code that holds such a value runs as
/// that actor, and so may ask for the actor's address.
pub trait PartOf {
    type Actor;
}

/// The address of an actor of type or role `A`. It takes every message that `A` handles.
pub struct Address<A>(ActorId, PhantomData<fn(A)>);

impl<A> Address<A> {
    const fn new(id: ActorId) -> Self {
        Self(id, PhantomData)
    }

    /// Creates a block, which starts before it gets any message.
    pub fn spawn<M, B>(actor: A, queue: &mut Queue<M, B>) -> Self
    where
        A: Into<B>,
    {
        Self::new(queue.add_block(actor.into()))
    }

    pub const fn of_supervisor() -> Self
    where
        A: Supervisor,
    {
        Self::new(ActorId::REGISTRY)
    }

    /// Returns the address of the running actor. The first argument proves that the actor is an
    /// `A`.
    pub fn of_running<M, B>(_: &impl PartOf<Actor = A>, queue: &Queue<M, B>) -> Self {
        Self::new(queue.running())
    }

    /// Returns the block's address, or None if the block is not of type or role `A`.
    pub fn of<B>(id: ActorId, block: &B) -> Option<Self>
    where
        A: Role<B>,
    {
        A::includes(block).then_some(Self::new(id))
    }

    pub fn id(self) -> ActorId {
        self.0
    }

    /// Returns an address that takes only the messages which all blocks of the role handle.
    pub fn in_role<R>(self) -> Address<R>
    where
        A: HasRole<R>,
    {
        Address::new(self.0)
    }

    pub fn recipient<M: Message>(self) -> Recipient<M>
    where
        A: Handler<M>,
    {
        Recipient(self.0, PhantomData)
    }

    /// Queues `message`. If the actor stops before delivery, the registry disposes of the message.
    #[inline(always)]
    pub fn do_send<M, C: LightContext>(self, message: M, ctx: &mut C)
    where
        A: Actor<Context = C> + Handler<M>,
        M: Message + Into<C::AnyMessage>,
    {
        self.recipient().do_send(message, ctx);
    }

    /// Queues `message` ahead of all others, so that it is delivered next.
    #[inline(always)]
    pub fn send_next<M, C: LightContext>(self, message: M, ctx: &mut C)
    where
        A: Actor<Context = C> + Handler<M>,
        M: Message + Into<C::AnyMessage>,
    {
        ctx.queue().push_front(self.0, message.into());
    }
}

impl<A> Clone for Address<A> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<A> Copy for Address<A> {}

/// Takes one type of message, for an actor of any type that handles it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Recipient<M>(ActorId, PhantomData<M>);

impl<M> Recipient<M> {
    #[inline(always)]
    pub fn do_send<C: LightContext>(self, message: M, ctx: &mut C)
    where
        M: Into<C::AnyMessage>,
    {
        ctx.queue().push_back(self.0, message.into());
    }
}
