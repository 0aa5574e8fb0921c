//! Interfaces, addresses and best routes, from the kernel or from the configuration.
//!
//! The [`table`] keeps routes as their source stated them, and resolves each against the
//! [`topology`] only when the shards have room for it. So a burst of changes costs no memory beyond
//! the table, and the shards get only the routes that end up different.
//!
//! Start with `actor`: it takes routes from each [`source::RouteSource`], which are [`netlink`] and
//! [`static_routes`], and gives changes to the `outbox`.

mod actor;
mod candidate;
mod covers;
mod deaggregation;
mod dependency;
mod devices;
mod dirty_set;
mod event;
mod exclusion;
mod held_deletions;
mod ignored_routes;
mod inspection;
mod narrow_lsps;
mod netlink;
mod next_hops;
mod objects;
mod outbox;
mod own_labels;
mod prefix_set;
mod shared_candidates;
mod source;
mod static_routes;
mod table;
#[cfg(test)]
mod tests;
mod topology;
mod zebra_hops;

use std::io;
use std::sync::Arc;

use actix::Message;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

pub use self::actor::Routing;
pub use self::candidate::Encapsulation;
pub use self::exclusion::{Exclusion, is_fec};
pub use self::inspection::{
    FindHostRoutes, InspectRoute, KernelHop, KernelRoute, ListHostRoutes, ListRoutedInterfaces,
    LookUpInVrf,
};
pub use self::narrow_lsps::NarrowHop;
pub use self::netlink::read_interfaces;
pub use self::zebra_hops::ZebraHop;
use crate::config::{Config, Gateway, Unfit};
use crate::net::{Interface, NextHop, RouteOptions};
use crate::wire::{Label, Prefix};

/// Where a prefix leads. Equal routes share one `Arc`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Route {
    /// An address of ours, or a connected prefix.
    Local,
    Via(Via),
    /// The prefix is no FEC, but its route hides the shorter routes that cover it.
    Excluded(Exclusion),
    /// As `Excluded`, but zebra has resolved the route over an LSP that is narrower than its first
    /// link. The options describe a copy of the route that has the LSP's MTU.
    OverNarrowLsp(Exclusion, Arc<RouteOptions>),
}

/// A route that leads to other routers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Via {
    /// The next hops are sorted, and there is at least one.
    pub next_hops: Vec<Arc<NextHop>>,
    /// An ordinary route has no options.
    pub options: Option<Arc<RouteOptions>>,
    pub longer_routes: LongerRoutes,
    /// Whether an IGP chose the route, so that neighbors change theirs at times of their own.
    pub is_from_igp: bool,
}

/// Where the routes lead that lie inside a route's prefix.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum LongerRoutes {
    /// The longer routes have the same next hops, or there are none, or `routing.deaggregate` does
    /// not apply.
    #[default]
    Follow,
    /// Some longer routes lead elsewhere, so LSPs from upstream must end here (RFC 3031 4.1.4).
    Diverge,
}

impl Route {
    pub fn deaggregates(&self) -> bool {
        matches!(self, Self::Via(via) if via.longer_routes == LongerRoutes::Diverge)
    }

    pub fn is_from_igp(&self) -> bool {
        matches!(self, Self::Via(via) if via.is_from_igp)
    }

    pub fn next_hops(&self) -> &[Arc<NextHop>] {
        match self {
            Self::Via(via) => &via.next_hops,
            _ => &[],
        }
    }

    pub fn options(&self) -> Option<&Arc<RouteOptions>> {
        match self {
            Self::Via(via) => via.options.as_ref(),
            Self::OverNarrowLsp(_, options) => Some(options),
            _ => None,
        }
    }

    /// Whether zebra has added our labels to the kernel's route.
    fn pushes_own_labels(&self) -> bool {
        matches!(self, Self::Via(Via { options: Some(it), .. }) if !it.copied_hops.is_empty())
    }

    /// Why the prefix is no FEC, if it is none.
    pub fn exclusion(&self) -> Option<&Exclusion> {
        match self {
            Self::Excluded(exclusion) | Self::OverNarrowLsp(exclusion, _) => Some(exclusion),
            Self::Local | Self::Via(_) => None,
        }
    }

    pub fn is_excluded(&self) -> bool {
        self.exclusion().is_some()
    }
}

/// A prefix's new route, or none if it is gone.
type RouteChange = (Prefix, Option<Arc<Route>>);

/// Changes for one shard, which drops the permit when it is done with them.
#[derive(Message)]
#[rtype(result = "()")]
pub struct RouteBatch {
    pub changes: Vec<RouteChange>,
    pub permit: OwnedSemaphorePermit,
}

/// Asks routing to drop the sender once the shards have the first routes of every family.
#[derive(Message)]
#[rtype(result = "()")]
pub struct AwaitRoutes(pub oneshot::Sender<()>);

/// All interfaces, sorted by name. Routing sends this after the first routes, and then on each
/// change.
#[derive(Clone, Debug, Message)]
#[rtype(result = "()")]
pub struct Interfaces(pub Arc<[Interface]>);

/// Sets or removes static routes, all or none. A route without gateways is local.
#[derive(Message)]
#[rtype(result = "Result<(), Error>")]
pub struct ChangeRoutes(pub Vec<(Prefix, Option<Vec<Gateway>>)>);

/// Asks for the gateways of a prefix's static route, if it has one.
#[derive(Message)]
#[rtype(result = "Option<Vec<Gateway>>")]
pub struct GetStaticRoute(pub Prefix);

/// Asks which of these prefixes have a kernel route that this configuration ignores.
#[derive(Message)]
#[rtype(result = "Vec<Prefix>")]
pub struct FindIgnored(pub Arc<Config>, pub Vec<Prefix>);

/// Sets a virtual link down or up.
#[derive(Message)]
#[rtype(result = "Result<(), Error>")]
pub struct SetLink {
    pub name: Arc<str>,
    pub up: bool,
}

/// Asks whether a prefix's longest match is excluded from the FECs. The answer has the match and
/// the reason.
#[derive(Message)]
#[rtype(result = "Option<(Prefix, Exclusion)>")]
pub struct FindExclusion(pub Prefix);

/// Asks which of these prefixes plain IP can deliver, by whichever route.
#[derive(Message)]
#[rtype(result = "Vec<Prefix>")]
pub struct FindReachable(pub Vec<Prefix>);

/// The labels that zebra has now been given for some prefixes.
#[derive(Message)]
#[rtype(result = "()")]
pub struct OwnLabels(pub Vec<GivenLabels>);

/// A route that pushes one of its prefix's own `labels` is a FEC all the same.
pub struct GivenLabels {
    pub prefix: Prefix,
    pub labels: Vec<Label>,
    pub narrow_hops: Vec<NarrowHop>,
    /// The next hops of zebra's route, with or without labels.
    pub hops: Vec<ZebraHop>,
}

/// Asks whether the shards are done with every change that is known here.
#[derive(Message)]
#[rtype(result = "bool")]
pub struct IsIdle;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read interfaces and routes from the kernel over netlink: {0}")]
    Netlink(#[from] io::Error),
    #[error("routes come from the kernel; change them there, or set routing.source to \"static\"")]
    NotStatic,
    #[error("no link leads to {0}")]
    UnknownGateway(Gateway),
    #[error("{0} is an address of this router, and always local")]
    OwnAddress(Prefix),
    #[error(transparent)]
    Unfit(#[from] Unfit),
    #[error("no virtual link is named {0:?}")]
    UnknownLink(Arc<str>),
    #[error("no VRF is named {0:?}")]
    UnknownVrf(String),
}
