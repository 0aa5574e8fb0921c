//! What lsrd does beyond RFC 3215's tables: the other modes of RFC 5036, and those of later RFCs.

mod circuits;
mod devices;
mod families;
mod filters;
mod global_repair;
mod igp_routes;
mod loops;
mod mixed;
mod naming;
mod on_demand;
mod pinning;
mod tunnels;
mod unsolicited;
mod unsolicited_circuits;
