//! The label spaces. Shards take labels through an `Allocator`; only the switch gives them back.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use fastrand::Rng;
use metrics::Gauge;

use super::earlier_labels::EarlierLabels;
use super::entry::LocalLabel;
use crate::config::Config;
use crate::telemetry::Metrics;
use crate::telemetry::metrics::{LABELS_CAPACITY, LABELS_IN_USE};
use crate::wire::{Label, LabelSet};

/// One label space. Labels that were never used are given out first, and then the label that has
/// been free the longest. A stray packet is thus least likely to meet its label's next user.
struct Pool {
    /// The name and the configured labels of the space's interface. A space without an owner lasts
    /// only while its labels are in use.
    owner: Option<(Arc<str>, LabelSet)>,
    labels: LabelSet,
    /// The labels that reloads have added to the range. They are given out after `labels`.
    added: Vec<LabelSet>,
    /// The position in `labels` of the first label to give out. The labels before it come last.
    first: u64,
    /// How many of `labels` have been handed out at least once.
    given_count: u64,
    /// The labels that a shard has leased and given back, and that were never used.
    unleased: VecDeque<Label>,
    freed: VecDeque<Label>,
    /// The labels that have been in use since an earlier run, or since before `labels` last
    /// changed. Such a label is not given out again if it lies outside `labels`.
    carried_over: BTreeSet<Label>,
    /// The labels that an earlier run gave out. When `take` reaches one, it moves it to the end of
    /// `freed`.
    from_earlier_run: BTreeSet<Label>,
    /// The labels that another program holds, or that the driver cannot use.
    foreign: BTreeSet<Label>,
    /// Whether a caller has found the space exhausted since a label last came back.
    has_waiter: bool,
    /// Whether the shards must be told that a label has come back.
    must_notify: bool,
    taken: u32,
    in_use: Gauge,
    capacity: Gauge,
}

impl Pool {
    fn new(name: &str, labels: LabelSet, metrics: &Metrics) -> Self {
        let capacity = metrics.gauge(&LABELS_CAPACITY, [name]);
        capacity.set(labels.len() as f64);
        Self {
            owner: Some((name.into(), labels.clone())),
            taken: 0,
            labels,
            added: Vec::new(),
            first: 0,
            given_count: 0,
            unleased: VecDeque::new(),
            freed: VecDeque::new(),
            carried_over: BTreeSet::new(),
            from_earlier_run: BTreeSet::new(),
            foreign: BTreeSet::new(),
            has_waiter: false,
            must_notify: false,
            in_use: metrics.gauge(&LABELS_IN_USE, [name]),
            capacity,
        }
    }

    /// Returns the label that is given out after `count` others.
    fn nth_to_give(&self, count: u64) -> Option<Label> {
        let size = self.labels.len();
        let Some(mut beyond) = count.checked_sub(size) else {
            return self.labels.nth((self.first + count) % size);
        };
        self.added.iter().find_map(|labels| {
            let label = labels.nth(beyond);
            beyond = beyond.saturating_sub(labels.len());
            label
        })
    }

    fn widen(&mut self, labels: LabelSet) {
        self.capacity.increment(labels.len() as f64);
        self.added.push(labels);
        self.note_label_available();
    }

    fn has_free(&self) -> bool {
        let never_given = (self.given_count..).map_while(|count| self.nth_to_give(count));
        let mut free = never_given.chain(self.unleased.iter().chain(&self.freed).copied());
        free.any(|label| !self.foreign.contains(&label))
    }

    fn take(&mut self, is_held: impl Fn(Label) -> bool) -> Option<Label> {
        self.take_unused().or_else(|| self.take_freed(is_held))
    }

    fn take_unused(&mut self) -> Option<Label> {
        while let Some(label) = self.unleased.pop_front() {
            match self.foreign.contains(&label) {
                true => self.freed.push_back(label),
                false => return Some(label),
            }
        }
        while let Some(label) = self.nth_to_give(self.given_count) {
            self.given_count += 1;
            let is_deferred = self.from_earlier_run.remove(&label) || self.foreign.contains(&label);
            match (self.carried_over.remove(&label), is_deferred) {
                (true, _) => {}
                (false, true) => self.freed.push_back(label),
                (false, false) => return Some(label),
            }
        }
        None
    }

    fn take_freed(&mut self, is_held: impl Fn(Label) -> bool) -> Option<Label> {
        let is_usable = |label: &Label| !is_held(*label) && !self.foreign.contains(label);
        let oldest = self.freed.iter().position(is_usable)?;
        self.freed.remove(oldest)
    }

