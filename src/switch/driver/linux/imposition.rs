//! The table in which labels are imposed. It is consulted before the routing table, so each route
//! without a label that a labelled prefix covers needs a `throw` in it, or would be hidden.

use std::sync::Arc;

use hashbrown::HashMap;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;

use super::request::{Place, Request};
use crate::net::RouteOptions;
use crate::switch::Forwarding;
use crate::wire::Prefix;

/// Their routes are never FECs, so the driver does not hear of them.
const UNREPORTED: [&str; 6] = [
    "127.0.0.0/8",
    "169.254.0.0/16",
    "224.0.0.0/4",
    "::ffff:0:0/96",
    "fe80::/10",
    "ff00::/8",
];

#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Slot {
    routed: bool,
    /// It is taken to be `routed` only because an earlier run left a throw for it.
    presumed: bool,
    imposed: bool,
    held: Held,
}

/// What we have in the kernel for a prefix.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Held {
    #[default]
    Nothing,
    Throw,
    /// An entry, or whatever has become of something of ours.
    Other,
}

pub struct Imposition {
    table: u32,
    slots: JointPrefixMap<IpNet, Slot>,
    /// The options of the few routes that have any.
    options: HashMap<Prefix, Arc<RouteOptions>>,
    /// Prefixes that may need a throw added or deleted.
    unsettled: Vec<Prefix>,
}

impl Imposition {
    pub fn new(table: u32) -> Self {
        let mut this = Self {
            table,
            slots: JointPrefixMap::new(),
            options: HashMap::default(),
            unsettled: Vec::new(),
        };
        for prefix in UNREPORTED.iter().filter_map(|text| text.parse().ok()) {
            this.set_routed(prefix, true);
        }
        this
    }

    pub fn set_routed(&mut self, prefix: Prefix, routed: bool) {
        self.edit(prefix, |slot| {
            (slot.routed, slot.presumed) = (routed, false)
        });
        self.unsettled.push(prefix);
    }

    /// Records what the routing table has for a prefix, and returns the labelled prefixes whose
    /// routes must be written again because their options have changed with it.
    pub fn set_route(
        &mut self,
        prefix: Prefix,
        routed: bool,
        options: Option<Arc<RouteOptions>>,
    ) -> Vec<Prefix> {
        let before = self.options_of(prefix);
        self.set_routed(prefix, routed);
        match options {
            Some(options) => drop(self.options.insert(prefix, options)),
            None => drop(self.options.remove(&prefix)),
        }
        self.options.shrink_to(2 * self.options.len());
        if before == self.options_of(prefix) {
            return Vec::new();
        }
        let within = self.slots.children(&prefix.net());
        let affected =
            within.filter(|(net, it)| it.imposed && (!it.routed || *net == prefix.net()));
        affected.map(|(net, _)| Prefix::from(net)).collect()
    }

    /// The options of the prefix's longest match, which is a shorter route under RFC 5283.
    pub fn options_of(&self, prefix: Prefix) -> Option<Arc<RouteOptions>> {
        if self.options.is_empty() {
            return None;
        }
        let net = prefix.net();
        let (longest, _) = self.slots.cover(&net).filter(|(_, it)| it.routed).last()?;
        self.options.get(&Prefix::from(longest)).cloned()
    }

    /// The throw stays until its route is heard of, or until `end_presumption`.
    pub fn adopt_throw(&mut self, prefix: Prefix) {
        self.edit(prefix, |slot| {
            (slot.presumed, slot.routed) = (!slot.routed, true)
        });
        self.disturb(prefix, Held::Throw);
    }

    pub fn end_presumption(&mut self) {
        let presumed = self.slots.iter().filter(|(_, slot)| slot.presumed);
        for prefix in Vec::from_iter(presumed.map(|(net, _)| Prefix::from(net))) {
            self.set_routed(prefix, false);
        }
    }

    pub fn is_routed(&self, prefix: Prefix) -> bool {
        self.slot(prefix).routed
    }

