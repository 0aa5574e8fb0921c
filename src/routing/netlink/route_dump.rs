//! Merges a dump of the routes with the notices that arrive while it runs.
//!
//! A dump is no snapshot. The kernel writes it one datagram at a time, and may skip routes where it
//! resumes. So each dump is applied only to the *unverified* prefixes, and leaves unverified only
//! those that it may have got wrong. Notices alone keep all other prefixes right. The unverified
//! set therefore shrinks with each dump, even if the table never stops changing.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use hashbrown::HashMap;

use super::Event;
use crate::routing::candidate::{Candidate, Edit, Selector};
use crate::routing::dependency::{Dependency, SilentChange};
use crate::routing::prefix_set::{DumpPosition, PrefixSet};
use crate::wire::{Family, Prefix};

/// The kernel writes a datagram while the one before it is read, and it may send a notice before it
/// makes the change. A datagram may therefore predate the notices of the last two reads.
const RECENT_READS: usize = 2;
/// A silent change to many routes may still be under way this long after its notice.
const SILENT_CHANGE_TIME: Duration = Duration::from_millis(100);

/// How a datagram of a dump ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Datagram {
    /// The datagram may have had no room for the next route.
    Full,
    Partial,
    /// The datagram ends the dump.
    Last,
}

#[derive(smart_default::SmartDefault)]
pub struct RouteDump {
    unverified: PrefixSet,
    /// The prefixes that this dump may have got wrong.
    uncertain: PrefixSet,
    /// The furthest position that has been listed.
    #[default(DumpPosition::family(Family::Ipv4).start)]
    cursor: DumpPosition,
    /// The last datagram of the current family.
    previous: Option<Datagram>,
    /// The notices of the last reads, the oldest first.
    recent_notices: VecDeque<Vec<Event>>,
    /// When the routes with a dependency last changed in silence.
    silent: HashMap<Dependency, Instant>,
    may_have_deleted_ipv6: bool,
    has_lost_notices: bool,
}

impl RouteDump {
    pub fn new(unverified: PrefixSet) -> Self {
        Self {
            unverified,
            ..Self::default()
        }
    }

    /// Starts a family, and returns whether it must be dumped. IPv4 must come first.
    pub fn begin(&mut self, family: Family) -> bool {
        (self.cursor, self.previous) = (DumpPosition::family(family).start, None);
        self.unverified.has_family(family)
    }

    pub fn lose_notices(&mut self) {
        self.has_lost_notices = true;
    }

    /// Adds to `events` all the notices that came since the last datagram was read.
    pub fn add_notices(&mut self, notices: Vec<Event>, now: Instant, events: &mut Vec<Event>) {
        self.silent.retain(|_, at| now < *at + SILENT_CHANGE_TIME);
        for notice in &notices {
            match *notice {
                Event::Route(prefix, edit, _) => {
                    self.may_have_deleted_ipv6 |= !prefix.is_ipv4() && edit == Edit::Delete;
                    // If the dump has passed the prefix without listing it, its old routes are gone.
                    if DumpPosition::of(prefix) <= self.cursor && self.unverified.contains(prefix) {
                        events.push(Event::Listed(prefix, None));
                    }
                }
                Event::Silent(change) => {
                    self.may_have_deleted_ipv6 |= !matches!(change, SilentChange::FamilyOn(..));
                }
                _ => {}
            }
            events.push(notice.clone());
        }
        if self.recent_notices.len() == RECENT_READS {
            self.recent_notices.pop_front();
        }
        self.recent_notices.push_back(notices);
        for notice in self.recent_notices.iter().flatten() {
            if let Event::Silent(change) = notice {
                self.silent.insert(change.dependency(), now);
            }
        }
    }

    /// Whether a datagram that starts with `prefix` goes on with the routes of the last prefix.
    pub fn continues(&self, prefix: Prefix) -> bool {
        DumpPosition::of(prefix) == self.cursor
    }

