//! A FEC's labels and control blocks, as `show` gives them.

use std::collections::BTreeMap;
use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::block::Block;
use super::registry::FecRegistry;
use crate::lsp::actor::{ActorId, MachineName, StateName};
use crate::lsp::services::{Peers, SessionId};
use crate::wire::{Label, LdpId, Prefix};

pub type Viewer<V> = fn(Prefix, &FecRegistry, &Peers) -> V;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct BindingView {
    pub fec: Prefix,
    /// The labels that are advertised, and not withdrawn.
    pub local: Vec<LocalView>,
    pub remote: Vec<RemoteView>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub struct LocalView {
    pub peer: LdpId,
    pub label: Label,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub struct RemoteView {
    pub peer: LdpId,
    pub label: Label,
    pub in_use: bool,
    /// Whether the peer gave the label before it restarted, and has not given it again since.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub stale: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RegistryView {
    pub fec: Prefix,
    pub egress: bool,
    pub broken: bool,
    pub blocks: Vec<BlockView>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct BlockView {
    pub id: u64,
    pub machine: MachineName,
    pub state: StateName,
    /// The peer that the block serves, and the label that the block gave to that peer.
    pub upstream: Option<Side>,
    /// The next hop, and the label that came from it. Of several next hops, this is one.
    pub downstream: Option<Side>,
    /// Every equal-cost next hop of an unsolicited downstream block.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub next_hops: Vec<NextHopView>,
    /// The downstream block that this one gets its label from.
    pub merged_into: Option<u64>,
    /// The further downstream blocks of a block that has several on-demand next hops.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub also_merged_into: Vec<u64>,
    /// The block whose LSP this next-hop trigger block repairs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub repairs: Option<u64>,
    /// The peer to which this next-hop trigger block moves the LSP.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub new_next_hop: Option<LdpId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Side {
    /// The peer, which is missing for a moment after its session is lost.
    pub peer: Option<LdpId>,
    pub label: Option<Label>,
}

/// One next hop of a route. Parallel links to one peer are a next hop each.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct NextHopView {
    /// The peer, and its label if it has given one.
    #[serde(flatten)]
    pub side: Side,
    pub interface: String,
    pub address: Option<IpAddr>,
}

fn peer_id(session: SessionId, peers: &Peers) -> Option<LdpId> {
    peers.get(session).map(|peer| peer.id)
}

/// Whether the out set, the old path, or a member of the unsolicited downstream `block` uses this
/// session's label.
fn is_in_use(session: SessionId, block: &Block, registry: &FecRegistry, peers: &Peers) -> bool {
    let session = peers.successor_of(session);
    let hop = registry.fec.route().and_then(|route| route.hop_of(session));
    let mut outs = registry.fec.out_set().forwarding.outs();
    hop.is_some_and(|hop| outs.any(|out| *out.next_hop == hop.next_hop))
        || peers.is_on_path(session, registry.fec.old_path())
        || (block.members()).any(|it| peers.successor_of(it.membership.hop.session) == session)
}

/// Returns each label that a block holds from downstream, with its session and whether it is used.
fn received(block: &Block, registry: &FecRegistry, peers: &Peers) -> Vec<(SessionId, Label, bool)> {
    let Block::UnsolicitedDownstream(downstream) = block else {
        let key = block.downstream();
        return Vec::from_iter(key.and_then(|key| Some((key.session, key.label?, true))));
    };
    let in_use = |session| is_in_use(session, block, registry, peers);
    Vec::from_iter((downstream.bindings()).map(|it| (it.session, it.label, in_use(it.session))))
}

fn next_hops(block: &Block, registry: &FecRegistry, peers: &Peers) -> Vec<NextHopView> {
    let (Block::UnsolicitedDownstream(block), Some(route)) = (block, registry.fec.route()) else {
        return Vec::new();
    };
    let label = |session| {
        let mut bindings = block.bindings();
        let binding = bindings.find(|it| peers.successor_of(it.session) == session);
        binding.map(|binding| binding.label)
    };
    let views = route.hops.iter().map(|hop| NextHopView {
        side: Side {
            peer: peer_id(hop.session, peers),
            label: label(peers.successor_of(hop.session)),
        },
        interface: hop.next_hop.interface.to_string(),
        address: hop.next_hop.gateway,
    });
    views.collect()
}

pub fn bindings(fec: Prefix, registry: &FecRegistry, peers: &Peers) -> BindingView {
    let blocks = || registry.blocks().map(|(_, block)| block);
    let advertised = blocks().filter(|block| block.state() != StateName::ReleaseAwaited);
    let local = advertised.filter_map(Block::upstream).filter_map(|key| {
        let (peer, label) = (peer_id(key.session, peers)?, key.label?);
        Some(LocalView { peer, label })
    });
    let remote = blocks().flat_map(|block| received(block, registry, peers));
    let remote = remote.filter_map(|(session, label, in_use)| {
        Some(RemoteView {
            peer: peer_id(session, peers)?,
            label,
            in_use,
            stale: peers.is_stale(session),
        })
    });
    let (local, remote) = (distinct(local), distinct(remote));
    BindingView { fec, local, remote }
}

pub fn distinct<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.collect();
    items.sort_unstable();
    items.dedup();
    items
}

pub fn registry(fec: Prefix, registry: &FecRegistry, peers: &Peers) -> RegistryView {
    let side = |session, label| Side {
        peer: peer_id(session, peers),
        label,
    };
    let mut merged_into = BTreeMap::<_, Vec<_>>::new();
    for (id, block) in registry.blocks() {
        for member in block.members() {
            merged_into.entry(member.address.id()).or_default().push(id);
        }
    }
    let is_unsolicited = |it: &(_, &Block)| matches!(it.1, Block::UnsolicitedDownstream(_));
    let unsolicited = registry.blocks().find(is_unsolicited).map(|(id, _)| id);
    let view = |(id, block): (ActorId, &Block)| {
        let upstream = block.upstream().map(|key| side(key.session, key.label));
        let mut held = received(block, registry, peers).into_iter();
        let downstream = match held.find(|&(.., in_use)| in_use) {
            Some((session, label, _)) => Some(side(session, Some(label))),
            None => block.downstream().map(|key| side(key.session, None)),
        };
        let sources = match block {
            Block::UnsolicitedUpstream(_) => unsolicited.as_slice(),
            _ => merged_into.get(&id).map_or(&[][..], Vec::as_slice),
        };
        let mut sources = sources.iter().map(|source| source.number());
        BlockView {
            id: id.number(),
            machine: block.machine(),
            state: block.state(),
            upstream,
            downstream,
            next_hops: next_hops(block, registry, peers),
            merged_into: sources.next(),
            also_merged_into: sources.collect(),
            repairs: block.repair().map(|it| it.lsp.number()),
            new_next_hop: (block.repair()).and_then(|it| peer_id(it.new_next_hop?, peers)),
        }
    };
    RegistryView {
        fec,
        egress: registry.fec.is_egress(),
        broken: registry.fec.is_broken(),
        blocks: registry.blocks().map(view).collect(),
    }
}
