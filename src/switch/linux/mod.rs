//! The `linux` driver: keeps the kernel's MPLS routes, and a table of IP routes that impose labels,
//! in step with the VC table.
//!
//! Start at [`Linux::apply`], which turns operations into [`request`]s and sends them by the
//! [`channel`]. [`owners`] and [`imposition`] keep the books of what the kernel holds, and
//! [`notices`] tell when others change it. [`restart`], [`remains`] and [`state`] are for adopting
//! an earlier run's entries.

mod channel;
mod imposition;
mod notices;
mod owners;
mod remains;
mod request;
mod restart;
mod state;
mod survey;
mod sysctl;

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use hashbrown::HashSet;
use tokio::time::Sleep;
use tracing::{info, warn};

use self::channel::{Channel, Failure};
use self::imposition::{Held, Imposition};
use self::notices::{Notice, Notices};
use self::owners::Owners;
pub use self::request::PROTOCOL;
use self::request::{Place, Request, Rule};
use self::restart::Cold;
pub use self::restart::flush;
use self::state::{Bindings, State};
use self::survey::Route;
use super::{
    Damage, Driver, Entry, Forwarding, Key, LabelSpaces, LocalLabel, Operation, Preserved, Refusal,
};
use crate::config::Config;
use crate::telemetry::Metrics;
use crate::telemetry::metrics::STATE_FILE_ERRORS;
use crate::wire::Label;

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
    #[error("cannot set net.mpls.{0} to {1}: {2}; set it beforehand, or make /proc/sys writable")]
    Setting(String, u32, io::Error),
    #[error("cannot read the kernel's MPLS state: {0}")]
    Kernel(#[from] io::Error),
    #[error(
        "cannot keep state in {0}: {1}; set state-dir in [graceful-restart] to a directory \
         that this daemon alone writes to"
    )]
    StateDir(PathBuf, io::Error),
    #[error("the state in {0} is from another network namespace; run this command there")]
    OtherNamespace(PathBuf),
    #[error("the kernel refused a removal: {0}")]
    Removal(String),
}

pub struct Linux {
    config: Arc<Config>,
    channel: Channel,
    notices: Notices,
    owners: Owners,
    imposition: Imposition,
    /// The address families that have their rules.
    ruled: BTreeSet<u8>,
    /// The interfaces through which labels have been imposed.
    exits: HashSet<u32>,
    damage: Option<Damage>,
    /// Only with graceful restart.
    state: Option<State>,
    /// The labels that were adopted, from then until the start.
    adopted: Option<Bindings>,
    /// The end of the holding time, after a warm start.
    holding: Option<Pin<Box<Sleep>>>,
}

impl Linux {
    /// Changes no route yet, since the router may still fail to start beside one that is running.
    pub fn open(
        config: Arc<Config>,
        spaces: LabelSpaces,
        metrics: &Metrics,
    ) -> Result<Self, Error> {
        let channel = open_channel()?;
        let lock = || restart::lock(&config, metrics.counter(&STATE_FILE_ERRORS, []));
        let state = config.graceful_restart.enabled.then(lock).transpose()?;
        // `platform_labels` stops one short of the last label.
        if let Some(last) = Label::generic(Label::MAX_GENERIC) {
            spaces.set_foreign(last, true);
        }
        let mut this = Self {
            notices: Notices::subscribe(channel.port(), config.switch.table)?,
            channel,
            owners: Owners::new(spaces),
            imposition: Imposition::new(config.switch.table),
            ruled: BTreeSet::new(),
            exits: HashSet::default(),
            damage: None,
            state,
            adopted: None,
            holding: None,
            config,
        };
        this.prepare()?;
        // A helper may go on sending the labels of an earlier run.
        this.defer_used_labels();
        Ok(this)
    }

    /// Makes the kernel's settings, and learns who holds which label.
    fn prepare(&mut self) -> Result<(), Error> {
        self.owners.reset(survey::labels()?);
        let range = &self.config.labels.range;
        let last = range.nth(range.len().saturating_sub(1));
        let count = Label::MAX_GENERIC.min(last.map_or(0, request::number) + 1);
        sysctl::raise_platform_labels(count)
            .map_err(|error| Error::Setting("platform_labels".into(), count, error))?;
        let mut interfaces = self.config.interfaces.iter();
        interfaces.try_for_each(|interface| enable_input(&interface.name))
    }

