//! The forwarding decision for each datagram. This module uses no socket and no clock.

use std::sync::Arc;

use hashbrown::HashMap;
use tokio::time::Instant;

use super::atm::{self, Cell};
use super::pseudowires::{Frame, PseudowirePlane};
use super::reassembly::Reassembly;
use super::stack;
use super::{Delivery, DropReason, Impose, frame_relay};
use crate::config::Config;
use crate::switch::entry::{Counters, Key};
use crate::switch::{Entry, Forwarding, LocalLabel};
use crate::wire::echo::StackEntry;
use crate::wire::{Label, LabelKind, LabelValue, Prefix};

/// The outputs of the data plane. Links are numbered in the order of the configuration's `udp`
/// links.
pub trait Ports {
    fn send(&mut self, link: usize, datagram: &[u8]) -> Result<(), DropReason>;

    fn deliver(&mut self, delivery: Delivery);

    /// Takes a frame that a pseudowire has brought.
    fn deliver_frame(&mut self, _: Frame) {}

    /// Shows a packet that ended or expired here, with its labels, in case it is an echo request.
    fn intercept(&mut self, _link: usize, _: Label, _stack: &[u8]) {}
}

#[derive(PartialEq, Eq)]
struct Link {
    name: Arc<str>,
    kind: LabelKind,
    space: u16,
}

#[derive(Default)]
pub struct DataPlane {
    links: Vec<Link>,
    entries: HashMap<Key, (Forwarding, Counters)>,
    frames: Reassembly,
    salt: u32,
    pub(super) pseudowires: PseudowirePlane,
}

/// The link and the label with which a packet leaves.
#[derive(Clone, Copy)]
struct Output {
    link: usize,
    label: Label,
    hops: u8,
}

impl DataPlane {
    pub fn new(config: &Config) -> Self {
        let mut plane = Self {
            salt: config.router_id.to_bits(),
            ..Self::default()
        };
        plane.set_links(config);
        plane
    }

    /// Returns whether the links have changed, in which case every entry must be connected again.
    pub fn set_links(&mut self, config: &Config) -> bool {
        let virtual_links = config.interfaces.iter().filter(|link| link.udp.is_some());
        let links = virtual_links.map(|link| Link {
            name: link.name.clone(),
            kind: (link.circuits.as_ref()).map_or(LabelKind::Generic, |labels| labels.kind()),
            space: link.space,
        });
        std::mem::replace(&mut self.links, links.collect()) != self.links
    }

    /// Adds, replaces or removes an entry. A replaced entry keeps its counters. An entry that no
    /// packet can reach is not stored.
    pub fn connect(&mut self, entry: &Entry) {
        let is_reached = match entry.from {
            Some(from) => self.links.iter().any(|link| link.space == from.space),
            None => self.outputs(&entry.to).next().is_some(),
        };
        if is_reached && entry.to != Forwarding::Nowhere {
            self.entries.entry(entry.key()).or_default().0 = entry.to.clone();
        } else if !self.entries.is_empty() {
            self.entries.remove(&entry.key());
        }
    }

    pub fn counters(&self, key: Key) -> Option<Counters> {
        Some(self.entries.get(&key)?.1)
    }

    /// Sends an IP packet down the LSP of `fec`.
    pub fn inject(&mut self, fec: Prefix, packet: &[u8], ports: &mut impl Ports) -> Outcome {
        let key = Key::Ingress(fec);
        let outcome = stack::ip_ttl(packet).and_then(|ttl| {
            let output = self.choose(key, packet)?;
            let ttl = output.outgoing_ttl(ttl).ok_or(DropReason::TtlExpired)?;
            output.send(StackEntry::new(output.label, true, ttl), packet, ports)
        });
        self.count(key, packet.len(), outcome)
    }

    /// Takes a frame at the port of a pseudowire or a VPLS, and sends it to the peers.
    pub fn send_frame(&mut self, service: &str, frame: &[u8], ports: &mut impl Ports) -> Outcome {
        let mut outcome = Ok(());
        for (pseudowire, packet) in self.pseudowires.send(service, frame)? {
            let key = Key::Ingress(Prefix::host(pseudowire.peer.into()));
            let sent = self.choose(key, &[]).and_then(|output| {
                output.send(
                    StackEntry::new(output.label, false, u8::MAX),
                    &packet,
                    ports,
                )
            });
            outcome = outcome.and(self.count(key, packet.len(), sent));
        }
        outcome
    }

