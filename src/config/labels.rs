//! `[labels]`: how this LSR distributes and keeps labels (RFC 5036 2.6, 2.8).

use std::num::NonZeroU32;
use std::ops::RangeInclusive;

use serde_json::{Value, json};
use toml::de::DeValue;

use super::effective::{Shown, ends};
use super::field::let_fields;
use super::{Field, Result};
use crate::wire::{Advertisement, Label, LabelSet, LabelValue};

/// Twenty bits, less the reserved values (RFC 3032 2.1).
const GENERIC_LABELS: RangeInclusive<u32> = 16..=Label::MAX_GENERIC;
/// FRR's zebra gives out labels from 16 and overwrites whatever entry has one. The usual segment
/// routing block ends at 23999.
const DEFAULT_RANGE: RangeInclusive<u32> = 24_000..=Label::MAX_GENERIC;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Labels {
    pub advertisement: Advertisement,
    pub control: Control,
    pub retention: Retention,
    pub merge: Merge,
    pub loop_detection: bool,
    /// The limit of both the hop count and the path vector.
    pub max_hops: u8,
    /// The platform-wide label space.
    pub range: LabelSet,
    pub egress: Egress,
    pub repair: Repair,
    /// RFC 5283.
    pub longest_match: bool,
    /// Whether Label Requests carry the Queue Request TLV (RFC 7032 5).
    pub queue_requests: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    Independent,
    Ordered,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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

/// What the egress of a FEC advertises for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Egress {
    ImplicitNull,
    ExplicitNull,
    Label,
}

/// How an on-demand LSP moves to a new next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repair {
    MakeBeforeBreak,
    BreakBeforeMake,
}

impl Labels {
    pub fn has_default_range(&self) -> bool {
        self.range == LabelSet::generic(DEFAULT_RANGE)
    }

    pub(super) fn read(section: &Field) -> Result<Self> {
        let_fields!(section {
            advertisement: "advertisement",
            control: "control",
            retention: "retention",
            merge: "merge",
            loop_detection: "loop-detection",
            max_hops: "max-hops",
            range: "range",
            egress: "egress",
            repair: "repair",
            longest_match: "longest-match",
            queue_requests: "queue-requests",
        });
        let merge = merge.or(Merge::Unlimited, read_merge)?;
        let (usual_advertisement, usual_retention) = match merge {
            Merge::No => (Advertisement::OnDemand, Retention::Conservative),
            _ => (Advertisement::Unsolicited, Retention::Liberal),
        };
        Ok(Self {
            advertisement: advertisement
                .or(usual_advertisement, |f| read_advertisement(f, merge))?,
            control: control.or(Control::Ordered, read_control)?,
            retention: retention.or(usual_retention, |f| read_retention(f, merge))?,
            merge,
            loop_detection: loop_detection.or(false, Field::boolean)?,
            max_hops: max_hops.or(u8::MAX, |f| f.integer(1..=u8::MAX))?,
            range: LabelSet::generic(range.or(DEFAULT_RANGE, |f| f.range(GENERIC_LABELS))?),
            egress: egress.or(Egress::ImplicitNull, read_egress)?,
            repair: repair.or(Repair::MakeBeforeBreak, read_repair)?,
            longest_match: longest_match.or(false, Field::boolean)?,
            queue_requests: queue_requests.or(true, Field::boolean)?,
        })
    }
}

fn read_merge(field: &Field) -> Result<Merge> {
    match field.value() {
        Some(DeValue::Boolean(true)) => Ok(Merge::Unlimited),
        Some(DeValue::Boolean(false)) => Ok(Merge::No),
        Some(DeValue::Integer(_)) => {
            let limit = NonZeroU32::new(field.integer(1..=u32::MAX)?);
            Ok(limit.map_or(Merge::No, Merge::Limit))
        }
        _ => Err(field.expected("true, false, or the most upstream labels per downstream label")),
    }
}

pub(super) fn read_advertisement(field: &Field, merge: Merge) -> Result<Advertisement> {
    let advertisement = field.choice(&[
        ("unsolicited", Advertisement::Unsolicited),
        ("on-demand", Advertisement::OnDemand),
    ])?;
    field.refuse_if(
        merge == Merge::No && advertisement == Advertisement::Unsolicited,
        "an LSR that does not merge needs a label for each request; \
         write \"on-demand\", or remove labels.merge = false",
    )?;
    Ok(advertisement)
}

fn read_retention(field: &Field, merge: Merge) -> Result<Retention> {
    let retention = field.choice(&[
        ("liberal", Retention::Liberal),
        ("conservative", Retention::Conservative),
    ])?;
    field.refuse_if(
        merge == Merge::No && retention == Retention::Liberal,
        "an LSR that does not merge keeps only the labels that it uses (RFC 3215 2.2); \
         write \"conservative\", or remove labels.merge = false",
    )?;
    Ok(retention)
}

fn read_control(field: &Field) -> Result<Control> {
    field.choice(&[
        ("independent", Control::Independent),
        ("ordered", Control::Ordered),
    ])
}

fn read_egress(field: &Field) -> Result<Egress> {
    field.choice(&[
        ("implicit-null", Egress::ImplicitNull),
        ("explicit-null", Egress::ExplicitNull),
        ("label", Egress::Label),
    ])
}

fn read_repair(field: &Field) -> Result<Repair> {
    field.choice(&[
        ("make-before-break", Repair::MakeBeforeBreak),
        ("break-before-make", Repair::BreakBeforeMake),
    ])
}

impl Shown for Labels {
    fn shown(&self) -> Value {
        let Self {
            advertisement,
            control,
            retention,
            merge,
            loop_detection,
            max_hops,
            range,
            egress,
            repair,
            longest_match,
            queue_requests,
        } = self;
        let range = match ends(range) {
            Some((LabelValue::Generic(first), LabelValue::Generic(last))) => Some([first, last]),
            _ => None,
        };
        json!({
            "advertisement": advertisement,
            "control": match control {
                Control::Independent => "independent",
                Control::Ordered => "ordered",
            },
            "retention": match retention {
                Retention::Liberal => "liberal",
                Retention::Conservative => "conservative",
            },
            "merge": match merge {
                Merge::No => json!(false),
                Merge::Limit(most) => json!(most),
                Merge::Unlimited => json!(true),
            },
            "loop-detection": loop_detection,
            "max-hops": max_hops,
            "range": range,
            "egress": match egress {
                Egress::ImplicitNull => "implicit-null",
                Egress::ExplicitNull => "explicit-null",
                Egress::Label => "label",
            },
            "repair": match repair {
                Repair::MakeBeforeBreak => "make-before-break",
                Repair::BreakBeforeMake => "break-before-make",
            },
            "longest-match": longest_match,
            "queue-requests": queue_requests,
        })
    }
}
