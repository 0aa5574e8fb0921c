//! The options of a ping or traceroute, which are the same on the command line and in a query.

use std::net::IpAddr;
use std::str::FromStr;
use std::time::Duration;

use clap::Args;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::wire::Prefix;

#[derive(Clone, Copy, Debug, Args, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PingPlan {
    /// The FEC; an address means its host prefix
    #[arg(value_name = "PREFIX")]
    pub fec: Fec,
    /// How many requests to send [default: 5]
    #[arg(long, short)]
    pub count: Option<UpTo<1_000_000>>,
    /// The time between requests [default: 1]
    #[arg(long, short, value_name = "SECONDS")]
    pub interval: Option<Seconds>,
    /// How long to wait for each reply [default: 2]
    #[arg(long, short = 'W', value_name = "SECONDS")]
    pub timeout: Option<Seconds>,
    /// Keep to one flow, and so to one of the equal-cost paths [default: a new one each time]
    #[arg(long, value_name = "NUMBER")]
    pub flow: Option<UpTo<1_000_000>>,
    /// Pad each request's IP packet, without its label, to this size
    #[arg(long, short, value_name = "BYTES")]
    pub size: Option<UpTo<65_532>>,
}

#[derive(Clone, Copy, Debug, Args, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TracePlan {
    /// The FEC; an address means its host prefix
    #[arg(value_name = "PREFIX")]
    pub fec: Fec,
    /// The most hops to try [default: 30]
    #[arg(long, short, value_name = "HOPS")]
    pub max_ttl: Option<UpTo<255>>,
    /// How long to wait for each hop [default: 2]
    #[arg(long, short = 'W', value_name = "SECONDS")]
    pub timeout: Option<Seconds>,
    /// The flow, which chooses among equal-cost paths [default: 1]
    #[arg(long, value_name = "NUMBER")]
    pub flow: Option<UpTo<1_000_000>>,
}

const TIMEOUT_SECONDS: f64 = 2.0;

impl PingPlan {
    pub(super) fn count(&self) -> u32 {
        self.count.map_or(5, |it| it.0)
    }

    pub(super) fn interval(&self) -> Duration {
        Duration::from_secs_f64(self.interval.map_or(1.0, |it| it.0))
    }

    pub(super) fn timeout(&self) -> Duration {
        Duration::from_secs_f64(self.timeout.map_or(TIMEOUT_SECONDS, |it| it.0))
    }
}

impl TracePlan {
    pub(super) fn max_ttl(&self) -> u8 {
        self.max_ttl.map_or(30, |it| it.0 as u8)
    }

    pub(super) fn timeout(&self) -> Duration {
        Duration::from_secs_f64(self.timeout.map_or(TIMEOUT_SECONDS, |it| it.0))
    }
}

/// A prefix, or an address for its host prefix.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub struct Fec(pub Prefix);

impl FromStr for Fec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let host = text.parse::<IpAddr>().map(Prefix::host);
        let prefix = host.or_else(|_| text.parse::<Prefix>());
        prefix.map(Self).map_err(|error| error.to_string())
    }
}

impl TryFrom<String> for Fec {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// A positive number with an upper limit.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "u32")]
pub struct UpTo<const MOST: u32>(pub(super) u32);

impl<const MOST: u32> TryFrom<u32> for UpTo<MOST> {
    type Error = String;

    fn try_from(number: u32) -> Result<Self, String> {
        let fitting = (1..=MOST).contains(&number).then_some(Self(number));
        fitting.ok_or_else(|| format!("give a number from 1 to {MOST}"))
    }
}

impl<const MOST: u32> FromStr for UpTo<MOST> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse().unwrap_or(0_u32).try_into()
    }
}

/// A time from 0.01 to 60 seconds.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "f64")]
pub struct Seconds(pub(super) f64);

impl TryFrom<f64> for Seconds {
    type Error = &'static str;

    fn try_from(seconds: f64) -> Result<Self, Self::Error> {
        match (0.01..=60.0).contains(&seconds) {
            true => Ok(Self(seconds)),
            false => Err("give from 0.01 to 60 seconds"),
        }
    }
}

/// Accepts a number of seconds, or a time with a unit as in the configuration.
impl FromStr for Seconds {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let with_unit = || humantime::parse_duration(text).map_or(0.0, |it| it.as_secs_f64());
        text.parse().unwrap_or_else(|_| with_unit()).try_into()
    }
}
