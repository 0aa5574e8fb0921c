//! `[watch]`: the FECs whose LSPs must be up, and are pinged.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use super::Filter;
use super::value::{Time, seconds};

type Interval = Time<1000, 3600, false>;

#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Watch {
    pub fecs: Filter,
    /// The time from one ping of an LSP to the next.
    #[default(seconds(10))]
    #[serde(with = "Interval")]
    pub interval: Duration,
}
