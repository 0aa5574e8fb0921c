//! `[ping]`: which echo requests (RFC 8029) are answered.

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use super::Filter;
use super::value::Integer;

#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Ping {
    #[default(true)]
    pub respond: bool,
    /// The most requests that are answered in a second.
    #[default(200)]
    #[serde(with = "Integer::<1, 10_000>")]
    pub rate: u32,
    /// The source addresses whose requests are answered.
    #[default(Filter::of(&["any"]))]
    #[serde(deserialize_with = "Filter::for_hosts")]
    pub accept: Filter,
}
