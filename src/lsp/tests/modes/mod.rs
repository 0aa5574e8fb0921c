//! What lsrd does beyond RFC 3215's tables: the other modes of RFC 5036, and those of later RFCs.

mod circuits;
mod devices;
mod families;
mod filters;
mod loops;
mod mixed;
mod naming;
mod on_demand;
mod tunnels;
mod unsolicited;
