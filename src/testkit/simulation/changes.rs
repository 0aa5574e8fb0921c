//! The changes after which packets may go another way: entries that are written, and sessions that
//! come up.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use crate::wire::Prefix;

#[derive(Default)]
pub struct Changed {
    fecs: BTreeSet<Prefix>,
    sessions: bool,
}

impl Changed {
    pub fn concerns(&self, fec: Prefix) -> bool {
        self.sessions || self.fecs.contains(&fec)
    }
}

/// A record of recent changes, which all clones share.
#[derive(Clone, Default)]
pub struct Changes(Arc<(Mutex<Changed>, Notify)>);

impl Changes {
    pub fn note_entry(&self, fec: Prefix) {
        self.0.0.lock().unwrap().fecs.insert(fec);
        self.0.1.notify_one();
    }

    pub fn note_session(&self) {
        self.0.0.lock().unwrap().sessions = true;
        self.0.1.notify_one();
    }

    /// Waits for a change, and returns all that have come since the last call.
    pub async fn next(&self) -> Changed {
        self.0.1.notified().await;
        std::mem::take(&mut self.0.0.lock().unwrap())
    }
}
