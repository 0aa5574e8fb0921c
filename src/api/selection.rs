//! The filters of the lists, which are the same on the command line and in a query.

use axum::http::StatusCode;
use clap::Args;
use futures_util::{StreamExt, TryStreamExt};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::answers::Array;
use super::problem::Problem;
use crate::lsp::{PseudowireState, PseudowireView, RegistryView};
use crate::peer::{AdjacencyView, NeighborView, State, TARGETED};
use crate::router::Pages;
use crate::switch::EntryView;
use crate::wire::{Label, LabelValue, LdpId, Lsr, Prefix};

/// A FEC, or with `longer` the FECs within a prefix.
#[derive(Clone, Copy)]
pub struct FecRange {
    fec: Option<Prefix>,
    longer: bool,
}

impl FecRange {
    pub fn new(fec: Option<Prefix>, longer: bool) -> Result<Self, Problem> {
        match longer && fec.is_none() {
            true => Err(Problem::new(StatusCode::BAD_REQUEST, "longer needs a fec")),
            false => Ok(Self { fec, longer }),
        }
    }

    /// The one FEC of the range, which can be looked up without a search.
    pub fn only(self) -> Option<Prefix> {
        self.fec.filter(|_| !self.longer)
    }

    pub fn contains(self, other: Prefix) -> bool {
        (self.fec).is_none_or(|fec| fec == other || self.longer && fec.net().contains(&other.net()))
    }
}

/// Keeps the items of a long list that `is_selected` is true of.
pub fn select<T: Send + 'static>(
    pages: Pages<T>,
    is_selected: impl Fn(&T) -> bool + Send + 'static,
) -> Array<T> {
    let filter = move |page: Vec<T>| page.into_iter().filter(&is_selected).collect();
    Array(pages.map_ok(filter).boxed())
}

pub fn is_peer(wanted: Option<Lsr>, peer: LdpId) -> bool {
    wanted.is_none_or(|Lsr(lsr)| lsr == peer.lsr)
}

/// Whether the label, VCI or DLCI has the number that is wanted.
pub fn is_label(wanted: Option<u32>, label: Label) -> bool {
    wanted.is_none_or(|wanted| match label.value() {
        LabelValue::Generic(value) => wanted == value,
        LabelValue::Atm { vci, .. } => wanted == u32::from(vci),
        LabelValue::FrameRelay { dlci, .. } => wanted == dlci,
    })
}

#[derive(Serialize, Deserialize, JsonSchema, Args)]
#[serde(deny_unknown_fields)]
pub struct NeighborQuery {
    /// Only peers that are heard on this interface, or were last heard there
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
    /// Only peers without an operational session
    #[arg(long)]
    #[serde(default)]
    down: bool,
}

impl NeighborQuery {
    pub fn selects(&self, view: &NeighborView) -> bool {
        (self.interface.as_ref()).is_none_or(|name| view.interfaces.contains(name))
            && !(self.down && view.state == State::Operational)
    }
}

#[derive(Serialize, Deserialize, JsonSchema, Args)]
#[serde(deny_unknown_fields)]
pub struct AdjacencyQuery {
    /// Only this peer's
    #[arg(long, value_name = "LSR-ID")]
    peer: Option<Lsr>,
    /// Only those on this interface, or with "targeted" the targeted ones
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
}

impl AdjacencyQuery {
    pub fn selects(&self, view: &AdjacencyView) -> bool {
        let place = view.interface.as_deref().unwrap_or(TARGETED);
        is_peer(self.peer, view.peer) && self.interface.as_ref().is_none_or(|name| name == place)
    }
}

#[derive(Serialize, Deserialize, JsonSchema, Args)]
#[serde(deny_unknown_fields)]
pub struct LinkQuery {
    /// Only this interface
    #[arg(value_name = "NAME")]
    interface: Option<String>,
    /// Only interfaces that have no neighbor, or in `igp-sync` are not in sync
    #[arg(long)]
    #[serde(default)]
    down: bool,
}

impl LinkQuery {
    pub fn selects(&self, name: &str, is_up: bool) -> bool {
        self.interface.as_ref().is_none_or(|wanted| wanted == name) && !(self.down && is_up)
    }
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema, Args)]
#[serde(deny_unknown_fields)]
pub struct RegistryQuery {
    /// Only this FEC, such as 192.0.2.9/32
    #[arg(value_name = "PREFIX")]
    pub fec: Option<Prefix>,
    /// And the longer prefixes within it
    #[arg(long, requires = "fec")]
    #[serde(default)]
    pub longer: bool,
    /// Only FECs with a control block that serves or uses this peer
    #[arg(long, value_name = "LSR-ID")]
    peer: Option<Lsr>,
}

impl RegistryQuery {
    pub fn selects(&self, view: &RegistryView) -> bool {
        let sides = view.blocks.iter().flat_map(|it| {
            let next_hops = it.next_hops.iter().map(|hop| hop.side);
            next_hops.chain(it.upstream).chain(it.downstream)
        });
        let mut peers = sides.filter_map(|side| side.peer);
        self.peer.is_none() || peers.any(|peer| is_peer(self.peer, peer))
    }
}

#[derive(Serialize, Deserialize, JsonSchema, Args)]
#[serde(deny_unknown_fields)]
pub struct EntryQuery {
    /// Only this FEC, such as 192.0.2.9/32
    #[arg(value_name = "PREFIX")]
    pub fec: Option<Prefix>,
    /// And the longer prefixes within it
    #[arg(long, requires = "fec")]
    #[serde(default)]
    pub longer: bool,
    /// Only entries that lead out by this interface
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
    /// Only entries that have this label, VCI or DLCI, coming in or going out
    #[arg(long, value_name = "N")]
    label: Option<u32>,
}

impl EntryQuery {
    pub fn selects(&self, view: &EntryView) -> bool {
        let incoming = view.incoming.iter().map(|it| it.label);
        let mut labels = incoming.chain(view.out.iter().map(|out| out.label));
        let leads_by = |name: &String| view.out.iter().any(|out| *out.interface == **name);
        self.interface.as_ref().is_none_or(leads_by)
            && (self.label.is_none() || labels.any(|label| is_label(self.label, label)))
    }
}

#[derive(Serialize, Deserialize, JsonSchema, Args)]
#[serde(deny_unknown_fields)]
pub struct WatchedQuery {
    /// Only this FEC, such as 192.0.2.9/32
    #[arg(value_name = "PREFIX")]
    pub fec: Option<Prefix>,
    /// And the longer prefixes within it
    #[arg(long, requires = "fec")]
    #[serde(default)]
    pub longer: bool,
    /// Only LSPs that are down
    #[arg(long)]
    #[serde(default)]
    pub down: bool,
}

#[derive(Serialize, Deserialize, JsonSchema, Args)]
#[serde(deny_unknown_fields)]
pub struct PseudowireQuery {
    /// Only this pseudowire, or those of this VPLS
    name: Option<String>,
    /// Only those to this peer
    #[arg(long, value_name = "LSR-ID")]
    peer: Option<Lsr>,
    /// Only those that are down
    #[arg(long)]
    #[serde(default)]
    down: bool,
}

impl PseudowireQuery {
    pub fn selects(&self, view: &PseudowireView) -> bool {
        self.name.as_ref().is_none_or(|name| *name == view.name)
            && self.peer.is_none_or(|Lsr(lsr)| lsr == view.peer)
            && !(self.down && view.state == PseudowireState::Up)
    }
}
