//! zebra's routes, and the labels that it has been given for them.
//!
//! zebra wipes a route's labels whenever the IGP sends that route again, and its notices do not
//! show labels. So every notice is answered by adding the labels again. Adding a label that is
//! there, or deleting one that is not, changes nothing and draws no further notice. Neither touches
//! another program's label, which a replacement would.

use std::collections::VecDeque;

use hashbrown::HashMap;

use super::codec::{Hop, LabelType, Owner, Request};
use crate::routing::{GivenLabels, NarrowHop, ZebraHop};
use crate::switch::{Forwarding, Out};
use crate::wire::{Label, Prefix, UNLIMITED_MTU};

/// Routes beyond this number get no labels, which bounds the memory that zebra can make us use.
const MAX_ROUTES: usize = 1 << 21;

/// What zebra has been given for one prefix.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Handover {
    /// zebra has reported no route for the prefix.
    NoRoute,
    /// The route has changed, and its labels wait for their turn.
    #[default]
    Pending,
    /// No label is imposed on any next hop of zebra's route.
    NoLabel,
    /// A BGP next hop that resolves over a default route is not where that route's LSP ends.
    DefaultRoute,
    /// This many of the route's next hops have a label.
    Given { labelled: u16, hops: u16 },
}

#[derive(PartialEq)]
struct Route {
    owner: Owner,
    hops: Box<[Hop]>,
}

#[derive(Default)]
struct Record {
    route: Option<Route>,
    /// The route that `given` is for. It is None if the labels are an earlier run's.
    given_to: Option<Owner>,
    given: Box<[(Hop, Label)]>,
    /// Whether the route may have labels that an earlier run left, other than those in `given`.
    may_have_leftovers: bool,
    is_queued: bool,
    handover: Handover,
}

pub struct RouteLabels {
    kind: LabelType,
    records: HashMap<Prefix, Record>,
    /// The prefixes whose labels must be worked out again, each once.
    queue: VecDeque<Prefix>,
    /// What the last run imposed, and so presumably gave to zebra.
    adopted: HashMap<Prefix, Forwarding>,
}

impl RouteLabels {
    pub fn new(kind: LabelType, adopted: HashMap<Prefix, Forwarding>) -> Self {
        Self {
            kind,
            records: HashMap::default(),
            queue: VecDeque::new(),
            adopted,
        }
    }

    pub fn note_route(&mut self, prefix: Prefix, owner: Owner, hops: Vec<Hop>) {
        let is_known = self.records.contains_key(&prefix);
        if !is_known && (hops.is_empty() || self.records.len() >= MAX_ROUTES) {
            return;
        }
        let record = self.records.entry(prefix).or_default();
        if let Some(to) = self.adopted.remove(&prefix) {
            record.given = to.outs().filter_map(labelled_hop).collect();
        }
        let hops = hops.into();
        let route = Some(Route { owner, hops });
        record.may_have_leftovers |= record.route != route;
        record.route = route;
        self.enqueue(prefix);
    }

    pub fn note_deletion(&mut self, prefix: Prefix, owner: Owner) {
        if let Some(record) = self.records.get_mut(&prefix) {
            record.route.take_if(|route| route.owner == owner);
            self.enqueue(prefix);
        }
    }

    /// zebra has listed all its routes. Any that it adds from now on has no label of the last run's
    /// that is worth keeping.
    pub fn end_adoption(&mut self) {
        self.adopted = HashMap::default();
    }

    /// Has the prefix's labels worked out again, if zebra has a route for it.
    pub fn enqueue(&mut self, prefix: Prefix) {
        if let Some(record) = self.records.get_mut(&prefix)
            && !std::mem::replace(&mut record.is_queued, true)
        {
            self.queue.push_back(prefix);
        }
    }

    /// Returns up to `limit` prefixes. The caller must `update` each of them.
    pub fn dequeue(&mut self, limit: usize) -> Vec<Prefix> {
        let prefixes = Vec::from_iter(self.queue.drain(..limit.min(self.queue.len())));
        for prefix in &prefixes {
            if let Some(record) = self.records.get_mut(prefix) {
                record.is_queued = false;
            }
        }
        prefixes
    }

    /// Returns the requests that give the prefix's route the labels of `to`, and no others of ours.
    pub fn update(&mut self, prefix: Prefix, to: &Forwarding) -> Vec<Request> {
        let Some(record) = self.records.get_mut(&prefix) else {
            return Vec::new();
        };
        let (labels, handover) = choose(prefix, record.hops(), to);
        let requests = record.give(prefix, self.kind, labels);
        record.handover = handover;
        if record.route.is_none() && !record.is_queued {
            self.records.remove(&prefix);
        }
        requests
    }

