//! `lsrd show`: each list of the API, as JSON or as the rows of a table.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use anstyle::Style;
use clap::{Args, Subcommand};
use serde::de::DeserializeOwned;

use super::colour::{PLAIN, Palette, bad_if};
use super::table::Table;
use super::{Failure, events};
use crate::api::{Answer, BindingQuery, EventQuery, Topic};
use crate::lsp::{BindingView, BlockView, RegistryView};
use crate::peer::{AdjacencyView, InterfaceState, InterfaceView, NeighborView, State};
use crate::switch::{EntryView, OutView};
use crate::wire::{LabelKind, LdpId, Lsr, Prefix};

#[derive(Args)]
pub struct Arguments {
    #[command(subcommand)]
    list: List,
    /// Print JSON instead of a table
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum List {
    /// Peers and their sessions
    Neighbors {
        /// Only this peer, in detail
        #[arg(value_name = "LSR-ID")]
        peer: Option<Lsr>,
    },
    /// Hello adjacencies
    Discovery,
    /// Interfaces that are configured for LDP
    Interfaces,
    /// Labels given to peers and received from them
    Bindings(BindingQuery),
    /// Each FEC's registry, and the control blocks that live under it
    Lsps(Selection),
    /// The VC table
    Switch(Selection),
    /// What has happened lately
    Events(EventQuery),
    /// The configuration in force, with its defaults and without its passwords
    Config,
}

#[derive(Args)]
struct Selection {
    /// Only this FEC, such as 192.0.2.9/32
    prefix: Option<Prefix>,
}

pub fn show(Arguments { list, json }: Arguments, socket: &Path) -> Result<(), Failure> {
    type Print = fn(Answer) -> Result<(), Failure>;
    let all = |topic| Answer::get(socket, topic, ());
    let some = |topic, only: Selection| Answer::get(socket, topic, [("fec", only.prefix)]);
    let (answer, as_text): (_, Print) = match list {
        List::Events(query) => return events::show(query, json, socket),
        List::Config => (all(Topic::Config), super::config::print),
        List::Neighbors { peer: None } => (all(Topic::Neighbors), |a| {
            table(a, NEIGHBORS, neighbor, |n| {
                bad_if(n.state != State::Operational)
            })
        }),
        List::Neighbors { peer } => (
            Answer::get(socket, Topic::Neighbor, [("peer", peer)]),
            super::neighbor::show,
        ),
        List::Discovery => (all(Topic::Discovery), |a| {
            table(a, DISCOVERY, adjacency, |_| PLAIN)
        }),
        List::Interfaces => (all(Topic::Interfaces), |a| {
            table(a, INTERFACES, interface, |i| {
                bad_if(i.state != InterfaceState::Up || i.error.is_some())
            })
        }),
        List::Bindings(query) => (Answer::get(socket, Topic::Bindings, query), |a| {
            table(a, BINDINGS, binding, |_| PLAIN)
        }),
        List::Lsps(only) => (some(Topic::Lsps, only), |a| {
            table(a, LSPS, registry, |r| bad_if(r.broken))
        }),
        List::Switch(only) => (some(Topic::Switch, only), |a| {
            table(a, SWITCH, entry, |e| bad_if(!e.installed))
        }),
    };
    let print = if json { copy } else { as_text };
    print(answer?)
}

pub(super) fn copy(mut answer: Answer) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    while let Some(chunk) = answer.chunk()? {
        out.write_all(&chunk).map_err(Failure::Output)?;
    }
    out.flush().map_err(Failure::Output)
}

fn table<V: DeserializeOwned, const N: usize>(
    answer: Answer,
    header: [&str; N],
    rows: fn(V) -> Vec<[String; N]>,
    style: fn(&V) -> Style,
) -> Result<(), Failure> {
    let out = BufWriter::new(io::stdout().lock());
    let mut table = Table::new(out, header, Palette::of_stdout());
    answer.for_each(|view| {
        let style = style(&view);
        let pushed = rows(view)
            .into_iter()
            .try_for_each(|row| table.push(row, style));
        pushed.map_err(Failure::Output)
    })?;
    table.flush().map_err(Failure::Output)
}

#[rustfmt::skip]
const NEIGHBORS: [&str; 9] = [
    "PEER", "STATE", "ADDRESS", "ADVERTISEMENT", "UPTIME", "SENT", "RECEIVED", "FLAPS", "LAST ERROR",
];

fn neighbor(view: NeighborView) -> Vec<[String; 9]> {
    let failure = view.last_error.zip(view.last_error_time);
    let uptime = (view.state == State::Operational).then_some(view.uptime_seconds);
    vec![[
        view.peer.to_string(),
        view.state.to_string(),
        list(view.transport_address),
        list(view.advertisement),
        list(uptime.map(seconds)),
        view.messages_sent.to_string(),
        view.messages_received.to_string(),
        view.flaps.to_string(),
        list(failure.map(|(failure, time)| format!("{time} {failure}"))),
    ]]
}

#[rustfmt::skip]
const DISCOVERY: [&str; 7] = [
    "PEER", "INTERFACE", "SOURCE", "TRANSPORT", "HOLD", "EXPIRES", "UPTIME",
];

