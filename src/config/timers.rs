//! `[timers]`, and the limits that the wire puts on them.

use std::time::Duration;

use humantime::format_duration;
use serde_json::{Value, json};

use super::effective::Shown;
use super::field::let_fields;
use super::{Field, Result};

/// Hold and KeepAlive times travel as 16-bit counts of seconds (RFC 5036 3.5.2, 3.5.3).
const LONGEST: Duration = seconds(u16::MAX as u64);
/// The largest count would mean "for ever" in a Hello.
const LONGEST_HOLD: Duration = seconds(u16::MAX as u64 - 1);
const SHORTEST_HELLO_INTERVAL: Duration = Duration::from_millis(10);

/// Hold times and `keepalive` are whole seconds that fit 16 bits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Timers {
    pub hello_interval: Duration,
    pub hello_hold: Duration,
    pub targeted_hello_interval: Duration,
    pub targeted_hello_hold: Duration,
    /// The KeepAlive Time that we propose.
    pub keepalive: Duration,
    /// RFC 3215's LSP retry timer.
    pub next_hop_retry: Duration,
    /// How long make-before-break keeps the old path while the new one is not up.
    pub repair_deadline: Duration,
    /// How long a transit LSP outlasts its route, before its label is withdrawn.
    pub route_wait: Duration,
    /// The first wait before a refused Label Request is sent again.
    pub request_backoff: Duration,
    /// RFC 5919's EOL Notification timer.
    pub end_of_lib: Duration,
}

impl Timers {
    pub(super) fn read(section: &Field) -> Result<Self> {
        let_fields!(section {
            interval: "hello-interval",
            hold: "hello-hold",
            targeted_interval: "targeted-hello-interval",
            targeted_hold: "targeted-hello-hold",
            keepalive: "keepalive",
            next_hop_retry: "next-hop-retry",
            repair_deadline: "repair-deadline",
            route_wait: "route-wait",
            request_backoff: "request-backoff",
            end_of_lib: "end-of-lib",
        });
        // The default hold times are those of RFC 5036 3.5.2.
        let (hello_interval, hello_hold) = read_hello(&interval, &hold, (seconds(5), seconds(15)))?;
        let (targeted_hello_interval, targeted_hello_hold) = read_hello(
            &targeted_interval,
            &targeted_hold,
            (seconds(15), seconds(45)),
        )?;
        Ok(Self {
            hello_interval,
            hello_hold,
            targeted_hello_interval,
            targeted_hello_hold,
            keepalive: keepalive.or(seconds(180), read_keepalive)?,
            next_hop_retry: next_hop_retry.or(seconds(1), read_wait)?,
            repair_deadline: repair_deadline.or(seconds(30), read_wait)?,
            route_wait: route_wait.or(seconds(2), read_wait)?,
            request_backoff: request_backoff.or(seconds(15), read_wait)?,
            end_of_lib: end_of_lib.or(seconds(60), read_wait)?,
        })
    }
}

/// A Hello interval and its hold time. An inherited interval shrinks to suit a shorter hold time.
pub(super) fn read_hello(
    interval: &Field,
    hold: &Field,
    (usual_interval, usual_hold): (Duration, Duration),
) -> Result<(Duration, Duration)> {
    let hold = hold.or(usual_hold, |field| read_seconds(field, LONGEST_HOLD))?;
    let interval = interval.or(usual_interval.min(hold / 3), |field| {
        let interval = field.duration(SHORTEST_HELLO_INTERVAL..=LONGEST)?;
        let third = Duration::from_millis(hold.as_secs() * 1000 / 3);
        let [hold_text, third] = [hold, third].map(format_duration);
        field.refuse_if(
            interval >= hold,
            format_args!(
                "the hold time of {hold_text} would run out between Hellos; \
                 write \"{third}\" or less, or raise the hold time"
            ),
        )?;
        Ok(interval)
    })?;
    Ok((interval, hold))
}

pub(super) fn read_keepalive(field: &Field) -> Result<Duration> {
    read_seconds(field, LONGEST)
}

/// A time that never goes on the wire.
pub(super) fn read_wait(field: &Field) -> Result<Duration> {
    field.duration(Duration::from_millis(1)..=LONGEST)
}

fn read_seconds(field: &Field, longest: Duration) -> Result<Duration> {
    let duration = field.duration(seconds(1)..=longest)?;
    let whole = duration.as_secs();
    field.refuse_if(
        duration != seconds(whole),
        format_args!("LDP carries this time in whole seconds; write \"{whole}s\""),
    )?;
    Ok(duration)
}

const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

impl Shown for Timers {
    fn shown(&self) -> Value {
        let Self {
            hello_interval,
            hello_hold,
            targeted_hello_interval,
            targeted_hello_hold,
            keepalive,
            next_hop_retry,
            repair_deadline,
            route_wait,
            request_backoff,
            end_of_lib,
        } = self;
        json!({
            "hello-interval": hello_interval.shown(),
            "hello-hold": hello_hold.shown(),
            "targeted-hello-interval": targeted_hello_interval.shown(),
            "targeted-hello-hold": targeted_hello_hold.shown(),
            "keepalive": keepalive.shown(),
            "next-hop-retry": next_hop_retry.shown(),
            "repair-deadline": repair_deadline.shown(),
            "route-wait": route_wait.shown(),
            "request-backoff": request_backoff.shown(),
            "end-of-lib": end_of_lib.shown(),
        })
    }
}
