//! Removing what a daemon that has ended left in the kernel and in its state directory.

use std::io::{self, ErrorKind};
use std::net::Ipv4Addr;

use super::state_file::{FileError, StateDir};
use super::{Channel, Error, kernel_dump, pseudowires};
use crate::config::Cleanup;

#[derive(Default)]
pub struct Flushed {
    /// How many routes, rules, devices and filters were removed.
    pub count: usize,
    /// Why the state file is still there. The next start finds none of its entries, and is cold.
    pub file_error: Option<io::Error>,
}

/// Removes the entries. This needs no right to write to the state directory, which need not even
/// exist.
pub fn flush(settings: &Cleanup) -> Result<Flushed, Error> {
    let mut channel = match Channel::open() {
        Err(Error::NoMpls) => return Ok(Flushed::default()),
        outcome => outcome?,
    };
    let path = || settings.state_dir.clone();
    // The router ID is not compared, because the entries are removed whichever router wrote them.
    let directory = StateDir::new(path(), Ipv4Addr::UNSPECIFIED, settings.table)?;
    let directory = settings.reconnect_time.map(|_| directory);
    // The lock is held to the end, so that no daemon adopts half of the entries.
    let _lock = match directory.as_ref().map(StateDir::lock_directory) {
        Some(Err(error)) if error.kind() == ErrorKind::WouldBlock => {
            return Err(Error::StillRunning(path()));
        }
        lock => lock,
    };
    if directory.as_ref().map(StateDir::read) == Some(Err(FileError::OtherNamespace)) {
        return Err(Error::OtherNamespace(path()));
    }
    let removals = kernel_dump::removals(settings.table)?;
    if let Some(failure) = channel.send(&removals).pop() {
        return Err(Error::Removal(failure.reason));
    }
    let devices = pseudowires::remove_all().map_err(|refused| Error::Removal(refused.reason))?;
    Ok(Flushed {
        count: removals.len() + devices,
        file_error: directory.and_then(|directory| directory.remove_file().err()),
    })
}
