//! The MPLS routes of pseudowires. A pseudowire's local label leads to its hidden end. A *tunnel
//! label*, which no peer is told of, leads down the LSP to one peer. All pseudowires to that peer
//! push it, so a reroute changes one route, and the kernel deals with neighbors and multipath.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;

use tracing::warn;

use super::links::Link;
use super::plan::Plan;
use crate::net::NextHop;
use crate::switch::driver::linux::restart::Restart;
use crate::switch::driver::linux::state_file::{Binding, Bindings};
use crate::switch::driver::linux::tables::KernelTables;
use crate::switch::{DriverFault, Entry, Forwarding, LabelSpaces, LocalLabel, Operation};
use crate::switch::{PseudowireLabels, RefusalKind};
use crate::wire::{Label, Prefix, PwKey, UNLIMITED_MTU};

/// Where routes and their bindings are written. A binding goes first, so that the next run knows
/// every label that the kernel has.
pub struct Writer<'a> {
    pub tables: &'a mut KernelTables,
    pub restart: &'a mut Restart,
}

pub struct Routes {
    spaces: LabelSpaces,
    locals: BTreeMap<PwKey, Local>,
    tunnels: BTreeMap<Ipv4Addr, Tunnel>,
    /// The peer for which each label is used, and the route that the kernel is known to have.
    written: BTreeMap<Label, (Ipv4Addr, Option<Forwarding>)>,
    /// The tunnel labels that are no longer used, each with its peer.
    freed: Vec<(Ipv4Addr, Label)>,
}

struct Local {
    labels: PseudowireLabels,
    /// The name of the device that the local label leads to.
    hidden: String,
}

#[derive(Default)]
struct Tunnel {
    label: Option<Label>,
    to: Forwarding,
}

impl Routes {
    pub fn new(spaces: LabelSpaces) -> Self {
        Self {
            spaces,
            locals: BTreeMap::new(),
            tunnels: BTreeMap::new(),
            written: BTreeMap::new(),
            freed: Vec::new(),
        }
    }

    /// Takes over the labels of the last run, for which `is_adoptable` was true.
    pub fn adopt(&mut self, bindings: &Bindings, plan: &Plan) {
        for (&label, &binding) in bindings {
            let peer = match binding {
                Binding::Fec(_) => continue,
                Binding::Tunnel(peer) => {
                    self.spaces.reserve([label].into_iter());
                    self.tunnels.entry(peer).or_default().label = Some(label);
                    peer
                }
                Binding::Pseudowire {
                    key,
                    remote,
                    control_word,
                } => {
                    let local = Some(label);
                    let labels = PseudowireLabels {
                        local,
                        remote,
                        control_word,
                    };
                    let hidden = plan.hidden_end(key).unwrap_or_default();
                    self.locals.insert(key, Local { labels, hidden });
                    key.peer
                }
            };
            self.written.insert(label, (peer, None));
        }
    }

    pub fn connected(&self) -> Vec<(PwKey, PseudowireLabels)> {
        let all = self.locals.iter();
        all.map(|(&key, local)| (key, local.labels)).collect()
    }

    pub fn is_connected(&self, key: PwKey) -> bool {
        self.locals.contains_key(&key)
    }

    pub fn take_freed(&mut self) -> Vec<(Ipv4Addr, Label)> {
        std::mem::take(&mut self.freed)
    }

    /// Has this label's route, or with None every route, written again. Returns their peers.
    pub fn invalidate(&mut self, label: Option<Label>) -> Vec<Ipv4Addr> {
        let routes = match label {
            Some(label) => self.written.range_mut(label..=label),
            None => self.written.range_mut(..),
        };
        let forget = |(_, (peer, route)): (_, &mut (_, Option<_>))| {
            *route = None;
            *peer
        };
        routes.map(forget).collect()
    }

    /// Removes the routes to devices that now serve another pseudowire or none, and the tunnels to
    /// peers that have no pseudowire left.
    pub fn remove_unplanned(&mut self, plan: &Plan, writer: &mut Writer) {
        let moved = (self.locals).extract_if(.., |&key, local| !plan.leads_to(&local.hidden, key));
        for label in Vec::from_iter(moved.filter_map(|(_, it)| it.labels.local)) {
            self.remove(label, writer);
        }
        let unused =
            (self.tunnels).extract_if(.., |&peer, _| plan.services_of(peer).next().is_none());
        for (peer, label) in Vec::from_iter(unused.filter_map(|(peer, it)| Some((peer, it.label?))))
        {
            self.free(peer, label, writer);
        }
    }

    pub fn set_lsp(&mut self, peer: Ipv4Addr, to: &Forwarding) {
        self.tunnels.entry(peer).or_default().to = to.clone();
    }

