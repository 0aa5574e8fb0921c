//! The state file: which label is bound to which FEC, the one thing that the kernel cannot tell the
//! next run. It is never synced, since a warm start needs a kernel that has kept its entries, and
//! a cold start allows for records that are missing.

mod format;
#[cfg(test)]
mod tests;

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::net::Ipv4Addr;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use fixedbitset::FixedBitSet;
use metrics::Counter;
use tracing::error;

pub use self::format::{Bindings, History, Unfit};
use self::format::{Identity, SEAL_OFFSET, Seal};
use super::request::number;
use crate::config::Config;
use crate::switch::{LocalLabel, Operation};
use crate::wire::Label;

const FILE: &str = "labels";
const DRAFT: &str = "labels.new";
/// Above what the whole label space can come to between two compactions.
const MOST_BYTES: u64 = 128 << 20;
/// So that a small file is not compacted all the time.
const SPARE_RECORDS: usize = 4096;

/// Where a router's file is, whether or not it has one.
pub struct StateDir {
    path: PathBuf,
    identity: Identity,
}

/// The right to write the file.
pub struct State {
    pub directory: StateDir,
    /// The label that was given out last. The file always names it, so that the next run goes on
    /// from there.
    pub latest: Option<Label>,
    _lock: File,
    /// None before `begin`, and after a write has failed.
    journal: Option<Journal>,
    errors: Counter,
}

struct Journal {
    file: File,
    seal: Seal,
    records: usize,
    bound: FixedBitSet,
    /// How many are `bound`.
    live: usize,
}

impl StateDir {
    pub fn of(config: &Config) -> io::Result<Self> {
        let path = config.graceful_restart.state_dir.clone();
        Self::new(path, config.router_id, config.switch.table)
    }

    pub fn new(path: PathBuf, router_id: Ipv4Addr, table: u32) -> io::Result<Self> {
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id")?.replace('-', "");
        let identity = Identity {
            boot: u128::from_str_radix(boot.trim(), 16).map_err(io::Error::other)?,
            namespace: fs::metadata("/proc/self/ns/net")?.ino(),
            router_id,
            table,
        };
        Ok(Self { path, identity })
    }

    pub fn read(&self) -> Result<Bindings, Unfit> {
        format::read(&self.bytes()?, self.identity)
    }

    pub fn history(&self) -> History {
        format::history(&self.bytes().unwrap_or_default(), self.identity)
    }

    fn bytes(&self) -> Result<Vec<u8>, Unfit> {
        let mut bytes = Vec::new();
        let file = File::open(self.path.join(FILE));
        match file.and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes)) {
            Ok(_) => Ok(bytes),
            Err(error) if error.kind() == ErrorKind::NotFound => Err(Unfit::Missing),
            Err(error) => Err(Unfit::Unreadable(error.to_string())),
        }
    }

    pub fn remove_file(&self) -> io::Result<()> {
        match fs::remove_file(self.path.join(FILE)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        }
    }

    /// The lock lasts until the result is dropped. The error is `WouldBlock` if another has it.
    pub fn lock_directory(&self) -> io::Result<File> {
        let lock = File::open(&self.path)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => {
                io::Error::new(ErrorKind::WouldBlock, "another lsrd is using it")
            }
            TryLockError::Error(error) => error,
        })?;
        Ok(lock)
    }

    /// Makes the directory if need be, and leaves the file as it is.
    pub fn lock(self, errors: Counter) -> io::Result<State> {
        fs::create_dir_all(&self.path)?;
        let lock = self.lock_directory()?;
        let draft = self.path.join(DRAFT);
        create(&draft).and_then(|_| fs::remove_file(&draft))?;
        Ok(State {
            latest: None,
            directory: self,
            _lock: lock,
            journal: None,
            errors,
        })
    }

    /// Replaces the file in one step.
    fn write(&self, bindings: &Bindings, latest: Option<Label>) -> io::Result<Journal> {
        let (bytes, seal) = format::write(self.identity, bindings, latest);
        let draft = self.path.join(DRAFT);
        let mut file = create(&draft)?;
        file.write_all(&bytes)?;
        fs::rename(draft, self.path.join(FILE))?;
        let mut bound = FixedBitSet::with_capacity(Label::MAX_GENERIC as usize + 1);
        bound.extend(bindings.keys().map(|&label| number(label) as usize));
        Ok(Journal {
            file,
            seal,
            records: bindings.len(),
            bound,
            live: bindings.len(),
        })
    }
}

/// Whether a run with graceful restart has left its file in this directory.
pub fn has_state_file(directory: &Path) -> bool {
    directory.join(FILE).exists()
}

/// A draft that a kill left is replaced, and a link in its place is not followed.
fn create(path: &Path) -> io::Result<File> {
    _ = fs::remove_file(path);
    File::create_new(path)
}

impl State {
    pub fn begin(&mut self, bindings: &Bindings) {
        match self.directory.write(bindings, self.latest) {
            Ok(journal) => self.journal = Some(journal),
            Err(error) => self.void(error),
        }
    }

    /// To be called before the kernel is given the operations.
    pub fn record(&mut self, operations: &[Operation]) {
        let Some(journal) = &mut self.journal else {
            return;
        };
        for operation in operations {
            if let Operation::Bind(label, _) = *operation {
                self.latest = Some(label);
            }
        }
        if let Err(error) = journal.append(operations) {
            self.void(error);
        } else if journal.records > 2 * journal.live + SPARE_RECORDS {
            // Read back, so that the bindings need not be held in memory a second time.
            match self.directory.read() {
                Ok(bindings) => self.begin(&bindings),
                Err(unfit) => self.void(io::Error::other(unfit)),
            }
        }
    }

    /// A file that has missed a change must not be believed. Either way of ending it will do.
    fn void(&mut self, error: io::Error) {
        if let Some(journal) = self.journal.take() {
            _ = journal.file.set_len(0);
        }
        _ = self.directory.remove_file();
        _ = fs::remove_file(self.directory.path.join(DRAFT));
        self.errors.increment(1);
        let directory = &self.directory.path;
        error!(%error, ?directory, "cannot write the state file; the next start will be cold");
    }
}

impl Journal {
    fn append(&mut self, operations: &[Operation]) -> io::Result<()> {
        let mut records = Vec::new();
        for operation in operations {
            let (label, fec) = match *operation {
                Operation::Bind(label, fec) => (label, Some(fec)),
                Operation::Free(LocalLabel { label, .. }) => (label, None),
                Operation::Connect(_) | Operation::Route(..) => continue,
            };
            let bit = number(label) as usize;
            // An on-demand label is freed without having been bound.
            if fec.is_some() || self.bound[bit] {
                self.live = self.live + usize::from(fec.is_some()) - usize::from(self.bound[bit]);
                self.bound.set(bit, fec.is_some());
                self.records += 1;
                format::write_record(label, fec, &mut records);
            }
        }
        if records.is_empty() {
            return Ok(());
        }
        self.file.write_all_at(&records, self.seal.length)?;
        self.seal.cover(&records);
        // A kill cannot split a write within one page.
        (self.file).write_all_at(&self.seal.bytes(), SEAL_OFFSET as u64)
    }
}
