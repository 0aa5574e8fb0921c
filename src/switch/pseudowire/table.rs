//! The switch's record of the pseudowires, and the writing of those that have changed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use actix::Recipient;
use tokio::time::Instant;
use tracing::warn;

use super::lsps::Lsps;
use super::{DriverEvent, DriverFault, PseudowireDriver, PseudowireFaults, PseudowireLabels};
use super::{PseudowireNews, PseudowireOperation, Service, Services};
use crate::config::Config;
use crate::runtime::poll::{Deadlines, WakeTimer};
use crate::switch::{LabelSpaces, LocalLabel, Operation, VcTable};
use crate::wire::{Label, MacAddress, PwKey};

const RETRY: Duration = Duration::from_secs(5);
/// A MAC List of this many addresses fits a PDU of 256 bytes, which is the least that a peer can
/// ask for (RFC 5036 3.5.3).
const MACS_PER_LIST: usize = 32;
/// The most services that one call writes. Each takes the kernel milliseconds, and a thousand at
/// once would keep the switch from its LSPs and from the watchdog's questions.
pub const SERVICES_PER_CALL: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// The services that the driver refused are written again.
    Retry,
    /// The allocator may give out this former local label again.
    Reuse(Label),
}

struct Pseudowire {
    service: Arc<Service>,
    /// The faults that were last reported, or None before the first report.
    faults: Option<PseudowireFaults>,
}

pub struct Pseudowires {
    services: Services,
    /// Whether the driver has been told of `services`.
    is_configured: bool,
    configured: BTreeMap<PwKey, Pseudowire>,
    /// The labels are kept apart from the configuration, because signalling hears of a reload later
    /// than the switch does.
    labels: BTreeMap<PwKey, PseudowireLabels>,
    lsps: Lsps,
    /// The names of the services that must be written.
    outdated: BTreeSet<Arc<str>>,
    /// The labels that the driver has freed, and that an outdated service may still push.
    freed: Vec<LocalLabel>,
    /// How many operations of an unfinished commit have been carried out.
    applied: usize,
    spaces: LabelSpaces,
    /// How long a peer may go on sending a label after we have lost its session.
    reuse_delay: Duration,
    timers: Deadlines<Timer>,
    wake: WakeTimer,
    news: PseudowireNews,
    watchers: Vec<Recipient<PseudowireNews>>,
}

impl Pseudowires {
    pub fn new(spaces: LabelSpaces) -> Self {
        Self {
            services: Services::new(),
            is_configured: false,
            configured: BTreeMap::new(),
            labels: BTreeMap::new(),
            lsps: Lsps::default(),
            outdated: BTreeSet::new(),
            freed: Vec::new(),
            applied: 0,
            spaces,
            reuse_delay: Duration::ZERO,
            timers: Deadlines::default(),
            wake: WakeTimer::default(),
            news: PseudowireNews::default(),
            watchers: Vec::new(),
        }
    }

    /// Keeps the labels of those pseudowires of the last run that are still configured.
    pub fn adopt(
        &mut self,
        mut adopted: Vec<(PwKey, PseudowireLabels)>,
    ) -> Vec<(PwKey, PseudowireLabels)> {
        adopted.retain(|(key, _)| self.configured.contains_key(key));
        (self.spaces).reserve(adopted.iter().filter_map(|(_, labels)| labels.local));
        self.labels.extend(adopted.iter().copied());
        adopted
    }

    pub fn configure(&mut self, config: &Config, table: &VcTable) {
        self.reuse_delay = config.timers.keepalive;
        let services = Service::all(config);
        if services == self.services {
            return;
        }
        let mut earlier = std::mem::take(&mut self.configured);
        for service in services.values() {
            for &key in &service.pseudowires {
                let faults = earlier.remove(&key).and_then(|it| it.faults);
                let service = service.clone();
                self.configured.insert(key, Pseudowire { service, faults });
            }
        }
        let peers = self.configured.keys().map(|key| key.peer);
        self.lsps.set_peers(peers.collect(), table);
        // An unchanged service may gain a device or a VLAN's frames from one that has changed.
        self.outdated = services.keys().cloned().collect();
        (self.services, self.is_configured) = (services, false);
    }

