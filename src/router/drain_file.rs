//! The file in which a drain outlives the daemon, and the host's reboot.
//!
//! It lies beside the state file of graceful restart. Its name has the router ID, since daemons
//! without graceful restart may share that directory.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

use tempfile::NamedTempFile;
use tracing::warn;

use crate::config::Config;
use crate::peer::Drains;

pub struct DrainFile {
    directory: PathBuf,
    path: PathBuf,
}

impl DrainFile {
    pub fn of(config: &Config) -> Self {
        let directory = config.graceful_restart.state_dir.clone();
        let path = directory.join(format!("drained-{}", config.router_id));
        Self { directory, path }
    }

    /// The file exists only while something is drained. So if it is there but makes no sense, the
    /// safe guess is that the whole router is drained.
    pub fn load(&self) -> Drains {
        if !self.path.exists() {
            return Drains::default();
        }
        let read = || io::Result::Ok(serde_json::from_slice(&fs::read(&self.path)?)?);
        let drains = read().unwrap_or_else(|error| {
            warn!(file = ?self.path, %error, "cannot read what is drained");
            Drains::Router
        });
        let what = match &drains {
            Drains::Router => "the router".into(),
            Drains::Interfaces(_) => Vec::from_iter(drains.names()).join(","),
        };
        warn!(
            drained = what,
            "a drain is still in force; `lsrd undrain` ends it"
        );
        drains
    }

    /// The error names the file.
    pub fn save(&self, drains: &Drains) -> Result<(), String> {
        let outcome = match *drains == Drains::default() {
            true => self.remove(),
            false => self.replace(drains),
        };
        outcome.map_err(|error| format!("cannot write {}: {error}", self.path.display()))
    }

    fn replace(&self, drains: &Drains) -> io::Result<()> {
        fs::create_dir_all(&self.directory)?;
        let mut file = NamedTempFile::new_in(&self.directory)?;
        writeln!(file, "{}", serde_json::json!(drains))?;
        file.as_file().sync_all()?;
        file.persist(&self.path)?;
        File::open(&self.directory)?.sync_all()
    }

    fn remove(&self) -> io::Result<()> {
        match fs::remove_file(&self.path) {
            Ok(()) => File::open(&self.directory)?.sync_all(),
            // The next start finds no file either, even if the directory is only closed to us.
            Err(_) if !self.path.exists() => Ok(()),
            Err(error) => Err(error),
        }
    }
}
