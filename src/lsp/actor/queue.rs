//! The messages that wait for delivery, and the life cycle of the actor that is running.

use std::collections::VecDeque;
use std::num::NonZeroU64;

use actix::{ActorContext, ActorState};

/// Names an actor. A shard never uses an ID twice, so a late message cannot reach the wrong actor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ActorId(NonZeroU64);

impl ActorId {
    /// The registry of the current FEC. Its ID is lower than that of any block.
    pub const REGISTRY: Self = Self(NonZeroU64::MIN);

    pub fn number(self) -> u64 {
        self.0.get()
    }
}

/// An actix context whose actors share a [`Queue`].
pub trait LightContext: ActorContext {
    /// An enum of all messages that the actors exchange.
    type AnyMessage;
    /// An enum of all control blocks.
    type Block;

    fn queue(&mut self) -> &mut Queue<Self::AnyMessage, Self::Block>;
}

#[derive(getset::CopyGetters, smart_default::SmartDefault)]
pub struct Queue<M, B> {
    messages: VecDeque<(ActorId, M)>,
    /// The blocks that have been created and not yet started.
    spawned: VecDeque<(ActorId, B)>,
    #[getset(get_copy = "pub")]
    #[default(ActorId::REGISTRY)]
    running: ActorId,
    #[getset(get_copy = "pub")]
    #[default(ActorState::Running)]
    state: ActorState,
    #[default(ActorId::REGISTRY.0)]
    last_id: NonZeroU64,
}

impl<M, B> Queue<M, B> {
    pub fn fresh_id(&mut self) -> ActorId {
        self.last_id = self.last_id.saturating_add(1);
        ActorId(self.last_id)
    }

    #[inline(always)]
    pub(super) fn add_block(&mut self, block: B) -> ActorId {
        let id = self.fresh_id();
        self.spawned.push_back((id, block));
        id
    }

    #[inline(always)]
    pub(super) fn push_back(&mut self, to: ActorId, message: M) {
        self.messages.push_back((to, message));
    }

    #[inline(always)]
    pub(super) fn push_front(&mut self, to: ActorId, message: M) {
        self.messages.push_front((to, message));
    }

    /// Queues a message without checking its type, so that a test can cause any event in any state.
    #[cfg(test)]
    pub fn inject(&mut self, to: ActorId, message: impl Into<M>) {
        self.push_back(to, message.into());
    }

    pub fn has_message_for(&self, actor: ActorId) -> bool {
        self.messages.iter().any(|(to, _)| *to == actor)
    }

    /// Takes the next message, and makes its receiver the running actor.
    #[inline(always)]
    pub fn next_message(&mut self) -> Option<(ActorId, M)> {
        let (to, message) = self.messages.pop_front()?;
        (self.running, self.state) = (to, ActorState::Running);
        Some((to, message))
    }

    /// Takes the next block that has yet to start, and makes it the running actor.
    #[inline(always)]
    pub fn next_spawned(&mut self) -> Option<(ActorId, B)> {
        let (id, block) = self.spawned.pop_front()?;
        (self.running, self.state) = (id, ActorState::Running);
        Some((id, block))
    }

    pub fn spawned_count(&self) -> usize {
        self.spawned.len()
    }

    pub fn set_state(&mut self, state: ActorState) {
        self.state = state;
    }
}
