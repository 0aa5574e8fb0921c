//! A control block of any machine, and the roles that blocks of several machines share.

use std::rc::Rc;
use std::sync::Arc;

use actix::{Actor, ActorContext, ActorState, Handler, Message, Running};

use super::context::Context;
use super::ingress_trigger::IngressTrigger;
use super::keys::{DownstreamKey, UpstreamKey};
use super::merge::Member;
use super::messages::AnyMessage;
use super::on_demand::{RepairTarget, UpstreamSide};
use super::peer_hop::PeerHop;
use super::{merge, non_merge, trace, unsolicited};
use crate::lsp::actor::{ActorId, HasRole, Machine, MachineName, Role, StateName};
use crate::lsp::services::MachineInfo;
use crate::runtime::prefetch;

macro_rules! blocks {
    ($($variant:ident($type:ty) as $stored:ty,)*) => {
        pub enum Block {
            $($variant($stored)),*
        }

        $(
            impl From<$type> for Block {
                fn from(block: $type) -> Self {
                    Self::$variant(block.into())
                }
            }

            impl Role<Block> for $type {
                fn includes(block: &Block) -> bool {
                    matches!(block, Block::$variant(_))
                }
            }
        )*

        pub const MACHINES: &[MachineInfo] =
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

            pub fn prefetch(&self) {
                match self {
                    $(Self::$variant(block) => prefetch::<$type>(block)),*
                }
            }

            pub fn start(&mut self, ctx: &mut Context) {
                ctx.services.stats.count(self.machine(), self.state(), 1);
                match self {
                    $(Self::$variant(block) => block.started(ctx)),*
                }
            }

            /// Has the block handle one message, and returns false if the block has stopped.
            #[inline(always)]
            pub fn deliver(&mut self, id: ActorId, message: AnyMessage, ctx: &mut Context) -> bool {
                match ctx.tracer.is_on() {
                    true => trace::deliver(self, id, message, ctx),
                    false => self.handle(id, message, ctx),
                }
            }

            /// Does the work of `deliver`, without a trace.
            #[inline(always)]
            pub fn handle(&mut self, id: ActorId, message: AnyMessage, ctx: &mut Context) -> bool {
                match self {
                    $(Self::$variant(block) => {
                        deliver::<$type>(block, <$type>::receive, id, message, ctx)
                    })*
                }
            }
        }
    };
}

// The unsolicited upstream block is the smallest and the most numerous, so it alone is not boxed.
blocks! {
    IngressTrigger(IngressTrigger) as Box<IngressTrigger>,
    NonmergeLsp(non_merge::Lsp) as Box<non_merge::Lsp>,
    NonmergeTrigger(non_merge::Trigger) as Box<non_merge::Trigger>,
    MergeUpstream(merge::Upstream) as Box<merge::Upstream>,
    MergeDownstream(merge::Downstream) as Box<merge::Downstream>,
    MergeTrigger(merge::Trigger) as Box<merge::Trigger>,
    UnsolicitedUpstream(unsolicited::Upstream) as unsolicited::Upstream,
    UnsolicitedDownstream(unsolicited::Downstream) as Box<unsolicited::Downstream>,
}

