//! The answer to an echo request (RFC 8029 4.4), from the facts alone.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::net::{Interface, all_routers};
use crate::switch::Forwarding;
use crate::wire::echo::{Attachment, Endpoint, Form, Mapping, Multipath, Protocol, Received};
use crate::wire::echo::{MAX_DEPTH, Malformed, ReturnCode, StackEntry, Target, Tlvs};
use crate::wire::{Families, Family, Label, LabelKind, Prefix};

/// The first octet of a Pad TLV that the reply must copy (3.5).
const COPY_PAD: u8 = 2;

/// How a request arrived, and the state of this router that is relevant to it.
pub struct Facts {
    /// The router ID, and then the transport addresses.
    pub own: Vec<IpAddr>,
    /// The interface of arrival, which the RFC calls Interface-I. It runs LDP for `families`.
    pub interface: Interface,
    pub families: Families,
    /// The label stack as received, from the top, which the RFC calls Stack-R. `labels` has the
    /// same labels, but with the real ATM or Frame Relay label in place of its placeholder.
    pub stack: Vec<StackEntry>,
    pub labels: Vec<Label>,
    pub action: StackAction,
    /// The labels that are advertised for the FECs that the request names.
    pub bindings: BTreeMap<Prefix, Vec<Label>>,
}

/// What the data plane does with a label stack (steps 3 and 4). The bottom is at depth 1.
#[derive(Debug, PartialEq, Eq)]
pub enum StackAction {
    /// Every label is popped.
    Ends,
    NoEntry {
        depth: usize,
    },
    Switched {
        depth: usize,
        branches: Vec<Branch>,
    },
}

