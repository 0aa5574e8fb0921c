//! The labels that peers have given for one FEC, and the out set that they make.

use smallvec::SmallVec;

use crate::lsp::attributes::{self, Path};
use crate::lsp::peers::{Peers, SessionId};
use crate::lsp::route::{PeerHop, Route};
use crate::wire::{Attributes, Label};

pub struct Binding {
    pub session: SessionId,
    pub label: Label,
    pub attributes: Attributes,
}

#[derive(Default)]
pub struct Bindings(SmallVec<[Binding; 1]>);

impl Bindings {
    pub fn iter(&self) -> impl Iterator<Item = &Binding> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn of(&self, session: SessionId) -> Option<&Binding> {
        self.iter().find(|binding| binding.session == session)
    }

    /// A stale label serves until the restarted peer gives another (RFC 3478 3.3).
    pub fn of_peer(&self, session: SessionId, peers: &Peers) -> Option<&Binding> {
        self.of(session).or_else(|| self.inherited(session, peers))
    }

    /// The label of an earlier session of the same peer.
    pub fn inherited(&self, session: SessionId, peers: &Peers) -> Option<&Binding> {
        let successor = peers.has_stale().then(|| peers.successor_of(session))?;
        (self.iter()).find(|it| it.session < session && peers.successor_of(it.session) == successor)
    }

    /// Returns the label that this one replaces.
    pub fn insert(&mut self, binding: Binding) -> Option<Label> {
        let old = self.remove(binding.session);
        self.0.push(binding);
        old
    }

    pub fn remove(&mut self, session: SessionId) -> Option<Label> {
        let index = self.iter().position(|binding| binding.session == session)?;
        Some(self.0.remove(index).label)
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&Binding) -> bool) {
        self.0.retain(|binding| keep(binding));
    }

    pub fn via(&self, hop: &PeerHop, peers: &Peers) -> Option<Path> {
        let binding = self.of_peer(hop.session, peers)?;
        Some(Path::via(hop, binding.label, &binding.attributes))
    }

    /// Every next hop that has given a label, with the attributes of the longest path.
    pub fn out_set(&self, route: Option<&Route>, peers: &Peers) -> Path {
        let hops = match route {
            Some(route) if route.egress => return Path::local(),
            Some(route) => &route.hops[..],
            None => &[],
        };
        let outs = || {
            hops.iter()
                .filter_map(|hop| Some((hop, self.of_peer(hop.session, peers)?)))
        };
        let attributes = outs().map(|(_, binding)| &binding.attributes);
        let longest = attributes.max_by_key(|attributes| attributes::length(attributes));
        let ways = outs().map(|(hop, it)| (&**hop, attributes::out(hop, it.label, &it.attributes)));
        Path {
            forwarding: attributes::equal_cost(ways),
            attributes: longest.cloned().unwrap_or_default(),
        }
    }
}
