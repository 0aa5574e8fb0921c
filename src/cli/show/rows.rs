//! Each list's table: its headings, and the rows that one item makes.

use std::collections::BTreeSet;

use super::cells::{list, or_none, seconds, yes_or_no};
use crate::lsp::{BindingView, BlockView, RegistryView};
use crate::peer::{AdjacencyView, InterfaceState, InterfaceView, NeighborView, State, SyncView};
use crate::switch::{EntryView, OutView};
use crate::wire::{LabelKind, LdpId};

/// An item of a list that prints as a table of `N` columns.
pub trait Rows<const N: usize> {
    const HEADINGS: [&str; N];
    /// The columns that are shown only with `--wide`, and those that are shown only without it.
    const WIDE: &[&str] = &[];
    const NARROW: &[&str] = &[];
    /// The columns whose cells are cut short, if the table does not fit otherwise.
    const ELASTIC: &[&str] = &[];

    fn rows(self) -> Vec<[String; N]>;

    /// Whether the item's rows are shown in red.
    fn needs_attention(&self) -> bool {
        false
    }
}

impl Rows<12> for NeighborView {
    const HEADINGS: [&str; 12] = [
        "PEER",
        "STATE",
        "ADDRESS",
        "INTERFACE",
        "ADVERTISEMENT",
        "UPTIME",
        "SENT",
        "RECEIVED",
        "FLAPS",
        "CAUSE",
        "DESCRIPTION",
        "LAST ERROR",
    ];
    const WIDE: &[&str] = &[
        "ADDRESS",
        "ADVERTISEMENT",
        "SENT",
        "RECEIVED",
        "FLAPS",
        "LAST ERROR",
    ];
    const NARROW: &[&str] = &["CAUSE"];
    const ELASTIC: &[&str] = &["INTERFACE", "CAUSE", "DESCRIPTION"];

    fn rows(self) -> Vec<[String; 12]> {
        let cause = self
            .why_down()
            .filter(|_| self.state != State::Operational)
            .map(|it| it.cause);
        let loss = self.last_loss.as_ref().map(ToString::to_string);
        let trouble = (self.obstacle.as_ref().map(ToString::to_string))
            .or(self.stall.map(|stall| stall.to_string()));
        let errors = match (trouble, loss) {
            (Some(trouble), Some(loss)) => Some(format!("{loss}; since then: {trouble}")),
            (trouble, loss) => trouble.or(loss),
        };
        let uptime = (self.state == State::Operational).then_some(self.uptime_seconds);
        let state = match self.restart {
            Some(phase) => format!("{} ({phase})", self.state),
            None if self.stall.is_some() => format!("{} (stalled)", self.state),
            None => self.state.to_string(),
        };
        vec![[
            self.peer.to_string(),
            state,
            list(self.transport_address),
            list(self.interfaces),
            list(self.advertisement),
            list(uptime.map(seconds)),
            self.messages_sent.to_string(),
            self.messages_received.to_string(),
            self.flaps.to_string(),
            list(cause),
            list(self.description),
            list(errors),
        ]]
    }

    fn needs_attention(&self) -> bool {
        self.state != State::Operational || self.stall.is_some()
    }
}

impl Rows<7> for AdjacencyView {
    const HEADINGS: [&str; 7] = [
        "PEER",
        "INTERFACE",
        "SOURCE",
        "TRANSPORT",
        "HOLD",
        "EXPIRES",
        "UPTIME",
    ];
    const WIDE: &[&str] = &["TRANSPORT"];
    const ELASTIC: &[&str] = &["INTERFACE", "SOURCE"];

    fn rows(self) -> Vec<[String; 7]> {
        vec![[
            self.peer.to_string(),
            self.interface.unwrap_or_else(|| "(targeted)".into()),
            self.source.to_string(),
            self.transport_address.to_string(),
            self.hold_seconds.map_or_else(|| "infinite".into(), seconds),
            list(self.expires_in_seconds.map(seconds)),
            seconds(self.uptime_seconds),
        ]]
    }
}

impl Rows<10> for InterfaceView {
    const HEADINGS: [&str; 10] = [
        "INTERFACE",
        "STATE",
        "ADDRESSES",
        "LABELS",
        "ADVERTISEMENT",
        "HELLO/HOLD",
        "ADJACENCIES",
        "REJECTED",
        "DESCRIPTION",
        "ERROR",
    ];
    const WIDE: &[&str] = &["LABELS", "ADVERTISEMENT", "HELLO/HOLD", "REJECTED"];
    const ELASTIC: &[&str] = &["ADDRESSES", "DESCRIPTION", "ERROR"];

    fn rows(self) -> Vec<[String; 10]> {
        let labels = match self.labels {
            LabelKind::Generic => "generic".to_owned(),
            LabelKind::Atm => format!("atm:{}", self.space),
            LabelKind::FrameRelay => format!("frame-relay:{}", self.space),
        };
        let rejected = self.hellos_rejected.iter();
        let interval = (self.hello_interval_seconds * 100.0).round() / 100.0;
        vec![[
            self.name,
            self.state.to_string(),
            list(self.addresses),
            labels,
            self.advertisement.to_string(),
            format!("{interval}s/{}s", self.hello_hold_seconds),
            self.adjacencies.to_string(),
            list(rejected.map(|(reason, count)| format!("{reason}:{count}"))),
            list(self.description),
            list(self.error),
        ]]
    }

    fn needs_attention(&self) -> bool {
        self.state != InterfaceState::Up || self.error.is_some()
    }
}

