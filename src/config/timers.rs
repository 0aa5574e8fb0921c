//! `[timers]`, and the limits that the wire format puts on them.

use std::time::Duration;

use humantime::format_duration;
use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use super::value::{Time, Wait, seconds};
use super::{Config, Field, Result};

pub(super) type HelloInterval = Time<10, 65_535, false>;
/// A hold time travels as a 16-bit count of seconds, whose largest value means "for ever"
/// (RFC 5036 3.5.2).
pub(super) type HoldTime = Time<1000, 65_534, true>;
/// A KeepAlive Time travels as a 16-bit count of seconds (RFC 5036 3.5.3).
pub(super) type KeepAliveTime = Time<1000, 65_535, true>;

/// The default hold times are those of RFC 5036 3.5.2.
#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Timers {
    #[default(seconds(5))]
    #[serde(with = "HelloInterval")]
    pub hello_interval: Duration,
    #[default(seconds(15))]
    #[serde(with = "HoldTime")]
    pub hello_hold: Duration,
    #[default(seconds(15))]
    #[serde(with = "HelloInterval")]
    pub targeted_hello_interval: Duration,
    #[default(seconds(45))]
    #[serde(with = "HoldTime")]
    pub targeted_hello_hold: Duration,
    /// The KeepAlive Time that we propose.
    #[default(seconds(180))]
    #[serde(with = "KeepAliveTime")]
    pub keepalive: Duration,
    /// RFC 3215's LSP retry timer.
    #[default(seconds(1))]
    #[serde(with = "Wait")]
    pub next_hop_retry: Duration,
    /// How long make-before-break keeps the old path while the new one is not up.
    #[default(seconds(30))]
    #[serde(with = "Wait")]
    pub repair_deadline: Duration,
    /// How long a transit LSP outlasts its route, before its label is withdrawn.
    #[default(seconds(2))]
    #[serde(with = "Wait")]
    pub route_wait: Duration,
    /// The first wait before a refused Label Request is sent again.
    #[default(seconds(15))]
    #[serde(with = "Wait")]
    pub request_backoff: Duration,
    /// RFC 5919's EOL Notification timer.
    #[default(seconds(60))]
    #[serde(with = "Wait")]
    pub end_of_lib: Duration,
    /// For IGP synchronization, a peer that is silent for this long has sent all its labels.
    #[default(seconds(3))]
    #[serde(with = "Wait")]
    pub sync_quiet: Duration,
    /// The longest that IGP synchronization waits for the labels of a session that is up.
    #[default(seconds(60))]
    #[serde(with = "Wait")]
    pub sync_limit: Duration,
}

pub(super) fn resolve(config: &mut Config, root: &Field) -> Result<()> {
    let (timers, section) = (&mut config.timers, root.key("timers"));
    let field = section.key("hello-interval");
    fit_interval(&field, &mut timers.hello_interval, timers.hello_hold)?;
    let field = section.key("targeted-hello-interval");
    let hold = timers.targeted_hello_hold;
    fit_interval(&field, &mut timers.targeted_hello_interval, hold)
}

/// Refuses a Hello interval that is too long for its hold time. An interval that is a default or
/// is inherited is shortened instead.
pub(super) fn fit_interval(field: &Field, interval: &mut Duration, hold: Duration) -> Result<()> {
    field.inherit(interval, (hold / 3).min(*interval));
    let third = Duration::from_millis(hold.as_secs() * 1000 / 3);
    let [hold_text, third] = [hold, third].map(format_duration);
    field.refuse_if(
        *interval >= hold,
        format_args!(
            "the hold time of {hold_text} would run out between Hellos; \
             write \"{third}\" or less, or raise the hold time"
        ),
    )
}
