//! The answer to an echo request (RFC 8029 4.4), from the facts alone.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::net::{Interface, all_routers};
use crate::switch::Forwarding;
use crate::wire::echo::{Attachment, Endpoint, Form, Mapping, Multipath, Protocol, Received};
use crate::wire::echo::{MAX_DEPTH, Malformed, ReturnCode, StackEntry, Target, Tlvs};
use crate::wire::{Families, Family, Label, LabelKind, Prefix};

/// The first octet of a Pad TLV that is to come back (3.5).
const COPY_PAD: u8 = 2;

/// How a request came, and what this router holds that bears on it.
pub struct Facts {
    /// The router ID, and then the transport addresses.
    pub own: Vec<IpAddr>,
    /// Interface-I, and the families for which it runs LDP.
    pub interface: Interface,
    pub families: Families,
    /// Stack-R, from the top: as it came, and with a circuit in place of its placeholder.
    pub stack: Vec<StackEntry>,
    pub labels: Vec<Label>,
    pub fate: Fate,
    /// The labels that are advertised for the FECs that the request names.
    pub bindings: BTreeMap<Prefix, Vec<Label>>,
}

/// What the data plane does with a label stack (steps 3 and 4). The bottom is at depth 1.
#[derive(Debug, PartialEq, Eq)]
pub enum Fate {
    /// Every label is popped.
    Ends,
    NoEntry {
        depth: usize,
    },
    Switched {
        depth: usize,
        ways: Vec<Way>,
    },
}

