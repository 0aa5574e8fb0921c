//! The `linux` driver: keeps the kernel's MPLS routes, and a table of IP routes that impose labels,
//! in step with the VC table.
//!
//! Start at [`Linux::apply`], which turns operations into [`request`]s and sends them by the
//! [`channel`]. [`label_owners`] and [`imposition`] keep the books of what the kernel holds, and
//! [`notices`] tell when others change it. [`rules`] lead lookups to our table, and [`sysctls`]
//! turn MPLS on. [`restart`], [`previous_entries`] and [`state_file`] are for adopting an earlier run's entries,
//! and [`mod@flush`] removes them without a daemon. [`plain_routes`] undo the labels that zebra adds.

mod channel;
mod flush;
mod imposition;
mod kernel_dump;
mod label_owners;
mod notices;
mod plain_routes;
mod previous_entries;
mod request;
mod restart;
mod rules;
mod state_file;
mod sysctls;

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use hashbrown::HashSet;
use nix::net::if_::if_indextoname;
use tokio::time::{Interval, MissedTickBehavior};
use tracing::{info, warn};

use self::channel::{Channel, Failure};
pub use self::flush::{Flushed, flush};
use self::imposition::{Held, Imposition};
use self::kernel_dump::KernelRoute;
use self::label_owners::LabelOwners;
use self::notices::{Notice, Notices};
use self::plain_routes::{PlainRoutes, plain_forwarding};
pub use self::request::PROTOCOL;
use self::request::{Place, Request};
use self::restart::Cold;
use self::rules::Rules;
pub use self::state_file::has_state_file;
use self::state_file::{Bindings, State};
use self::sysctls::Sysctls;
use super::{Driver, DriverCapabilities, OutOfSync, Preserved, Refusal, RefusalKind};
use crate::config::Config;
use crate::net::RouteOptions;
use crate::switch::{Entry, Forwarding, Key, LabelSpaces, LocalLabel, Operation, last_versions};
use crate::telemetry::Metrics;
use crate::telemetry::metrics::STATE_FILE_ERRORS;
use crate::wire::{Label, Prefix};

/// The kernel sends no notice of a change to `platform_labels`, so it is read this often.
const ROOM_CHECK: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "this kernel has no MPLS routing; run `modprobe -a mpls_router mpls_iptunnel`, \
         or set switch.driver = \"software\""
    )]
    NoMpls,
    #[error(
        "the linux driver may not change the kernel's routes; run lsrd as root or with \
         CAP_NET_ADMIN, or set switch.driver = \"software\""
    )]
    Unprivileged,
    #[error(
        "net.mpls.platform_labels is {0}, which leaves no room for labels.range, and cannot be \
         set to {1}: {2}; set it beforehand, or make /proc/sys writable"
    )]
    NoRoom(u32, u32, io::Error),
    #[error("cannot read the kernel's MPLS state: {0}")]
    Kernel(#[from] io::Error),
    #[error(
        "cannot keep state in {0}: {1}; set state-dir in [graceful-restart] to a directory \
         that this daemon alone writes to"
    )]
    StateDir(PathBuf, io::Error),
    #[error("the state in {0} is from another network namespace; run this command there")]
    OtherNamespace(PathBuf),
    #[error(
        "a running lsrd is using {0}; stop it with `lsrd stop --flush --socket` and its socket"
    )]
    StillRunning(PathBuf),
    #[error("the kernel refused a removal: {0}")]
    Removal(String),
}

pub struct Linux {
    config: Arc<Config>,
    channel: Channel,
    notices: Notices,
    owners: LabelOwners,
    imposition: Imposition,
    plain_routes: PlainRoutes,
    rules: Rules,
    sysctls: Sysctls,
    /// It is made on the thread that polls it.
    room_check: Option<Interval>,
    /// The interfaces through which labels have been imposed.
    exits: HashSet<u32>,
    out_of_sync: Option<OutOfSync>,
    /// Only with graceful restart.
    state: Option<State>,
    /// The labels that were adopted, from then until the start.
    adopted: Option<Bindings>,
    /// The labels that the last run still used, until they are adopted or put in quarantine.
    unadopted: BTreeSet<Label>,
}

