//! What is wrong with a router, in the one form that commands, metrics, events and the page share.
//!
//! The `monitor` finds the [`Problem`]s, and publishes its [`Findings`] on the router's [`Board`].

mod problem;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;
use tokio::sync::{Notify, watch};

pub use self::problem::{Kind, Problem, Severity};
use crate::wire::Prefix;

/// How long a reader waits for a fresh review. This is longer than the monitor waits for an actor.
const REVIEW_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, SmartDefault, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "RouterStatus")]
pub struct Status {
    #[default(Ipv4Addr::UNSPECIFIED)]
    pub router_id: Ipv4Addr,
    /// Whether there is no problem, other than those that a drain excuses.
    pub ok: bool,
    pub uptime_seconds: u64,
    pub router_drained: bool,
    /// The interfaces that are drained, by name or with the router.
    pub drained: Vec<String>,
    /// The sessions that are operational, of those that should be.
    pub sessions: Tally,
    /// The interfaces with LDP that have a neighbor.
    pub links: Tally,
    pub watched: Tally,
    /// The pseudowires that are up. A VPLS has one for each peer.
    pub pseudowires: Tally,
    pub fecs: usize,
    pub lsps_down: usize,
    /// `connected`, `faulty`, `absent` or `off`.
    pub zebra: String,
    /// The worst problems come first.
    pub problems: Vec<Problem>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct Tally {
    pub up: usize,
    pub total: usize,
}

/// An LSP that should be up, and is not.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct BrokenLsp {
    pub fec: Prefix,
    /// When the LSP went down, as in RFC 3339.
    pub since: String,
    /// The cause that `explain` gives, or `packets-lost` if only pings show the fault.
    pub cause: String,
    pub text: String,
    pub advice: String,
    /// The interface by which the FEC is routed.
    pub interface: Option<String>,
    pub watched: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct WatchedLsp {
    pub fec: Prefix,
    pub state: WatchState,
    /// When the LSP last went down or came up, or was first watched, as in RFC 3339.
    pub since: String,
    pub cause: Option<String>,
    /// Why the LSP is down or unverified.
    pub text: Option<String>,
    /// The first hop that the latest traceroute did not get past.
    pub hop_at_fault: Option<IpAddr>,
    /// The latest round-trip time, on the slowest of the equal-cost paths.
    pub rtt_seconds: Option<f64>,
    /// The numbers of pings: those that the egress answered, those that it should have answered,
    /// and those sent to an egress that has never answered.
    pub answered: u64,
    pub lost: u64,
    pub unanswered: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum WatchState {
    /// The egress answers pings.
    Up,
    /// The LSP has its labels, and its egress has never answered a ping.
    Unverified,
    Down,
}

/// The result of one review.
#[derive(Clone, Default)]
pub struct Findings {
    pub status: Status,
    pub watched: Vec<WatchedLsp>,
    /// The watched LSPs that are down.
    pub broken_watched: Vec<BrokenLsp>,
    pub down_by_cause: BTreeMap<String, usize>,
}

/// Where the monitor leaves its findings, and where others ask it for fresh ones.
#[derive(Clone, Default)]
pub struct Board(Arc<Shared>);

#[derive(Default)]
struct Shared {
    findings: watch::Sender<Arc<Findings>>,
    review_wanted: Notify,
    forgetting_wanted: Notify,
}

impl Board {
    pub fn latest(&self) -> Arc<Findings> {
        self.0.findings.borrow().clone()
    }

    /// Asks for a review, and waits for the next one to end.
    pub async fn fresh(&self) -> Arc<Findings> {
        let mut findings = self.0.findings.subscribe();
        self.0.review_wanted.notify_one();
        _ = tokio::time::timeout(REVIEW_TIMEOUT, findings.changed()).await;
        self.latest()
    }

    pub fn publish(&self, findings: Findings) {
        self.0.findings.send_replace(Arc::new(findings));
    }

    pub async fn review_wanted(&self) {
        self.0.review_wanted.notified().await;
    }

    /// Has the monitor forget which routers have answered pings.
    pub fn forget_answers(&self) {
        self.0.forgetting_wanted.notify_one();
    }

    pub async fn forgetting_wanted(&self) {
        self.0.forgetting_wanted.notified().await;
    }
}

impl Tally {
    pub fn of(states: impl IntoIterator<Item = bool>) -> Self {
        let add = |sum: Self, is_up| Self {
            up: sum.up + usize::from(is_up),
            total: sum.total + 1,
        };
        states.into_iter().fold(Self::default(), add)
    }
}

/// Returns the time that lies `duration` in the past, as in RFC 3339.
pub fn time_ago(duration: Duration) -> String {
    // The formatter cannot write a time before 1970.
    let time = SystemTime::now().checked_sub(duration);
    let time = time.map_or(SystemTime::UNIX_EPOCH, |it| it.max(SystemTime::UNIX_EPOCH));
    humantime::format_rfc3339_seconds(time).to_string()
}

/// Returns how long ago a time of RFC 3339 was. The result is zero for a time that is not past.
pub fn age(time: &str) -> Duration {
    let time = humantime::parse_rfc3339(time).ok();
    time.and_then(|it| it.elapsed().ok()).unwrap_or_default()
}
