//! lsrd's labels in the routes of a real zebra.

mod routes;
mod service;
mod vpn;

use crate::harness::{Host, until};

/// The main table's route to a prefix, on one line.
fn main_route(host: &Host, prefix: &str) -> String {
    let family = if prefix.contains(':') { 6 } else { 4 };
    host.ip(&format!("-oneline -{family} route show {prefix}"))
}

/// Waits until the main table has a route to the prefix, with labels on this many next hops.
#[track_caller]
fn await_labels(host: &Host, prefix: &str, count: usize) {
    let what = format!("{count} labels on {}'s route to {prefix}", host.name);
    let has_them =
        |route: &String| !route.is_empty() && route.matches("encap mpls").count() == count;
    until(&what, || main_route(host, prefix), has_them);
}