    pub fn watch(&mut self, watcher: Recipient<PseudowireNews>) {
        let known = |(&key, it): (_, &Pseudowire)| Some((key, it.faults.clone()?));
        watcher.do_send(PseudowireNews {
            faults: self.configured.iter().filter_map(known).collect(),
            mac_withdrawals: Vec::new(),
        });
        self.watchers.push(watcher);
    }

    /// Carries out those operations that concern pseudowires or their LSPs. After `Pending`, call
    /// it again with the same operations.
    ///
    /// New labels are in the kernel when this is ready, since a peer may give our former remote
    /// label to another customer as soon as it has our Release. What follows from a change of an
    /// LSP is left to `poll`.
    pub fn apply(
        &mut self,
        operations: &[Operation],
        driver: &mut dyn PseudowireDriver,
    ) -> Poll<()> {
        let (mut due, mut flushes) = (BTreeSet::new(), Vec::new());
        let mut rest = operations.iter().skip(self.applied);
        while due.len() < SERVICES_PER_CALL
            && let Some(operation) = rest.next()
        {
            match operation {
                Operation::Connect(entry) => self.lsps.note(entry),
                Operation::Pseudowire(operation) => match &**operation {
                    &PseudowireOperation::Connect(key, labels) => {
                        self.connect(key, labels);
                        due.extend(self.configured.get(&key).map(|it| it.service.name.clone()));
                    }
                    PseudowireOperation::FlushMacs(key, list) => flushes.push((*key, list)),
                },
                _ => {}
            }
        }
        self.write_lsps(driver);
        self.write_services(due, driver);
        for (key, addresses) in flushes {
            if let Some(it) = self.configured.get(&key).filter(|it| it.service.is_vpls) {
                driver.flush_macs(&it.service, key, addresses);
            }
        }
        let (applied, outcome) = match rest.len() {
            0 => (0, Poll::Ready(())),
            left => (operations.len() - left, Poll::Pending),
        };
        self.applied = applied;
        outcome
    }

    /// Handles the driver's events and the timers, and writes some of the outdated services. Returns
    /// the labels that are free again.
    pub fn poll(
        &mut self,
        driver: &mut dyn PseudowireDriver,
        task: &mut Context<'_>,
    ) -> Vec<LocalLabel> {
        for event in driver.poll_events(task) {
            match event {
                DriverEvent::Changed(name) => drop(self.outdated.insert(name)),
                DriverEvent::LinkChanged(index) => self.lsps.note_link(index),
                DriverEvent::WithdrawMacs(name, addresses) => self.withdraw(&name, &addresses),
                DriverEvent::Freed(label) => self.freed.push(LocalLabel { space: 0, label }),
            }
        }
        while let Some(timer) = self.timers.pop_due(Instant::now()) {
            match timer {
                Timer::Reuse(label) => self.spaces.set_foreign(label, false),
                Timer::Retry => {
                    let refused = self.configured.values().filter(|it| it.fault().is_some());
                    (self.outdated).extend(refused.map(|it| it.service.name.clone()));
                }
            }
        }
        self.write_lsps(driver);
        let due = self.outdated.iter().take(SERVICES_PER_CALL).cloned();
        self.write_services(due.collect(), driver);
        if let Some(time) = self.timers.next() {
            self.wake.wake_by(time, task);
        }
        if !self.outdated.is_empty() {
            task.waker().wake_by_ref();
            return Vec::new();
        }
        std::mem::take(&mut self.freed)
    }

    fn connect(&mut self, key: PwKey, labels: PseudowireLabels) {
        let earlier = match labels == PseudowireLabels::default() {
            true => self.labels.remove(&key),
            false => self.labels.insert(key, labels),
        };
        let pseudowire = self.configured.get(&key);
        // If the label went to another pseudowire at once, a peer that has not noticed the end of
        // its session would send this customer's frames to another customer.
        if let Some(label) = earlier.and_then(|it| it.local)
            && labels.local != Some(label)
            && pseudowire.and_then(Pseudowire::fault) != Some(&DriverFault::LabelUnusable(label))
        {
            self.spaces.set_foreign(label, true);
            self.timers.set_after(Timer::Reuse(label), self.reuse_delay);
        }
    }

