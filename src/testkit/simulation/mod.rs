//! Whole networks of routers on one thread, with paused time and in-memory links.
//!
//! The actors are the daemon's own. Start with the tests in `scenarios`. A `plan` describes a
//! network, and `network` runs it over a `test_driver`. The `wire_monitor` reads its sessions, and
//! the `loss_monitor` sends `packets` through it after all `changes`. `random` networks meet
//! `outages`, `faults`, `restarts` and a `rogue` peer. They must pass the `checks` and
//! `restart_checks`, and end in the same state as a `cold_start`. Some have `pseudowires`.

mod changes;
mod checks;
mod cold_start;
mod faults;
mod loss_monitor;
mod network;
mod outages;
mod packets;
mod panics;
mod plan;
mod pseudowires;
mod random;
mod restart_checks;
mod restarts;
mod rogue;
mod scenarios;
mod test_driver;
mod wire_monitor;
