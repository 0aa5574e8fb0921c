//! The tables of the LSPs that are broken, and of those that are watched.

use super::cells::{list, seconds, yes_or_no};
use super::rows::Rows;
use crate::status::{BrokenLsp, WatchState, WatchedLsp, age};

impl Rows<7> for BrokenLsp {
    const HEADINGS: [&str; 7] = [
        "FEC",
        "FOR",
        "SINCE",
        "WATCHED",
        "INTERFACE",
        "CAUSE",
        "REASON",
    ];
    const WIDE: &[&str] = &["SINCE", "WATCHED", "INTERFACE"];
    const ELASTIC: &[&str] = &["REASON"];

    fn rows(self) -> Vec<[String; 7]> {
        vec![[
            self.fec.to_string(),
            seconds(age(&self.since).as_secs()),
            self.since,
            yes_or_no(self.watched).into(),
            list(self.interface),
            self.cause,
            self.text,
        ]]
    }

    fn needs_attention(&self) -> bool {
        true
    }
}

impl Rows<8> for WatchedLsp {
    const HEADINGS: [&str; 8] = [
        "FEC",
        "STATE",
        "FOR",
        "RTT",
        "ANSWERED",
        "LOST",
        "HOP AT FAULT",
        "REASON",
    ];
    const WIDE: &[&str] = &["ANSWERED", "HOP AT FAULT"];
    const ELASTIC: &[&str] = &["REASON"];

    fn rows(self) -> Vec<[String; 8]> {
        vec![[
            self.fec.to_string(),
            self.state.to_string(),
            seconds(age(&self.since).as_secs()),
            list(self.rtt_seconds.map(|rtt| format!("{:.1}ms", 1000.0 * rtt))),
            self.answered.to_string(),
            self.lost.to_string(),
            list(self.hop_at_fault),
            list(self.text),
        ]]
    }

    fn needs_attention(&self) -> bool {
        self.state == WatchState::Down
    }
}
