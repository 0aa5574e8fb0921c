//! `[ping]`: which echo requests (RFC 8029) are answered.

use serde_json::{Value, json};

use super::effective::Shown;
use super::{Field, Filter, Result};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ping {
    pub respond: bool,
    /// Requests in a second. At least one.
    pub rate: u32,
    /// On the source address.
    pub accept: Filter,
}

impl Ping {
    pub(super) fn read(section: &Field) -> Result<Self> {
        let [respond, rate, accept] = section.fields(["respond", "rate", "accept"])?;
        Ok(Self {
            respond: respond.or(true, Field::boolean)?,
            rate: rate.or(200, |field| field.integer(1..=10_000))?,
            accept: accept.or(Filter::any(), Filter::read_for_hosts)?,
        })
    }
}

impl Shown for Ping {
    fn shown(&self) -> Value {
        let Self {
            respond,
            rate,
            accept,
        } = self;
        json!({ "respond": respond, "rate": rate, "accept": accept.shown() })
    }
}