impl Rows<8> for SyncView {
    const HEADINGS: [&str; 8] = [
        "INTERFACE",
        "SYNC",
        "FOR",
        "LDP",
        "DRAINED",
        "IGP",
        "READY",
        "AWAITED",
    ];
    const WIDE: &[&str] = &["READY"];
    const ELASTIC: &[&str] = &["LDP", "AWAITED"];

    fn rows(self) -> Vec<[String; 8]> {
        vec![[
            self.interface,
            yes_or_no(self.in_sync).into(),
            list(self.seconds.map(seconds)),
            self.state.to_string(),
            yes_or_no(self.drained).into(),
            self.igp.to_string(),
            list(self.ready),
            list(self.awaited),
        ]]
    }

    fn needs_attention(&self) -> bool {
        !self.in_sync
    }
}

impl Rows<5> for BindingView {
    const HEADINGS: [&str; 5] = ["FEC", "PEER", "LOCAL", "REMOTE", "IN USE"];
    const ELASTIC: &[&str] = &["LOCAL", "REMOTE", "IN USE"];

    /// A row for each peer, with the labels that went each way.
    fn rows(self) -> Vec<[String; 5]> {
        let Self { fec, local, remote } = self;
        let row = |peer: Option<LdpId>| {
            let given = local.iter().filter(|local| Some(local.peer) == peer);
            let received = || remote.iter().filter(|remote| Some(remote.peer) == peer);
            [
                fec.to_string(),
                list(peer),
                list(given.map(|local| local.label)),
                list(
                    received()
                        .map(|remote| format!("{}{}", remote.label, stale_mark(remote.stale))),
                ),
                list(received().map(|remote| yes_or_no(remote.in_use))),
            ]
        };
        let peers = local.iter().map(|local| local.peer);
        let peers: BTreeSet<_> = peers.chain(remote.iter().map(|each| each.peer)).collect();
        or_none(peers).map(row).collect()
    }
}

impl Rows<9> for RegistryView {
    const HEADINGS: [&str; 9] = [
        "FEC / MACHINE",
        "BLOCK",
        "STATE",
        "PEER",
        "UPSTREAM",
        "IN",
        "DOWNSTREAM",
        "OUT",
        "MERGED INTO",
    ];
    const WIDE: &[&str] = &["BLOCK", "UPSTREAM", "DOWNSTREAM", "MERGED INTO"];
    const NARROW: &[&str] = &["PEER"];
    const ELASTIC: &[&str] = &["STATE", "OUT"];

    fn rows(self) -> Vec<[String; 9]> {
        let notes = [(self.egress, " (egress)"), (self.broken, " (broken)")];
        let mut heading = <[String; 9]>::default();
        heading[0] = self.fec.to_string();
        heading[0].extend(notes.iter().filter(|(holds, _)| *holds).map(|note| note.1));
        let rows = self.blocks.into_iter().flat_map(block_rows);
        [heading].into_iter().chain(rows).collect()
    }

    fn needs_attention(&self) -> bool {
        self.broken
    }
}

/// A block's row, and below it a row for each further equal-cost next hop.
fn block_rows(block: BlockView) -> Vec<[String; 9]> {
    let mut sides = block.next_hops.iter().map(|hop| hop.side);
    let first = sides.next().or(block.downstream);
    let mut rows = vec![[
        format!("  {}", block.machine),
        block.id.to_string(),
        block.state.to_string(),
        list(block.upstream.or(first).and_then(|side| side.peer)),
        list(block.upstream.and_then(|side| side.peer)),
        list(block.upstream.and_then(|side| side.label)),
        list(first.and_then(|side| side.peer)),
        list(first.and_then(|side| side.label)),
        list(block.merged_into.into_iter().chain(block.also_merged_into)),
    ]];
    rows.extend(sides.map(|side| {
        let mut row = ["-"; 9].map(String::from);
        row[0] = "    equal-cost next hop".into();
        [row[3], row[6], row[7]] = [list(side.peer), list(side.peer), list(side.label)];
        row
    }));
    rows
}

impl Rows<9> for EntryView {
    const HEADINGS: [&str; 9] = [
        "FEC",
        "IN",
        "OUT",
        "INTERFACE",
        "NEXT HOP",
        "PACKETS",
        "BYTES",
        "DROPS",
        "INSTALLED",
    ];
    const WIDE: &[&str] = &["PACKETS", "BYTES", "DROPS"];
    const ELASTIC: &[&str] = &["INTERFACE", "NEXT HOP", "INSTALLED"];

    /// A row for each next hop.
    fn rows(self) -> Vec<[String; 9]> {
        let incoming = self.incoming.map(|incoming| match incoming.interface {
            Some(interface) => format!("{} on {interface}", incoming.label),
            None => incoming.label.to_string(),
        });
        // The counters cover the whole entry, so only its first row has them.
        let mut counters = self.counters;
        let row = |out: Option<&OutView>| {
            let counters = counters.take();
            [
                self.fec.to_string(),
                list(&incoming),
                out.map_or_else(|| "local".into(), |out| out.label.to_string()),
                list(out.map(|out| &out.interface)),
                list(out.and_then(OutView::gateway)),
                list(counters.map(|counters| counters.packets)),
                list(counters.map(|counters| counters.bytes)),
                list(counters.map(|counters| counters.drops)),
                match &self.error {
                    Some(error) => format!("no: {error}"),
                    None => format!("yes{}", stale_mark(self.stale)),
                },
            ]
        };
        or_none(&self.out).map(row).collect()
    }

    fn needs_attention(&self) -> bool {
        !self.installed
    }
}

fn stale_mark(is_stale: bool) -> &'static str {
    if is_stale { " (stale)" } else { "" }
}
