//! Changes that concern every FEC, such as a new session or a reload, only advance a counter.
//!
//! A registry that is behind the counter catches up before it handles anything else. So a sweep can
//! visit the other registries in the background, and no work has to wait for its end.

use fixedbitset::FixedBitSet;

pub type Epoch = u32;

#[derive(Default, getset::CopyGetters)]
pub struct Epochs {
    #[getset(get_copy = "pub")]
    current: Epoch,
    last_loss: Epoch,
    last_reload: Epoch,
    #[getset(get_copy = "pub")]
    last_inbound_change: Epoch,
    /// The last epoch that calls for a sweep of all FECs.
    #[getset(get_copy = "pub")]
    last_sweep: Epoch,
    /// The pages of the FEC table that need a sweep although the others do not.
    pages_to_sweep: FixedBitSet,
}

impl Epochs {
    /// Starts an epoch for which all FECs must be swept.
    pub fn advance(&mut self) -> Epoch {
        self.current += 1;
        self.last_sweep = self.current;
        self.current
    }

    pub(super) fn advance_for_reload(&mut self) {
        self.last_reload = self.advance();
    }

    /// Starts an epoch for a change in what a peer's links can carry. Registries treat it as a
    /// reload.
    pub(super) fn advance_for_inbound_change(&mut self) {
        self.advance_for_reload();
        self.last_inbound_change = self.current;
    }

    /// Starts an epoch for a lost session, which concerns only `pages` if they are given.
    pub(super) fn advance_for_loss(&mut self, pages: Option<&FixedBitSet>) {
        self.current += 1;
        self.last_loss = self.current;
        match pages {
            Some(pages) => self.pages_to_sweep.union_with(pages),
            None => self.last_sweep = self.current,
        }
    }

    pub fn has_loss_since(&self, epoch: Epoch) -> bool {
        self.last_loss > epoch
    }

    pub fn has_reload_since(&self, epoch: Epoch) -> bool {
        self.last_reload > epoch
    }

    pub fn has_pages_to_sweep(&self) -> bool {
        !self.pages_to_sweep.is_clear()
    }

    pub fn take_pages_to_sweep(&mut self, most: usize) -> Vec<usize> {
        let pages = Vec::from_iter(self.pages_to_sweep.ones().take(most));
        pages
            .iter()
            .for_each(|&page| self.pages_to_sweep.remove(page));
        pages
    }
}