/// What the data plane does with one label.
#[derive(Debug, PartialEq, Eq)]
pub enum LabelAction {
    Pop,
    Switch(Vec<Branch>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Branch {
    /// The next hop, or None if the entry names only a link.
    pub next_hop: Option<IpAddr>,
    /// The labels that replace the incoming label. A pop is shown as implicit null.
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

impl StackAction {
    pub fn of(labels: &[Label], mut look_up: impl FnMut(Label) -> Option<LabelAction>) -> Self {
        for (index, &label) in labels.iter().enumerate() {
            let depth = labels.len() - index;
            if is_always_popped(label) {
                continue;
            }
            match look_up(label) {
                Some(LabelAction::Pop) => {}
                Some(LabelAction::Switch(branches)) => return Self::Switched { depth, branches },
                None => return Self::NoEntry { depth },
            }
        }
        Self::Ends
    }

    /// Returns the FEC's labels: those that are `advertised`, corrected by the switch's `intended`
    /// entry for that FEC and the `top` label. With such an entry, `top` is the FEC's even before
    /// it is advertised again after a restart. `top` is not the FEC's if the packet ends here
    /// against the entry, or if `top` is a circuit that the FEC has only on another link.
    pub fn bound_labels(
        &self,
        mut advertised: Vec<Label>,
        top: Label,
        intended: Option<&Forwarding>,
    ) -> Option<Vec<Label>> {
        advertised.extend(intended.map(|_| top));
        let has_any = !advertised.is_empty();
        if *self == Self::Ends && intended != Some(&Forwarding::Local)
            || top.kind() != LabelKind::Generic && intended.is_none()
        {
            advertised.retain(|&label| label != top);
        }
        has_any.then_some(advertised)
    }
}

impl Branch {
    /// Describes the branch. `under` holds the labels below the switched one, which stay as they
    /// are.
    pub fn mapping(&self, form: Form, family: Family, under: &[Label]) -> Mapping {
        // A circuit fits no label field, and a TTL cannot expire within a segment of circuits.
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

/// Returns the mapping that asks the next router for its own mappings, and makes it skip the checks
/// against this one (3.4).
pub fn unknown_mapping(form: Form, family: Family) -> Mapping {
    let anyone = Endpoint::unnumbered(all_routers(family));
    Mapping::new(form, 0, anyone, Vec::new())
}

pub fn is_unknown(mapping: &Mapping) -> bool {
    let address = mapping.downstream.address;
    address == all_routers(Family::of(address))
}

/// Whether the router upstream did not know its neighbor's address.
fn has_unknown_address(mapping: &Mapping) -> bool {
    let address = mapping.downstream.address;
    address == localhost(Family::of(address))
}

fn localhost(family: Family) -> IpAddr {
    match family {
        Family::Ipv4 => Ipv4Addr::LOCALHOST.into(),
        Family::Ipv6 => Ipv6Addr::LOCALHOST.into(),
    }
}

/// Whether the label is an explicit null or Router Alert, which are 0 to 2 (RFC 3032 2.1).
fn is_always_popped(label: Label) -> bool {
    (Label::IPV4_EXPLICIT_NULL..=Label::IPV6_EXPLICIT_NULL).contains(&label)
}

/// Decides the reply. `family` is the family of the request's packet. FECs are validated whether or
/// not the V flag is set.
pub fn decide(request: &Result<Tlvs, Malformed>, family: Family, facts: &Facts) -> Verdict {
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
    let (code, depth) = match &facts.action {
        StackAction::NoEntry { depth } => (ReturnCode::NO_LABEL_ENTRY, *depth),
        StackAction::Switched { depth, .. } if expected.is_some_and(|it| !facts.arrived_as(it)) => {
            (ReturnCode::MAPPING_MISMATCH, *depth)
        }
        StackAction::Switched { depth, branches } => {
            if let Some(expected) = expected {
                verdict.tlvs.mappings = facts.mappings(expected, family, *depth, branches);
            }
            facts.transit(request, *depth, branches)
        }
        // Step 5.
        StackAction::Ends if expected.is_some_and(|it| !facts.arrived_as(it)) => {
            (ReturnCode::MAPPING_MISMATCH, 1)
        }
        StackAction::Ends => facts.egress(&request.targets),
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
    fn transit(&self, request: &Tlvs, depth: usize, branches: &[Branch]) -> (ReturnCode, usize) {
        if branches.is_empty() || branches.iter().any(|branch| !branch.runs_ldp) {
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
            _ if has_unknown_address(expected) => (ReturnCode::UPSTREAM_UNKNOWN, depth),
            _ => (ReturnCode::SWITCHED, depth),
        }
    }

    /// Step 6, which pairs the FECs with the labels from the bottom of both stacks.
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

    /// Checks one FEC against its label (4.4.1).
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
    fn arrived_as(&self, expected: &Mapping) -> bool {
        let is_here = has_unknown_address(expected) || self.is_at(expected.downstream);
        is_unknown(expected) || (is_here && self.has_labels(&expected.labels))
    }

    fn is_at(&self, Endpoint { address, interface }: Endpoint) -> bool {
        let is_ours =
            |address| self.own.contains(&address) || self.addresses().any(|a| a == address);
        match interface {
            // An unnumbered link borrows one of the router's addresses.
            Attachment::Numbered(interface) => is_ours(address) && is_ours(interface),
            // The index belongs to the upstream router, so it cannot be checked here.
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

    /// Returns the reply's mappings, in the same form as the request's. The data plane does not
    /// tell which destinations take which branch, so the request's Multipath Information is
    /// returned only for a sole branch (3.4.1.1.1).
    fn mappings(
        &self,
        asked: &Mapping,
        family: Family,
        depth: usize,
        branches: &[Branch],
    ) -> Vec<Mapping> {
        let under = &self.labels[self.labels.len() + 1 - depth..];
        let share = |all: &Multipath| match branches {
            [_] if !all.is_empty(family) => all.clone(),
            _ => Multipath::default(),
        };
        let mapping = |branch: &Branch| Mapping {
            multipath: asked.multipath.as_ref().map(share),
            ..branch.mapping(asked.form, family, under)
        };
        let with_ldp = branches.iter().filter(|branch| branch.runs_ldp);
        with_ldp.map(mapping).collect()
    }

    /// Returns the Interface and Label Stack TLV (3.7).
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

/// Whether the top FEC is Nil, which asks that no FEC be validated (4.4.1).
fn is_hidden(targets: &[Target]) -> bool {
    matches!(targets, [Target::Nil(_), ..])
}