    pub fn handover(&self, prefix: Prefix) -> Handover {
        let record = self.records.get(&prefix).filter(|it| it.route.is_some());
        record.map_or(Handover::NoRoute, |record| record.handover)
    }

    /// Describes for routing what zebra has been given for the prefix, whose LSP leads `to`.
    pub fn given(&self, prefix: Prefix, to: &Forwarding) -> GivenLabels {
        let record = self.records.get(&prefix);
        let given = record.map_or(&[][..], |it| &it.given);
        let hops = record.iter().flat_map(|it| it.hops());
        let narrow_hop = |out: Out| {
            let (hop, label) = labelled_hop(out).filter(|it| given.contains(it))?;
            (out.mtu != UNLIMITED_MTU && label != Label::IMPLICIT_NULL).then_some(NarrowHop {
                link: hop.index,
                gateway: hop.gateway,
                label,
                mtu: out.mtu,
            })
        };
        GivenLabels {
            prefix,
            labels: given.iter().map(|&(_, label)| label).collect(),
            narrow_hops: to.outs().filter_map(narrow_hop).collect(),
            hops: hops
                .map(
                    |&Hop {
                         index: link,
                         gateway,
                     }| ZebraHop { link, gateway },
                )
                .collect(),
        }
    }

    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> {
        self.records.keys().copied()
    }
}

impl Record {
    fn hops(&self) -> &[Hop] {
        self.route.as_ref().map_or(&[], |route| &route.hops)
    }

    /// zebra handles the deletions and the addition before it next installs routes, so a change of
    /// label reaches the kernel in one step.
    fn give(&mut self, prefix: Prefix, kind: LabelType, labels: Vec<(Hop, Label)>) -> Vec<Request> {
        let owner = self.route.as_ref().map(|route| route.owner);
        let is_same_route = self.given_to.is_none() || self.given_to == owner;
        let stays = |hop: &Hop| {
            let mut given = self.given.iter().filter(|(other, _)| other == hop);
            is_same_route && given.any(|it| labels.contains(it))
        };
        let deletion = |kind, owner, hops: &mut dyn Iterator<Item = Hop>| {
            let hops = Vec::from_iter(hops.filter(|hop| !stays(hop)));
            (!hops.is_empty()).then_some(Request::DeleteLabels {
                kind,
                prefix,
                owner,
                hops,
            })
        };
        let mut requests = Vec::new();
        if let Some(owner) = self.given_to {
            let mut hops = self.given.iter().map(|&(hop, _)| hop);
            requests.extend(deletion(kind, owner, &mut hops));
        }
        if let Some(route) = self.route.as_ref().filter(|_| self.may_have_leftovers) {
            // Even a label that should end with its connection can outlive a crash, since zebra
            // may handle the last messages of a client after it has removed that client's labels.
            for kind in [LabelType::Lasting, LabelType::Ldp] {
                let mut hops = route.hops.iter().copied();
                requests.extend(deletion(kind, route.owner, &mut hops));
            }
        }
        (self.given_to, self.given) = (owner, labels.as_slice().into());
        self.may_have_leftovers = false;
        if let Some(owner) = owner.filter(|_| !labels.is_empty()) {
            requests.push(Request::AddLabels {
                kind,
                prefix,
                owner,
                labels,
            });
        }
        requests
    }
}

/// Picks the label for each of zebra's next hops. An equal-cost hop without one stays plain IP.
fn choose(prefix: Prefix, hops: &[Hop], to: &Forwarding) -> (Vec<(Hop, Label)>, Handover) {
    let outs = || {
        to.outs()
            .filter(|&out| labelled_hop(out).is_some_and(|(hop, _)| hops.contains(&hop)))
    };
    let handover = match outs().count() {
        0 => Handover::NoLabel,
        _ if prefix.is_default() => Handover::DefaultRoute,
        labelled => {
            let labels = outs().filter_map(labelled_hop).collect();
            let (labelled, hops) = (labelled as u16, hops.len() as u16);
            return (labels, Handover::Given { labelled, hops });
        }
    };
    (Vec::new(), handover)
}

/// Returns None for a next hop without a gateway, which `Hop` cannot name.
fn labelled_hop(out: Out) -> Option<(Hop, Label)> {
    let hop = Hop {
        gateway: out.next_hop.gateway?,
        index: out.next_hop.index.unwrap_or(u32::MAX),
    };
    Some((hop, out.label))
}