impl Linux {
    /// Changes no route yet, since the router may still fail to start beside one that is running.
    pub fn open(
        config: &Arc<Config>,
        spaces: &LabelSpaces,
        metrics: &Metrics,
    ) -> Result<Self, Error> {
        let channel = open_channel()?;
        let lock = || restart::lock(config, metrics.counter(&STATE_FILE_ERRORS, []));
        let state = config.graceful_restart.enabled.then(lock).transpose()?;
        // `platform_labels` stops one short of the last label.
        if let Some(last) = Label::generic(Label::MAX_GENERIC) {
            spaces.set_foreign(last, true);
        }
        let notices = Notices::subscribe(channel.port(), config.switch.table)?;
        let sysctls = Sysctls::make(config.clone(), spaces.allocator())?;
        let mut this = Self {
            notices,
            channel,
            owners: LabelOwners::new(spaces.clone()),
            imposition: Imposition::new(config.switch.table),
            plain_routes: PlainRoutes::new(config.switch.table),
            rules: Rules::default(),
            sysctls,
            room_check: None,
            exits: HashSet::default(),
            out_of_sync: None,
            state,
            adopted: None,
            unadopted: BTreeSet::new(),
            config: config.clone(),
        };
        this.owners.reset(kernel_dump::labels()?);
        this.avoid_earlier_labels(spaces);
        Ok(this)
    }