    fn withdraw(&mut self, name: &str, addresses: &[MacAddress]) {
        let mut lists = Vec::from_iter(addresses.chunks(MACS_PER_LIST));
        lists.extend(addresses.is_empty().then_some(addresses));
        for &key in self
            .services
            .get(name)
            .iter()
            .flat_map(|it| &it.pseudowires)
        {
            (self.news.mac_withdrawals).extend(lists.iter().map(|list| (key, list.to_vec())));
        }
    }

    /// Gives the driver a new configuration and the LSPs that have changed.
    fn write_lsps(&mut self, driver: &mut dyn PseudowireDriver) {
        if !std::mem::replace(&mut self.is_configured, true) {
            driver.configure(&self.services);
        }
        for peer in self.lsps.write(driver) {
            let [first, last] = [0, u32::MAX].map(|id| PwKey { peer, id });
            let users = self.configured.range(first..=last);
            (self.outdated).extend(users.map(|(_, it)| it.service.name.clone()));
        }
    }

    /// Writes the services of these names, and sends the news.
    fn write_services(&mut self, names: BTreeSet<Arc<str>>, driver: &mut dyn PseudowireDriver) {
        for name in names {
            self.outdated.remove(&name);
            if let Some(service) = self.services.get(&name).cloned() {
                self.write_service(&service, driver);
            }
        }
        if self.news != PseudowireNews::default() {
            let news = std::mem::take(&mut self.news);
            (self.watchers.iter()).for_each(|watcher| watcher.do_send(news.clone()));
        }
    }

    fn write_service(&mut self, service: &Service, driver: &mut dyn PseudowireDriver) {
        let labels = Vec::from_iter(service.pseudowires.iter().map(|key| {
            let labels = self.labels.get(key).copied().unwrap_or_default();
            let remote = labels.remote.filter(|_| self.lsps.reaches(key.peer));
            PseudowireLabels { remote, ..labels }
        }));
        let found = driver.write(service, &labels);
        if !found.driver.is_empty() && self.timers.get(Timer::Retry).is_none() {
            self.timers.set_after(Timer::Retry, RETRY);
        }
        for (&key, labels) in service.pseudowires.iter().zip(labels) {
            let size = service.largest_packet(service.uses_control_word(labels));
            let refusal = found.driver.iter().find(|(refused, _)| *refused == key);
            let faults = PseudowireFaults {
                attachment: found.attachment.clone(),
                transport: self.lsps.fault(key.peer, size),
                driver: refusal.map(|(_, fault)| fault.clone()),
            };
            if let Some(pseudowire) = self.configured.get_mut(&key)
                && pseudowire.set_faults(key, &faults)
            {
                self.news.faults.push((key, faults));
            }
        }
    }
}

impl Pseudowire {
    fn fault(&self) -> Option<&DriverFault> {
        self.faults.as_ref()?.driver.as_ref()
    }

    /// Returns whether the faults have changed. Signalling logs when the pseudowire goes down, so
    /// only the faults that need the operator are logged here.
    fn set_faults(&mut self, key: PwKey, faults: &PseudowireFaults) -> bool {
        let earlier = self.faults.replace(faults.clone());
        let (name, peer) = (&*self.service.name, key.peer);
        let known = earlier.clone().unwrap_or_default();
        if let Some(reason) = &faults.driver
            && faults.driver != known.driver
        {
            warn!(name, %peer, %reason, "the driver refused a pseudowire");
        }
        if let Some(reason) = faults.transport.as_ref().filter(|it| !it.stops_frames())
            && faults.transport != known.transport
        {
            warn!(name, %peer, %reason, "raise the MTU of the core's links, or lower the pseudowire's");
        }
        earlier.as_ref() != Some(faults)
    }
}