fn adjacency(view: AdjacencyView) -> Vec<[String; 7]> {
    vec![[
        view.peer.to_string(),
        view.interface.unwrap_or_else(|| "(targeted)".into()),
        view.source.to_string(),
        view.transport_address.to_string(),
        view.hold_seconds.map_or_else(|| "infinite".into(), seconds),
        list(view.expires_in_seconds.map(seconds)),
        seconds(view.uptime_seconds),
    ]]
}

#[rustfmt::skip]
const INTERFACES: [&str; 9] = [
    "INTERFACE", "STATE", "ADDRESSES", "LABELS", "ADVERTISEMENT", "HELLO/HOLD", "ADJACENCIES",
    "REJECTED", "ERROR",
];

fn interface(view: InterfaceView) -> Vec<[String; 9]> {
    let labels = match view.labels {
        LabelKind::Generic => "generic".to_owned(),
        LabelKind::Atm => format!("atm:{}", view.space),
        LabelKind::FrameRelay => format!("frame-relay:{}", view.space),
    };
    let rejected = view.hellos_rejected.iter();
    let interval = (view.hello_interval_seconds * 100.0).round() / 100.0;
    vec![[
        view.name,
        view.state.to_string(),
        list(view.addresses),
        labels,
        view.advertisement.to_string(),
        format!("{interval}s/{}s", view.hello_hold_seconds),
        view.adjacencies.to_string(),
        list(rejected.map(|(reason, count)| format!("{reason}:{count}"))),
        list(view.error),
    ]]
}

fn stale_mark(is_stale: bool) -> &'static str {
    if is_stale { " (stale)" } else { "" }
}

const BINDINGS: [&str; 5] = ["FEC", "PEER", "LOCAL", "REMOTE", "IN USE"];

/// A row for each peer, with the labels that went each way.
fn binding(BindingView { fec, local, remote }: BindingView) -> Vec<[String; 5]> {
    let row = |peer: Option<LdpId>| {
        let given = local.iter().filter(|local| Some(local.peer) == peer);
        let received = || remote.iter().filter(|remote| Some(remote.peer) == peer);
        [
            fec.to_string(),
            list(peer),
            list(given.map(|local| local.label)),
            list(received().map(|remote| format!("{}{}", remote.label, stale_mark(remote.stale)))),
            list(received().map(|remote| yes_or_no(remote.in_use))),
        ]
    };
    let peers = local.iter().map(|local| local.peer);
    let peers: BTreeSet<_> = peers.chain(remote.iter().map(|each| each.peer)).collect();
    or_none(peers).map(row).collect()
}

#[rustfmt::skip]
const LSPS: [&str; 8] = [
    "FEC / MACHINE", "BLOCK", "STATE", "UPSTREAM", "IN", "DOWNSTREAM", "OUT", "MERGED INTO",
];

fn registry(view: RegistryView) -> Vec<[String; 8]> {
    let notes = [(view.egress, " (egress)"), (view.broken, " (broken)")];
    let mut heading = <[String; 8]>::default();
    heading[0] = view.fec.to_string();
    heading[0].extend(notes.iter().filter(|(holds, _)| *holds).map(|note| note.1));
    let row = |block: BlockView| {
        [
            format!("  {}", block.machine),
            block.id.to_string(),
            block.state.to_string(),
            list(block.upstream.and_then(|side| side.peer)),
            list(block.upstream.and_then(|side| side.label)),
            list(block.downstream.and_then(|side| side.peer)),
            list(block.downstream.and_then(|side| side.label)),
            list(block.merged_into),
        ]
    };
    let rows = view.blocks.into_iter().map(row);
    [heading].into_iter().chain(rows).collect()
}

const SWITCH: [&str; 9] = [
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

/// A row for each way out.
fn entry(view: EntryView) -> Vec<[String; 9]> {
    let incoming = view.incoming.map(|incoming| match incoming.interface {
        Some(interface) => format!("{} on {interface}", incoming.label),
        None => incoming.label.to_string(),
    });
    // They count for the whole entry, so only its first row has them.
    let mut counters = view.counters;
    let row = |out: Option<&OutView>| {
        let counters = counters.take();
        [
            view.fec.to_string(),
            list(&incoming),
            out.map_or_else(|| "local".into(), |out| out.label.to_string()),
            list(out.map(|out| &out.interface)),
            list(out.map(|out| out.next_hop)),
            list(counters.map(|counters| counters.packets)),
            list(counters.map(|counters| counters.bytes)),
            list(counters.map(|counters| counters.drops)),
            match &view.error {
                Some(error) => format!("no: {error}"),
                None => format!("yes{}", stale_mark(view.stale)),
            },
        ]
    };
    or_none(&view.out).map(row).collect()
}

/// Each of `items`, or one `None` if there are none, so that its owner still gets a row.
fn or_none<T>(items: impl IntoIterator<Item = T>) -> impl Iterator<Item = Option<T>> {
    let mut items = items.into_iter();
    [items.next()].into_iter().chain(items.map(Some))
}

/// With a dash for nothing, which keeps the columns countable.
pub(super) fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    let items = or_none(items).map(|item| item.map_or("-".into(), |item| item.to_string()));
    items.collect::<Vec<_>>().join(",")
}

pub(super) fn yes_or_no(answer: bool) -> &'static str {
    if answer { "yes" } else { "no" }
}

pub(super) fn seconds(count: u64) -> String {
    let text = humantime::format_duration(Duration::from_secs(count)).to_string();
    text.split(' ').take(2).collect()
}
