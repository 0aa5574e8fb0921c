//! The state file, which records which label is bound to which FEC or pseudowire. That is what the
//! next run cannot read from the kernel. The file is never synced: a warm start needs a kernel that
//! has kept running, and a cold start allows for missing records.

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

pub use self::format::{Binding, Bindings, FileError, History};
use self::format::{CHECKSUM_OFFSET, Checksum, Identity};
use super::request::number;
use crate::config::Config;
use crate::switch::{LocalLabel, Operation};
use crate::wire::Label;

const FILE: &str = "labels";
const TEMPORARY_FILE: &str = "labels.new";
/// The largest file that is read. The whole label space cannot reach this size between two
/// compactions.
const MAX_BYTES: u64 = 128 << 20;
/// The extra records that are allowed before a compaction, so that a small file is not compacted
/// all the time.
const SPARE_RECORDS: usize = 4096;

/// The directory of a router's state file, whether or not the file exists.
pub struct StateDir {
    path: PathBuf,
    identity: Identity,
}

/// The state file, locked for writing.
pub struct StateFile {
    pub directory: StateDir,
    /// The label that was given out last. The file always names it, so that the next run goes on
    /// from there.
    pub latest: Option<Label>,
    _lock: File,
    /// The open file, which is None before `begin` and after a write has failed.
    journal: Option<Journal>,
    errors: Counter,
}

struct Journal {
    file: File,
    checksum: Checksum,
    records: usize,
    bound: FixedBitSet,
    /// The number of labels in `bound`.
    live: usize,
    /// Whether the file is of version 1, which cannot record a pseudowire.
    is_for_fecs_only: bool,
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

    pub fn read(&self) -> Result<Bindings, FileError> {
        format::read(&self.bytes()?, self.identity)
    }

    pub fn history(&self) -> History {
        format::history(&self.bytes().unwrap_or_default(), self.identity)
    }

    fn bytes(&self) -> Result<Vec<u8>, FileError> {
        let mut bytes = Vec::new();
        let file = File::open(self.path.join(FILE));
        match file.and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes)) {
            Ok(_) => Ok(bytes),
            Err(error) if error.kind() == ErrorKind::NotFound => Err(FileError::Missing),
            Err(error) => Err(FileError::Unreadable(error.to_string())),
        }
    }

    pub fn remove_file(&self) -> io::Result<()> {
        match fs::remove_file(self.path.join(FILE)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        }
    }

    /// Locks the directory until the result is dropped. The error is `WouldBlock` if another
    /// process has the lock.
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

    /// Creates and locks the directory, and checks that it is writable. The file is left as it is.
    pub fn lock(self, errors: Counter) -> io::Result<StateFile> {
        fs::create_dir_all(&self.path)?;
        let lock = self.lock_directory()?;
        let temporary = self.path.join(TEMPORARY_FILE);
        create(&temporary).and_then(|_| fs::remove_file(&temporary))?;
        Ok(StateFile {
            latest: None,
            directory: self,
            _lock: lock,
            journal: None,
            errors,
        })
    }

    /// Replaces the file in one step.
    fn write(&self, bindings: &Bindings, latest: Option<Label>) -> io::Result<Journal> {
        let (bytes, checksum) = format::write(self.identity, bindings, latest);
        let temporary = self.path.join(TEMPORARY_FILE);
        let mut file = create(&temporary)?;
        file.write_all(&bytes)?;
        fs::rename(temporary, self.path.join(FILE))?;
        let mut bound = FixedBitSet::with_capacity(Label::MAX_GENERIC as usize + 1);
        bound.extend(bindings.keys().map(|&label| number(label) as usize));
        Ok(Journal {
            file,
            checksum,
            records: bindings.len(),
            bound,
            live: bindings.len(),
            is_for_fecs_only: format::has_only_fecs(bindings),
        })
    }
}

