//! One cross-connect, and how it is shown.

use std::net::IpAddr;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::net::NextHop;
use crate::wire::{LABEL_SIZE, Label, Prefix, UNLIMITED_MTU};

/// A label that this LSR assigned, in the label space that gives it meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LocalLabel {
    pub space: u16,
    pub label: Label,
}

/// Where packets go.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Forwarding {
    #[default]
    Nowhere,
    /// This LSR is the egress, so packets go to its own IP forwarding.
    Local,
    /// One next hop, with the fields of an `Out`. They are inline so that the enum takes two words.
    One(Arc<NextHop>, Label, u8, u16),
    /// Equal-cost paths. The `Vec` keeps the pointer to one word, and so the enum small.
    Many(Arc<Vec<OwnedOut>>),
}

type OwnedOut = (Arc<NextHop>, Label, u8, u16);

/// The largest packet that a link of this MTU carries under this label (RFC 3988 2.1).
pub fn hop_mtu(link_mtu: u16, label: Label) -> u16 {
    match link_mtu == UNLIMITED_MTU || label == Label::IMPLICIT_NULL {
        true => link_mtu,
        false => link_mtu.saturating_sub(LABEL_SIZE),
    }
}

/// One next hop of an entry, with its outgoing label.
#[derive(Clone, Copy)]
pub struct Out<'a> {
    pub next_hop: &'a Arc<NextHop>,
    pub label: Label,
    /// For a circuit, the hop count of the segment that starts here, or 0 if that is unknown. It is
    /// subtracted from the TTL here, since a cell has no TTL (RFC 3035 10, RFC 3034 5.4).
    pub hops: u8,
    /// The LSP MTU where it is less than the link's own (RFC 3988), or else `UNLIMITED_MTU`.
    pub mtu: u16,
}

impl Forwarding {
    pub fn outs(&self) -> impl Iterator<Item = Out<'_>> {
        let (one, many) = match self {
            Self::Nowhere | Self::Local => (None, &[][..]),
            Self::One(next_hop, label, hops, mtu) => (Some((next_hop, label, hops, mtu)), &[][..]),
            Self::Many(outs) => (None, &outs[..]),
        };
        let many = (many.iter()).map(|(next_hop, label, hops, mtu)| (next_hop, label, hops, mtu));
        (one.into_iter().chain(many)).map(|(next_hop, &label, &hops, &mtu)| Out {
            next_hop,
            label,
            hops,
            mtu,
        })
    }

    /// Returns forwarding by one next hop, with no hop count and no MTU.
    #[cfg(any(test, fuzzing))]
    pub fn via(next_hop: Arc<NextHop>, label: Label) -> Self {
        Self::One(next_hop, label, 0, UNLIMITED_MTU)
    }

    /// Returns the least `mtu` of the next hops.
    pub fn mtu(&self) -> u16 {
        let least = self.outs().map(|out| out.mtu).min();
        least.unwrap_or(UNLIMITED_MTU)
    }

    pub fn is_labelled(&self) -> bool {
        matches!(self, Self::One(..) | Self::Many(_))
    }
}

impl<'a> FromIterator<Out<'a>> for Forwarding {
    #[inline(always)]
    fn from_iter<I: IntoIterator<Item = Out<'a>>>(outs: I) -> Self {
        let owned = |out: Out| (out.next_hop.clone(), out.label, out.hops, out.mtu);
        let mut outs = outs.into_iter().map(owned).peekable();
        match outs.next() {
            None => Self::Nowhere,
            Some((next_hop, label, hops, mtu)) if outs.peek().is_none() => {
                Self::One(next_hop, label, hops, mtu)
            }
            Some(first) => Self::Many(Arc::new(std::iter::once(first).chain(outs).collect())),
        }
    }
}

/// What an entry matches. The table has at most one entry for each key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Key {
    Ingress(Prefix),
    Labelled(LocalLabel),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Counters {
    pub packets: u64,
    pub bytes: u64,
    pub drops: u64,
}

/// An entry, with its state in the driver.
pub struct EntryStatus {
    pub entry: Entry,
    pub stale: bool,
    pub error: Option<Arc<str>>,
    pub counters: Option<Counters>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub fec: Prefix,
    /// The incoming label. It is None at the ingress, where packets arrive unlabelled.
    pub from: Option<LocalLabel>,
    pub to: Forwarding,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct EntryView {
    pub fec: Prefix,
    #[serde(rename = "in")]
    pub incoming: Option<InView>,
    /// The next hops. There are none if the packet is delivered here.
    pub out: Vec<OutView>,
    pub installed: bool,
    /// Whether the entry was kept from before a restart, and is not yet confirmed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub stale: bool,
    /// Why the entry is not installed.
    pub error: Option<Arc<str>>,
    /// The entry's counters, if the driver has any.
    pub counters: Option<Counters>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct InView {
    /// The interface that owns the label space. It is absent for the platform-wide label space.
    pub interface: Option<Arc<str>>,
    pub label: Label,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct OutView {
    pub interface: Arc<str>,
    /// The gateway, or `0.0.0.0` or `::` if the route names only a point-to-point device.
    pub next_hop: IpAddr,
    pub label: Label,
    /// The largest packet that the LSP carries, if this link could carry a larger one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mtu: Option<u16>,
}

impl OutView {
    pub fn gateway(&self) -> Option<IpAddr> {
        Some(self.next_hop).filter(|address| !address.is_unspecified())
    }
}

impl Entry {
    pub fn key(&self) -> Key {
        self.from.map_or(Key::Ingress(self.fec), Key::Labelled)
    }
}

impl EntryStatus {
    pub fn view(self, config: &Config) -> EntryView {
        let entry = self.entry;
        let incoming = |LocalLabel { space, label }| {
            let mut interfaces = config.interfaces.iter();
            let owner = interfaces.find(|interface| space != 0 && interface.space == space);
            let interface = owner.map(|interface| interface.name.clone());
            InView { interface, label }
        };
        let out = |out: Out| OutView {
            interface: out.next_hop.interface.clone(),
            next_hop: out.next_hop.shown_address(entry.fec.family()),
            label: out.label,
            mtu: Some(out.mtu).filter(|&mtu| mtu != UNLIMITED_MTU),
        };
        EntryView {
            fec: entry.fec,
            incoming: entry.from.map(incoming),
            out: entry.to.outs().map(out).collect(),
            installed: self.error.is_none(),
            stale: self.stale,
            error: self.error,
            counters: self.counters,
        }
    }
}
