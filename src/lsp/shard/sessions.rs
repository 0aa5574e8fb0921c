//! The mail between a shard and the sessions, which `port` sends and takes on their behalf.

use std::sync::Arc;

use actix::{Context, Handler, Message, Recipient};
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::Shard;
use crate::lsp::context::Signal;
use crate::lsp::peer::{Link, Peer};
use crate::lsp::peers::SessionId;
use crate::telemetry::metrics::Share;
use crate::wire::{self, Families, Family};

/// Messages for a session to send. It passes them through `ShardSender::outgoing`.
#[derive(Default, Message)]
#[rtype(result = "()")]
pub struct Transmit {
    pub(in crate::lsp) messages: Vec<wire::Message>,
    /// Our Requests that have ended with no Abort, and so must not go if they are still held.
    pub(in crate::lsp) retracted: Vec<u32>,
    pub(in crate::lsp) signal: Option<Signal>,
    pub(in crate::lsp) _permit: Option<Arc<OwnedSemaphorePermit>>,
    pub(in crate::lsp) _queued: Option<Share>,
}

#[derive(Message)]
#[rtype(result = "()")]
pub struct Attach {
    pub session: SessionId,
    pub peer: Peer,
    pub outlet: Recipient<Transmit>,
}

#[derive(Message)]
#[rtype(result = "()")]
pub struct Detach(pub SessionId);

/// The connection is gone. Until `Detach`, the labels that went either way are stale.
#[derive(Message)]
#[rtype(result = "()")]
pub struct Suspend(pub SessionId);

#[derive(Message)]
#[rtype(result = "()")]
pub struct SetFamilies(pub SessionId, pub Families);

#[derive(Message)]
#[rtype(result = "()")]
pub struct Links(pub Vec<Link>);

#[derive(Message)]
#[rtype(result = "()")]
pub struct Batch {
    pub session: SessionId,
    pub messages: Vec<wire::Message>,
    /// None for a session's last, which cannot wait.
    pub permit: Option<OwnedSemaphorePermit>,
    pub _queued: Share,
}

#[derive(Message)]
#[rtype(result = "()")]
pub struct Wildcard {
    pub session: SessionId,
    pub message: wire::Message,
    /// Dropped when the sweep has ended and the switch has confirmed it. Nothing waits for a
    /// Request.
    pub _token: Option<Arc<oneshot::Sender<()>>>,
}

/// OpenRequests for a signal once every FEC has been offered to the session.
#[derive(Message)]
#[rtype(result = "()")]
pub struct AwaitSweep {
    pub session: SessionId,
    pub family: Family,
}

impl Handler<Attach> for Shard {
    type Result = ();

    fn handle(&mut self, attach: Attach, ctx: &mut Context<Self>) {
        let (session, peer) = (attach.session, attach.peer);
        self.outlets.insert(session, attach.outlet);
        self.lengthen_quarantine(peer.restart);
        self.turn(ctx, |shard, _| shard.fecs.peers_mut().attach(session, peer));
    }
}

impl Handler<Detach> for Shard {
    type Result = ();

    fn handle(&mut self, Detach(session): Detach, ctx: &mut Context<Self>) {
        self.wildcards
            .retain(|(wildcard, _)| wildcard.session != session);
        self.fecs.ctx.labels.forget(session);
        self.turn(ctx, |shard, _| shard.fecs.peers_mut().detach(session));
    }
}

impl Handler<Suspend> for Shard {
    type Result = ();

    fn handle(&mut self, Suspend(session): Suspend, ctx: &mut Context<Self>) {
        self.outlets.remove(&session);
        (self.awaiting_sweep).retain(|(awaiting, _)| awaiting.session != session);
        self.fecs.ctx.labels.forget(session);
        self.turn(ctx, |shard, _| shard.fecs.peers_mut().suspend(session));
    }
}

impl Handler<SetFamilies> for Shard {
    type Result = ();

    fn handle(&mut self, SetFamilies(session, families): SetFamilies, ctx: &mut Context<Self>) {
        self.turn(ctx, |shard, _| {
            shard.fecs.peers_mut().set_families(session, families)
        });
    }
}

impl Handler<Links> for Shard {
    type Result = ();

    fn handle(&mut self, Links(links): Links, ctx: &mut Context<Self>) {
        self.turn(ctx, |shard, _| shard.fecs.peers_mut().set_links(links));
    }
}

impl Handler<Batch> for Shard {
    type Result = ();

    fn handle(&mut self, batch: Batch, ctx: &mut Context<Self>) {
        self.turn(ctx, |shard, turn| {
            turn.permit = batch.permit;
            shard.fecs.warm(&batch.messages);
            for message in batch.messages {
                shard.fecs.receive(batch.session, message);
            }
        });
    }
}

impl Handler<Wildcard> for Shard {
    type Result = ();

    fn handle(&mut self, wildcard: Wildcard, ctx: &mut Context<Self>) {
        self.turn(ctx, |shard, _| shard.wildcards.push_back((wildcard, 0)));
    }
}

impl Handler<AwaitSweep> for Shard {
    type Result = ();

    fn handle(&mut self, awaiting: AwaitSweep, ctx: &mut Context<Self>) {
        self.turn(ctx, |shard, _| {
            shard.awaiting_sweep.push((awaiting, shard.fecs.lap()))
        });
    }
}
