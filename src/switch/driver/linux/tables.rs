//! Writes entries to the kernel, and records which of its routes and rules are ours.

use std::sync::Arc;

use hashbrown::HashSet;
use nix::net::if_::if_indextoname;
use tracing::{info, warn};

use super::Error;
use super::channel::{Channel, Failure};
use super::imposition::{Imposition, Installed};
use super::kernel_dump::{self, KernelRoute};
use super::label_owners::LabelOwners;
use super::notices::Notice;
use super::request::{Request, RouteKey};
use super::route_copies::{RouteCopies, copied_forwarding};
use super::rules::Rules;
use super::state_file::Bindings;
use super::sysctls::Sysctls;
use crate::config::Config;
use crate::net::RouteOptions;
use crate::switch::{Entry, Forwarding, Key, LabelSpaces, LocalLabel, Operation, OutOfSync};
use crate::switch::{Preserved, Refusal, RefusalKind, last_versions};
use crate::wire::{Label, Prefix};

pub struct KernelTables {
    /// The configuration at the start. The keys that are read here cannot be reloaded.
    config: Arc<Config>,
    channel: Channel,
    owners: LabelOwners,
    imposition: Imposition,
    route_copies: RouteCopies,
    rules: Rules,
    sysctls: Sysctls,
    /// The interfaces through which labels have been imposed.
    egress_links: HashSet<u32>,
    out_of_sync: Option<OutOfSync>,
}

impl KernelTables {
    pub fn new(
        config: &Arc<Config>,
        spaces: &LabelSpaces,
        channel: Channel,
    ) -> Result<Self, Error> {
        let sysctls = Sysctls::make(config.clone(), spaces.allocator())?;
        let mut owners = LabelOwners::new(spaces.clone());
        owners.reset(kernel_dump::labels()?);
        Ok(Self {
            config: config.clone(),
            channel,
            owners,
            imposition: Imposition::new(config.switch.table),
            route_copies: RouteCopies::new(config.switch.table),
            rules: Rules::default(),
            sysctls,
            egress_links: HashSet::default(),
            out_of_sync: None,
        })
    }

    /// Does what [`Driver::apply`](super::Driver::apply) promises.
    pub fn apply(&mut self, operations: &[Operation]) -> Vec<Refusal> {
        let mut outdated = HashSet::new();
        (operations.iter()).for_each(|operation| self.note(operation, &mut outdated));
        (outdated.into_iter()).for_each(|fec| self.mark_out_of_sync(Key::Ingress(fec)));
        self.rules.write(&self.config, &mut self.channel);
        // Throws come before the entries that would hide their prefixes. Any that fails is tried
        // again, and reported, at the end.
        let throws = self.imposition.missing_throws();
        self.send(&throws);
        self.route_copies.write(&self.imposition, &mut self.channel);
        let refusals = self.write(&last_versions(operations));
        self.remove_refused(
            (refusals.iter()).filter_map(|refusal| operations[refusal.index].entry()),
        );
        self.correct_throws();
        refusals
    }

    /// The labels whose kernel routes are ours.
    pub fn own_labels(&self) -> impl Iterator<Item = Label> {
        self.owners.ours()
    }

    pub fn take_out_of_sync(&mut self) -> Option<OutOfSync> {
        self.out_of_sync.take()
    }

    pub fn sysctls(&mut self) -> &mut Sysctls {
        &mut self.sysctls
    }

    /// Records the last run's imposing routes and `throw` routes as ours. A `throw` sends a lookup
    /// on to the next table. The kernel is not changed.
    pub fn adopt(&mut self, preserved: &[Preserved], throws: Vec<Prefix>) {
        for each in preserved.iter().filter(|each| each.imposed.is_labelled()) {
            self.imposition.set_imposed(each.fec, true);
            self.imposition.set_installed(each.fec, Installed::Other);
            self.rules.require(each.fec, &each.imposed);
            (self.egress_links).extend(each.imposed.outs().filter_map(|out| out.next_hop.index));
        }
        (throws.into_iter()).for_each(|prefix| self.imposition.adopt_throw(prefix));
    }