/// Whether a run with graceful restart has left its file in this directory.
pub fn has_state_file(directory: &Path) -> bool {
    directory.join(FILE).exists()
}

/// Creates a file. A file that a killed run left is replaced, and a symbolic link is not followed.
fn create(path: &Path) -> io::Result<File> {
    _ = fs::remove_file(path);
    File::create_new(path)
}

impl StateFile {
    pub fn begin(&mut self, bindings: &Bindings) {
        match self.directory.write(bindings, self.latest) {
            Ok(journal) => self.journal = Some(journal),
            Err(error) => self.invalidate(error),
        }
    }

    /// Records the bindings in `operations`. Call this before the kernel is given the operations.
    pub fn record(&mut self, operations: &[Operation]) {
        for operation in operations {
            if let Operation::Bind(label, _) = *operation {
                self.latest = Some(label);
            }
        }
        self.append(operations.iter().filter_map(|operation| match *operation {
            Operation::Bind(label, fec) => Some((label, Some(Binding::Fec(fec)))),
            Operation::Free(LocalLabel { label, .. }) => Some((label, None)),
            Operation::Connect(_) | Operation::Route(..) | Operation::Pseudowire(_) => None,
        }));
    }

    /// Records a label of a pseudowire's. A file of version 1 is first replaced by one of version 2.
    pub fn bind(&mut self, label: Label, binding: Binding) {
        let Some(journal) = &self.journal else {
            return;
        };
        if !journal.bound[number(label) as usize] {
            self.latest = Some(label);
        }
        match journal.is_for_fecs_only {
            true => self.rewrite(Some((label, binding))),
            false => self.append([(label, Some(binding))].into_iter()),
        }
    }

    fn append(&mut self, changes: impl Iterator<Item = (Label, Option<Binding>)>) {
        let Some(journal) = &mut self.journal else {
            return;
        };
        if let Err(error) = journal.append(changes) {
            self.invalidate(error);
        } else if journal.records > 2 * journal.live + SPARE_RECORDS {
            self.rewrite(None);
        }
    }

    /// Writes the live bindings, with any `added` one, to a new file. They are read back from the
    /// old file, so that they need not be held in memory a second time.
    fn rewrite(&mut self, added: Option<(Label, Binding)>) {
        match self.directory.read() {
            Ok(mut bindings) => {
                bindings.extend(added);
                self.begin(&bindings);
            }
            Err(error) => self.invalidate(io::Error::other(error)),
        }
    }

    /// Truncates and removes the file, since a file that has missed a change must not be trusted.
    /// It is enough if either step succeeds.
    fn invalidate(&mut self, error: io::Error) {
        if let Some(journal) = self.journal.take() {
            _ = journal.file.set_len(0);
        }
        _ = self.directory.remove_file();
        _ = fs::remove_file(self.directory.path.join(TEMPORARY_FILE));
        self.errors.increment(1);
        let directory = &self.directory.path;
        error!(%error, ?directory, "cannot write the state file; the next start will be cold");
    }
}

impl Journal {
    fn append(
        &mut self,
        changes: impl Iterator<Item = (Label, Option<Binding>)>,
    ) -> io::Result<()> {
        let mut records = Vec::new();
        for (label, binding) in changes {
            let (bit, is_bound) = (number(label) as usize, binding.is_some());
            // An on-demand label is freed without having been bound.
            if is_bound || self.bound[bit] {
                self.live = self.live + usize::from(is_bound) - usize::from(self.bound[bit]);
                self.bound.set(bit, is_bound);
                self.records += 1;
                format::write_record(label, binding, &mut records);
            }
        }
        if records.is_empty() {
            return Ok(());
        }
        self.file.write_all_at(&records, self.checksum.length)?;
        self.checksum.cover(&records);
        // A kill cannot split a write within one page.
        (self.file).write_all_at(&self.checksum.bytes(), CHECKSUM_OFFSET as u64)
    }
}