/// What the data plane does with one label.
#[derive(Debug, PartialEq, Eq)]
pub enum Operation {
    Pop,
    Switch(Vec<Way>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Way {
    /// None if the entry names only a link.
    pub next_hop: Option<IpAddr>,
    /// What replaces the label: implicit null, if nothing does.
    pub labels: Vec<(Label, Protocol)>,
    pub mtu: u16,
    pub runs_ldp: bool,
}

#[derive(Debug, Default)]
pub struct Verdict {
    pub code: ReturnCode,
    pub subcode: u8,
    pub tlvs: Tlvs,
}

/// How the check of one FEC passed (4.4.1).
#[derive(PartialEq, Eq)]
enum Bound {
    ToLabel,
    ToImplicitNull,
}

impl Fate {
    pub fn of(labels: &[Label], mut look_up: impl FnMut(Label) -> Option<Operation>) -> Self {
        for (index, &label) in labels.iter().enumerate() {
            let depth = labels.len() - index;
            if is_always_popped(label) {
                continue;
            }
            match look_up(label) {
                Some(Operation::Pop) => {}
                Some(Operation::Switch(ways)) => return Self::Switched { depth, ways },
                None => return Self::NoEntry { depth },
            }
        }
        Self::Ends
    }

    /// Corrects a FEC's `advertised` labels by what the switch has for that FEC and the `top` label.
    /// An entry makes it the FEC's, even before it is advertised again after a restart. It is not if
    /// it ends here and is not `meant` to, or if it is a circuit that is the FEC's only on another link.
    pub fn bound_labels(
        &self,
        mut advertised: Vec<Label>,
        top: Label,
        meant: Option<&Forwarding>,
    ) -> Option<Vec<Label>> {
        advertised.extend(meant.map(|_| top));
        let has_any = !advertised.is_empty();
        if *self == Self::Ends && meant != Some(&Forwarding::Local)
            || top.kind() != LabelKind::Generic && meant.is_none()
        {
            advertised.retain(|&label| label != top);
        }
        has_any.then_some(advertised)
    }
}

impl Way {
    /// `under` are the labels that stay as they are.
    pub fn mapping(&self, form: Form, family: Family, under: &[Label]) -> Mapping {
        // A circuit fits no label field, and a TTL cannot run out within its segment.
        if (self.labels.iter()).any(|(label, _)| label.kind() != LabelKind::Generic) {
            return unknown_mapping(form, family);
        }
        let downstream = match self.next_hop {
            Some(address) => Endpoint::numbered(address),
            None => Endpoint::unnumbered(localhost(family)),
        };
        let under = under.iter().map(|&label| (label, Protocol::UNKNOWN));
        let labels = self.labels.iter().copied().chain(under).collect();
        Mapping::new(form, self.mtu, downstream, labels)
    }
}

/// Asks the next router for its mappings, and has it check nothing against this one (3.4).
pub fn unknown_mapping(form: Form, family: Family) -> Mapping {
    let anyone = Endpoint::unnumbered(all_routers(family));
    Mapping::new(form, 0, anyone, Vec::new())
}

pub fn is_unknown(mapping: &Mapping) -> bool {
    let address = mapping.downstream.address;
    address == all_routers(Family::of(address))
}

/// Whether the router upstream did not know its neighbor's address.
fn is_nameless(mapping: &Mapping) -> bool {
    let address = mapping.downstream.address;
    address == localhost(Family::of(address))
}

fn localhost(family: Family) -> IpAddr {
    match family {
        Family::Ipv4 => Ipv4Addr::LOCALHOST.into(),
        Family::Ipv6 => Ipv6Addr::LOCALHOST.into(),
    }
}

/// The explicit nulls, and Router Alert between them (RFC 3032 2.1).
fn is_always_popped(label: Label) -> bool {
    (Label::IPV4_EXPLICIT_NULL..=Label::IPV6_EXPLICIT_NULL).contains(&label)
}

/// `family` is that of the request's packet. FECs are validated whether or not the V flag asks.
pub fn judge(request: &Result<Tlvs, Malformed>, family: Family, facts: &Facts) -> Verdict {
    let mut verdict = Verdict::default();
    // Step 1.
    let Ok(request) = request else {
        return verdict.with(ReturnCode::MALFORMED, 0);
    };
    if !request.unknown.is_empty() {
        verdict.tlvs.errored = request.unknown.clone();
        return verdict.with(ReturnCode::NOT_UNDERSTOOD, 0);
    }
    if !(1..=MAX_DEPTH).contains(&request.targets.len()) || request.mappings.len() > 1 {
        return verdict.with(ReturnCode::MALFORMED, 0);
    }
    let expected = request.mappings.first();
    let (code, depth) = match &facts.fate {
        Fate::NoEntry { depth } => (ReturnCode::NO_LABEL_ENTRY, *depth),
        Fate::Switched { depth, .. } if expected.is_some_and(|it| !facts.came_as(it)) => {
            (ReturnCode::MAPPING_MISMATCH, *depth)
        }
        Fate::Switched { depth, ways } => {
            if let Some(expected) = expected {
                verdict.tlvs.mappings = facts.mappings(expected, family, *depth, ways);
            }
            facts.transit(request, *depth, ways)
        }
        // Step 5.
        Fate::Ends if expected.is_some_and(|it| !facts.came_as(it)) => {
            (ReturnCode::MAPPING_MISMATCH, 1)
        }
        Fate::Ends => facts.egress(&request.targets),
    };
    if [ReturnCode::MAPPING_MISMATCH, ReturnCode::UPSTREAM_UNKNOWN].contains(&code)
        || expected.is_some_and(|expected| expected.wants_received)
    {
        verdict.tlvs.received = Some(facts.received(family));
    }
    verdict.tlvs.pad = (request.pad.clone()).filter(|pad| pad.starts_with(&[COPY_PAD]));
    verdict.with(code, depth)
}

impl Verdict {
    fn with(mut self, code: ReturnCode, depth: usize) -> Self {
        (self.code, self.subcode) = (code, depth as u8);
        self
    }
}

impl Facts {
    /// Step 4, for a label that is switched.
    fn transit(&self, request: &Tlvs, depth: usize, ways: &[Way]) -> (ReturnCode, usize) {
        if ways.is_empty() || ways.iter().any(|way| !way.runs_ldp) {
            return (ReturnCode::NO_MPLS_FORWARDING, depth);
        }
        let Some(expected) = request.mappings.first().filter(|it| !is_unknown(it)) else {
            return (ReturnCode::SWITCHED, depth);
        };
        // Each implicit null below the label stands for a FEC that has no label in the packet.
        let mut sent = expected.labels.iter().rev();
        let mut fec_depth = depth;
        for _ in 0..depth {
            let nulls = sent.by_ref().take_while(|it| it.0 == Label::IMPLICIT_NULL);
            fec_depth += nulls.count();
        }
        let target = request.targets.iter().rev().nth(fec_depth - 1);
        let target = target.filter(|_| !is_hidden(&request.targets));
        let label = self.labels[self.labels.len() - depth];
        match target.map(|target| self.check(target, label)) {
            Some(Err(code)) => (code, fec_depth),
            Some(Ok(Bound::ToImplicitNull)) => (ReturnCode::WRONG_LABEL, fec_depth),
            _ if is_nameless(expected) => (ReturnCode::UPSTREAM_UNKNOWN, depth),
            _ => (ReturnCode::SWITCHED, depth),
        }
    }

    /// Step 6, from the bottom of both stacks.
    fn egress(&self, targets: &[Target]) -> (ReturnCode, usize) {
        if is_hidden(targets) {
            return (ReturnCode::EGRESS, 1);
        }
        let mut labels = self.labels.clone();
        for (target, depth) in targets.iter().rev().zip(1..) {
            let label = labels.last().copied().unwrap_or(Label::IMPLICIT_NULL);
            match self.check(target, label) {
                Ok(Bound::ToLabel) => drop(labels.pop()),
                Ok(Bound::ToImplicitNull) => {}
                Err(code) => return (code, depth),
            }
        }
        (ReturnCode::EGRESS, targets.len())
    }

    /// 4.4.1.
    fn check(&self, target: &Target, label: Label) -> Result<Bound, ReturnCode> {
        let prefix = match target {
            Target::Ldp(prefix) | Target::Generic(prefix) => prefix,
            Target::Nil(_) if is_always_popped(label) => return Ok(Bound::ToLabel),
            Target::Nil(_) => return Err(ReturnCode::WRONG_LABEL),
            Target::Foreign(_) => return Err(ReturnCode::NO_MAPPING),
        };
        let bound = match self.bindings.get(prefix) {
            Some(labels) if labels.contains(&label) => Bound::ToLabel,
            Some(labels) if labels.contains(&Label::IMPLICIT_NULL) => Bound::ToImplicitNull,
            Some(_) => return Err(ReturnCode::WRONG_LABEL),
            None => return Err(ReturnCode::NO_MAPPING),
        };
        match self.families.has(prefix.family()) {
            true => Ok(bound),
            false => Err(ReturnCode::WRONG_PROTOCOL),
        }
    }

    /// Whether the request came by the interface, and with the labels, that its sender expects.
    fn came_as(&self, expected: &Mapping) -> bool {
        let is_here = is_nameless(expected) || self.is_at(expected.downstream);
        is_unknown(expected) || (is_here && self.has_labels(&expected.labels))
    }

    fn is_at(&self, Endpoint { address, interface }: Endpoint) -> bool {
        let is_ours =
            |address| self.own.contains(&address) || self.addresses().any(|a| a == address);
        match interface {
            // An unnumbered link borrows one of the router's addresses.
            Attachment::Numbered(interface) => is_ours(address) && is_ours(interface),
            // The index is the other router's.
            Attachment::Unnumbered(_) => is_ours(address),
        }
    }

    fn has_labels(&self, expected: &[(Label, Protocol)]) -> bool {
        let labels = expected.iter().map(|&(label, _)| label);
        let labels = Vec::from_iter(labels.filter(|&label| label != Label::IMPLICIT_NULL));
        // A virtual link has an explicit null where it would have no label.
        let stands_in = self.interface.index.is_none()
            && matches!(self.labels[..], [only] if is_always_popped(only));
        expected.is_empty() || labels == self.labels || (labels.is_empty() && stands_in)
    }

    /// In the form of the request's. Which destinations take which of several ways is the data
    /// plane's secret, so only a sole way gets the request's Multipath Information (3.4.1.1.1).
    fn mappings(
        &self,
        asked: &Mapping,
        family: Family,
        depth: usize,
        ways: &[Way],
    ) -> Vec<Mapping> {
        let under = &self.labels[self.labels.len() + 1 - depth..];
        let share = |all: &Multipath| match ways {
            [_] if !all.is_empty(family) => all.clone(),
            _ => Multipath::default(),
        };
        let mapping = |way: &Way| Mapping {
            multipath: asked.multipath.as_ref().map(share),
            ..way.mapping(asked.form, family, under)
        };
        ways.iter()
            .filter(|way| way.runs_ldp)
            .map(mapping)
            .collect()
    }

    /// 3.7.
    fn received(&self, family: Family) -> Received {
        let address = self.addresses().find(|&own| Family::of(own) == family);
        let at = address.map(Endpoint::numbered).unwrap_or(Endpoint {
            address: self.own[0],
            interface: Attachment::Unnumbered(self.interface.index.unwrap_or(0)),
        });
        let stack = self.stack.clone();
        Received { at, stack }
    }

    fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.interface.addresses.iter().map(|net| net.addr())
    }
}

/// A Nil FEC on top asks that none be validated (4.4.1).
fn is_hidden(targets: &[Target]) -> bool {
    matches!(targets, [Target::Nil(_), ..])
}