/// Declares types that stand for any one of several blocks. Such a type has no values. It has a
/// `Handler` for a message exactly if all its blocks do, so its `Address` takes no other message.
macro_rules! roles {
    ($($(#[$doc:meta])* $role:ident: $($block:ty),+;)*) => {$(
        $(#[$doc])*
        pub enum $role {}

        impl Actor for $role {
            type Context = Context;
        }

        impl<M: Message<Result = ()>> Handler<M> for $role where $($block: Handler<M>),+ {
            type Result = ();

            #[inline(always)]
            fn handle(&mut self, _: M, _: &mut Context) {
                match *self {}
            }
        }

        impl Role<Block> for $role {
            fn includes(block: &Block) -> bool {
                $(<$block>::includes(block))||+
            }
        }

        $(impl HasRole<$role> for $block {})+
    )*};
}

roles! {
    /// A block that holds the upstream side of an on-demand LSP.
    AnyLsp: non_merge::Lsp, merge::Upstream;
    /// A block that may give a label to a peer.
    AnyUpstream: non_merge::Lsp, merge::Upstream, unsolicited::Upstream;
    /// A block that sends a Label Request to an on-demand peer.
    AnyRequester: non_merge::Lsp, merge::Downstream;
    /// A block that shares a next hop's label among its members.
    AnyDownstream: merge::Downstream, unsolicited::Downstream;
    /// A block that gets its label as a member of a downstream block.
    AnyMember: merge::Upstream, merge::Trigger, unsolicited::Downstream;
    /// A block that starts an LSP, and hears of its success or failure.
    AnyTrigger: IngressTrigger, non_merge::Trigger;
}

#[inline(always)]
fn deliver<M: Machine + Actor<Context = Context>>(
    block: &mut M,
    receive: impl FnOnce(&mut M, AnyMessage, &mut Context),
    id: ActorId,
    message: AnyMessage,
    ctx: &mut Context,
) -> bool {
    let (from, event) = (block.state_name(), message.name());
    ctx.services.stats.begin_event(id, from);
    receive(block, message, ctx);
    let to = block.state_name();
    ctx.services.stats.end_event(M::NAME, event, to);
    if let Some(observer) = ctx.observer.as_ref().filter(|_| M::NAME.is_shown()) {
        observer(&Transition {
            block: id.number(),
            machine: M::NAME,
            from,
            event: event.text,
            to,
        });
    }
    let stops = match ctx.state() {
        ActorState::Stopping => block.stopping(ctx) == Running::Stop,
        state => state == ActorState::Stopped,
    };
    if stops {
        block.stopped(ctx);
        ctx.services.stats.count(M::NAME, to, -1);
    }
    !stops
}

/// The keys by which a registry finds its blocks.
impl Block {
    pub fn upstream_side(&self) -> Option<&UpstreamSide> {
        match self {
            Self::NonmergeLsp(block) => Some(block.lsp().upstream()),
            Self::MergeUpstream(block) => Some(block.lsp().upstream()),
            _ => None,
        }
    }

    /// Returns the next hop of an on-demand LSP.
    pub fn hop(&self) -> Option<&Rc<PeerHop>> {
        match self {
            Self::NonmergeLsp(block) => block.lsp().hop(),
            Self::MergeUpstream(block) => block.lsp().hop(),
            _ => None,
        }
    }

    pub fn upstream(&self) -> Option<UpstreamKey> {
        match self {
            Self::UnsolicitedUpstream(block) => Some(block.key()),
            _ => self.upstream_side()?.key(),
        }
    }

    pub fn downstream(&self) -> Option<DownstreamKey> {
        match self {
            Self::NonmergeLsp(block) => block.key(),
            Self::MergeDownstream(block) => block.key(),
            _ => None,
        }
    }

    /// Returns what a next-hop trigger block is repairing.
    pub fn repair(&self) -> Option<RepairTarget> {
        match self {
            Self::NonmergeTrigger(block) => Some(block.repair.target()),
            Self::MergeTrigger(block) => Some(block.repair.target()),
            _ => None,
        }
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        let (merging, unsolicited) = match self {
            Self::MergeDownstream(block) => (Some(block.members()), None),
            Self::UnsolicitedDownstream(block) => (None, Some(block.members())),
            _ => (None, None),
        };
        (merging.into_iter().flatten()).chain(unsolicited.into_iter().flatten())
    }
}

/// One event, handled by one control block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transition {
    pub block: u64,
    pub machine: MachineName,
    pub from: StateName,
    pub event: &'static str,
    pub to: StateName,
}

/// A function that is called in the middle of every transition, before the block can stop. Tests
/// use it to follow a machine, and to make it panic or hang.
pub type Observer = Arc<dyn Fn(&Transition) + Send + Sync>;