    /// Adds to `events` the routes of one datagram, and then again the notices that it may predate.
    pub fn add_datagram(
        &mut self,
        family: Family,
        routes: Vec<(Prefix, Candidate)>,
        datagram: Datagram,
        events: &mut Vec<Event>,
    ) {
        let (start, end) = (self.cursor, DumpPosition::family(family).end);
        // The kernel lists a route with a source before the longer prefixes, and so out of order.
        let is_in_order = |route: &Candidate| !matches!(route.selector, Some(Selector::Source(_)));
        let first = routes.iter().find(|(_, route)| is_in_order(route));
        let next = first.map_or(end, |(prefix, _)| DumpPosition::of(*prefix));
        // The end of a dump may come in a datagram of its own, although no route was left.
        let previous = self.previous.replace(datagram);
        if previous.is_some_and(|previous| first.is_some() || previous == Datagram::Full) {
            self.check_resumption(family, next);
        }
        for (prefix, route) in routes {
            let place = DumpPosition::of(prefix);
            // A route that the kernel repeats may predate notices that are not played again.
            if place < start || self.is_changing(&route) {
                self.uncertain.insert(place.alone());
            }
            if is_in_order(&route) {
                self.cursor = self.cursor.max(place);
            }
            if self.unverified.contains(prefix) {
                events.push(Event::Listed(prefix, Some(route)));
            }
        }
        if datagram == Datagram::Last {
            self.cursor = end;
        }
        let from = if next == start {
            start
        } else {
            start.alone().end
        };
        self.replay(from..self.cursor.alone().end, events);
    }

    /// Returns the prefixes that the dump has verified, and those that are still unverified.
    pub fn end(mut self) -> (PrefixSet, PrefixSet) {
        let unverified = self.unverified.split_off(&self.uncertain);
        (self.unverified, unverified)
    }

    fn is_changing(&self, route: &Candidate) -> bool {
        (route.dependencies()).any(|dependency| self.silent.contains_key(&dependency))
    }

    /// Marks the prefixes between the cursor and `next` as uncertain, if the kernel may have
    /// skipped any.
    fn check_resumption(&mut self, family: Family, next: DumpPosition) {
        let (gap, may_have_skipped) = match family {
            // IPv4 resumes at an address, and skips as many routes as it has listed for that one.
            // The routes of the local table are counted too.
            Family::Ipv4 => {
                let gap = self.cursor.address().start..next.address().end;
                let shifts_count = |notice: &Event| match notice {
                    Event::Route(prefix, ..) => gap.contains(&DumpPosition::of(*prefix)),
                    _ => true,
                };
                let is_shifted = self.recent_notices.iter().flatten().any(shifts_count);
                (gap, is_shifted)
            }
            // IPv6 resumes by counting from the start of the table, so any deletion shifts it.
            Family::Ipv6 => {
                let gap = self.cursor..next.max(self.cursor.alone().end);
                (gap, self.may_have_deleted_ipv6)
            }
        };
        if may_have_skipped || self.has_lost_notices {
            self.uncertain.insert(gap);
        }
    }

    /// Applies the recent notices again, over routes that may already show their effect. The result
    /// is the kernel's state, unless a replacement hits the wrong one of two routes of equal rank.
    fn replay(&mut self, range: Range<DumpPosition>, events: &mut Vec<Event>) {
        let mut edits = HashMap::<_, Vec<Edit>>::new();
        for notice in self.recent_notices.iter().flatten() {
            if let Event::Route(prefix, edit, route) = notice
                && range.contains(&DumpPosition::of(*prefix))
                && self.unverified.contains(*prefix)
            {
                events.extend([Event::Listed(*prefix, None), notice.clone()]);
                let place = DumpPosition::of(*prefix);
                edits.entry((place, route.rank())).or_default().push(*edit);
                if self.is_changing(route) {
                    self.uncertain.insert(place.alone());
                }
            }
        }
        for ((place, _), edits) in edits {
            let is_mixed = edits.iter().any(|&edit| edit != edits[0]);
            if is_mixed && edits.contains(&Edit::Replace) && !edits.contains(&Edit::Create) {
                self.uncertain.insert(place.alone());
            }
        }
    }
}

#[cfg(test)]
mod tests;
