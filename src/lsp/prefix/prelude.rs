//! The names that nearly every control block and every part of the registry uses.

pub use std::rc::Rc;

pub use actix::{Actor, ActorContext, Handler};

pub use super::attributes::Path;
pub use super::block::{
    AnyDownstream, AnyLsp, AnyMember, AnyRequester, AnyTrigger, AnyUpstream, Block,
};
pub use super::context::Context;
pub use super::keys::{DownstreamKey, UpstreamKey};
pub use super::merge::{Member, Membership, MembershipId};
pub use super::messages::*;
pub use super::on_demand::{Backoff, Cause, LspState, NextStep, Origin, Owner, UpstreamSide};
pub use super::peer_hop::PeerHop;
pub use super::registry::REGISTRY;
pub use crate::lsp::actor::{ActorId, Address, LightContext, PartOf, StateName};
pub use crate::lsp::services::{SessionId, Stopwatch, Tick, Timer};
pub use crate::wire::{Attributes, Label, StatusCode};