    /// Puts a leased label back at the head of the labels that it came from.
    fn put_back(&mut self, label: Label, was_freed: bool) {
        match (self.carried_over.remove(&label), was_freed) {
            (true, _) => {}
            (false, true) => self.freed.push_front(label),
            (false, false) => self.unleased.push_front(label),
        }
    }

    fn count_taken(&mut self, count: u32) {
        self.taken += count;
        self.in_use.increment(count);
    }

    fn free(&mut self, label: Label) {
        if !self.carried_over.remove(&label) {
            self.freed.push_back(label);
        }
    }

    fn note_label_available(&mut self) {
        self.must_notify |= std::mem::take(&mut self.has_waiter);
    }

    fn narrow(&mut self, labels: LabelSet) {
        let given_count = (0..self.given_count).filter_map(|count| self.nth_to_give(count));
        let given_count = Vec::from_iter(given_count);
        self.carried_over.extend(given_count);
        for label in self.freed.drain(..).chain(self.unleased.drain(..)) {
            self.carried_over.remove(&label);
        }
        self.added.clear();
        (self.labels, self.first, self.given_count) = (labels, 0, 0);
    }

    fn is_owned_by(&self, name: &str, labels: &LabelSet) -> bool {
        matches!(&self.owner, Some((owner, range)) if **owner == *name && range == labels)
    }

    fn disown(&mut self) {
        self.owner = None;
        std::mem::replace(&mut self.capacity, Gauge::noop()).set(0);
    }

    /// Assigns the space to an interface. `self.labels` stays as the present session negotiated it,
    /// until the next session negotiates its own.
    fn give_to(&mut self, name: &Arc<str>, labels: &LabelSet, metrics: &Metrics) {
        self.owner = Some((name.clone(), labels.clone()));
        self.capacity = metrics.gauge(&LABELS_CAPACITY, [name]);
        self.capacity.set(labels.len() as f64);
        self.in_use.decrement(self.taken);
        self.in_use = metrics.gauge(&LABELS_IN_USE, [name]);
        self.in_use.increment(self.taken);
    }

    fn is_needed(&self) -> bool {
        self.owner.is_some() || self.taken > 0
    }
}

/// How full a label space is.
pub struct SpaceUsage {
    /// `platform`, or the name of the interface that owns the space.
    pub name: Arc<str>,
    pub taken: u64,
    pub capacity: u64,
    /// Whether a label was needed and none was free, and none has come back since.
    pub is_exhausted: bool,
}

/// A handle that takes labels. Taking a label is immediate, so no control block waits for the
/// switch.
#[derive(Clone)]
pub struct Allocator(Arc<Mutex<BTreeMap<u16, Pool>>>);

impl Allocator {
    fn pools(&self) -> MutexGuard<'_, BTreeMap<u16, Pool>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes a label, but no freed label for which `is_held` is true. After this returns None, the
    /// switch sends `LabelNews` when a label comes back.
    pub fn take(&self, space: u16, is_held: impl Fn(Label) -> bool) -> Option<Label> {
        let mut pools = self.pools();
        let pool = pools.get_mut(&space)?;
        let label = pool.take(is_held);
        match label {
            Some(_) => pool.count_taken(1),
            None => pool.has_waiter = true,
        }
        label
    }

    /// Whether a label is free. After this returns false, the switch sends `LabelNews` when one
    /// comes back.
    pub fn has_free(&self, space: u16) -> bool {
        self.pools().get_mut(&space).is_some_and(|pool| {
            pool.has_waiter |= !pool.has_free();
            pool.has_free()
        })
    }

    pub fn usage(&self) -> Vec<SpaceUsage> {
        let usage = |pool: &Pool| {
            Some(SpaceUsage {
                name: pool.owner.as_ref()?.0.clone(),
                taken: pool.taken.into(),
                capacity: pool.labels.len(),
                is_exhausted: pool.has_waiter && !pool.has_free(),
            })
        };
        self.pools().values().filter_map(usage).collect()
    }

    /// Limits an interface's label space to what its session negotiated (RFC 5036 3.5.3).
    pub fn narrow(&self, space: u16, labels: &LabelSet) {
        if let Some(pool) = self.pools().get_mut(&space) {
            pool.capacity.set(labels.len() as f64);
            if pool.labels != *labels || !pool.added.is_empty() {
                pool.narrow(labels.clone());
            }
        }
    }
}

/// The most labels that a shard leases at once.
const LARGEST_LEASE: u32 = 512;
/// With fewer free labels than this, shards take them one by one, so that no shard goes without
/// while another has some to spare.
const PLENTY: u64 = 64 * LARGEST_LEASE as u64;

