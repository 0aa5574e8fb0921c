//! What a reload would take away: the labels that this router has advertised, and its LSPs.
//!
//! The count is worked out from what each FEC has now. It includes what would come back, such as the
//! labels of a session that is reset.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::TryStreamExt;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Error, Handle};
use crate::config::{Config, Control};
use crate::lsp::{FecFacts, HopFacts};
use crate::peer::Reset;
use crate::routing::FindIgnored;
use crate::wire::{Advertisement, LdpId, Prefix};

const MAX_EXAMPLES: usize = 3;

#[derive(Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Losses {
    /// The labels that peers would lose. A label counts once for each peer that has it.
    pub labels: usize,
    /// The FECs that this router forwards with a label now, and would not afterwards.
    pub lsps: usize,
    pub pseudowires: usize,
    /// The first few of the FECs that would lose a label or their LSP.
    pub examples: Vec<Prefix>,
}

/// A change of configuration, with what can be worked out once for all FECs.
struct Change<'a> {
    old: &'a Config,
    new: &'a Config,
    reset: BTreeSet<LdpId>,
    removed_routes: BTreeSet<Prefix>,
    removed_lsps: BTreeSet<Prefix>,
}

pub async fn count(router: &Handle, new: &Arc<Config>, resets: &[Reset]) -> Result<Losses, Error> {
    let old = router.config();
    let routes = |it: &Config| BTreeSet::from_iter(it.routes.iter().map(|route| route.prefix));
    let lsps = |it: &Config| BTreeSet::from_iter(it.lsps.iter().map(|lsp| lsp.fec));
    let pseudowires = |it: &Config| BTreeSet::from_iter(it.all_pseudowires().map(|pw| pw.key()));
    let change = Change {
        old: &old,
        new,
        reset: resets.iter().map(|reset| reset.peer).collect(),
        removed_routes: &routes(&old) - &routes(new),
        removed_lsps: &lsps(&old) - &lsps(new),
    };
    let mut losses = Losses {
        pseudowires: pseudowires(&old).difference(&pseudowires(new)).count(),
        ..Losses::default()
    };
    let mut pages = router.facts();
    while let Some(page) = pages.try_next().await? {
        let mut ignored = Vec::new();
        if old.routing != new.routing {
            let fecs = page.iter().map(|facts| facts.bindings.fec).collect();
            ignored = router.routing.send(FindIgnored(new.clone(), fecs)).await?;
        }
        for facts in &page {
            let is_ignored = ignored.binary_search(&facts.bindings.fec).is_ok();
            change.add_losses(facts, is_ignored, &mut losses);
        }
    }
    Ok(losses)
}

impl Change<'_> {
    fn add_losses(&self, facts: &FecFacts, is_ignored: bool, losses: &mut Losses) {
        let (new, fec) = (self.new, facts.bindings.fec);
        let is_gone =
            is_ignored || self.removed_routes.contains(&fec) || !new.families.has(fec.family());
        let in_use = || facts.bindings.remote.iter().filter(|it| it.in_use);
        let has_lsp = in_use().next().is_some();
        let keeps_lsp = !is_gone && in_use().any(|it| self.keeps_using(it.peer, facts));
        let is_egress = facts.deaggregates || facts.route.as_ref().is_some_and(|it| it.egress);
        let loses_all = is_gone
            || !new.policy.allocate.permits(fec)
            || (new.labels.control == Control::Ordered && !is_egress && !keeps_lsp)
            || (is_egress && self.old.labels.egress != new.labels.egress)
            || self.changes_egress(facts);
        let lost = facts.bindings.local.iter().filter(|it| {
            loses_all || self.reset.contains(&it.peer) || !new.advertises(it.peer.lsr, fec)
        });
        let (labels, lsps) = (lost.count(), usize::from(has_lsp && !keeps_lsp));
        losses.labels += labels;
        losses.lsps += lsps;
        if labels + lsps > 0 && losses.examples.len() < MAX_EXAMPLES {
            losses.examples.push(fec);
        }
    }

    /// Whether the FEC would still be forwarded with the label of this next hop.
    fn keeps_using(&self, peer: LdpId, facts: &FecFacts) -> bool {
        let fec = facts.bindings.fec;
        let hops = facts.route.iter().flat_map(|route| &route.hops);
        let mut own = hops.filter_map(|hop| Some((hop, hop.session.filter(|it| it.0 == peer)?.1)));
        // A pinned LSP may lead to a peer that is no next hop any more.
        let is_off_route = own.clone().next().is_none();
        let is_usable = |(hop, mode): (&HopFacts, _)| {
            runs_ldp(self.new, hop, fec)
                && (mode == Advertisement::Unsolicited || self.keeps_demand(peer, facts))
        };
        !self.reset.contains(&peer)
            && self.new.accepts(peer.lsr, fec)
            && !self.new.policy.proxy_egress.permits(fec)
            && (is_off_route || own.any(is_usable))
    }

    /// Whether this router or a peer upstream would still want a label from an on-demand next hop.
    fn keeps_demand(&self, next_hop: LdpId, facts: &FecFacts) -> bool {
        let fec = facts.bindings.fec;
        let loses_a_reason =
            self.removed_lsps.contains(&fec) || self.old.requests(next_hop.lsr, fec);
        !loses_a_reason
            || !facts.bindings.local.is_empty()
            || self.new.requests(next_hop.lsr, fec)
            || self.new.lsps.iter().any(|lsp| lsp.fec == fec)
    }

    /// Whether the FEC's LSPs would begin or cease to end here, which gives it another label.
    fn changes_egress(&self, facts: &FecFacts) -> bool {
        let fec = facts.bindings.fec;
        let goes_on = |config: &Config| {
            let mut hops = facts.route.iter().flat_map(|route| &route.hops);
            !config.policy.proxy_egress.permits(fec) && hops.any(|it| runs_ldp(config, it, fec))
        };
        goes_on(self.old) != goes_on(self.new)
    }
}

fn runs_ldp(config: &Config, hop: &HopFacts, fec: Prefix) -> bool {
    let interface = config.interface(&hop.next_hop.interface);
    interface.is_some_and(|it| it.families.has(fec.family()))
}
