//! Hosts in namespaces, the daemons that run on them, and ways to watch both.

mod browser;
mod capture;
mod frr;
mod host;
mod lsrd;
mod triangle;
mod wait;

use std::collections::BTreeMap;

pub use browser::Browser;
pub use capture::{Capture, END_OF_LIB, Packet};
pub use frr::Frr;
pub use host::{Daemon, Host, link};
pub use lsrd::Lsrd;
pub use triangle::{Family, Role, Triangle, side_by_side};
pub use wait::{until, until_equal};

/// Label by prefix.
pub type Labels = BTreeMap<String, u64>;

pub const EXPLICIT_NULL: u64 = 0;
pub const IMPLICIT_NULL: u64 = 3;
