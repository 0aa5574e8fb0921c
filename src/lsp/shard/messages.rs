//! The messages between a shard and the sessions. A session's `ShardSender` sends and takes them.

use std::sync::Arc;

use actix::{Message, Recipient};
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use crate::lsp::services::{Link, Peer, SessionId, Signal};
use crate::telemetry::metrics::Share;
use crate::wire::{self, Families};

/// Messages for a session to send. The session passes them through `ShardSender::outgoing`.
#[derive(Default, Message)]
#[rtype(result = "()")]
pub struct Transmit {
    pub(in crate::lsp) messages: Vec<wire::Message>,
    /// Our Requests that have ended without an Abort. The session must not send any that it holds.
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
    pub session_actor: Recipient<Transmit>,
}

#[derive(Message)]
#[rtype(result = "()")]
pub struct Detach(pub SessionId);

/// The session's connection is gone. Until `Detach`, the labels that it exchanged are stale.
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
    /// A session's last batch has no permit, since it cannot wait for one.
    pub permit: Option<OwnedSemaphorePermit>,
    pub _queued: Share,
}

#[derive(Message)]
#[rtype(result = "()")]
pub struct Wildcard {
    pub session: SessionId,
    pub message: wire::Message,
    /// The shard drops this when it has applied the wildcard and the switch has confirmed that. A
    /// wildcard Request has none, since the session does not wait for it.
    pub _token: Option<Arc<oneshot::Sender<()>>>,
}

/// Asks for a signal once every FEC has caught up with what the shard knows now, and the switch has
/// confirmed the result.
#[derive(Message)]
#[rtype(result = "()")]
pub struct AwaitSweep {
    pub session: SessionId,
    pub signal: Signal,
}
