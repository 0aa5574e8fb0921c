//! The peers' Mappings. They are kept whether or not their pseudowires are configured, as liberal
//! retention asks (RFC 8077 4).

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use crate::lsp::services::SessionId;
use crate::wire::{PwElement, PwKey, PwMapping, PwStatus};

#[derive(Clone, Copy)]
pub struct Retained {
    pub mapping: PwMapping,
    /// The session that gave the Mapping, or None if our last run left it in the switch.
    pub session: Option<SessionId>,
    /// The status of the Mapping, or of the latest Notification after it.
    pub status: PwStatus,
}

/// A PW ID and a PW type together name one of a peer's pseudowires (RFC 8077 6.1).
pub type Name = (u32, u16);

/// Peers choose the keys, so these are no hash maps.
#[derive(Default)]
pub struct Mappings(BTreeMap<Ipv4Addr, BTreeMap<Name, Retained>>);

impl Mappings {
    pub fn get(&self, key: PwKey, pw_type: u16) -> Option<&Retained> {
        self.0.get(&key.peer)?.get(&(key.id, pw_type))
    }

    pub fn count(&self, peer: Ipv4Addr) -> usize {
        self.0.get(&peer).map_or(0, BTreeMap::len)
    }

    pub fn names(&self, peer: Ipv4Addr) -> impl Iterator<Item = Name> {
        self.0
            .get(&peer)
            .into_iter()
            .flat_map(|it| it.keys().copied())
    }

    /// Returns a PW type with which the peer has mapped this ID.
    pub fn type_of(&self, key: PwKey) -> Option<u16> {
        let mut with_id = self
            .0
            .get(&key.peer)?
            .range((key.id, 0)..=(key.id, u16::MAX));
        with_id.next().map(|(&(_, pw_type), _)| pw_type)
    }

    /// Keeps a Mapping, and returns the one that it replaces.
    pub fn insert(
        &mut self,
        peer: Ipv4Addr,
        mapping: PwMapping,
        session: Option<SessionId>,
    ) -> Option<Retained> {
        let retained = Retained {
            mapping,
            session,
            status: mapping.status.unwrap_or_default(),
        };
        let name = (mapping.fec.id, mapping.fec.pw_type);
        self.0.entry(peer).or_default().insert(name, retained)
    }

    /// Offers `keep` each Mapping that `element` covers, to change it or to drop it. Returns the
    /// names of the Mappings that were changed or dropped.
    pub fn update(
        &mut self,
        peer: Ipv4Addr,
        element: PwElement,
        mut keep: impl FnMut(&mut Retained) -> bool,
    ) -> Vec<Name> {
        let Some(mappings) = self.0.get_mut(&peer) else {
            return Vec::new();
        };
        let range = match element {
            PwElement::One(fec) => (fec.id, fec.pw_type)..=(fec.id, fec.pw_type),
            _ => (0, 0)..=(u32::MAX, u16::MAX),
        };
        let mut changed = Vec::new();
        let dropped = mappings.extract_if(range, |&name, retained| {
            let status = retained.status;
            let is_dropped = element.covers(retained.mapping.fec) && !keep(retained);
            changed.extend((is_dropped || retained.status != status).then_some(name));
            is_dropped
        });
        dropped.for_each(drop);
        if mappings.is_empty() {
            self.0.remove(&peer);
        }
        changed
    }

    pub fn peers(&self) -> Vec<Ipv4Addr> {
        self.0.keys().copied().collect()
    }
}
