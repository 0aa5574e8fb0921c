//! Whole networks of routers on one thread, with paused time and in-memory links.
//!
//! The actors are the daemon's own. `plan` says what a network is, `network` runs it, `ledger`
//! listens to its sessions, and `checks` holds what must be true of it. The tests are the
//! `scenarios`, which is where to start, and `random` networks, which meet `faults`, `restarts` and
//! a `rogue` peer, and must end as from a `cold_start`.

mod checks;
mod cold_start;
mod faults;
mod hardware;
mod ledger;
mod network;
mod plan;
mod random;
mod restarts;
mod rogue;
mod scenarios;
