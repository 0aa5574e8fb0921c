//! What carries out the switch's decisions.

use super::entry::Entry;
use super::table::VcTable;

pub trait Driver: Send {
    /// Applies `Operation::Connect`. The entry is in effect when this returns.
    fn connect(&mut self, entry: Entry);

    /// The entries in effect.
    fn table(&self) -> &VcTable;
}

/// Keeps the table in memory, and needs no privileges.
#[derive(Default)]
pub struct Software(VcTable);

impl Driver for Software {
    fn connect(&mut self, entry: Entry) {
        self.0.set(entry);
    }

    fn table(&self) -> &VcTable {
        &self.0
    }
}