/// The labels of the platform's space that one shard holds during a batch, so that it need not
/// take the lock for each label. It gives them out in the order in which the space would.
pub struct Lease {
    allocator: Allocator,
    labels: VecDeque<Label>,
    /// Whether `labels` have been used before.
    were_freed: bool,
    /// How many labels have been given out, and are not yet counted as in use.
    given: u32,
    /// The size of the next lease, which follows what the last one was needed for.
    size: u32,
}

impl Lease {
    pub fn new(allocator: Allocator) -> Self {
        Self {
            allocator,
            labels: VecDeque::new(),
            were_freed: false,
            given: 0,
            size: 1,
        }
    }

    /// Takes a label as `Allocator::take` does.
    pub fn take(&mut self, is_held: impl Fn(Label) -> bool) -> Option<Label> {
        if self.labels.is_empty() {
            self.renew();
        }
        let is_usable = |&label: &Label| !self.were_freed || !is_held(label);
        let Some(first) = self.labels.iter().position(is_usable) else {
            return self.allocator.take(0, is_held);
        };
        self.given += 1;
        self.labels.remove(first)
    }

    fn renew(&mut self) {
        let size = self.size.max(self.given).min(LARGEST_LEASE) as usize;
        if let Some(pool) = self.allocator.pools().get_mut(&0)
            && pool.labels.len().saturating_sub(pool.taken.into()) >= PLENTY
        {
            pool.count_taken(std::mem::take(&mut self.given));
            (self.labels).extend(std::iter::from_fn(|| pool.take_unused()).take(size));
            self.were_freed = self.labels.is_empty();
            if self.were_freed {
                (self.labels).extend(std::iter::from_fn(|| pool.take_freed(|_| false)).take(size));
            }
            self.size = 2 * size as u32;
        }
    }

    /// Gives back the labels that are left. This must come before the batch is committed.
    pub fn end(&mut self) {
        if (self.given > 0 || !self.labels.is_empty())
            && let Some(pool) = self.allocator.pools().get_mut(&0)
        {
            self.size = self.given.max(1);
            pool.count_taken(std::mem::take(&mut self.given));
            while let Some(label) = self.labels.pop_back() {
                pool.put_back(label, self.were_freed);
            }
        }
    }
}

#[derive(Clone)]
pub struct LabelSpaces(Allocator);

impl LabelSpaces {
    pub fn new(config: &Config, metrics: &Metrics) -> Self {
        let platform = Pool::new("platform", config.labels.range.clone(), metrics);
        let pools = BTreeMap::from([(0, platform)]);
        let spaces = Self(Allocator(Arc::new(Mutex::new(pools))));
        spaces.reconfigure(config, metrics);
        spaces
    }

    /// Widens the platform's space to `labels.range`, and gives each ATM and Frame Relay interface
    /// its label space. Labels that are in use stay in use.
    pub fn reconfigure(&self, config: &Config, metrics: &Metrics) {
        let owners = config.interfaces.iter().filter_map(|interface| {
            let owner = (&interface.name, interface.circuits.as_ref()?);
            Some((interface.space, owner))
        });
        let owners = BTreeMap::from_iter(owners);
        let mut pools = self.0.pools();
        if let Some(platform) = pools.get_mut(&0)
            && let Some((_, range)) = &mut platform.owner
        {
            let old = std::mem::replace(range, config.labels.range.clone());
            for added in config.labels.added_to(&old) {
                platform.widen(LabelSet::generic(added));
            }
        }
        for (space, pool) in pools.range_mut(1..) {
            let owner = owners.get(space);
            if !owner.is_some_and(|(name, labels)| pool.is_owned_by(name, labels)) {
                pool.disown();
            }
        }
        pools.retain(|_, pool| pool.is_needed());
        for (space, (name, labels)) in owners {
            let pool = pools.entry(space);
            let pool = pool.or_insert_with(|| Pool::new(name, labels.clone(), metrics));
            if pool.owner.is_none() {
                pool.give_to(name, labels, metrics);
            }
        }
    }

    pub fn allocator(&self) -> Allocator {
        self.0.clone()
    }

    /// Counts labels of the platform's space as in use, before any has been taken.
    pub fn reserve(&self, labels: impl Iterator<Item = Label>) {
        if let Some(pool) = self.0.pools().get_mut(&0) {
            pool.carried_over.extend(labels);
            pool.taken = pool.carried_over.len() as u32;
            pool.in_use.set(pool.taken);
        }
    }

