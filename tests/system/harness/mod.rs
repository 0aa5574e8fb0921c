//! Hosts in namespaces, the daemons that run on them, and ways to watch both.
//!
//! A test makes [`Host`]s, puts a [`link`] between them, starts [`Lsrd`] or [`Frr`] on each, and
//! waits [`until`] they show what it expects.

mod browser;
mod capture;
mod frr;
mod host;
mod lsrd;
mod package;
mod systemd;
mod triangle;
mod wait;

use std::collections::BTreeMap;

pub use browser::Browser;
pub use capture::{CS6, Capture, END_OF_LIB, Packet, SHUTDOWN};
pub use frr::{DEBIAN_13, Frr, Release};
pub use host::{Daemon, Host, join, link};
pub use lsrd::Lsrd;
pub use package::Package;
pub use systemd::Systemd;
pub use triangle::{FAMILIES_AND_ROLES, Family, Role, Triangle, side_by_side};
pub use wait::{until, until_equal};

/// The seeds of a random test: the first `count`, or one or a range from `LSRD_SEEDS`.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let text = std::env::var("LSRD_SEEDS").unwrap_or(format!("0..{count}"));
    let number = |text: &str| text.parse().expect("LSRD_SEEDS is like 17, or 0..100");
    match text.split_once("..") {
        Some((start, end)) => number(start)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

/// Label by prefix.
pub type Labels = BTreeMap<String, u64>;

pub const EXPLICIT_NULL: u64 = 0;
pub const IMPLICIT_NULL: u64 = 3;
