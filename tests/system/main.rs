//! The real binary on real kernel routes, among FRR routers and others of its kind.
//!
//! These tests need root and Debian's frr, iproute2 and tshark, so `cargo test` ignores them.
//! `tests/system/run` runs them. One that fails prints the log of every daemon that it started.

mod frr;
mod harness;
mod kernel;
mod monitoring;
mod on_demand;
#[expect(dead_code, reason = "the command tests use the rest")]
#[path = "../commands/support.rs"]
mod support;
mod web;
