//! What `lsrd route` and `lsrd lsp` have changed in a lab's routers, without the lab's knowledge.

use super::routes::RouteTable;
use super::topology::{RouterIndex, Topology};
use crate::config::Gateway;
use crate::router::{Error, Handle};
use crate::wire::Prefix;

/// Makes `topology` and `routes` say how `router` now routes these FECs, and which of them it pins.
pub async fn adopt(
    topology: &mut Topology,
    routes: &mut [RouteTable],
    router: RouterIndex,
    handle: &Handle,
    fecs: &[Prefix],
) -> Result<(), Error> {
    let config = handle.config();
    for &fec in fecs {
        let gateways = handle.static_route(fec).await?;
        let leads_to = |gateways: &[Gateway], neighbor| {
            let interface = config.interface(&topology.interface_to(neighbor));
            let remote = interface.and_then(|it| Some(it.udp?.remote.ip()));
            gateways.iter().any(|it| Some(it.address) == remote)
        };
        let next_hops = gateways.and_then(|gateways| {
            let links = topology.links_of(router).filter(|it| topology.is_up(it.0));
            let neighbors = links.map(|(_, neighbor)| neighbor);
            let mut next_hops = Vec::from_iter(neighbors.filter(|&it| leads_to(&gateways, it)));
            next_hops.sort_unstable();
            (gateways.is_empty() || !next_hops.is_empty()).then_some(next_hops)
        });
        // A router's own address is local whatever its routes say.
        if fec != Prefix::host(config.router_id.into()) {
            routes[router].remove(&fec);
            routes[router].extend(next_hops.map(|next_hops| (fec, next_hops)));
        }
        let is_pinned = handle.wanted_lsp(fec).await? == Some(true);
        let pinned = &mut topology.routers[router].pinned;
        pinned.retain(|&other| other != fec);
        pinned.extend(is_pinned.then_some(fec));
    }
    Ok(())
}
