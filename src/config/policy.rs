//! `[policy]`: which FECs get labels, and whose labels are used.

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use super::Filter;

#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Policy {
    /// FECs that get a local label.
    #[default(Filter::of(&["deny 0.0.0.0/0", "deny ::/0", "any"]))]
    pub allocate: Filter,
    /// FECs whose local label a peer is given.
    #[default(Filter::of(&["any"]))]
    pub advertise: Filter,
    /// FECs for which a peer's label is used.
    #[default(Filter::of(&["any"]))]
    pub accept: Filter,
    /// Routed FECs for which this LSR asks on-demand peers of its own accord.
    pub request: Filter,
    /// Routed FECs whose LSPs end here.
    pub proxy_egress: Filter,
}
