//! A FEC's labels and control blocks, as `show` gives them.

use serde::{Deserialize, Serialize};

use super::actor::ActorId;
use super::block::Block;
use super::census::{MachineName, StateName};
use super::peers::{Peers, SessionId};
use super::registry::FecRegistry;
use crate::wire::{Label, LdpId, Prefix};

pub type Viewer<V> = fn(Prefix, &FecRegistry, &Peers) -> V;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BindingView {
    pub fec: Prefix,
    /// Advertised, and not withdrawn.
    pub local: Vec<LocalView>,
    pub remote: Vec<RemoteView>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct LocalView {
    pub peer: LdpId,
    pub label: Label,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RemoteView {
    pub peer: LdpId,
    pub label: Label,
    pub in_use: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegistryView {
    pub fec: Prefix,
    pub egress: bool,
    pub broken: bool,
    pub blocks: Vec<BlockView>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BlockView {
    pub id: u64,
    pub machine: MachineName,
    pub state: StateName,
    /// The upstream peer and its label; for a downstream block, the next hop and its label.
    pub peer: Option<LdpId>,
    pub label: Option<Label>,
    /// The block that this one gets its downstream label from.
    pub downstream: Option<u64>,
}

fn peer_id(session: SessionId, peers: &Peers) -> Option<LdpId> {
    peers.get(session).map(|peer| peer.id)
}

/// The labels that a block holds from downstream, and whether each is in use.
fn received(block: &Block, registry: &FecRegistry) -> Vec<(SessionId, Label, bool)> {
    let Block::UnsolicitedDownstream(downstream) = block else {
        let key = block.downstream();
        return Vec::from_iter(key.and_then(|key| Some((key.session, key.label?, true))));
    };
    let in_use = |session| {
        let route = registry.fec.route.as_ref();
        route.is_some_and(|route| route.hop_of(session).is_some())
            || block.has_member(|member| member.join.hop.session == session)
    };
    let bindings = downstream.bindings();
    bindings
        .map(|b| (b.session, b.label, in_use(b.session)))
        .collect()
}

pub fn bindings(fec: Prefix, registry: &FecRegistry, peers: &Peers) -> BindingView {
    let blocks = || registry.blocks().map(|(_, block)| block);
    let advertised = blocks().filter(|block| block.state() != StateName::ReleaseAwaited);
    let local = advertised.filter_map(Block::upstream).filter_map(|key| {
        let (peer, label) = (peer_id(key.session, peers)?, key.label?);
        Some(LocalView { peer, label })
    });
    let remote = blocks().flat_map(|block| received(block, registry));
    let remote = remote.filter_map(|(session, label, in_use)| {
        let peer = peer_id(session, peers)?;
        Some(RemoteView {
            peer,
            label,
            in_use,
        })
    });
    let (local, remote) = (distinct(local), distinct(remote));
    BindingView { fec, local, remote }
}

fn distinct<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.collect();
    items.sort_unstable();
    items.dedup();
    items
}

pub fn registry(fec: Prefix, registry: &FecRegistry, peers: &Peers) -> RegistryView {
    let view = |(id, block): (ActorId, &Block)| {
        let (session, label) = match (block.upstream(), block.downstream()) {
            (Some(key), _) => (Some(key.session), key.label),
            (None, Some(key)) => (Some(key.session), key.label),
            (None, None) => {
                let mut used = received(block, registry)
                    .into_iter()
                    .filter(|&(.., in_use)| in_use);
                used.next()
                    .map(|(session, label, _)| (session, label))
                    .unzip()
            }
        };
        let feeds = |other: &Block| match block {
            Block::UnsolicitedUpstream(_) => matches!(other, Block::UnsolicitedDownstream(_)),
            _ => other.has_member(|member| member.actor == id),
        };
        let mut blocks = registry.blocks();
        BlockView {
            id: id.number(),
            machine: block.machine(),
            state: block.state(),
            peer: session.and_then(|session| peer_id(session, peers)),
            label,
            downstream: blocks
                .find(|(_, other)| feeds(other))
                .map(|(id, _)| id.number()),
        }
    };
    RegistryView {
        fec,
        egress: registry.fec.is_egress(),
        broken: registry.fec.is_broken(),
        blocks: registry.blocks().map(view).collect(),
    }
}