    /// Makes the platform's space give out an earlier run's labels last. A driver calls this before
    /// any label is taken. It returns the label that now comes just before the first.
    pub fn avoid(&self, earlier: EarlierLabels) -> Option<Label> {
        let mut pools = self.0.pools();
        let pool = pools.get_mut(&0)?;
        pool.first = earlier.first_position(&pool.labels, &mut Rng::new());
        pool.from_earlier_run = earlier.known;
        pool.from_earlier_run
            .retain(|&label| pool.labels.contains(label));
        pool.nth_to_give(pool.labels.len().checked_sub(1)?)
    }

    /// Sets whether a label of the platform's space must be skipped, because the driver cannot use
    /// it.
    pub fn set_foreign(&self, label: Label, is_foreign: bool) {
        if let Some(pool) = self.0.pools().get_mut(&0) {
            if is_foreign {
                pool.foreign.insert(label);
            } else if pool.foreign.remove(&label) {
                pool.note_label_available();
            }
        }
    }

    /// Frees the labels. Returns whether a space that was found exhausted has labels again.
    pub fn free(&self, labels: Vec<LocalLabel>) -> bool {
        let mut pools = self.0.pools();
        for LocalLabel { space, label } in labels {
            if let Some(pool) = pools.get_mut(&space) {
                pool.free(label);
                pool.taken = pool.taken.saturating_sub(1);
                pool.in_use.decrement(1);
                pool.note_label_available();
                if !pool.is_needed() {
                    pools.remove(&space);
                }
            }
        }
        let must_notify = pools
            .values_mut()
            .map(|pool| std::mem::take(&mut pool.must_notify));
        must_notify.filter(|&must_notify| must_notify).count() > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn label(value: u32) -> Label {
        Label::generic(value).unwrap()
    }

    fn pool(first: u32, last: u32) -> Pool {
        Pool::new("test", LabelSet::generic(first..=last), &Metrics::default())
    }

    fn drain(pool: &mut Pool) -> Vec<Label> {
        std::iter::from_fn(|| pool.take(|_| false)).collect()
    }

    #[test]
    fn unused_labels_go_first_and_then_the_longest_free() {
        let mut pool = pool(16, 19);
        for _ in 0..3 {
            pool.take(|_| false);
        }
        pool.free(label(18));
        pool.free(label(16));
        assert_eq!(drain(&mut pool), [19, 18, 16].map(label));
    }

    #[test]
    fn leases_give_each_label_once_and_lose_none() {
        let range = 16..16 + PLENTY as u32 + 3000;
        let pools = BTreeMap::from([(0, pool(range.start, range.end - 1))]);
        let spaces = LabelSpaces(Allocator(Arc::new(Mutex::new(pools))));
        let mut leases = [(); 3].map(|()| Lease::new(spaces.allocator()));
        let first = Vec::from_iter((0..100).map(|count| {
            (count % 7 == 0).then(|| leases[0].end());
            leases[0].take(|_| false).unwrap()
        }));
        assert_eq!(first, Vec::from_iter((16..116).map(label)));

        // The second round leases labels that were freed, and passes over the held ones.
        let (mut random, mut given) = (fastrand::Rng::with_seed(1), first);
        for held in [None, Some(label(20))] {
            while let Some(label) = leases[random.usize(..3)].take(|it| Some(it) == held) {
                given.push(label);
                (random.u8(..) == 0).then(|| leases[random.usize(..3)].end());
            }
            leases.iter_mut().for_each(Lease::end);
            given.extend(std::iter::from_fn(|| leases[0].take(|it| Some(it) == held)));
            assert_eq!(spaces.0.pools()[&0].taken as usize, given.len());
            given.sort_unstable();
            let all = range.clone().map(label);
            assert!(all.filter(|&it| Some(it) != held).eq(given.iter().copied()));
            let local = |label| LocalLabel { space: 0, label };
            spaces.free(given.drain(..).map(local).collect());
        }
    }

    #[test]
    fn an_interface_s_space_comes_changes_and_goes_with_its_labels_accounted_for() {
        let config = |interface: &str| {
            let text = format!("router-id = '192.0.2.1'\nswitch.driver = 'software'\n{interface}");
            Config::parse(&text, "test").unwrap()
        };
        let atm = |last: u16| {
            let circuits = format!("atm = {{ vpi = [1, 1], vci = [33, {last}] }}");
            config(&format!("interface = [{{ name = 'atm0', {circuits} }}]"))
        };
        let metrics = Metrics::default();
        let gauges = || {
            let text = metrics.render();
            ["in_use", "capacity"].map(|name| {
                let is_it = |line: &&str| line.contains(name) && line.contains("atm0");
                let line = text.lines().find(is_it).unwrap();
                line.rsplit(' ').next().unwrap().parse::<u32>().unwrap()
            })
        };
        let spaces = LabelSpaces::new(&config(""), &metrics);
        let (allocator, space) = (spaces.allocator(), atm(34).interfaces[0].space);
        let take = || allocator.take(space, |_| false);
        let negotiate = |last| allocator.narrow(space, &LabelSet::atm(1..=1, 33..=last).unwrap());
        let free = |vci| {
            let label = Label::atm(1, vci).unwrap();
            spaces.free(vec![LocalLabel { space, label }]);
        };

        spaces.reconfigure(&atm(35), &metrics);
        negotiate(34);
        assert_eq!(take(), Label::atm(1, 33));
        spaces.reconfigure(&atm(35), &metrics);
        assert_eq!(gauges(), [1, 2]);
        spaces.reconfigure(&config(""), &metrics);
        assert_eq!(gauges(), [1, 0]);
        spaces.reconfigure(&atm(40), &metrics);
        assert_eq!(gauges(), [1, 8]);
        negotiate(40);
        assert_eq!(take(), Label::atm(1, 34));
        spaces.reconfigure(&config(""), &metrics);
        free(33);
        free(34);
        assert_eq!((gauges(), take()), ([0, 0], None));
    }

    #[test]
    fn an_earlier_run_s_labels_go_last_and_adopted_ones_only_once_freed() {
        let mut pool = pool(16, 20);
        pool.from_earlier_run.extend([16, 17, 18].map(label));
        pool.carried_over.extend([17, 18].map(label));
        pool.free(label(17));
        assert_eq!(drain(&mut pool), [19, 20, 16, 17].map(label));
        pool.free(label(18));
        assert_eq!(drain(&mut pool), [label(18)]);
    }

    #[test]
    fn labels_go_round_the_range_from_the_first_position() {
        let mut pool = pool(16, 20);
        pool.first = 3;
        pool.from_earlier_run.insert(label(20));
        assert_eq!(drain(&mut pool), [19, 16, 17, 18, 20].map(label));
        assert!(!pool.has_free());
    }

    #[test]
    fn an_adopted_label_outside_the_range_is_never_given_out() {
        let mut pool = pool(100, 101);
        pool.carried_over.extend([16, 200].map(label));
        pool.free(label(16));
        assert_eq!(drain(&mut pool), [100, 101].map(label));
        pool.free(label(200));
        assert_eq!(drain(&mut pool), []);
    }

    #[test]
    fn added_labels_go_before_freed_ones_and_an_adopted_one_is_not_given_twice() {
        let mut pool = pool(20, 21);
        pool.first = 1;
        pool.carried_over.insert(label(23));
        assert_eq!(drain(&mut pool), [21, 20].map(label));
        pool.free(label(21));
        pool.widen(LabelSet::generic(22..=24));
        pool.widen(LabelSet::generic(19..=19));
        assert_eq!(drain(&mut pool), [22, 24, 19, 21].map(label));
        pool.free(label(23));
        assert_eq!(drain(&mut pool), [label(23)]);
    }

    #[test]
    fn a_held_label_is_passed_over_and_stays_free() {
        let mut pool = pool(16, 17);
        drain(&mut pool).into_iter().for_each(|l| pool.free(l));
        assert_eq!(pool.take(|l| l == label(16)), Some(label(17)));
        assert_eq!(pool.take(|l| l == label(16)), None);
        assert_eq!(drain(&mut pool), [label(16)]);
    }

    #[test]
    fn a_foreign_label_is_used_only_once_its_holder_lets_go() {
        let mut pool = pool(16, 18);
        pool.foreign.insert(label(17));
        assert_eq!(drain(&mut pool), [16, 18].map(label));
        assert!(!pool.has_free());
        pool.foreign.clear();
        assert_eq!(drain(&mut pool), [label(17)]);
    }

    #[test]
    fn labels_of_an_earlier_session_are_not_given_twice_nor_outside_the_new_range() {
        let mut pool = pool(16, 19);
        drain(&mut pool);
        pool.free(label(17));
        pool.narrow(LabelSet::generic(17..=20));
        pool.free(label(19));
        assert_eq!(drain(&mut pool), [17, 19, 20].map(label));
        pool.free(label(16));
        pool.free(label(18));
        assert_eq!(drain(&mut pool), [label(18)]);
    }
}
