//! Whole networks of routers on one thread, with paused time and in-memory links.
//!
//! The actors are the daemon's own. `plan` says what a network is, `network` runs it, `ledger`
//! listens to its sessions, and `checks` holds what must be true of it.

mod capabilities;
mod checks;
mod cold_start;
mod conversations;
mod explanations;
mod faults;
mod graceful;
mod hardware;
mod ledger;
mod network;
mod plan;
mod random;
mod refusals;
mod reloads;
mod restarts;
mod rogue;
mod supervision;

/// Runs a test in which time passes only when every actor waits.
fn simulate<T>(test: impl Future<Output = T>) -> T {
    let runtime = || {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        builder.enable_time().start_paused(true).build().unwrap()
    };
    actix::System::with_tokio_rt(runtime).block_on(test)
}
