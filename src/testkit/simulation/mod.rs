//! Whole networks of routers on one thread, with paused time and in-memory links.
//!
//! The actors are the daemon's own. `plan` says what a network is, `network` runs it, `ledger`
//! listens to its sessions, and `checks` holds what must be true of it. `harm` follows `packets`
//! through it after all `changes`, and bounds their loss. The tests are the `scenarios`, which is
//! where to start, and `random` networks, which meet `outages`, `faults`, `restarts` and a `rogue`
//! peer, and must end as from a `cold_start`.

mod changes;
mod checks;
mod cold_start;
mod faults;
mod hardware;
mod harm;
mod ledger;
mod network;
mod outages;
mod packets;
mod plan;
mod random;
mod restarts;
mod rogue;
mod scenarios;
