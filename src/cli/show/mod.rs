//! `lsrd show`: each list of the API, as JSON or as text. Most are tables, which [`rows`] lays out.

pub mod cells;
mod config;
mod events;
mod lsp_health;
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
use super::table::{Fit, Table};
use crate::api::{
    AdjacencyQuery, Answer, BindingQuery, BrokenQuery, Client, EntryQuery, EventQuery, LinkQuery,
    NeighborQuery, PseudowireQuery, RegistryQuery, WatchedQuery, path,
};
use crate::lsp::{BindingView, PseudowireView, RegistryView};
use crate::peer::{AdjacencyView, InterfaceView, NeighborView, SyncView};
use crate::status::{BrokenLsp, WatchedLsp};
use crate::switch::EntryView;
use crate::wire::Lsr;

#[derive(Args)]
pub struct Arguments {
    #[command(subcommand)]
    list: List,
    /// Print JSON instead of a table
    #[arg(long, global = true)]
    json: bool,
    /// Print every column in full, instead of keeping to 80 characters
    #[arg(long, short, global = true)]
    wide: bool,
}

#[derive(Subcommand)]
enum List {
    /// Peers and their sessions
    Neighbors {
        /// Only this peer, in detail
        #[arg(value_name = "LSR-ID", conflicts_with_all = ["interface", "down"])]
        peer: Option<Lsr>,
        #[command(flatten)]
        query: NeighborQuery,
    },
    /// Hello adjacencies
    Discovery(AdjacencyQuery),
    /// Interfaces that are configured for LDP
    Interfaces(LinkQuery),
    /// Whether each link is in sync with the IGP, or is drained
    IgpSync(LinkQuery),
    /// Labels given to peers and received from them
    Bindings(BindingQuery),
    /// Each FEC's registry, and the control blocks that live under it
    Lsps(LspArguments),
    /// The watched LSPs, and the results of their pings
    Watched(WatchedQuery),
    /// Pseudowires, those of each VPLS included
    Pseudowires(PseudowireQuery),
    /// The VC table
    Switch(EntryQuery),
    /// What has happened lately
    Events(EventQuery),
    /// The configuration in force, with its defaults and without its passwords
    Config,
}

#[derive(Args)]
struct LspArguments {
    #[command(flatten)]
    query: RegistryQuery,
    /// Only the LSPs that are down, each with its cause and since when
    #[arg(long, conflicts_with = "peer")]
    broken: bool,
    /// Only those with this cause, such as session-down
    #[arg(long, requires = "broken")]
    cause: Option<String>,
}

pub fn show(Arguments { list, json, wide }: Arguments, socket: &Path) -> Result<(), Failure> {
    type Print = fn(Answer, bool) -> Result<(), Failure>;
    let client = Client(socket);
    let (answer, as_text): (_, Print) = match list {
        List::Events(query) => return events::show(query, json, wide, socket),
        List::Config => (client.get(path::CONFIG, ()), |answer, _| {
            config::print(answer)
        }),
        List::Neighbors { peer: None, query } => {
            (client.get(path::NEIGHBORS, query), table::<NeighborView, _>)
        }
        List::Neighbors { peer, .. } => {
            (client.get(path::NEIGHBOR, [("peer", peer)]), |answer, _| {
                neighbor::show(answer)
            })
        }
        List::Discovery(query) => (
            client.get(path::DISCOVERY, query),
            table::<AdjacencyView, _>,
        ),
        List::Interfaces(query) => (
            client.get(path::INTERFACES, query),
            table::<InterfaceView, _>,
        ),
        List::IgpSync(query) => (client.get(path::IGP_SYNC, query), table::<SyncView, _>),
        List::Bindings(query) => (client.get(path::BINDINGS, query), table::<BindingView, _>),
        List::Lsps(LspArguments {
            query,
            broken: true,
            cause,
        }) => {
            let query = BrokenQuery {
                fec: query.fec,
                longer: query.longer,
                cause,
                limit: None,
            };
            (client.get(path::BROKEN_LSPS, query), table::<BrokenLsp, _>)
        }
        List::Lsps(only) => (client.get(path::LSPS, only.query), table::<RegistryView, _>),
        List::Watched(query) => (
            client.get(path::WATCHED_LSPS, query),
            table::<WatchedLsp, _>,
        ),
        List::Switch(query) => (client.get(path::SWITCH, query), table::<EntryView, _>),
        List::Pseudowires(query) => (
            client.get(path::PSEUDOWIRES, query),
            table::<PseudowireView, _>,
        ),
    };
    match json {
        true => copy(answer?),
        false => as_text(answer?, wide),
    }
}

fn copy(mut answer: Answer) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    while let Some(chunk) = answer.chunk()? {
        out.write_all(&chunk).map_err(Failure::Output)?;
    }
    out.flush().map_err(Failure::Output)
}

fn table<V: DeserializeOwned + Rows<N>, const N: usize>(
    answer: Answer,
    is_wide: bool,
) -> Result<(), Failure> {
    let out = BufWriter::new(anstream::stdout().lock());
    let fits = V::HEADINGS.map(|heading| match is_wide {
        true if V::NARROW.contains(&heading) => Fit::Hidden,
        false if V::WIDE.contains(&heading) => Fit::Hidden,
        false if V::ELASTIC.contains(&heading) => Fit::Elastic,
        _ => Fit::Whole,
    });
    let mut table = Table::new(out, V::HEADINGS).with_fits(fits);
    answer.for_each(|view: V| {
        let style = bad_if(view.needs_attention());
        let mut rows = view.rows().into_iter();
        let pushed = rows.try_for_each(|row| table.push(row, style));
        pushed.map_err(Failure::Output)
    })?;
    table.flush().map_err(Failure::Output)
}
