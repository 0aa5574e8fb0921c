//! `lsrd show`: each list of the API, as JSON or as text. Most are tables, which [`rows`] lays out.

mod cells;
mod config;
mod events;
mod neighbor;
mod pseudowires;
mod rows;

use std::io::{self, BufWriter, Write};
use std::path::Path;

use clap::{Args, Subcommand};
use serde::de::DeserializeOwned;

use self::rows::Rows;
use super::Failure;
use super::colour::bad_if;
use super::table::Table;
use crate::api::{Answer, BindingQuery, Client, EventQuery, path};
use crate::lsp::{BindingView, PseudowireView, RegistryView};
use crate::peer::{AdjacencyView, InterfaceView, NeighborView, SyncView};
use crate::switch::EntryView;
use crate::wire::{Lsr, Prefix};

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
    /// Whether each link is in sync with the IGP, or is drained
    IgpSync,
    /// Labels given to peers and received from them
    Bindings(BindingQuery),
    /// Each FEC's registry, and the control blocks that live under it
    Lsps(Selection),
    /// Pseudowires, those of each VPLS included
    Pseudowires,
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
    let client = Client(socket);
    let all = |path| client.get(path, ());
    let some = |path, only: Selection| client.get(path, [("fec", only.prefix)]);
    let (answer, as_text): (_, Print) = match list {
        List::Events(query) => return events::show(query, json, socket),
        List::Config => (all(path::CONFIG), config::print),
        List::Neighbors { peer: None } => (all(path::NEIGHBORS), table::<NeighborView, _>),
        List::Neighbors { peer } => (client.get(path::NEIGHBOR, [("peer", peer)]), neighbor::show),
        List::Discovery => (all(path::DISCOVERY), table::<AdjacencyView, _>),
        List::Interfaces => (all(path::INTERFACES), table::<InterfaceView, _>),
        List::IgpSync => (all(path::IGP_SYNC), table::<SyncView, _>),
        List::Bindings(query) => (client.get(path::BINDINGS, query), table::<BindingView, _>),
        List::Lsps(only) => (some(path::LSPS, only), table::<RegistryView, _>),
        List::Pseudowires => (all(path::PSEUDOWIRES), table::<PseudowireView, _>),
        List::Switch(only) => (some(path::SWITCH, only), table::<EntryView, _>),
    };
    let print = if json { copy } else { as_text };
    print(answer?)
}

fn copy(mut answer: Answer) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    while let Some(chunk) = answer.chunk()? {
        out.write_all(&chunk).map_err(Failure::Output)?;
    }
    out.flush().map_err(Failure::Output)
}

fn table<V: DeserializeOwned + Rows<N>, const N: usize>(answer: Answer) -> Result<(), Failure> {
    let out = BufWriter::new(anstream::stdout().lock());
    let mut table = Table::new(out, V::HEADINGS);
    answer.for_each(|view: V| {
        let style = bad_if(view.needs_attention());
        let mut rows = view.rows().into_iter();
        let pushed = rows.try_for_each(|row| table.push(row, style));
        pushed.map_err(Failure::Output)
    })?;
    table.flush().map_err(Failure::Output)
}
