//! Downstream on demand without merging (RFC 3215 2.2): each request has an LSP of its own.
//!
//! The `lsp` block serves both of its sides, and a `trigger` moves it to a new next hop.

mod lsp;
mod trigger;

pub use self::lsp::Lsp;
pub use self::trigger::Trigger;
