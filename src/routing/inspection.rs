//! Questions about the kernel's routes, whether or not they give FECs. `explain` asks them in order
//! to find the LSP that carries a BGP route.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use actix::Message;

use super::Error;
use super::candidate::Encapsulation;
use crate::net::NextHop;
use crate::wire::Prefix;

#[derive(Clone, Debug)]
pub struct KernelRoute {
    pub prefix: Prefix,
    /// The number of the routing protocol that added the route.
    pub protocol: u8,
    /// The live next hops that lead to neighbors in the VRF which lsrd serves.
    pub hops: Vec<KernelHop>,
}

#[derive(Clone, Debug)]
pub struct KernelHop {
    pub next_hop: NextHop,
    pub encapsulation: Option<Encapsulation>,
}

/// Asks for the kernel's best route to exactly this prefix, in the table that is followed.
#[derive(Message)]
#[rtype(result = "Option<KernelRoute>")]
pub struct InspectRoute(pub Prefix);

/// Asks for the longest match of an address in the VRF of this name. An unreachable route counts as
/// no route.
#[derive(Message)]
#[rtype(result = "Result<Option<KernelRoute>, Error>")]
pub struct LookUpInVrf(pub IpAddr, pub String);

/// Asks for at most `limit` of the host prefixes that are FECs with this next hop.
#[derive(Message)]
#[rtype(result = "Vec<Prefix>")]
pub struct ListHostRoutes {
    pub next_hop: NextHop,
    pub limit: usize,
}

/// Asks for the names of the interfaces by which the route of some FEC leaves.
#[derive(Message)]
#[rtype(result = "Vec<Arc<str>>")]
pub struct ListRoutedInterfaces;

/// Asks for one host prefix that is routed by each of these interfaces. This may visit every route.
#[derive(Message)]
#[rtype(result = "Vec<(Arc<str>, Prefix)>")]
pub struct FindHostRoutes(pub BTreeSet<Arc<str>>);