    fn removals(&self) -> Vec<Request<'static>> {
        kernel_dump::removals(self.config.switch.table).unwrap_or_else(|error| {
            warn!(%error, "cannot list our entries in the kernel");
            Vec::new()
        })
    }

    /// Removes every route and rule of ours, and returns how many there were.
    fn sweep(&mut self) -> usize {
        let removals = self.removals();
        self.tidy(&removals);
        removals.len()
    }

    /// Sends the requests, and records what the kernel holds as a result.
    fn send(&mut self, requests: &[Request]) -> Vec<Failure> {
        let failures = self.channel.send(requests);
        let mut failed = failures.iter().map(|failure| failure.index).peekable();
        for (index, &request) in requests.iter().enumerate() {
            let is_done = failed.next_if_eq(&index).is_none();
            let (place, held) = match request {
                Request::Forward { place, .. } => (place, Held::Other),
                Request::Throw { place, .. } => (place, Held::Throw),
                Request::Delete(place) => (place, Held::Nothing),
                Request::AddRule(_) | Request::DeleteRule(_) => continue,
            };
            match (place, is_done) {
                (Place::Label(label), true) => self.owners.set_ours(label, held != Held::Nothing),
                (Place::Label(_), false) => {}
                (Place::Prefix { table, .. }, _) if table != self.config.switch.table => {}
                (Place::Prefix { prefix, .. }, true) => self.imposition.set_held(prefix, held),
                (Place::Prefix { prefix, .. }, false) => self.imposition.unsettle(prefix),
            }
        }
        failures
    }

    /// Sends requests for which no entry answers.
    fn tidy(&mut self, requests: &[Request]) {
        let failures = self.send(requests);
        if let Some(Failure { reason, .. }) = failures.first() {
            warn!(count = failures.len(), %reason, "the kernel refused a throw route or a removal");
        }
    }

    fn settle(&mut self) {
        let corrections = self.imposition.settle();
        self.tidy(&corrections);
        self.plain_routes.write(&self.imposition, &mut self.channel);
    }

    /// Returns None if the kernel is already as it should be, and an error if it cannot be.
    fn request<'a>(
        &mut self,
        Entry { fec, from, to }: &'a Entry,
        options: Option<&'a RouteOptions>,
    ) -> Result<Option<Request<'a>>, String> {
        Ok(match from {
            Some(LocalLabel { label, .. }) if *to == Forwarding::Nowhere => self.removal(*label),
            Some(LocalLabel { label, .. }) => Some(Request::Forward {
                place: Place::Label(*label),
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
                (self.exits).extend(to.outs().filter_map(|out| out.next_hop.index));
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
                let plain = options.as_deref().map(plain_forwarding).unwrap_or_default();
                (self.plain_routes).note_route(*prefix, plain.is_labelled(), &self.imposition);
                if plain.is_labelled() {
                    self.rules.require_plain_table(*prefix, &plain);
                    (self.exits).extend(plain.outs().filter_map(|out| out.next_hop.index));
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
            Operation::Connect(_) | Operation::Bind(..) | Operation::Free(_) => {}
        }
    }

    /// Writes the entries, each with the index of its operation, and returns those that failed.
    /// Each request is written before the outcome of any is known, so no two may concern one entry.
    fn write(&mut self, entries: &[(usize, &Entry)]) -> Vec<Refusal> {
        let options = Vec::from_iter(entries.iter().map(|(_, entry)| match entry.from {
            None => self.imposition.options_of(entry.fec),
            Some(_) => None,
        }));
        let (mut requests, mut asked, mut refusals) = (Vec::new(), Vec::new(), Vec::new());
        for (&(index, entry), options) in entries.iter().zip(&options) {
            match self.request(entry, options.as_deref()) {
                Ok(None) => {}
                Ok(Some(request)) => {
                    requests.push(request);
                    asked.push((index, entry));
                }
                Err(reason) => refusals.push(Refusal {
                    index,
                    reason,
                    kind: RefusalKind::Other,
                }),
            }
        }
        let mut failures = self.send(&requests);
        if !failures.is_empty() && self.restore_room() {
            asked = failures.iter().map(|it| asked[it.index]).collect();
            requests = failures.iter().map(|it| requests[it.index]).collect();
            failures = self.send(&requests);
        }
        for failure in failures {
            let (index, entry) = asked[failure.index];
            let kind = self.classify(entry, failure.code);
            let reason = failure.reason;
            refusals.push(Refusal {
                index,
                reason,
                kind,
            });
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
            (Some(from), _) if self.sysctls.is_beyond_room(from.label) => {
                RefusalKind::LabelUnusable
            }
            _ => RefusalKind::Other,
        }
    }

    /// Returns whether `platform_labels` had been lowered, and has been put back. If it cannot be,
    /// the entries that lack room are refused, which reports it.
    fn restore_room(&mut self) -> bool {
        let was_raised = self.sysctls.make_room().unwrap_or(false);
        if was_raised {
            warn!("someone lowered net.mpls.platform_labels; it is put back, with the entries");
        }
        was_raised
    }

    fn removal(&self, label: Label) -> Option<Request<'static>> {
        (self.owners.is_ours(label)).then_some(Request::Delete(Place::Label(label)))
    }

    /// Takes out the earlier versions of entries that were refused.
    fn retract<'a>(&mut self, entries: impl Iterator<Item = &'a Entry>) {
        let mut removals = Vec::new();
        for entry in entries {
            match entry.from {
                Some(LocalLabel { label, .. }) => removals.extend(self.removal(label)),
                None => self.imposition.set_imposed(entry.fec, false),
            }
        }
        self.tidy(&removals);
    }

    fn read_notices(&mut self) {
        let (mut has_overflowed, mut has_lost_routes) = (false, false);
        for notice in self.notices.take() {
            match notice {
                Notice::Taken(route) => self.disturbed(route, true),
                Notice::Deleted(route) => self.disturbed(route, false),
                Notice::RuleDeleted => {
                    self.rules.doubt();
                    has_lost_routes = true;
                }
                // IPv4 routes go without a notice when their link is set down or loses its last
                // address. The routing table may be whole again before anyone has seen it change.
                Notice::AddressDeleted { index } => has_lost_routes |= self.exits.contains(&index),
                Notice::Link {
                    name,
                    index,
                    came_up,
                } => {
                    has_lost_routes |= came_up && self.exits.contains(&index);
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
            self.plain_routes.doubt_all();
        }
        if has_overflowed {
            match kernel_dump::labels() {
                Ok(labels) => self.owners.reset(labels),
                Err(error) => warn!(%error, "cannot catch up with the kernel"),
            }
            self.sysctls.restore_interfaces();
            self.rules.doubt();
            self.imposition.doubt_throws();
            self.out_of_sync = Some(OutOfSync::Everything);
        } else if has_lost_routes {
            let imposed = Vec::from_iter(self.imposition.imposed());
            (imposed.into_iter()).for_each(|fec| self.mark_out_of_sync(Key::Ingress(fec)));
        }
    }

    /// Someone else has put this route in its place, or deleted it.
    fn disturbed(&mut self, KernelRoute { place, is_ours }: KernelRoute, is_present: bool) {
        match place {
            Place::Label(label) => {
                match is_present {
                    true => self.owners.taken(label, is_ours),
                    false => self.owners.vacated(label),
                }
                self.mark_out_of_sync(Key::Labelled(LocalLabel { space: 0, label }));
            }
            Place::Prefix { table, prefix } if table == self.config.switch.table => {
                match (is_ours, is_present) {
                    (true, _) => self.imposition.disturb(prefix, Held::Other),
                    (false, true) => self.imposition.disturb(prefix, Held::Nothing),
                    (false, false) => self.imposition.unsettle(prefix),
                }
                self.mark_out_of_sync(Key::Ingress(prefix));
            }
            Place::Prefix { table, prefix } if table == self.plain_routes.table() => {
                self.plain_routes.doubt(prefix);
            }
            Place::Prefix { .. } => {}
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

impl Driver for Linux {
    fn capabilities(&self) -> DriverCapabilities {
        DriverCapabilities {
            overlays_kernel_routes: true,
            routes_after_pop: true,
            switches_in_kernel: true,
        }
    }

    fn adopt(&mut self) -> Option<Vec<Preserved>> {
        let bindings = self.state.as_ref()?.directory.read().map_err(Cold::from);
        let preserved = bindings.and_then(|bindings| self.read_preserved(&bindings));
        (preserved.inspect_err(|reason| info!(%reason, "cold start"))).ok()
    }

    fn unadopted_labels(&mut self) -> Vec<Label> {
        Vec::from_iter(std::mem::take(&mut self.unadopted))
    }

    fn start(&mut self) {
        if let Err(error) = self.notices.start() {
            warn!(%error, "cannot watch the kernel; deleted entries are put back late");
        }
        let room_check = self.room_check.insert(tokio::time::interval(ROOM_CHECK));
        room_check.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let adopted = self.adopted.take();
        match &adopted {
            Some(bindings) => self.start_warm(bindings),
            None => self.start_cold(),
        }
        if let Some(state) = &mut self.state {
            state.begin(&adopted.unwrap_or_default());
        }
    }

    /// The shards judge the entries. The throws are known only here.
    fn routes_known(&mut self) {
        self.imposition.end_presumption();
        self.settle();
    }

    fn reconfigure(&mut self, config: &Arc<Config>) {
        self.config = config.clone();
        self.sysctls.reconfigure(config.clone());
    }

    fn closed_inputs(&mut self) -> Option<Arc<[Arc<str>]>> {
        self.sysctls.take_closed_inputs()
    }

    fn apply(&mut self, operations: &[Operation]) -> Vec<Refusal> {
        if let Some(state) = &mut self.state {
            state.record(operations);
        }
        // A label that has just changed hands must be neither replaced nor deleted.
        self.read_notices();
        let mut outdated = HashSet::new();
        (operations.iter()).for_each(|operation| self.note(operation, &mut outdated));
        (outdated.into_iter()).for_each(|fec| self.mark_out_of_sync(Key::Ingress(fec)));
        self.rules.write(&self.config, &mut self.channel);
        // Throws come before the entries that would hide their prefixes. Any that fails is tried
        // again, and reported, at the end.
        let throws = self.imposition.throws();
        self.send(&throws);
        self.plain_routes.write(&self.imposition, &mut self.channel);
        let refusals = self.write(&last_versions(operations));
        self.retract((refusals.iter()).filter_map(|refusal| operations[refusal.index].entry()));
        self.settle();
        refusals
    }

    fn poll_out_of_sync(&mut self, task: &mut Context<'_>) -> Poll<OutOfSync> {
        while (self.room_check.as_mut()).is_some_and(|check| check.poll_tick(task).is_ready()) {
            self.restore_room();
        }
        if self.notices.poll(task).is_ready() {
            self.read_notices();
            self.settle();
            task.waker().wake_by_ref();
        }
        self.out_of_sync.take().map_or(Poll::Pending, Poll::Ready)
    }

    fn close(&mut self) {
        if let Some(state) = &self.state {
            restart::remove_file(&state.directory);
        }
        self.sweep();
    }
}

/// One that may change MPLS routes.
fn open_channel() -> Result<Channel, Error> {
    sysctls::platform_labels().map_err(|error| match error.kind() {
        ErrorKind::NotFound => Error::NoMpls,
        _ => error.into(),
    })?;
    let mut channel = Channel::open()?;
    // The kernel checks privileges before it finds that this label can have no route.
    let probe = channel.send(&[Request::Delete(Place::Label(Label::IMPLICIT_NULL))]);
    match probe.iter().any(|failure| failure.code == libc::EPERM) {
        true => Err(Error::Unprivileged),
        false => Ok(channel),
    }
}
