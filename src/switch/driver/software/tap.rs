//! What the responder of LSP ping (RFC 8029) sees of the software driver.

use std::sync::Arc;

use tokio::sync::mpsc;

use super::SharedPlane;
use crate::switch::{Forwarding, Key, LocalLabel};
use crate::wire::Label;

/// An echo request that ended or expired here.
pub struct Intercepted {
    pub interface: Arc<str>,
    /// The real top label. On a circuit, the stack's top entry has only a placeholder.
    pub label: Label,
    /// The label stack and its packet.
    pub stack: Vec<u8>,
}

pub struct Tap {
    pub(super) plane: SharedPlane,
    pub requests: mpsc::Receiver<Intercepted>,
}

impl Tap {
    /// What the plane would do with this label now.
    pub fn forwarding(&self, label: LocalLabel) -> Option<Forwarding> {
        let plane = self.plane.lock();
        plane.forwarding(Key::Labelled(label)).ok().cloned()
    }
}
