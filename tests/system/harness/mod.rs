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
mod triangle;
mod wait;

use std::collections::BTreeMap;

pub use browser::Browser;
pub use capture::{CS6, Capture, END_OF_LIB, Packet, SHUTDOWN};
pub use frr::Frr;
pub use host::{Daemon, Host, join, link};
pub use lsrd::Lsrd;
pub use package::Package;
pub use triangle::{FAMILIES_AND_ROLES, Family, Role, Triangle, side_by_side};
pub use wait::{until, until_equal};

/// Label by prefix.
pub type Labels = BTreeMap<String, u64>;

pub const EXPLICIT_NULL: u64 = 0;
pub const IMPLICIT_NULL: u64 = 3;
