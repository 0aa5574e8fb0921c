//! Which of a shard's FECs `[watch]` selects.

use std::collections::BTreeSet;

use crate::config::{Config, check_fec};
use crate::routing::Route;
use crate::wire::Prefix;

/// The most FECs that a router watches. Each has series of its own, and is pinged.
pub const MAX_WATCHED: usize = 1024;

/// A FEC stays watched when its route goes, since that is one way for its LSP to fail.
#[derive(Default, getset::Getters)]
pub struct WatchedFecs {
    /// There is room for one more than `MAX_WATCHED`, which shows that the filter selects too many.
    #[getset(get = "pub")]
    fecs: BTreeSet<Prefix>,
}

impl WatchedFecs {
    /// Takes a FEC that has a route, or that a rule of the filter names.
    pub fn consider(&mut self, fec: Prefix, route: Option<&Route>, config: &Config) {
        if !config.watch.fecs.permits(fec) {
            return;
        }
        let ends_here = route == Some(&Route::Local) || config.policy.proxy_egress.permits(fec);
        if ends_here {
            self.fecs.remove(&fec);
        } else if self.fecs.len() <= MAX_WATCHED && check_fec(fec, config.families).is_ok() {
            self.fecs.insert(fec);
        }
    }
}
