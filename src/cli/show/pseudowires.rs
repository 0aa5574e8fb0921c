//! The table of `lsrd show pseudowires`.

use super::cells::{list, seconds, yes_or_no};
use super::rows::Rows;
use crate::lsp::PseudowireView;

impl Rows<11> for PseudowireView {
    const HEADINGS: [&str; 11] = [
        "NAME", "PEER", "ID", "STATE", "FOR", "LOCAL", "REMOTE", "CW", "SENT", "RECEIVED",
        "PROBLEM",
    ];
    const WIDE: &[&str] = &["LOCAL", "REMOTE", "CW", "SENT", "RECEIVED"];
    const ELASTIC: &[&str] = &["PROBLEM"];

    fn rows(self) -> Vec<[String; 11]> {
        let stale = if self.stale { " (stale)" } else { "" };
        vec![[
            self.name,
            self.peer.to_string(),
            self.id.to_string(),
            format!("{}{stale}", self.state),
            seconds(self.state_seconds),
            list(self.local_label),
            list(self.remote_label),
            yes_or_no(self.control_word).into(),
            self.traffic.sent_packets.to_string(),
            self.traffic.received_packets.to_string(),
            list(self.text.or(self.warning)),
        ]]
    }

    fn needs_attention(&self) -> bool {
        self.cause.is_some() || self.warning.is_some()
    }
}
