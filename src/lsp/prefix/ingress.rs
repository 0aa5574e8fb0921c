//! The on-demand LSP that starts at this LSR: whether the operator wants one, and where it leads.

use crate::switch::Forwarding;

#[derive(Default, PartialEq)]
pub struct Ingress {
    /// This is Some if an `[[lsp]]` entry or a command asks for the LSP, and says whether the LSP
    /// is pinned. The `request` filter may want an LSP without it.
    pinned: Option<bool>,
    forwarding: Forwarding,
}

impl Ingress {
    /// Returns None if the operator has asked for no LSP, and otherwise whether the LSP is pinned.
    pub fn configured(&self) -> Option<bool> {
        self.pinned
    }

    pub fn is_pinned(&self) -> bool {
        self.pinned == Some(true)
    }

    /// Stores the operator's setting. Returns whether an existing LSP must be replaced, which is
    /// the only way to pin or unpin an LSP.
    pub fn configure(&mut self, pinned: Option<bool>) -> bool {
        let was_pinned = self.is_pinned();
        self.pinned = pinned;
        was_pinned != self.is_pinned()
    }

    /// Returns where the LSP leads, if it is up.
    pub fn forwarding(&self) -> Option<&Forwarding> {
        Some(&self.forwarding).filter(|to| to.is_labelled())
    }

    pub(super) fn connect(&mut self, to: Forwarding) {
        self.forwarding = to;
    }
}
