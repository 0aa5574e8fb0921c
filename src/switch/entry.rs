//! One cross-connect, and how it is shown.

use std::net::IpAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::net::NextHop;
use crate::wire::{Label, Prefix};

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
    /// To this LSR's own IP forwarding: it is the egress.
    Local,
    One(Arc<NextHop>, Label),
    /// Equal-cost paths. The pointer is thin, to keep the usual case small.
    Many(Arc<Vec<(Arc<NextHop>, Label)>>),
}

impl Forwarding {
    pub fn outs(&self) -> impl Iterator<Item = (&Arc<NextHop>, Label)> {
        let (one, many) = match self {
            Self::Nowhere | Self::Local => (None, &[][..]),
            Self::One(next_hop, label) => (Some((next_hop, *label)), &[][..]),
            Self::Many(outs) => (None, &outs[..]),
        };
        let many = many.iter().map(|(next_hop, label)| (next_hop, *label));
        one.into_iter().chain(many)
    }

    pub fn is_labelled(&self) -> bool {
        matches!(self, Self::One(..) | Self::Many(_))
    }
}

impl FromIterator<(Arc<NextHop>, Label)> for Forwarding {
    fn from_iter<I: IntoIterator<Item = (Arc<NextHop>, Label)>>(outs: I) -> Self {
        let mut outs = outs.into_iter().peekable();
        match outs.next() {
            None => Self::Nowhere,
            Some((next_hop, label)) if outs.peek().is_none() => Self::One(next_hop, label),
            Some(first) => Self::Many(Arc::new(std::iter::once(first).chain(outs).collect())),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub fec: Prefix,
    /// None at the ingress, where packets arrive unlabelled.
    pub from: Option<LocalLabel>,
    pub to: Forwarding,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct EntryView {
    pub fec: Prefix,
    #[serde(rename = "in")]
    pub incoming: Option<InView>,
    /// Empty where the packet is delivered here.
    pub out: Vec<OutView>,
    pub installed: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct InView {
    /// None for the platform-wide label space.
    pub interface: Option<Arc<str>>,
    pub label: Label,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OutView {
    pub interface: Arc<str>,
    pub next_hop: IpAddr,
    pub label: Label,
}

impl Entry {
    pub fn view(&self, config: &Config) -> EntryView {
        let incoming = |LocalLabel { space, label }| {
            let mut interfaces = config.interfaces.iter();
            let owner = interfaces.find(|interface| space != 0 && interface.space == space);
            let interface = owner.map(|interface| interface.name.clone());
            InView { interface, label }
        };
        let out = |(next_hop, label): (&Arc<NextHop>, Label)| OutView {
            interface: next_hop.interface.clone(),
            next_hop: next_hop.address,
            label,
        };
        EntryView {
            fec: self.fec,
            incoming: self.from.map(incoming),
            out: self.to.outs().map(out).collect(),
            installed: true,
        }
    }
}
