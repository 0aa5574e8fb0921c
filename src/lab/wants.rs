//! The LSPs that the file asks for. An LSP whose FEC has no route is no fault at any one step, since
//! its egress may be stopped. It is a fault if no step ever has it.

use std::collections::BTreeSet;

use super::follow::{End, Lsps, Start};
use super::topology::{RouterIndex, Topology};
use crate::config::{Config, Filter};
use crate::wire::Prefix;

pub struct UnmetWants {
    /// The `lsp` entries that have had no LSP so far.
    lsps: BTreeSet<(RouterIndex, Prefix)>,
    /// The routers whose `policy.request` has rules, but permits none of the lab's FECs.
    filters: Vec<RouterIndex>,
}

impl UnmetWants {
    pub fn new(topology: &Topology, configs: &[Config]) -> Self {
        let (mut lsps, mut filters) = (BTreeSet::new(), Vec::new());
        for (router, config) in configs.iter().enumerate() {
            lsps.extend(config.lsps.iter().map(|lsp| (router, lsp.fec)));
            let request = &config.policy.request;
            let mut fecs = topology.routers.iter().flat_map(|it| it.fecs());
            if *request != Filter::default() && !fecs.any(|fec| request.permits(fec)) {
                filters.push(router);
            }
        }
        Self { lsps, filters }
    }

    /// Forgets the entries whose LSPs reach an egress in `lsps`.
    pub fn note(&mut self, lsps: &Lsps) {
        self.lsps.retain(|&(router, fec)| {
            let label = None;
            let mut branches = lsps
                .get(&Start { fec, router, label })
                .into_iter()
                .flatten();
            !branches.any(|branch| branch.end == Ok(End::Delivered))
        });
    }

    /// Returns a line for each want that was never met, with the likely reason.
    pub fn report(&self, topology: &Topology) -> Vec<String> {
        let lsps = self.lsps.iter().map(|&(router, fec)| {
            let (name, why) = (topology.name(router), reason(router, fec, topology));
            format!("{name} wants an LSP to {fec}, and never had one: {why}")
        });
        let filters = self.filters.iter().map(|&router| {
            let name = topology.name(router);
            format!("the policy.request of {name} permits no prefix that a router owns")
        });
        lsps.chain(filters).collect()
    }
}

fn reason(router: RouterIndex, fec: Prefix, topology: &Topology) -> String {
    let fecs = || topology.routers.iter().flat_map(|it| it.fecs());
    let here = &topology.routers[router];
    if here.fecs().any(|own| own == fec) || here.proxy_egress.permits(fec) {
        return format!("{} is the egress itself", here.name);
    }
    if fecs().any(|owned| owned == fec) {
        return "no path led to the prefix's owner".to_owned();
    }
    let typed = fec.to_string();
    let distance = |owned: &Prefix| strsim::damerau_levenshtein(&typed, &owned.to_string());
    let nearest = fecs().min_by_key(distance).filter(|it| distance(it) <= 2);
    let hint = nearest.map_or(String::new(), |it| format!("; did you mean {it}?"));
    format!("no router owns that prefix{hint}")
}
