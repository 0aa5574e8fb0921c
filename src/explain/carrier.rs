//! Which LSP carries a route that is no FEC, such as a route of BGP's.
//!
//! The kernel does not know a route's BGP next hop, only the neighbor and the labels that the
//! routing daemon resolved it to. A neighbor gives each FEC its own label, so the top label names
//! the LSP. An LSP that ends at the neighbor has no label, and is found by ruling out the others.

use std::future::ready;

use futures_util::TryStreamExt;

use super::chain::{Chain, join};
use super::fec::next_hop_text;
use crate::net::NextHop;
use crate::router::{Error, Handle};
use crate::routing::{Encapsulation, KernelHop};
use crate::switch::EntryView;
use crate::wire::{Label, Prefix};
use crate::zebra::Handover;

/// The most host routes by one neighbor that are considered as BGP next hops.
const MAX_HOSTS: usize = 4096;
/// The most FECs that one step names.
const MAX_NAMED: usize = 5;

/// What carries the packets that a route sends to one of its next hops.
#[derive(Debug, PartialEq, Eq)]
pub enum Carrier {
    /// The route pushes this FEC's label.
    Lsp(Prefix, Label),
    /// The BGP next hop is the neighbor, where this FEC's LSP ends with an implicit null.
    Neighbor(Prefix),
    /// LDP does not run on the link.
    OutsideLdp,
    /// The route's top label or other encapsulation is not that of an LSP.
    Foreign,
    /// The route pushes no LSP's label. These host routes by the neighbor have no LSP for BGP.
    Unknown(Vec<Prefix>),
}

/// The LSP of a host route, as BGP can use it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum HostLsp {
    Missing,
    ImplicitNull,
    /// `is_in_zebra` means that zebra would push the label for any route over this LSP.
    Labelled {
        is_in_zebra: bool,
    },
}

impl Carrier {
    /// Only a route that `may_be_bgp` can have a VPN's label, or no label, and yet use an LSP.
    pub async fn find(router: &Handle, hop: &KernelHop, may_be_bgp: bool) -> Result<Self, Error> {
        let next_hop = &hop.next_hop;
        if router.config().interface(&next_hop.interface).is_none() {
            return Ok(Self::OutsideLdp);
        }
        if let Some(Encapsulation::Label(top) | Encapsulation::Stack(top)) = hop.encapsulation
            && let Some(fec) = fec_with_label(router, next_hop, top).await?
        {
            return Ok(Self::Lsp(fec, top));
        }
        if !may_be_bgp || !matches!(hop.encapsulation, None | Some(Encapsulation::Label(_))) {
            return Ok(Self::Foreign);
        }
        let mut hosts = Vec::new();
        for fec in router.host_routes(next_hop.clone(), MAX_HOSTS).await? {
            hosts.push((fec, host_lsp(router, next_hop, fec).await?));
        }
        hosts.sort_unstable_by_key(|&(fec, _)| fec);
        Ok(Self::without_label(&hosts))
    }

    /// The neighbor is the BGP next hop only if every other host would have left a label on the route.
    fn without_label(hosts: &[(Prefix, HostLsp)]) -> Self {
        let with = |wanted| hosts.iter().filter(move |it| it.1 == wanted).map(|it| it.0);
        let missing = Vec::from_iter(with(HostLsp::Missing));
        let is_certain = missing.is_empty()
            && with(HostLsp::Labelled { is_in_zebra: false })
                .next()
                .is_none()
            && hosts.len() < MAX_HOSTS;
        match with(HostLsp::ImplicitNull).next() {
            Some(fec) if is_certain => Self::Neighbor(fec),
            _ => Self::Unknown(missing),
        }
    }

    pub fn fec(&self) -> Option<Prefix> {
        match *self {
            Self::Lsp(fec, _) | Self::Neighbor(fec) => Some(fec),
            _ => None,
        }
    }

    pub fn add_step(&self, next_hop: &NextHop, chain: &mut Chain) {
        let (link, via) = ("carried by", next_hop_text(next_hop));
        let text = match self {
            Self::Lsp(fec, label) => format!("the LSP to {fec}, with {label} via {via}"),
            Self::Neighbor(fec) => format!("the LSP to {fec}, with implicit null via {via}"),
            Self::OutsideLdp => format!("no LSP via {via}: LDP does not run there"),
            Self::Foreign => {
                format!("no LSP via {via}: the route's encapsulation is no label from LDP")
            }
            Self::Unknown(missing) if missing.is_empty() => format!(
                "no label of an LSP via {via}, which is right only if that router is the BGP next hop"
            ),
            Self::Unknown(missing) => {
                let more = if missing.len() > MAX_NAMED {
                    " and others"
                } else {
                    ""
                };
                let named = join(missing.iter().take(MAX_NAMED));
                format!("no label of an LSP via {via}; BGP has no LSP there to {named}{more}")
            }
        };
        match self.fec() {
            Some(_) => chain.holds(link, text),
            None => chain.note(link, text),
        }
    }
}

/// The label that the entry imposes toward `next_hop`.
fn imposed(entry: &EntryView, next_hop: &NextHop) -> Option<Label> {
    let mut outs = entry.out.iter();
    let out =
        outs.find(|it| it.interface == next_hop.interface && it.gateway() == next_hop.gateway)?;
    (entry.incoming.is_none() && entry.installed).then_some(out.label)
}

async fn fec_with_label(
    router: &Handle,
    next_hop: &NextHop,
    label: Label,
) -> Result<Option<Prefix>, Error> {
    let mut found = router.switch(None).try_filter_map(|page| {
        let entry = page.iter().find(|it| imposed(it, next_hop) == Some(label));
        ready(Ok(entry.map(|entry| entry.fec)))
    });
    found.try_next().await
}

async fn host_lsp(router: &Handle, next_hop: &NextHop, fec: Prefix) -> Result<HostLsp, Error> {
    let entries: Vec<_> = router.switch(Some(fec)).try_concat().await?;
    let label = entries.iter().find_map(|entry| imposed(entry, next_hop));
    Ok(match (label, router.zebra_handover(fec).await?) {
        (None, _) => HostLsp::Missing,
        (Some(Label::IMPLICIT_NULL), _) => HostLsp::ImplicitNull,
        (_, None) => HostLsp::Labelled { is_in_zebra: false },
        (_, Some(Handover::Given { .. })) => HostLsp::Labelled { is_in_zebra: true },
        (_, Some(_)) => HostLsp::Missing,
    })
}

#[cfg(test)]
mod tests {
    use super::HostLsp::*;
    use super::*;

    #[test]
    fn a_route_without_a_label_ends_at_the_neighbor_only_if_no_other_host_can_be_its_next_hop() {
        let [near, far] = [2, 3].map(|it| Prefix::host([192, 0, 2, it].into()));
        let beside = |lsp| Carrier::without_label(&[(near, ImplicitNull), (far, lsp)]);
        assert_eq!(beside(ImplicitNull), Carrier::Neighbor(near));
        assert_eq!(
            beside(Labelled { is_in_zebra: true }),
            Carrier::Neighbor(near)
        );
        assert_eq!(
            beside(Labelled { is_in_zebra: false }),
            Carrier::Unknown(vec![])
        );
        assert_eq!(beside(Missing), Carrier::Unknown(vec![far]));
        assert_eq!(Carrier::without_label(&[]), Carrier::Unknown(vec![]));
    }
}
