//! Downstream on demand without merging (RFC 3215 2.2): each request has an LSP of its own.
//!
//! One `lsp` block talks to both the upstream and the downstream peer. A `trigger` block moves the
//! LSP to a new next hop.

mod lsp;
mod trigger;

pub use self::lsp::Lsp;
pub use self::trigger::Trigger;