    /// The prefixes that have a route and lie within this one, which may be among them.
    pub fn routed_within(&self, prefix: Prefix) -> Vec<Prefix> {
        let routed = self
            .slots
            .children(&prefix.net())
            .filter(|(_, it)| it.routed);
        routed.map(|(net, _)| Prefix::from(net)).collect()
    }

    pub fn holds(&self, prefix: Prefix) -> bool {
        self.slot(prefix).held != Held::Nothing
    }

    pub fn set_imposed(&mut self, prefix: Prefix, imposed: bool) {
        if self.edit(prefix, |slot| slot.imposed = imposed).imposed != imposed {
            let within = self.slots.children(&prefix.net());
            let bare = within.filter(|(_, slot)| !slot.imposed);
            self.unsettled
                .extend(bare.map(|(net, _)| Prefix::from(net)));
        }
    }

    pub fn set_held(&mut self, prefix: Prefix, held: Held) {
        self.edit(prefix, |slot| slot.held = held);
    }

    /// Someone has changed the prefix's route, and `held` is what is left of ours.
    pub fn disturb(&mut self, prefix: Prefix, held: Held) {
        self.set_held(prefix, held);
        self.unsettled.push(prefix);
    }

    pub fn doubt_throws(&mut self) {
        let throws = (self.slots.iter()).filter(|(_, slot)| slot.held == Held::Throw);
        for prefix in Vec::from_iter(throws.map(|(net, _)| Prefix::from(net))) {
            self.disturb(prefix, Held::Other);
        }
    }

    pub fn imposed(&self) -> impl Iterator<Item = Prefix> {
        let imposed = self.slots.iter().filter(|(_, slot)| slot.imposed);
        imposed.map(|(net, _)| Prefix::from(net))
    }

    pub fn forward<'a>(
        &self,
        prefix: Prefix,
        to: &'a Forwarding,
        options: Option<&'a RouteOptions>,
    ) -> Request<'a> {
        Request::Forward {
            place: self.place(prefix),
            to,
            options,
            ours: self.holds(prefix),
        }
    }

    /// What it takes for a prefix on which no label is imposed to follow the routing table.
    pub fn correction(&self, prefix: Prefix) -> Option<Request<'static>> {
        let slot = Some(self.slot(prefix)).filter(|slot| !slot.imposed)?;
        let (place, ours) = (self.place(prefix), slot.held != Held::Nothing);
        if slot.routed && (self.slots.cover_values(&prefix.net())).any(|above| above.imposed) {
            (slot.held != Held::Throw).then_some(Request::Throw { place, ours })
        } else {
            ours.then_some(Request::Delete(place))
        }
    }

    /// The throws that are missing.
    pub fn throws(&mut self) -> Vec<Request<'static>> {
        let mut corrections = self.corrections();
        corrections.retain(|request| matches!(request, Request::Throw { .. }));
        corrections
    }

    /// All that is left to correct. What then fails is to be reported to `unsettle`.
    pub fn settle(&mut self) -> Vec<Request<'static>> {
        let corrections = self.corrections();
        self.unsettled = Vec::new();
        corrections
    }

    pub fn unsettle(&mut self, prefix: Prefix) {
        self.unsettled.push(prefix);
    }

    fn corrections(&mut self) -> Vec<Request<'static>> {
        self.unsettled.sort_unstable();
        self.unsettled.dedup();
        let unsettled = self.unsettled.iter();
        unsettled.filter_map(|&it| self.correction(it)).collect()
    }

    fn place(&self, prefix: Prefix) -> Place {
        let table = self.table;
        Place::Prefix { table, prefix }
    }

    fn slot(&self, prefix: Prefix) -> Slot {
        self.slots.get(&prefix.net()).copied().unwrap_or_default()
    }

    /// Returns the slot as it was.
    fn edit(&mut self, prefix: Prefix, change: impl FnOnce(&mut Slot)) -> Slot {
        let slot = self.slots.entry(prefix.net()).or_default();
        let before = *slot;
        change(slot);
        if *slot == Slot::default() {
            self.slots.remove(&prefix.net());
        }
        before
    }
}
