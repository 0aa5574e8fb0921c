//! The real binary on real kernel routes, among FRR routers and others of its kind.
//!
//! These tests need root, FRR, iproute2, tshark, Prometheus, Node.js and Chromium, so `cargo test`
//! ignores them. `tests/system/run` runs them, with `mpls` and `driver` in a guest if the host's
//! kernel has no MPLS. One that fails prints the log of every daemon that it started.

mod capabilities;
mod churn;
mod driver;
mod dual_stack;
mod fleet;
mod frr;
mod gtsm;
mod harness;
mod igp_sync;
mod import;
mod kernel;
mod kernel_churn;
mod kernel_ipv6;
mod kernel_silent;
mod monitoring;
mod mpls;
mod on_demand;
mod package;
mod pcap;
mod protection;
mod pseudowires;
#[expect(
    dead_code,
    unused_imports,
    reason = "the tests of the commands use the rest"
)]
#[path = "../support/mod.rs"]
mod support;
mod survival;
mod web;
