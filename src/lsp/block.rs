//! A control block of any machine, as its registry holds it.

use actix::{ActorContext, ActorState, Running};

use super::actor::Machine;
use super::census::{MachineName, StateName};
use super::context::Context;
use super::mail::{AnyMessage, EventName};
use super::merge::Member;
use super::on_demand::UpstreamSide;
use super::peers::SessionId;
use super::route::Hop;
use super::{merge, non_merge, unsolicited};
use crate::switch::LocalLabel;
use crate::wire::Label;

/// What an upstream peer's messages are matched by.
#[derive(Clone, Copy)]
pub struct UpstreamKey {
    pub session: SessionId,
    pub label: Option<Label>,
    /// That of the label.
    pub space: u16,
    /// The ID of its request, until that is answered.
    pub unanswered: Option<u32>,
}

impl UpstreamKey {
    /// Its label, if that came from a label space.
    pub fn local(&self) -> Option<LocalLabel> {
        let (space, label) = (self.space, self.label?);
        (!label.is_reserved()).then_some(LocalLabel { space, label })
    }
}

/// What an on-demand downstream peer's messages are matched by.
#[derive(Clone, Copy)]
pub struct DownstreamKey {
    pub session: SessionId,
    pub request_id: u32,
    pub label: Option<Label>,
}

macro_rules! blocks {
    ($($variant:ident($type:ty) as $stored:ty,)*) => {
        pub enum Block {
            $($variant($stored)),*
        }

        $(impl From<$type> for Block {
            fn from(block: $type) -> Self {
                Self::$variant(block.into())
            }
        })*

        pub const MACHINES: &[(MachineName, &[StateName], &[EventName])] =
            &[$((<$type>::NAME, <$type>::STATES, <$type>::EVENTS)),*];

        impl Block {
            pub fn machine(&self) -> MachineName {
                match self {
                    $(Self::$variant(_) => <$type>::NAME),*
                }
            }

            pub fn state(&self) -> StateName {
                match self {
                    $(Self::$variant(block) => block.state_name()),*
                }
            }

            pub fn start(&mut self, ctx: &mut Context) {
                match self {
                    $(Self::$variant(block) => start::<$type>(block, ctx)),*
                }
            }

            /// Gives the block one message, and returns whether it lives on.
            pub fn deliver(&mut self, mail: AnyMessage, ctx: &mut Context) -> bool {
                match self {
                    $(Self::$variant(block) => deliver::<$type>(block, mail, ctx)),*
                }
            }
        }
    };
}

// The unsolicited upstream block is the smallest and the most numerous, so it sets the size.
blocks! {
    NonMergeLsp(non_merge::Lsp) as Box<non_merge::Lsp>,
    NonMergeTrigger(non_merge::Trigger) as Box<non_merge::Trigger>,
    MergeUpstream(merge::Upstream) as Box<merge::Upstream>,
    MergeDownstream(merge::Downstream) as Box<merge::Downstream>,
    MergeTrigger(merge::Trigger) as Box<merge::Trigger>,
    UnsolicitedUpstream(unsolicited::Upstream) as unsolicited::Upstream,
    UnsolicitedDownstream(unsolicited::Downstream) as Box<unsolicited::Downstream>,
}

fn start<M: Machine>(block: &mut M, ctx: &mut Context) {
    ctx.census.count(M::NAME, block.state_name(), 1);
    block.started(ctx);
}

fn deliver<M: Machine>(block: &mut M, mail: AnyMessage, ctx: &mut Context) -> bool {
    let (from, event) = (block.state_name(), mail.name());
    ctx.queue.counted = Some(from);
    if block.receive(mail, ctx).is_err() {
        ctx.unexpected();
    }
    let (who, to) = ((ctx.prefix, ctx.queue.current()), block.state_name());
    ctx.queue.counted = Some(to);
    ctx.census.transition(who, M::NAME, (from, event, to));
    let stops = match ctx.state() {
        ActorState::Stopping => block.stopping(ctx) == Running::Stop,
        state => state == ActorState::Stopped,
    };
    if stops {
        block.stopped(ctx);
        ctx.census.count(M::NAME, to, -1);
    }
    !stops
}

/// The keys by which the registry finds blocks (RFC 3215 2.2.7, 2.3.4 and 3.10).
impl Block {
    /// The upstream side of an on-demand LSP.
    pub fn upstream_side(&self) -> Option<&UpstreamSide> {
        match self {
            Self::NonMergeLsp(lsp) => Some(&lsp.lsp.upstream),
            Self::MergeUpstream(upstream) => Some(&upstream.lsp.upstream),
            _ => None,
        }
    }

    /// The next hop of an on-demand LSP.
    pub fn hop(&self) -> Option<&Hop> {
        match self {
            Self::NonMergeLsp(lsp) => lsp.lsp.hop(),
            Self::MergeUpstream(upstream) => upstream.lsp.hop(),
            _ => None,
        }
    }

    pub fn upstream(&self) -> Option<UpstreamKey> {
        match self {
            Self::UnsolicitedUpstream(upstream) => Some(upstream.key()),
            _ => self.upstream_side()?.key(),
        }
    }

    pub fn downstream(&self) -> Option<DownstreamKey> {
        match self {
            Self::NonMergeLsp(lsp) => Some(lsp.lsp.downstream.as_ref()?.outgoing.key()),
            Self::MergeDownstream(downstream) => downstream.key(),
            _ => None,
        }
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        let (merging, unsolicited) = match self {
            Self::MergeDownstream(downstream) => (Some(downstream.members()), None),
            Self::UnsolicitedDownstream(downstream) => (None, Some(downstream.members())),
            _ => (None, None),
        };
        merging
            .into_iter()
            .flatten()
            .chain(unsolicited.into_iter().flatten())
    }
}
