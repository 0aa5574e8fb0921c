//! What the on-demand machines have in common, with merging (RFC 3215 2.3) and without (2.2).
//!
//! The machines' own files hold RFC 3215's tables, and their actions are here. `lsp` has the actions
//! of an LSP, and `repair` has the actions of a next-hop trigger block.

mod backoff;
mod lsp;
mod origin;
mod own_label;
mod repair;
mod sent_request;
mod upstream_side;
mod waits;

pub use self::backoff::{Backoff, SHORT_WAIT, doubled};
pub use self::lsp::{DownstreamSide, LspState, OnDemandLsp};
pub use self::origin::{Cause, NextStep, Origin};
pub use self::repair::{Attempt, NextHopTrigger, Repair, RepairTarget, TriggerState};
pub use self::sent_request::SentRequest;
pub use self::upstream_side::{Owner, UpstreamSide};