    /// Sends an IP packet by one link, with just this label and TTL.
    pub fn impose(&self, impose: &Impose, ports: &mut impl Ports) -> Outcome {
        let link = (self.links.iter()).position(|link| link.name == impose.interface);
        let (link, label, hops) = (link.ok_or(DropReason::NoWayOut)?, impose.label, 0);
        let top = StackEntry::new(label, true, impose.ttl);
        Output { link, label, hops }.send(top, &impose.packet, ports)
    }

    pub fn receive(
        &mut self,
        link: usize,
        datagram: &[u8],
        now: Instant,
        ports: &mut impl Ports,
    ) -> Outcome {
        let (label, stack) = match self.links[link].kind {
            LabelKind::Atm => return self.receive_cell(link, datagram, now, ports),
            LabelKind::FrameRelay => frame_relay::decode(datagram)?,
            LabelKind::Generic => top_label(datagram)?,
        };
        let outcome = self.switch(link, label, stack, ports);
        let is_expired = || stack::pop(stack).is_ok_and(|(top, _)| top.ttl() <= 1);
        if let Err(DropReason::UnknownLabel | DropReason::NoWayOut) = outcome
            && is_expired()
        {
            ports.intercept(link, label, stack);
        }
        self.count(self.key(link, label), datagram.len(), outcome)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.frames.next_deadline()
    }

    /// Drops one frame whose last cell is overdue, if there is one.
    pub fn time_out(&mut self, now: Instant) -> Outcome {
        match self.frames.pop_late(now) {
            Some(circuit) => self.count(Key::Labelled(circuit), 0, Err(DropReason::Incomplete)),
            None => Ok(()),
        }
    }

    fn receive_cell(
        &mut self,
        link: usize,
        datagram: &[u8],
        now: Instant,
        ports: &mut impl Ports,
    ) -> Outcome {
        let (label, cell) = Cell::decode(datagram)?;
        let space = self.links[link].space;
        let key = self.key(link, label);
        self.forwarding(key)?;
        let cells = match self.frames.add(LocalLabel { space, label }, cell, now) {
            Ok(Some(cells)) => cells,
            Ok(None) => return Ok(()),
            Err(reason) => return self.count(key, 0, Err(reason)),
        };
        // Between ATM links only the headers change (RFC 3035 9, 10).
        let only_output = match self.forwarding(key)? {
            one @ Forwarding::One(..) => self.outputs(one).next(),
            _ => None,
        };
        let outcome = match only_output.map(|output| (output.link, output.label.value())) {
            Some((out, LabelValue::Atm { vpi, vci })) => send_cells(out, vpi, vci, &cells, ports),
            _ => atm::reassemble(&cells).and_then(|stack| self.switch(link, label, &stack, ports)),
        };
        self.count(key, cells.len() * atm::CELL, outcome)
    }

    /// Switches a packet. `label` replaces the label of the stack's top entry, which on a circuit
    /// is a placeholder.
    fn switch(
        &mut self,
        link: usize,
        label: Label,
        stack: &[u8],
        ports: &mut impl Ports,
    ) -> Outcome {
        if self.pseudowires.has_label(label) {
            return self.receive_frame(stack, ports);
        }
        let key = self.key(link, label);
        let ends_here = is_explicit_null(label) || *self.forwarding(key)? == Forwarding::Local;
        let (top, rest) = stack::pop(stack)?;
        let packet = stack::packet(stack)?;
        let delivery = |expired| Delivery {
            interface: self.links[link].name.clone(),
            label,
            ttl: top.ttl(),
            expired,
            packet: packet.to_vec(),
        };
        if ends_here {
            // An LSP that ends here carries IP or a pseudowire, and no other label.
            if !top.is_bottom() {
                return self.receive_frame(rest, ports);
            }
            stack::ip_ttl(packet)?;
            ports.intercept(link, label, stack);
            ports.deliver(delivery(false));
            return Ok(());
        }
        let output = self.choose(key, packet)?;
        // Within a segment of circuits the TTL is left alone (RFC 3034 5.4.2).
        let is_within = label.kind() != LabelKind::Generic && label.kind() == output.label.kind();
        let ttl = if is_within {
            Some(top.ttl())
        } else {
            output.outgoing_ttl(top.ttl())
        };
        match ttl {
            Some(ttl) => output.send(top.with_ttl(ttl), rest, ports),
            None => {
                ports.intercept(link, label, stack);
                ports.deliver(delivery(true));
                Err(DropReason::TtlExpired)
            }
        }
    }

