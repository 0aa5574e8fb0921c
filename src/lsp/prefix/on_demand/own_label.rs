//! A label that one on-demand LSP owns, with its entry in the switch.

use crate::lsp::prefix::fec::connect;
use crate::lsp::prefix::prelude::*;
use crate::switch::{Forwarding, LocalLabel, Operation};

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// The peer may send the label, and the switch has no entry for it.
    Unconnected,
    Connected,
    Withdrawn,
}

/// The fields of the `LocalLabel` stand apart, so that the state fits beside them.
#[derive(Clone)]
pub struct OwnLabel {
    space: u16,
    label: Label,
    state: State,
}

impl OwnLabel {
    /// Takes a free label from this peer's label space.
    pub fn take(session: SessionId, ctx: &mut Context) -> Option<Self> {
        let space = ctx.peers().space_of(session);
        let label = (ctx.services.labels).take(space, ctx.prefix().into(), session)?;
        ctx.fec.count_unconnected_labels(1);
        let state = State::Unconnected;
        Some(Self {
            space,
            label,
            state,
        })
    }

    /// Wraps a label that a peer still holds, although it has been sent a Withdraw.
    pub fn withdrawn(LocalLabel { space, label }: LocalLabel) -> Self {
        let state = State::Withdrawn;
        Self {
            space,
            label,
            state,
        }
    }

    pub fn local(&self) -> LocalLabel {
        let (space, label) = (self.space, self.label);
        LocalLabel { space, label }
    }

    pub fn connect(&mut self, to: &Forwarding, ctx: &mut Context) {
        match to {
            Forwarding::Nowhere => self.change(State::Unconnected, to, ctx),
            _ => self.change(State::Connected, to, ctx),
        }
    }

    /// Disconnects a label that the peer is no longer meant to use.
    pub fn withdraw(&mut self, ctx: &mut Context) {
        self.change(State::Withdrawn, &Forwarding::Nowhere, ctx);
    }

    pub fn free(mut self, ctx: &mut Context) {
        self.withdraw(ctx);
        ctx.services.operations.push(Operation::Free(self.local()));
    }

    fn change(&mut self, new: State, to: &Forwarding, ctx: &mut Context) {
        let old = std::mem::replace(&mut self.state, new);
        let count = |state| i32::from(state == State::Unconnected);
        ctx.fec.count_unconnected_labels(count(new) - count(old));
        if old == State::Connected || new == State::Connected {
            let entry = connect(ctx.prefix(), Some(self.local()), to.clone());
            ctx.services.operations.push(entry);
        }
    }
}
