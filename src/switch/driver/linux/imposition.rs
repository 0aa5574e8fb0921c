//! The kernel table in which labels are imposed. It is consulted before the routing table, so a
//! labelled prefix would hide the unlabelled routes that it covers. Each such route therefore gets
//! a `throw` in this table, which passes the lookup on.

use std::sync::Arc;

use hashbrown::HashMap;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;

use super::request::{Request, RouteKey};
use crate::net::RouteOptions;
use crate::switch::Forwarding;
use crate::wire::Prefix;

/// Routes in these ranges are never FECs, so routing does not report them. They always count as
/// routed.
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
    /// Whether the prefix counts as `routed` only because an earlier run left a throw for it.
    is_unconfirmed: bool,
    imposed: bool,
    installed: Installed,
}

/// What we have in the kernel for a prefix.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Installed {
    #[default]
    Nothing,
    Throw,
    /// A labelled route, or a route of ours whose present form is unknown.
    Other,
}

pub struct Imposition {
    table: u32,
    slots: JointPrefixMap<IpNet, Slot>,
    /// The options of the routes that have any.
    options: HashMap<Prefix, Arc<RouteOptions>>,
    /// Prefixes that may need a throw added or deleted.
    to_check: Vec<Prefix>,
}

impl Imposition {
    pub fn new(table: u32) -> Self {
        let mut this = Self {
            table,
            slots: JointPrefixMap::new(),
            options: HashMap::default(),
            to_check: Vec::new(),
        };
        for prefix in UNREPORTED.iter().filter_map(|text| text.parse().ok()) {
            this.set_routed(prefix, true);
        }
        this
    }

    pub fn set_routed(&mut self, prefix: Prefix, routed: bool) {
        self.edit(prefix, |slot| {
            (slot.routed, slot.is_unconfirmed) = (routed, false)
        });
        self.to_check.push(prefix);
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

    /// Returns the options of the prefix's longest match, which is a shorter route under RFC 5283.
    pub fn options_of(&self, prefix: Prefix) -> Option<Arc<RouteOptions>> {
        if self.options.is_empty() {
            return None;
        }
        let net = prefix.net();
        let (longest, _) = self.slots.cover(&net).filter(|(_, it)| it.routed).last()?;
        self.options.get(&Prefix::from(longest)).cloned()
    }

    /// Keeps an earlier run's throw until routing reports its route, or until
    /// `drop_unconfirmed_throws`.
    pub fn adopt_throw(&mut self, prefix: Prefix) {
        self.edit(prefix, |slot| {
            (slot.is_unconfirmed, slot.routed) = (!slot.routed, true)
        });
        self.note_foreign_change(prefix, Installed::Throw);
    }

    pub fn drop_unconfirmed_throws(&mut self) {
        let is_unconfirmed = self.slots.iter().filter(|(_, slot)| slot.is_unconfirmed);
        for prefix in Vec::from_iter(is_unconfirmed.map(|(net, _)| Prefix::from(net))) {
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

    pub fn is_installed(&self, prefix: Prefix) -> bool {
        self.slot(prefix).installed != Installed::Nothing
    }

    pub fn set_imposed(&mut self, prefix: Prefix, imposed: bool) {
        if self.edit(prefix, |slot| slot.imposed = imposed).imposed != imposed {
            let within = self.slots.children(&prefix.net());
            let unlabelled = within.filter(|(_, slot)| !slot.imposed);
            self.to_check
                .extend(unlabelled.map(|(net, _)| Prefix::from(net)));
        }
    }

    pub fn set_installed(&mut self, prefix: Prefix, installed: Installed) {
        self.edit(prefix, |slot| slot.installed = installed);
    }

    /// Records that another program has changed the prefix's route. `installed` is what is left of
    /// ours.
    pub fn note_foreign_change(&mut self, prefix: Prefix, installed: Installed) {
        self.set_installed(prefix, installed);
        self.to_check.push(prefix);
    }

    pub fn invalidate_throws(&mut self) {
        let throws = (self.slots.iter()).filter(|(_, slot)| slot.installed == Installed::Throw);
        for prefix in Vec::from_iter(throws.map(|(net, _)| Prefix::from(net))) {
            self.note_foreign_change(prefix, Installed::Other);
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
            key: self.key(prefix),
            to,
            options,
            ours: self.is_installed(prefix),
        }
    }

    /// Returns the request, if any, that makes a prefix without a label follow the routing table.
    pub fn correction(&self, prefix: Prefix) -> Option<Request<'static>> {
        let slot = Some(self.slot(prefix)).filter(|slot| !slot.imposed)?;
        let (key, ours) = (self.key(prefix), slot.installed != Installed::Nothing);
        if slot.routed && (self.slots.cover_values(&prefix.net())).any(|above| above.imposed) {
            (slot.installed != Installed::Throw).then_some(Request::Throw { key, ours })
        } else {
            ours.then_some(Request::Delete(key))
        }
    }

    /// Returns the requests that add the missing throws.
    pub fn missing_throws(&mut self) -> Vec<Request<'static>> {
        let mut corrections = self.corrections();
        corrections.retain(|request| matches!(request, Request::Throw { .. }));
        corrections
    }

    /// Returns all remaining corrections. The caller must pass each that fails to `check_again`.
    pub fn take_corrections(&mut self) -> Vec<Request<'static>> {
        let corrections = self.corrections();
        self.to_check = Vec::new();
        corrections
    }

    pub fn check_again(&mut self, prefix: Prefix) {
        self.to_check.push(prefix);
    }

    fn corrections(&mut self) -> Vec<Request<'static>> {
        self.to_check.sort_unstable();
        self.to_check.dedup();
        let to_check = self.to_check.iter();
        to_check.filter_map(|&it| self.correction(it)).collect()
    }

    fn key(&self, prefix: Prefix) -> RouteKey {
        let table = self.table;
        RouteKey::Prefix { table, prefix }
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
