//! The router ID of a daemon whose file has none.
//!
//! The choice is kept in the state directory. Otherwise a higher address, such as that of an anycast
//! service, would give the router another identity at its next start.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::{fs, io};

use nix::ifaddrs::getifaddrs;
use tracing::warn;

use crate::config::Config;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "the file has no router-id, and lo has no IPv4 address outside 127/8 to take it from; \
         add one to lo, or write router-id above the first [section]"
    )]
    NoAddress,
    #[error("the file has no router-id, and the addresses of lo cannot be read: {0}")]
    Unreadable(#[from] nix::Error),
}

/// The ID that was chosen before, if `lo` still has that address, or else its highest address.
pub fn choose(config: &Config) -> Result<Ipv4Addr, Error> {
    // An address with a label, such as `lo:1`, is listed under that label.
    let on_lo = getifaddrs()?.filter(|it| it.interface_name.split(':').next() == Some("lo"));
    let addresses = on_lo.filter_map(|it| Some(it.address?.as_sockaddr_in()?.ip()));
    let usable = addresses.filter(|it| !it.is_loopback() && !it.is_multicast());
    let kept = kept(config);
    let best = usable.max_by_key(|&address| (Some(address) == kept, address));
    best.ok_or(Error::NoAddress)
}

/// Saves the router ID for the next start, unless the file gives it.
pub fn keep_router_id(config: &Config) {
    if config.is_router_id_in_file || kept(config) == Some(config.router_id) {
        return;
    }
    let write = || -> io::Result<()> {
        fs::create_dir_all(&config.graceful_restart.state_dir)?;
        fs::write(path(config), format!("{}\n", config.router_id))
    };
    if let Err(error) = write() {
        warn!(%error, file = ?path(config), "cannot keep the router ID; the next start chooses anew");
    }
}

fn path(config: &Config) -> PathBuf {
    config.graceful_restart.state_dir.join("router-id")
}

fn kept(config: &Config) -> Option<Ipv4Addr> {
    fs::read_to_string(path(config)).ok()?.trim().parse().ok()
}
