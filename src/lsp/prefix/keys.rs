//! The keys by which a registry finds the blocks that a peer's message is for (RFC 3215 2.2.7, 2.3.4
//! and 3.10).

use crate::lsp::services::SessionId;
use crate::switch::LocalLabel;
use crate::wire::Label;

/// Whether a Withdraw or a Release that has the label `named` concerns the label `held`. A message
/// without a label concerns every label (RFC 5036 3.5.10.1, 3.5.11.1).
pub fn label_matches(named: Option<Label>, held: Option<Label>) -> bool {
    held.is_some() && (named.is_none() || named == held)
}

/// The key that matches an upstream peer's messages to a block.
#[derive(Clone, Copy)]
pub struct UpstreamKey {
    pub session: SessionId,
    pub label: Option<Label>,
    /// The label space of `label`.
    pub space: u16,
    /// The ID of the peer's request, until it is answered.
    pub unanswered: Option<u32>,
}

impl UpstreamKey {
    /// Returns the label, unless it is a reserved one.
    pub fn local(&self) -> Option<LocalLabel> {
        let (space, label) = (self.space, self.label?);
        (!label.is_reserved()).then_some(LocalLabel { space, label })
    }
}

/// The key that matches an on-demand next hop's messages to a block.
#[derive(Clone, Copy)]
pub struct DownstreamKey {
    pub session: SessionId,
    pub request_id: u32,
    pub label: Option<Label>,
}
