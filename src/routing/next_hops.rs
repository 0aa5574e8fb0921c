//! The live next hops of one route, and the options that go with them.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::candidate::{Candidate, UnresolvedHop};
use super::{LongerRoutes, Route, Via};
use crate::net::{CopiedHop, HopOptions, NextHop, RouteOptions, StrictHop};
use crate::wire::{Label, UNLIMITED_MTU};

const MAX_WEIGHT: u64 = HopOptions::MAX_WEIGHT as u64;

/// The next hops with their weights. A next hop that a route lists twice appears once, with the sum
/// of its weights.
pub struct NextHops(BTreeMap<Arc<NextHop>, Share>);

struct Share {
    weight: u64,
    realm: u32,
    pushes_label: bool,
}

impl<'a> FromIterator<(NextHop, &'a UnresolvedHop)> for NextHops {
    fn from_iter<I: IntoIterator<Item = (NextHop, &'a UnresolvedHop)>>(hops: I) -> Self {
        let mut shares = BTreeMap::new();
        for (next_hop, hop) in hops {
            let share = shares.entry(Arc::new(next_hop)).or_insert(Share {
                weight: 0,
                realm: hop.realm,
                pushes_label: false,
            });
            share.weight += u64::from(hop.weight);
            share.pushes_label |= hop.encapsulation.is_some();
        }
        Self(shares)
    }
}

impl NextHops {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// `candidate` is the kernel's route that these are the next hops of, unless it is static.
    pub fn into_route(self, candidate: Option<&Candidate>, strict_hops: Vec<StrictHop>) -> Route {
        let unlabelled = |next_hop: &Arc<NextHop>| CopiedHop {
            next_hop: next_hop.clone(),
            label: Label::IMPLICIT_NULL,
            mtu: UNLIMITED_MTU,
        };
        let options = RouteOptions {
            source: candidate.and_then(|it| it.source),
            metrics: candidate.map(|it| it.metrics.clone()).unwrap_or_default(),
            hops: self.hop_options(),
            strict_hops,
            copied_hops: match self.0.values().any(|share| share.pushes_label) {
                true => self.0.keys().map(unlabelled).collect(),
                false => Vec::new(),
            },
        };
        Route::Via(Via {
            next_hops: self.0.into_keys().collect(),
            options: (options != RouteOptions::default()).then(|| Arc::new(options)),
            longer_routes: LongerRoutes::Follow,
            is_from_igp: candidate.is_some_and(Candidate::is_from_igp),
        })
    }

    fn hop_options(&self) -> Vec<(Arc<NextHop>, HopOptions)> {
        let weights = || self.0.values().map(|share| share.weight);
        let are_equal = weights().min() == weights().max();
        let scale = weights().fold(MAX_WEIGHT, u64::max);
        let options = self
            .0
            .iter()
            .map(|(next_hop, &Share { weight, realm, .. })| {
                let weight = match are_equal {
                    true => 1,
                    false => (weight * MAX_WEIGHT).div_ceil(scale) as u16,
                };
                (next_hop.clone(), HopOptions { weight, realm })
            });
        let unusual = options.filter(|(_, options)| *options != HopOptions::default());
        unusual.collect()
    }
}
