//! The LSPs that zebra has been given, and that are narrower than their first link.
//!
//! zebra resolves BGP's routes over such an LSP, but cannot be told its MTU. A router further on
//! would drop their large packets without ICMP. So each such route gets a copy that has the MTU.

use std::collections::BTreeMap;
use std::net::IpAddr;

use hashbrown::HashMap;

use super::candidate::{Encapsulation, UnresolvedHop};
use crate::wire::{Label, Prefix};

/// A next hop on which a FEC's LSP is narrower than the link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NarrowHop {
    /// The kernel's index of the link.
    pub link: u32,
    pub gateway: IpAddr,
    pub label: Label,
    /// The LSP MTU (RFC 3988).
    pub mtu: u16,
}

#[derive(Default)]
pub struct NarrowLsps {
    by_fec: HashMap<Prefix, Vec<NarrowHop>>,
    /// For each link, gateway and label, the MTU of each FEC. Only a null label has several FECs.
    by_label: HashMap<(u32, IpAddr, Label), BTreeMap<Prefix, u16>>,
}

impl NarrowLsps {
    pub fn is_empty(&self) -> bool {
        self.by_fec.is_empty()
    }

    /// Replaces the FEC's narrow hops, and returns the labels of those that came, went or changed.
    pub fn set(&mut self, fec: Prefix, new: Vec<NarrowHop>) -> Vec<Label> {
        let old = self.by_fec.remove(&fec).unwrap_or_default();
        for hop in &old {
            let key = (hop.link, hop.gateway, hop.label);
            let fecs = self.by_label.entry(key).or_default();
            fecs.remove(&fec);
            if fecs.is_empty() {
                self.by_label.remove(&key);
            }
        }
        for hop in &new {
            let key = (hop.link, hop.gateway, hop.label);
            self.by_label.entry(key).or_default().insert(fec, hop.mtu);
        }
        let differs = |hop: &&NarrowHop| old.contains(hop) != new.contains(hop);
        let changed = old.iter().chain(&new).filter(differs);
        let changed = changed.map(|hop| hop.label).collect();
        self.by_fec.extend((!new.is_empty()).then_some((fec, new)));
        changed
    }

    /// Returns the MTU of the narrow LSP that the hop's only label leads into, if there is one.
    pub fn mtu_of(&self, hop: &UnresolvedHop) -> Option<u16> {
        let Some(Encapsulation::Label(label)) = hop.encapsulation else {
            return None;
        };
        let fecs = self.by_label.get(&(hop.link?, hop.gateway?, label))?;
        fecs.values().copied().min()
    }
}
