//! What Discovery and a session tell each other.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use actix::Recipient;

use super::extensions::Showcase;
use super::{Agreement, Proposal, Stall, State};
use crate::lsp::LabelLease;
use crate::peer::meters::PeerMeters;
use crate::peer::{Ending, Failure};
use crate::wire::{Families, LdpId, RestartTimers};

/// Names one TCP connection, or one attempt at it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId(pub u64);

/// Our own addresses, as peers are to know them.
pub type Addresses = Arc<BTreeSet<IpAddr>>;

#[derive(actix::Message)]
#[rtype(result = "()")]
pub enum Command {
    /// The connection belongs to an adjacency, and may become its session.
    Admit(Proposal, Option<RestartTimers>, PeerMeters),
    Advertise(Addresses),
    /// Which families the peer is told of. It comes before `Admit`, and again with each change.
    Families(Families),
    /// Starts or ends the dropping of segments whose TTL is not 255 (RFC 6720 2.3).
    Gtsm(bool),
    /// Sends a KeepAlive now. A peer that has restarted answers with a reset.
    Probe,
    /// Comes just before `Close`, for a peer that would otherwise keep our labels as stale.
    WithdrawAll,
    Close(Ending),
}

#[derive(actix::Message)]
#[rtype(result = "()")]
pub struct Report(pub ConnectionId, pub News);

pub enum News {
    /// An accepted connection has brought its Initialization.
    Claims {
        peer: LdpId,
        receiver: LdpId,
    },
    Initializing(State),
    Established(Established, Arc<LabelLease>),
    /// It is repeated each second of a stall, and comes once without a stall when that has ended.
    Stalled(Option<Stall>),
    /// The shards have been told. The connection may linger for a moment.
    Ended(Failure),
    /// The actor and its socket are no more.
    Gone,
}

pub struct Established {
    pub agreement: Agreement,
    pub extensions: Showcase,
    /// Running counts of messages.
    pub sent: Arc<AtomicU64>,
    pub received: Arc<AtomicU64>,
}

/// Reports to Discovery, last of all that the session is gone, even if a panic ended it.
pub struct Reporter {
    pub connection: ConnectionId,
    pub discovery: Recipient<Report>,
}

impl Reporter {
    pub fn tell(&self, news: News) {
        self.discovery.do_send(Report(self.connection, news));
    }
}

impl Drop for Reporter {
    fn drop(&mut self) {
        self.tell(News::Gone);
    }
}