    fn removals(&self) -> Vec<Request<'static>> {
        survey::removals(self.config.switch.table).unwrap_or_else(|error| {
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
    }

    /// Sees to it that lookups in the FEC's family reach our table.
    fn add_rule(&mut self, family: u8) -> Result<(), String> {
        if !self.ruled.contains(&family) {
            let rules = Rule::all(family, &self.config).map(Request::AddRule);
            if let Some(Failure { reason, .. }) = self.send(&rules).pop() {
                return Err(format!("cannot add the rule: {reason}"));
            }
            self.ruled.insert(family);
        }
        Ok(())
    }

    /// None if the kernel is already as it should be.
    fn request<'a>(&mut self, entry: &'a Entry) -> Result<Option<Request<'a>>, String> {
        let Entry { fec, from, to } = entry;
        Ok(match from {
            Some(LocalLabel { label, .. }) if *to == Forwarding::Nowhere => self.removal(*label),
            Some(LocalLabel { label, .. }) => {
                let (place, ours) = (Place::Label(*label), self.owners.is_ours(*label));
                Some(Request::Forward { place, to, ours })
            }
            None if to.is_labelled() => {
                self.add_rule(request::family(fec.net().addr()))?;
                (self.exits).extend(to.outs().filter_map(|out| out.next_hop.index));
                Some(self.imposition.forward(*fec, to))
            }
            None => self.imposition.correction(*fec),
        })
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
                    self.ruled.clear();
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
                    if self.config.interface(&name).is_some() {
                        enable_input_or_warn(&name);
                    }
                }
                Notice::Overflow => has_overflowed = true,
            }
        }
        if has_overflowed {
            if let Err(error) = self.prepare() {
                warn!(%error, "cannot catch up with the kernel");
            }
            self.ruled.clear();
            self.imposition.doubt_throws();
            self.damage = Some(Damage::Everything);
        } else if has_lost_routes {
            let imposed = Vec::from_iter(self.imposition.imposed());
            (imposed.into_iter()).for_each(|fec| self.damaged(Key::Ingress(fec)));
        }
    }

    /// Someone else has put this route in its place, or deleted it.
    fn disturbed(&mut self, Route { place, is_ours }: Route, is_present: bool) {
        match place {
            Place::Label(label) => {
                match is_present {
                    true => self.owners.taken(label, is_ours),
                    false => self.owners.vacated(label),
                }
                self.damaged(Key::Labelled(LocalLabel { space: 0, label }));
            }
            Place::Prefix { table, prefix } if table == self.config.switch.table => {
                match (is_ours, is_present) {
                    (true, _) => self.imposition.disturb(prefix, Held::Other),
                    (false, true) => self.imposition.disturb(prefix, Held::Nothing),
                    (false, false) => self.imposition.unsettle(prefix),
                }
                self.damaged(Key::Ingress(prefix));
            }
            Place::Prefix { .. } => {}
        }
    }

    fn damaged(&mut self, key: Key) {
        if let Damage::Entries(keys) = self.damage.get_or_insert(Damage::Entries(Vec::new())) {
            keys.push(key);
        }
    }
}

impl Driver for Linux {
    fn adopt(&mut self) -> Option<Vec<Preserved>> {
        let bindings = self.state.as_ref()?.directory.read().map_err(Cold::from);
        let preserved = bindings.and_then(|bindings| self.read_preserved(&bindings));
        (preserved.inspect_err(|reason| info!(%reason, "cold start"))).ok()
    }

    fn start(&mut self) {
        if let Err(error) = self.notices.start() {
            warn!(%error, "cannot watch the kernel; deleted entries are put back late");
        }
        let adopted = self.adopted.take();
        match &adopted {
            Some(bindings) => self.start_warm(bindings),
            None => self.start_cold(),
        }
        if let Some(state) = &mut self.state {
            state.begin(&adopted.unwrap_or_default());
        }
    }

    fn reconfigure(&mut self, config: &Arc<Config>) {
        self.config = config.clone();
        (config.interfaces.iter()).for_each(|interface| enable_input_or_warn(&interface.name));
    }

    fn apply(&mut self, operations: &[Operation]) -> Vec<Refusal> {
        if let Some(state) = &mut self.state {
            state.record(operations);
        }
        // A label that has just changed hands must be neither replaced nor deleted.
        self.read_notices();
        for operation in operations {
            match operation {
                Operation::Route(prefix, routed) => self.imposition.set_routed(*prefix, *routed),
                Operation::Connect(Entry {
                    fec,
                    from: None,
                    to,
                }) => {
                    self.imposition.set_imposed(*fec, to.is_labelled());
                }
                Operation::Connect(_) | Operation::Bind(..) | Operation::Free(_) => {}
            }
        }
        // Throws come before the entries that would hide their prefixes. Any that fails is tried
        // again, and reported, at the end.
        let throws = self.imposition.throws();
        self.send(&throws);

        let (mut requests, mut indexes, mut refusals) = (Vec::new(), Vec::new(), Vec::new());
        for (index, entry) in last_versions(operations) {
            match self.request(entry) {
                Ok(None) => {}
                Ok(Some(request)) => {
                    requests.push(request);
                    indexes.push(index);
                }
                Err(reason) => refusals.push(Refusal { index, reason }),
            }
        }
        for Failure { index, reason, .. } in self.send(&requests) {
            let index = indexes[index];
            refusals.push(Refusal { index, reason });
        }
        refusals.sort_by_key(|refusal| refusal.index);
        self.retract((refusals.iter()).filter_map(|refusal| operations[refusal.index].entry()));
        self.settle();
        refusals
    }

    fn poll_damage(&mut self, task: &mut Context<'_>) -> Poll<Damage> {
        self.poll_holding_time(task);
        if self.notices.poll(task).is_ready() {
            self.read_notices();
            self.settle();
            task.waker().wake_by_ref();
        }
        self.damage.take().map_or(Poll::Pending, Poll::Ready)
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
    sysctl::platform_labels().map_err(|error| match error.kind() {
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

fn enable_input(interface: &str) -> Result<(), Error> {
    sysctl::enable_input(interface)
        .map_err(|error| Error::Setting(format!("conf.{interface}.input"), 1, error))
}

fn enable_input_or_warn(interface: &str) {
    if let Err(error) = enable_input(interface) {
        warn!(%error, "an interface drops labelled packets");
    }
}

/// The entries that no later operation overrides, with their places. Each request of a batch is
/// written before the outcome of any is known, so no two may concern one entry.
fn last_versions(operations: &[Operation]) -> impl Iterator<Item = (usize, &Entry)> {
    let mut seen = HashSet::new();
    let backwards = operations.iter().enumerate().rev();
    let entries = backwards.filter_map(|(index, operation)| Some((index, operation.entry()?)));
    let last = Vec::from_iter(entries.filter(|(_, entry)| seen.insert(entry.key())));
    last.into_iter().rev()
}
