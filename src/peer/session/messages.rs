//! What Discovery and a session tell each other.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use actix::Recipient;

use super::extensions::SharedSummary;
use super::{Agreement, Proposal, Stall};
use crate::config::Password;
use crate::lsp::LabelLease;
use crate::peer::failure::{Ending, Failure};
use crate::peer::ids::ConnectionId;
use crate::peer::meters::PeerMeters;
use crate::peer::view::State;
use crate::wire::{Families, LdpId, RestartTimers};

/// Our own addresses, as peers are to know them.
pub type Addresses = Arc<BTreeSet<IpAddr>>;

#[derive(actix::Message)]
#[rtype(result = "()")]
pub enum Command {
    /// The connection belongs to an adjacency, and may become its session.
    Admit(Proposal, Option<RestartTimers>, PeerMeters),
    /// Our addresses have changed.
    Advertise(Addresses),
    /// Which families the peer is told of. This is sent before `Admit`, and with each change.
    Families(Families),
    /// Starts or ends the dropping of segments whose TTL is not 255 (RFC 6720 2.3).
    Gtsm(bool),
    /// The configured password has changed. The session moves to it together with the peer.
    ChangeKey {
        old: Password,
        new: Password,
    },
    /// Sends a KeepAlive now. A peer that has restarted answers with a reset.
    Probe,
    /// Withdraws all our labels, just before `Close`. Otherwise the peer would keep them as stale.
    WithdrawAll,
    Close(Ending),
}

#[derive(actix::Message)]
#[rtype(result = "()")]
pub struct Report(pub ConnectionId, pub SessionEvent);

pub enum SessionEvent {
    /// An accepted connection has brought its Initialization, which names the peer and then us.
    Identified(LdpId, LdpId),
    Initializing(State),
    Established(Established, Arc<LabelLease>),
    /// The peer's first labels have arrived, and the switch has confirmed them.
    LabelsInstalled,
    /// A stall is reported once a second while it lasts. `None` says that it has ended.
    Stalled(Option<Stall>),
    /// Whether the connection is still signed with an earlier password than the configured one.
    HasOldKey(bool),
    /// The session has ended, and the shards know. The connection may linger for a moment.
    Ended(Failure),
    /// The actor has stopped, and its socket is closed.
    Stopped,
}

pub struct Established {
    pub agreement: Agreement,
    pub extensions: SharedSummary,
    /// Running counts of messages.
    pub sent: Arc<AtomicU64>,
    pub received: Arc<AtomicU64>,
}

/// Sends reports to Discovery. Dropping it reports [`SessionEvent::Stopped`], even after a panic.
pub struct Reporter {
    connection: ConnectionId,
    discovery: Recipient<Report>,
}

impl Reporter {
    pub fn new(connection: ConnectionId, discovery: Recipient<Report>) -> Self {
        Self {
            connection,
            discovery,
        }
    }

    pub fn send(&self, event: SessionEvent) {
        self.discovery.do_send(Report(self.connection, event));
    }
}

impl Drop for Reporter {
    fn drop(&mut self) {
        self.send(SessionEvent::Stopped);
    }
}