    /// Writes the tunnel to a peer, and returns its label. There is none before the first LSP.
    pub fn tunnel(
        &mut self,
        peer: Ipv4Addr,
        writer: &mut Writer,
    ) -> Result<Option<Label>, DriverFault> {
        loop {
            let tunnel = self.tunnels.entry(peer).or_default();
            if tunnel.label.is_none() && tunnel.to.is_labelled() {
                let label = self.spaces.allocator().take(0, |_| false);
                let reason = "no label is free for the LSP to the peer; widen labels.range";
                let label = label.ok_or_else(|| DriverFault::Refused(reason.into()))?;
                writer.restart.bind(label, Binding::Tunnel(peer));
                tunnel.label = Some(label);
            }
            let (Some(label), to) = (tunnel.label, tunnel.to.clone()) else {
                return Ok(None);
            };
            match self.write(peer, label, to, writer) {
                Err(DriverFault::LabelUnusable(_)) => {
                    self.tunnels.entry(peer).or_default().label = None;
                    self.free(peer, label, writer);
                }
                outcome => return outcome.map(|()| Some(label)),
            }
        }
    }

    /// Removes the route of a pseudowire's local label, unless that label is `kept`.
    pub fn disconnect(&mut self, key: PwKey, kept: Option<Label>, writer: &mut Writer) {
        if let Some(label) = self.locals.get(&key).and_then(|it| it.labels.local)
            && kept != Some(label)
        {
            self.locals.remove(&key);
            self.remove(label, writer);
        }
    }

    pub fn connect(
        &mut self,
        key: PwKey,
        labels: PseudowireLabels,
        hidden: &Link,
        writer: &mut Writer,
    ) -> Result<(), DriverFault> {
        let PseudowireLabels {
            local: Some(label),
            remote,
            control_word,
        } = labels
        else {
            return Ok(());
        };
        let local = Local {
            labels,
            hidden: hidden.name.clone(),
        };
        if self.locals.insert(key, local).map(|it| it.labels) != Some(labels) {
            (writer.restart).bind(
                label,
                Binding::Pseudowire {
                    key,
                    remote,
                    control_word,
                },
            );
        }
        let next_hop = Arc::new(NextHop {
            interface: hidden.name[..].into(),
            index: Some(hidden.index),
            gateway: None,
        });
        // The label stays on the packet, since the kernel would take what is under it for IP.
        let to = Forwarding::One(next_hop, label, 0, UNLIMITED_MTU);
        self.write(key.peer, label, to, writer)
    }

    /// The pseudowires that pushed this label are stopped or rewritten before the switch frees it.
    fn free(&mut self, peer: Ipv4Addr, label: Label, writer: &mut Writer) {
        self.remove(label, writer);
        (writer.restart).record(&[Operation::Free(LocalLabel { space: 0, label })]);
        self.freed.push((peer, label));
    }

    fn remove(&mut self, label: Label, writer: &mut Writer) {
        if let Some((peer, _)) = self.written.remove(&label)
            && let Err(reason) = writer.write(peer, label, Forwarding::Nowhere)
        {
            warn!(%label, %reason, "cannot remove the route of a pseudowire");
        }
    }

    fn write(
        &mut self,
        peer: Ipv4Addr,
        label: Label,
        to: Forwarding,
        writer: &mut Writer,
    ) -> Result<(), DriverFault> {
        let (_, route) = self.written.entry(label).or_insert((peer, None));
        if route.as_ref() != Some(&to) {
            *route = None;
            writer.write(peer, label, to.clone())?;
            *route = Some(to);
        }
        Ok(())
    }
}

impl Writer<'_> {
    fn write(&mut self, peer: Ipv4Addr, label: Label, to: Forwarding) -> Result<(), DriverFault> {
        let (fec, from) = (
            Prefix::host(peer.into()),
            Some(LocalLabel { space: 0, label }),
        );
        match self
            .tables
            .apply(&[Operation::Connect(Entry { fec, from, to })])
            .pop()
        {
            None => Ok(()),
            Some(it) if it.kind == RefusalKind::LabelUnusable => {
                Err(DriverFault::LabelUnusable(label))
            }
            Some(it) => {
                let reason = format!("cannot add the route of label {label}: {}", it.reason);
                Err(DriverFault::Refused(reason.into()))
            }
        }
    }
}

/// Whether a label of the last run, whose route leads to `to`, may go on forwarding. A pseudowire's
/// label must lead to the device that the configuration now gives that pseudowire.
pub fn is_adoptable(binding: Binding, to: &Forwarding, plan: &Plan) -> bool {
    match binding {
        Binding::Fec(_) => false,
        Binding::Tunnel(peer) => plan.services_of(peer).next().is_some(),
        Binding::Pseudowire { key, .. } => {
            matches!(to, Forwarding::One(hop, ..) if plan.leads_to(&hop.interface, key))
        }
    }
}
