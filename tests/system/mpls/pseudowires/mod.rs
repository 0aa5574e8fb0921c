//! Ethernet frames cross pseudowires in the kernel, between the routers of a `Row`.

mod frames;
mod ownership;
mod point_to_point;
mod restart;
mod vpls;

use serde_json::Value;

use super::row::Row;
use crate::harness::{Host, Lsrd, until, until_equal};

/// Returns a row whose links have room for a pseudowire's headers.
fn roomy_row() -> Row {
    let row = Row::new();
    for (end, name) in [(&row.west, "west"), (&row.east, "east")] {
        end.ip("link set hub mtu 1600");
        row.hub.ip(&format!("link set {name} mtu 1600"));
    }
    row
}

/// Returns a `[[pseudowire]]` with these further settings.
fn pseudowire(name: &str, peer: &str, id: u32, settings: &str) -> String {
    format!("[[pseudowire]]\nname = '{name}'\npeer = '{peer}'\nid = {id}\n{settings}\n")
}

/// Adds attachments. What a test sends on `NAME-end` arrives at `NAME` as from a customer.
fn add_attachments(host: &Host, names: &[&str]) {
    let commands = names.iter().flat_map(|name| {
        [
            format!("link add name {name} up type veth peer name {name}-end"),
            format!("link set dev {name}-end up"),
        ]
    });
    assert_eq!(host.ip_batch(commands), "");
}

fn row_of(daemon: &Lsrd, name: &str) -> Value {
    let mut rows = daemon.show("pseudowires").into_iter();
    rows.find(|row| row["name"] == name).expect(name)
}

#[track_caller]
fn await_all_up(daemons: &[&Lsrd]) {
    let is_up = |rows: &Vec<Value>| rows.iter().all(|row| row["state"] == "up");
    for daemon in daemons {
        until("all to be up", || daemon.show("pseudowires"), is_up);
    }
}

#[track_caller]
fn await_explanation(daemon: &Lsrd, name: &str, words: &str) {
    until(words, || daemon.explain(name), |text| text.contains(words));
}

/// Returns the line of each device that lsrd has made.
fn own_devices(host: &Host) -> Vec<String> {
    let lines = host.ip("-oneline link show group 1819505252");
    lines.lines().map(String::from).collect()
}

/// Returns the name of the hidden end of a port.
fn hidden_end(host: &Host, port: &str) -> String {
    let line = host.ip(&format!("-brief link show dev {port}"));
    line.split(['@', ' ']).nth(1).expect(&line).into()
}

fn filters(host: &Host, device: &str) -> String {
    host.run(&["tc", "filter", "show", "dev", device, "ingress"])
}

#[track_caller]
fn tc(host: &Host, arguments: &str) {
    host.run(&Vec::from_iter(
        ["tc"].into_iter().chain(arguments.split(' ')),
    ));
}

#[track_caller]
fn await_carrier(host: &Host, port: &str, has_carrier: bool) {
    let look = || {
        host.ip(&format!("link show dev {port}"))
            .contains("LOWER_UP")
    };
    until_equal("the port's carrier", look, has_carrier);
}
