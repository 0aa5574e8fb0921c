//! `lsrd clean-up`, which a service manager runs whenever the daemon has ended, and the record of
//! its settings that the daemon leaves for that command.

use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::{env, fs, thread};

use humantime::format_duration;
use tracing::warn;

use super::{Failure, stop};
use crate::config::{Cleanup, Config};
use crate::switch::driver::{DriverFactory, linux};

#[derive(clap::Args)]
pub struct Arguments {
    /// Wait for the reconnect time, and then remove the entries of a graceful restart too
    #[arg(long)]
    wait: bool,
    /// The daemon's file, which may be broken or missing
    #[arg(long, short, value_name = "FILE", default_value = super::DEFAULT_FILE)]
    config: PathBuf,
}

/// systemd names the directory (systemd.exec(5)).
fn record_path() -> Option<PathBuf> {
    let directory = env::split_paths(&env::var_os("RUNTIME_DIRECTORY")?).next()?;
    Some(directory.join("clean-up.toml"))
}

/// Notes the settings in force, since the file may have changed by the time that the daemon ends.
pub fn record(config: &Config) {
    let Some(path) = record_path() else { return };
    let draft = path.with_extension("new");
    let written = fs::write(&draft, Cleanup::from(config).to_text());
    if let Err(error) = written.and_then(|()| fs::rename(draft, &path)) {
        warn!(%error, ?path, "cannot record the settings; a clean-up will read the file instead");
    }
}

fn settings_of_last_run(file: &Path) -> Cleanup {
    let recorded = record_path().and_then(|path| Cleanup::salvage(&path).ok());
    recorded
        .or_else(|| Some(Cleanup::from(&Config::load(file).ok()?)))
        .or_else(|| Cleanup::salvage(file).ok())
        .unwrap_or_else(|| Cleanup::from_text("", file))
}

pub fn clean_up(Arguments { wait, config }: Arguments, socket: &Path) -> Result<(), Failure> {
    let settings = settings_of_last_run(&config);
    if DriverFactory::of(settings.driver).flush.is_none() {
        return Ok(());
    }
    let awaits_restart = |_: &_| linux::has_state_file(&settings.state_dir);
    match (settings.reconnect_time.filter(awaits_restart), wait) {
        (Some(time), true) => thread::sleep(time),
        (Some(time), false) => {
            let time = format_duration(time);
            let text = format!("The entries stay for a graceful restart within {time}.");
            return writeln!(io::stdout(), "{text}").map_err(Failure::Output);
        }
        // The run without --wait has removed the entries, and the next daemon may be starting.
        (None, true) => return Ok(()),
        (None, false) => {}
    }
    // The service may have failed to start because another daemon runs. The entries then belong to
    // that daemon.
    match UnixStream::connect(settings.socket.as_deref().unwrap_or(socket)) {
        Ok(_) => Ok(()),
        Err(_) => stop::flush_without_daemon(&settings, false),
    }
}
