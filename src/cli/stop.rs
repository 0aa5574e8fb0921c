//! `lsrd stop`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::{Failure, change, warn};
use crate::api::{Client, ClientError};
use crate::config::{Cleanup, Config};
use crate::switch::driver::DriverFactory;
use crate::switch::driver::linux::Flushed;
use crate::zebra;

#[derive(clap::Args)]
pub struct Arguments {
    /// Leave for good: remove the kernel's entries and the state file, and tell the peers
    #[arg(long)]
    flush: bool,
    /// The daemon's file, which names its socket. With it, --flush also clears up after a daemon
    /// that no longer runs, and the file may then be broken
    #[arg(long, short, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn stop(arguments: Arguments, socket: &Path) -> Result<(), Failure> {
    let Arguments {
        flush,
        config,
        json,
    } = arguments;
    let settings = config.map(|file| read(&file, flush)).transpose()?;
    let named = settings.as_ref().and_then(|it| it.socket.as_deref());
    let socket = named.unwrap_or(socket);
    let changed = match (Client(socket).stop(flush), &settings) {
        (Err(ClientError::NoDaemon(_)), Some(settings)) if flush => {
            return flush_without_daemon(settings, json);
        }
        (Err(ClientError::NoDaemon(socket)), None) if flush => {
            return Err(Failure::NobodyToFlush(socket));
        }
        (Err(ClientError::NoDaemon(_)), _) => false,
        (outcome, _) => outcome.map(|()| true)?,
    };
    let why_not = format!("no daemon answers at {}", socket.display());
    change::report(changed, json, "Stopped", &why_not)
}

/// A fault in the file must not keep an operator from removing the entries.
fn read(file: &Path, flush: bool) -> Result<Cleanup, Failure> {
    match Config::load(file) {
        Ok(config) => Ok(Cleanup::from(&config)),
        Err(fault) if flush => {
            let settings = Cleanup::salvage(file)?;
            warn(format_args!(
                "{fault}; going on with the keys that can be read"
            ));
            Ok(settings)
        }
        Err(fault) => Err(fault.into()),
    }
}

pub fn flush_without_daemon(settings: &Cleanup, json: bool) -> Result<(), Failure> {
    let Flushed { count, file_error } = match DriverFactory::of(settings.driver).flush {
        Some(flush) => {
            // The flush comes first, because it fails if a daemon is using the labels.
            let flushed = flush(settings)?;
            remove_labels_from_zebra(settings);
            flushed
        }
        None => Flushed::default(),
    };
    if let Some(error) = file_error {
        let directory = settings.state_dir.display();
        warn(format_args!(
            "cannot remove the state file in {directory}: {error}; \
             without its entries it does no harm"
        ));
    }
    let text = match json {
        true => serde_json::json!({ "changed": count > 0 }).to_string(),
        false => format!("No daemon was running. Removed {count} routes and rules."),
    };
    writeln!(io::stdout(), "{text}").map_err(Failure::Output)
}

/// Without graceful restart, zebra has removed the labels by itself.
fn remove_labels_from_zebra(settings: &Cleanup) {
    if let (Some(socket), Some(_)) = (&settings.zebra_socket, settings.reconnect_time)
        && let Err(fault) = actix_rt::System::new().block_on(zebra::remove_lasting_labels(socket))
    {
        let advice = fault.advice();
        warn(format_args!(
            "zebra may still have labels: {fault}; {advice}"
        ));
    }
}
