//! The bindings that a query selects.

use axum::extract::State;
use futures_util::{StreamExt, TryStreamExt};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::answers::Array;
use super::problem::{Problem, Query};
use super::selection::{FecRange, is_label, is_peer};
use crate::lsp::BindingView;
use crate::router::Handle;
use crate::wire::{Lsr, Prefix};

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct BindingQuery {
    /// Only this FEC, such as 192.0.2.9/32
    #[arg(value_name = "PREFIX")]
    fec: Option<Prefix>,
    /// And the longer prefixes within it
    #[arg(long, requires = "fec")]
    #[serde(default)]
    longer: bool,
    /// Only labels given to this peer, or received from it
    #[arg(long, value_name = "LSR-ID")]
    peer: Option<Lsr>,
    /// Only this label, VCI or DLCI
    #[arg(long, value_name = "N")]
    label: Option<u32>,
}

impl BindingQuery {
    fn select(self, range: FecRange, mut view: BindingView) -> Option<BindingView> {
        let is_selected = |peer, label| is_peer(self.peer, peer) && is_label(self.label, label);
        view.local.retain(|to| is_selected(to.peer, to.label));
        view.remote.retain(|by| is_selected(by.peer, by.label));
        let needs_label = self.peer.is_some() || self.label.is_some();
        let has_label = !view.local.is_empty() || !view.remote.is_empty();
        (range.contains(view.fec) && (has_label || !needs_label)).then_some(view)
    }
}

pub async fn bindings(
    State(router): State<Handle>,
    Query(query): Query<BindingQuery>,
) -> Result<Array<BindingView>, Problem> {
    let range = FecRange::new(query.fec, query.longer)?;
    let select = move |page: Vec<_>| {
        Vec::from_iter(
            page.into_iter()
                .filter_map(|view| query.select(range, view)),
        )
    };
    let pages = router.bindings(range.only());
    Ok(Array(pages.map_ok(select).boxed()))
}
