//! `[labels]`: how this LSR distributes and keeps labels (RFC 5036 2.6, 2.8).

use std::num::NonZeroU32;
use std::ops::RangeInclusive;

use serde::de::IntoDeserializer;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smart_default::SmartDefault;

use super::value::{self, Any, Integer, PositiveU32};
use super::{Config, Field, Result};
use crate::wire::{Advertisement, Label, LabelSet, LabelValue};

/// FRR's zebra gives out labels from 16, and overwrites any entry that has such a label. The usual
/// segment routing block ends at 23999.
const DEFAULT_RANGE: RangeInclusive<u32> = 24_000..=Label::MAX_GENERIC;

#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Labels {
    #[default(Advertisement::Unsolicited)]
    pub advertisement: Advertisement,
    #[default(Control::Ordered)]
    pub control: Control,
    #[default(Retention::Liberal)]
    pub retention: Retention,
    #[default(Merge::Unlimited)]
    pub merge: Merge,
    pub loop_detection: bool,
    /// The limit of both the hop count and the path vector.
    #[default(255)]
    #[serde(with = "Integer::<1, 255>")]
    pub max_hops: u8,
    /// The platform-wide label space.
    #[default(LabelSet::generic(DEFAULT_RANGE))]
    #[serde(deserialize_with = "read_range", serialize_with = "write_range")]
    pub range: LabelSet,
    #[default(Egress::ImplicitNull)]
    pub egress: Egress,
    #[default(Repair::MakeBeforeBreak)]
    pub repair: Repair,
    #[default(RepairScope::Local)]
    pub repair_scope: RepairScope,
    /// Whether a label is used for a FEC that only a shorter route covers (RFC 5283).
    pub longest_match: bool,
    /// Whether Label Requests carry the Queue Request TLV (RFC 7032 5).
    #[default(true)]
    pub queue_requests: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Control {
    Independent,
    Ordered,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Retention {
    Liberal,
    Conservative,
}

/// How many upstream labels may share a downstream label.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Merge {
    No,
    Limit(NonZeroU32),
    Unlimited,
}

/// What the egress of a FEC advertises for that FEC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Egress {
    ImplicitNull,
    ExplicitNull,
    Label,
}

/// How an LSP moves to a new next hop, if it is on demand or follows an IGP's route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Repair {
    MakeBeforeBreak,
    BreakBeforeMake,
}

/// Which LSRs start the repair of an on-demand LSP (RFC 3215 2.2.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RepairScope {
    /// The LSR whose next hop has changed.
    Local,
    /// Only the ingress.
    Global,
}

impl Labels {
    pub fn has_default_range(&self) -> bool {
        self.range == LabelSet::generic(DEFAULT_RANGE)
    }

    /// The lowest and the highest label of `range`.
    pub fn bounds(&self) -> RangeInclusive<u32> {
        bounds(&self.range)
    }

    /// The parts of `range` above and below the narrower range `old`.
    pub fn added_to(&self, old: &LabelSet) -> impl Iterator<Item = RangeInclusive<u32>> {
        let ((first, last), old) = (self.bounds().into_inner(), bounds(old));
        let parts = [old.end() + 1..=last, first..=old.start().saturating_sub(1)];
        parts.into_iter().filter(|it| !it.is_empty())
    }
}

fn bounds(labels: &LabelSet) -> RangeInclusive<u32> {
    let number = |index| match labels.nth(index).map(|label| label.value()) {
        Some(LabelValue::Generic(number)) => number,
        _ => 0,
    };
    number(0)..=number(labels.len().saturating_sub(1))
}

impl<'de> Deserialize<'de> for Merge {
    fn deserialize<D: Deserializer<'de>>(value: D) -> Result<Self, D::Error> {
        match value::any(value)? {
            Any::Boolean(true) => Ok(Self::Unlimited),
            Any::Boolean(false) => Ok(Self::No),
            Any::Integer(most) => {
                PositiveU32::deserialize(most.into_deserializer()).map(Self::Limit)
            }
            _ => Err(value::expected(
                "true, false, or the most upstream labels per downstream label",
            )),
        }
    }
}

impl Serialize for Merge {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Limit(most) => most.serialize(out),
            _ => out.serialize_bool(*self == Self::Unlimited),
        }
    }
}

/// A label has 20 bits, and the values below 16 are reserved (RFC 3032 2.1).
fn read_range<'de, D: Deserializer<'de>>(value: D) -> Result<LabelSet, D::Error> {
    let [first, last] = value::range::<16, { Label::MAX_GENERIC as i64 }, _, _>(value)?;
    Ok(LabelSet::generic(first..=last))
}

fn write_range<S: Serializer>(labels: &LabelSet, out: S) -> Result<S::Ok, S::Error> {
    <[u32; 2]>::from(bounds(labels).into_inner()).serialize(out)
}

pub(super) fn resolve(config: &mut Config, root: &Field) -> Result<()> {
    let (labels, section) = (&mut config.labels, root.key("labels"));
    if labels.merge != Merge::No {
        return Ok(());
    }
    let (mode, retention) = (section.key("advertisement"), section.key("retention"));
    mode.inherit(&mut labels.advertisement, Advertisement::OnDemand);
    retention.inherit(&mut labels.retention, Retention::Conservative);
    check_advertisement(&mode, labels.advertisement, labels.merge)?;
    retention.refuse_if(
        labels.retention == Retention::Liberal,
        "an LSR that does not merge keeps only the labels that it uses (RFC 3215 2.2); \
         write \"conservative\", or remove labels.merge = false",
    )
}

pub(super) fn check_advertisement(field: &Field, mode: Advertisement, merge: Merge) -> Result<()> {
    field.refuse_if(
        merge == Merge::No && mode == Advertisement::Unsolicited,
        "an LSR that does not merge needs a label for each request; \
         write \"on-demand\", or remove labels.merge = false",
    )
}