    /// Removes what the last run left, except the adopted entries. `bindings` has their labels.
    pub fn start_warm(&mut self, bindings: &Bindings) {
        let mut removals = self.removals();
        // The rules are there already, unless their settings have changed.
        self.rules.write(&self.config, &mut self.channel);
        if let Some(error) = (self.imposition.imposed()).find_map(|fec| self.rules.error(fec)) {
            warn!(%error, "adopted entries impose no label");
        }
        removals.retain(|removal| match *removal {
            Request::Delete(RouteKey::Label(label)) => !bindings.contains_key(&label),
            Request::Delete(RouteKey::Prefix { table, prefix }) => {
                table != self.config.switch.table || !self.imposition.is_installed(prefix)
            }
            Request::DeleteRule(rule) => !self.rules.serves(rule.family),
            _ => true,
        });
        self.send_or_warn(&removals);
        info!(
            labels = bindings.len(),
            imposed = self.imposition.imposed().count(),
            removed = removals.len(),
            "warm start: adopted the kernel's entries"
        );
    }

    /// Removes the adopted throws whose routes no longer exist.
    pub fn routes_known(&mut self) {
        self.imposition.drop_unconfirmed_throws();
        self.correct_throws();
    }

    fn removals(&self) -> Vec<Request<'static>> {
        kernel_dump::removals(self.config.switch.table).unwrap_or_else(|error| {
            warn!(%error, "cannot list our entries in the kernel");
            Vec::new()
        })
    }

    /// Removes every route and rule of ours, and returns how many there were.
    pub fn remove_all(&mut self) -> usize {
        let removals = self.removals();
        self.send_or_warn(&removals);
        removals.len()
    }

    /// Sends the requests, and records what the kernel holds as a result.
    fn send(&mut self, requests: &[Request]) -> Vec<Failure> {
        let failures = self.channel.send(requests);
        let mut failed = failures.iter().map(|failure| failure.index).peekable();
        for (index, &request) in requests.iter().enumerate() {
            let is_done = failed.next_if_eq(&index).is_none();
            let (key, installed) = match request {
                Request::Forward { key, .. } => (key, Installed::Other),
                Request::Throw { key, .. } => (key, Installed::Throw),
                Request::Delete(key) => (key, Installed::Nothing),
                Request::AddRule(_) | Request::DeleteRule(_) => continue,
            };
            match (key, is_done) {
                (RouteKey::Label(label), true) => {
                    self.owners.set_ours(label, installed != Installed::Nothing)
                }
                (RouteKey::Label(_), false) => {}
                (RouteKey::Prefix { table, .. }, _) if table != self.config.switch.table => {}
                (RouteKey::Prefix { prefix, .. }, true) => {
                    self.imposition.set_installed(prefix, installed)
                }
                (RouteKey::Prefix { prefix, .. }, false) => self.imposition.check_again(prefix),
            }
        }
        failures
    }

    /// Sends requests that belong to no entry, so that a failure can only be logged.
    fn send_or_warn(&mut self, requests: &[Request]) {
        let failures = self.send(requests);
        if let Some(Failure { reason, .. }) = failures.first() {
            warn!(count = failures.len(), %reason, "the kernel refused a throw route or a removal");
        }
    }

    pub fn correct_throws(&mut self) {
        let corrections = self.imposition.take_corrections();
        self.send_or_warn(&corrections);
        self.route_copies.write(&self.imposition, &mut self.channel);
    }

    /// Returns the request for an entry, None if the kernel needs no change, or an error if the
    /// entry is impossible.
    fn request<'a>(
        &mut self,
        Entry { fec, from, to }: &'a Entry,
        options: Option<&'a RouteOptions>,
    ) -> Result<Option<Request<'a>>, String> {
        Ok(match from {
            Some(LocalLabel { label, .. }) if *to == Forwarding::Nowhere => self.removal(*label),
            Some(LocalLabel { label, .. }) => Some(Request::Forward {
                key: RouteKey::Label(*label),
                to,
                options: None,
                ours: self.owners.is_ours(*label),
            }),
            None if !to.is_labelled() => self.imposition.correction(*fec),
            None if to.mtu() < fec.family().least_mtu() => {
                let (mtu, family) = (to.mtu(), fec.family());
                return Err(format!("an LSP MTU of {mtu} is too small for {family}"));
            }
            None if let Some(error) = self.rules.error(*fec) => return Err(error.clone()),
            None => {
                (self.egress_links).extend(to.outs().filter_map(|out| out.next_hop.index));
                Some(self.imposition.forward(*fec, to, options))
            }
        })
    }

    /// Records the routes, and the prefixes on which labels are to be imposed. `outdated` collects
    /// the labelled prefixes whose options have changed, and that the batch does not write anyway.
    fn note(&mut self, operation: &Operation, outdated: &mut HashSet<Prefix>) {
        match operation {
            Operation::Route(prefix, routed, options) => {
                outdated.extend(self.imposition.set_route(*prefix, *routed, options.clone()));
                let copy = options
                    .as_deref()
                    .map(copied_forwarding)
                    .unwrap_or_default();
                (self.route_copies).note_route(*prefix, copy.is_labelled(), &self.imposition);
                if copy.is_labelled() {
                    self.rules.require_copy_table(*prefix, &copy);
                    (self.egress_links).extend(copy.outs().filter_map(|out| out.next_hop.index));
                }
            }
            Operation::Connect(Entry {
                fec,
                from: None,
                to,
            }) => {
                outdated.remove(fec);
                self.imposition.set_imposed(*fec, to.is_labelled());
                if to.is_labelled() {
                    self.rules.require(*fec, to);
                }
            }
            Operation::Connect(entry) if entry.to == Forwarding::Local => {
                self.sysctls.require_lookups();
            }
            Operation::Connect(_)
            | Operation::Bind(..)
            | Operation::Free(_)
            | Operation::Pseudowire(_) => {}
        }
    }

    /// Writes the entries, each of which comes with the index of its operation, and returns the
    /// refusals. All requests are built before any is sent, so no entry may occur twice.
    fn write(&mut self, entries: &[(usize, &Entry)]) -> Vec<Refusal> {
        let options = Vec::from_iter(entries.iter().map(|(_, entry)| match entry.from {
            None => self.imposition.options_of(entry.fec),
            Some(_) => None,
        }));
        let (mut requests, mut requested, mut refusals) = (Vec::new(), Vec::new(), Vec::new());
        let mut refuse = |index, reason, kind| {
            refusals.push(Refusal {
                index,
                reason,
                kind,
            })
        };
        for (&(index, entry), options) in entries.iter().zip(&options) {
            match self.request(entry, options.as_deref()) {
                Ok(None) => {}
                Ok(Some(request)) => {
                    requests.push(request);
                    requested.push((index, entry));
                }
                Err(reason) => refuse(index, reason, RefusalKind::Other),
            }
        }
        let mut failures = self.send(&requests);
        if !failures.is_empty() && self.restore_label_limit() {
            requested = failures.iter().map(|it| requested[it.index]).collect();
            requests = failures.iter().map(|it| requests[it.index]).collect();
            failures = self.send(&requests);
        }
        for failure in failures {
            let (index, entry) = requested[failure.index];
            let kind = self.classify(entry, failure.code);
            refuse(index, failure.reason, kind);
        }
        refusals.sort_by_key(|refusal| refusal.index);
        refusals
    }

    fn classify(&mut self, entry: &Entry, code: i32) -> RefusalKind {
        match (entry.from, code) {
            (_, libc::ENETDOWN | libc::ENODEV) => RefusalKind::LinkDown,
            (Some(LocalLabel { label, .. }), libc::EEXIST) => {
                self.owners.taken(label, false);
                RefusalKind::LabelUnusable
            }
            (Some(from), _) if self.sysctls.exceeds_label_limit(from.label) => {
                RefusalKind::LabelUnusable
            }
            _ => RefusalKind::Other,
        }
    }

    /// Returns whether `platform_labels` had been lowered, and has been put back. A failure is
    /// ignored here, because it shows as refusals of the entries above the limit.
    pub fn restore_label_limit(&mut self) -> bool {
        let was_raised = self.sysctls.raise_label_limit().unwrap_or(false);
        if was_raised {
            warn!("someone lowered net.mpls.platform_labels; it is put back, with the entries");
        }
        was_raised
    }

    fn removal(&self, label: Label) -> Option<Request<'static>> {
        (self.owners.is_ours(label)).then_some(Request::Delete(RouteKey::Label(label)))
    }

    /// Removes the earlier versions of entries that were refused.
    fn remove_refused<'a>(&mut self, entries: impl Iterator<Item = &'a Entry>) {
        let mut removals = Vec::new();
        for entry in entries {
            match entry.from {
                Some(LocalLabel { label, .. }) => removals.extend(self.removal(label)),
                None => self.imposition.set_imposed(entry.fec, false),
            }
        }
        self.send_or_warn(&removals);
    }

    /// Finds the entries that others have changed, and restores the settings that they have reset.
    pub fn handle(&mut self, notices: Vec<Notice>) {
        let (mut has_overflowed, mut has_lost_routes) = (false, false);
        for notice in notices {
            match notice {
                Notice::Taken(route) => self.note_foreign_change(route, true),
                Notice::Deleted(route) => self.note_foreign_change(route, false),
                Notice::RuleDeleted => {
                    self.rules.invalidate();
                    has_lost_routes = true;
                }
                // IPv4 routes go without a notice when their link is set down or loses its last
                // address. The routing table may be whole again before anyone has seen it change.
                Notice::AddressDeleted { index } => {
                    has_lost_routes |= self.egress_links.contains(&index)
                }
                Notice::Link {
                    name,
                    index,
                    came_up,
                } => {
                    has_lost_routes |= came_up && self.egress_links.contains(&index);
                    self.sysctls.restore_input(&name);
                }
                Notice::MplsInputChanged { index } => {
                    if let Ok(name) = if_indextoname(index) {
                        self.sysctls.restore_input(&name.to_string_lossy());
                    }
                }
                Notice::RpFilterChanged => self.sysctls.restore_loopback(),
                Notice::Overflow => has_overflowed = true,
            }
        }
        if has_overflowed || has_lost_routes {
            self.route_copies.invalidate_all();
        }
        if has_overflowed {
            match kernel_dump::labels() {
                Ok(labels) => self.owners.reset(labels),
                Err(error) => warn!(%error, "cannot catch up with the kernel"),
            }
            self.sysctls.restore_interfaces();
            self.rules.invalidate();
            self.imposition.invalidate_throws();
            self.out_of_sync = Some(OutOfSync::Everything);
        } else if has_lost_routes {
            let imposed = Vec::from_iter(self.imposition.imposed());
            (imposed.into_iter()).for_each(|fec| self.mark_out_of_sync(Key::Ingress(fec)));
        }
    }

    /// Records that another program has written this route, or deleted it.
    fn note_foreign_change(&mut self, KernelRoute { key, is_ours }: KernelRoute, is_present: bool) {
        match key {
            RouteKey::Label(label) => {
                match is_present {
                    true => self.owners.taken(label, is_ours),
                    false => self.owners.vacated(label),
                }
                self.mark_out_of_sync(Key::Labelled(LocalLabel { space: 0, label }));
            }
            RouteKey::Prefix { table, prefix } if table == self.config.switch.table => {
                match (is_ours, is_present) {
                    (true, _) => self
                        .imposition
                        .note_foreign_change(prefix, Installed::Other),
                    (false, true) => self
                        .imposition
                        .note_foreign_change(prefix, Installed::Nothing),
                    (false, false) => self.imposition.check_again(prefix),
                }
                self.mark_out_of_sync(Key::Ingress(prefix));
            }
            RouteKey::Prefix { table, prefix } if table == self.route_copies.table() => {
                self.route_copies.invalidate(prefix);
            }
            RouteKey::Prefix { .. } => {}
        }
    }

    fn mark_out_of_sync(&mut self, key: Key) {
        if let OutOfSync::Entries(keys) = self
            .out_of_sync
            .get_or_insert(OutOfSync::Entries(Vec::new()))
        {
            keys.push(key);
        }
    }
}
