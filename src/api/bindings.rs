//! The bindings that a query selects.

use axum::extract::State;
use axum::http::StatusCode;
use futures_util::{StreamExt, TryStreamExt};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::answers::Array;
use super::problem::{Problem, Query};
use crate::lsp::BindingView;
use crate::router::Handle;
use crate::wire::{Label, LabelValue, LdpId, Lsr, Prefix};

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
    fn select(self, mut view: BindingView) -> Option<BindingView> {
        let is_selected = |peer: LdpId, label| {
            self.peer.is_none_or(|Lsr(lsr)| lsr == peer.lsr)
                && self.label.is_none_or(|wanted| wanted == number(label))
        };
        view.local.retain(|to| is_selected(to.peer, to.label));
        view.remote.retain(|by| is_selected(by.peer, by.label));
        let is_within = (self.fec).is_none_or(|fec| fec.net().contains(&view.fec.net()));
        let needs_label = self.peer.is_some() || self.label.is_some();
        let has_label = !view.local.is_empty() || !view.remote.is_empty();
        (is_within && (has_label || !needs_label)).then_some(view)
    }
}

fn number(label: Label) -> u32 {
    match label.value() {
        LabelValue::Generic(value) => value,
        LabelValue::Atm { vci, .. } => vci.into(),
        LabelValue::FrameRelay { dlci, .. } => dlci,
    }
}

pub async fn bindings(
    State(router): State<Handle>,
    Query(query): Query<BindingQuery>,
) -> Result<Array<BindingView>, Problem> {
    if query.longer && query.fec.is_none() {
        return Err(Problem::new(StatusCode::BAD_REQUEST, "longer needs a fec"));
    }
    let select = move |page: Vec<_>| page.into_iter().filter_map(|v| query.select(v)).collect();
    let pages = router.bindings(query.fec.filter(|_| !query.longer));
    Ok(Array(pages.map_ok(select).boxed()))
}