    fn receive_frame(&mut self, stack: &[u8], ports: &mut impl Ports) -> Outcome {
        let (top, payload) = stack::pop(stack)?;
        ports.deliver_frame(self.pseudowires.receive(top, payload)?);
        Ok(())
    }

    fn key(&self, link: usize, label: Label) -> Key {
        let space = self.links[link].space;
        Key::Labelled(LocalLabel { space, label })
    }

    pub(super) fn forwarding(&self, key: Key) -> Result<&Forwarding, DropReason> {
        match (self.entries.get(&key), key) {
            (Some((to, _)), _) => Ok(to),
            (None, Key::Ingress(_)) => Err(DropReason::NoWayOut),
            (None, Key::Labelled(_)) => Err(DropReason::UnknownLabel),
        }
    }

    /// Returns the next hops that lead over a virtual link.
    fn outputs(&self, to: &Forwarding) -> impl Iterator<Item = Output> {
        to.outs().filter_map(|out| {
            let mut links = self.links.iter();
            Some(Output {
                link: links.position(|link| link.name == out.next_hop.interface)?,
                label: out.label,
                hops: out.hops,
            })
        })
    }

    fn choose(&self, key: Key, packet: &[u8]) -> Result<Output, DropReason> {
        let to = self.forwarding(key)?;
        let index = match self.outputs(to).count() {
            0 | 1 => 0,
            count => stack::flow(packet, self.salt) as usize % count,
        };
        self.outputs(to).nth(index).ok_or(DropReason::NoWayOut)
    }

    fn count(&mut self, key: Key, bytes: usize, outcome: Outcome) -> Outcome {
        match (self.entries.get_mut(&key), outcome) {
            (Some((_, counters)), Ok(())) => {
                counters.packets += 1;
                counters.bytes += bytes as u64;
            }
            (Some((_, counters)), Err(_)) => counters.drops += 1,
            (None, _) => {}
        }
        outcome
    }
}

type Outcome = Result<(), DropReason>;

impl Output {
    /// Returns the outgoing TTL, or None if it has expired (RFC 3032 2.4.1, RFC 3035 10).
    fn outgoing_ttl(self, ttl: u8) -> Option<u8> {
        let hops = match self.label.kind() {
            LabelKind::Generic => 1,
            _ => self.hops.max(1),
        };
        ttl.checked_sub(hops).filter(|&left| left > 0)
    }

    /// Sends `top`, with this output's label in it, and then `rest`.
    fn send(self, top: StackEntry, rest: &[u8], ports: &mut impl Ports) -> Outcome {
        let stack = || top.with_label(self.label).onto(rest);
        match self.label.value() {
            // MPLS in UDP cannot carry a bare packet.
            _ if self.label == Label::IMPLICIT_NULL && top.is_bottom() => {
                let label = stack::explicit_null(rest);
                Self { label, ..self }.send(top, rest, ports)
            }
            _ if self.label == Label::IMPLICIT_NULL => {
                let (next, rest) = stack::pop(rest)?;
                ports.send(self.link, &next.with_ttl(top.ttl()).onto(rest))
            }
            LabelValue::Generic(_) => ports.send(self.link, &stack()),
            LabelValue::Atm { vpi, vci } => {
                send_cells(self.link, vpi, vci, &atm::segment(&stack())?, ports)
            }
            LabelValue::FrameRelay { dlci, length } => {
                ports.send(self.link, &frame_relay::encode(dlci, length, &stack()))
            }
        }
    }
}

fn send_cells(link: usize, vpi: u16, vci: u16, cells: &[Cell], ports: &mut impl Ports) -> Outcome {
    (cells.iter()).try_for_each(|cell| ports.send(link, &cell.encode(vpi, vci)))
}

/// Returns the label to switch on, and the stack from that label down. An explicit null above the
/// label is popped (RFC 4182).
fn top_label(mut stack: &[u8]) -> Result<(Label, &[u8]), DropReason> {
    loop {
        let (top, rest) = stack::pop(stack)?;
        if top.is_bottom() || !is_explicit_null(top.label()) {
            return Ok((top.label(), stack));
        }
        stack = rest;
    }
}

fn is_explicit_null(label: Label) -> bool {
    [Label::IPV4_EXPLICIT_NULL, Label::IPV6_EXPLICIT_NULL].contains(&label)
}
