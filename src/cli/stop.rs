//! `lsrd stop`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::Failure;
use crate::api::{Client, ClientError};
use crate::config::{Config, Driver};
use crate::switch::linux;

#[derive(clap::Args)]
pub struct Arguments {
    /// Leave for good: remove the kernel's entries and the state file, and tell the peers
    #[arg(long)]
    flush: bool,
    /// The daemon's file, which names its socket. With it, --flush also clears up after a daemon
    /// that no longer runs
    #[arg(long, short, value_name = "FILE")]
    pub config: Option<PathBuf>,
}

pub fn stop(Arguments { flush, config }: Arguments, socket: &Path) -> Result<(), Failure> {
    let config = config.map(|file| Config::load(&file)).transpose()?;
    let socket = config.as_ref().map_or(socket, |it| &it.control.socket);
    match (Client(socket).stop(flush), config) {
        (Err(ClientError::NoDaemon(_)), Some(config)) if flush => {
            let count = match config.switch.driver {
                Driver::Linux => linux::flush(&config)?,
                Driver::Software => 0,
            };
            let text = format!("No daemon was running. Removed {count} routes and rules.");
            writeln!(io::stdout(), "{text}").map_err(Failure::Output)
        }
        (Err(ClientError::NoDaemon(socket)), None) if flush => Err(Failure::NobodyToFlush(socket)),
        (outcome, _) => Ok(outcome?),
    }
}
