//! What a trace tells of one event: the block that handled it, and the LDP messages that it caused.

use std::fmt;

use serde::Serialize;

use crate::lsp::actor::{MachineName, StateName};
use crate::wire::{Body, Label, LdpId, Prefix};

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Record {
    pub fec: Prefix,
    /// This is None if the FEC's registry handled the event without a block.
    pub block: Option<BlockChange>,
    pub event: &'static str,
    /// The peer whose message or label the event brings, or whose session has ended.
    pub peer: Option<LdpId>,
    pub label: Option<Label>,
    /// Why the LSP was refused or has failed.
    pub reason: Option<&'static str>,
    pub sent: Vec<SentMessage>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct BlockChange {
    pub id: u64,
    pub machine: MachineName,
    pub from: StateName,
    pub to: StateName,
    /// Whether the block has stopped. An unsolicited downstream block can live on in IDLE.
    pub stopped: bool,
    /// The peer that the block serves.
    pub upstream: Option<LdpId>,
    /// The next hop of an on-demand LSP.
    pub downstream: Option<LdpId>,
    /// The block whose LSP this next-hop trigger block repairs.
    pub repairs: Option<u64>,
    /// The peer to which this next-hop trigger block moves the LSP.
    pub new_next_hop: Option<LdpId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct SentMessage {
    pub peer: LdpId,
    pub message: &'static str,
    pub label: Option<Label>,
    pub status: Option<&'static str>,
    /// Whether the message is a Label Request for a pinned LSP.
    pub pinned: bool,
}

impl SentMessage {
    pub fn new(peer: LdpId, body: &Body) -> Self {
        let (label, status) = match body {
            Body::Mapping(it) => (Some(it.label), None),
            Body::Withdraw(it) => (it.label, None),
            Body::Release(it) => (it.label, it.status),
            Body::Notification(it) => (None, Some(it.status.code)),
            _ => (None, None),
        };
        Self {
            peer,
            message: body.message_type().name(),
            label,
            status: status.map(|code| code.name()),
            pinned: matches!(body, Body::Request(it) if it.attributes.is_pinned()),
        }
    }
}

/// Shows the message without its peer.
impl fmt::Display for SentMessage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.message)?;
        if let Some(label) = self.label {
            write!(f, " {label}")?;
        }
        match self.status.or(self.pinned.then_some("pinned")) {
            Some(detail) => write!(f, " ({detail})"),
            None => Ok(()),
        }
    }
}

impl Record {
    /// Returns the record as one line without its FEC. `name` says what to call each peer.
    pub fn describe(&self, name: impl Fn(LdpId) -> String) -> String {
        let (event, block) = (self.event, self.block.as_ref());
        let mut parts = vec![match block {
            Some(it) => format!(
                "{} #{}: {} --{event}--> {}",
                it.machine, it.id, it.from, it.to
            ),
            None => format!("registry: {event}"),
        }];
        let served = block.and_then(|it| it.upstream);
        let served = served.filter(|&peer| Some(peer) != self.peer);
        parts.extend(served.map(|peer| format!("for {}", name(peer))));
        parts.extend(match (self.label, self.peer.map(&name)) {
            (Some(label), Some(peer)) => Some(format!("label {label} from {peer}")),
            (Some(label), None) => Some(format!("label {label}")),
            (None, peer) => peer.map(|peer| format!("from {peer}")),
        });
        if let Some(lsp) = block.and_then(|it| it.repairs) {
            parts.push(match block.and_then(|it| it.new_next_hop) {
                Some(peer) => format!("moves #{lsp} to {}", name(peer)),
                None => format!("has no next hop for #{lsp}"),
            });
        }
        let sent = self.sent.iter();
        parts.extend(sent.map(|it| format!("sends {it} to {}", name(it.peer))));
        parts.extend(self.reason.map(|reason| format!("reason: {reason}")));
        parts.join("; ")
    }
}
