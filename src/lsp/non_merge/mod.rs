//! Downstream on demand without merging (RFC 3215 2.2): each request has an LSP of its own.

mod lsp;
mod trigger;

pub use self::lsp::Lsp;
pub use self::trigger::Trigger;
