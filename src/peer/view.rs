//! What `show neighbors`, `show discovery` and `show interfaces` are told.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Failure, State};
use crate::wire::{Advertisement, Capability, Family, LabelKind, LdpId};

/// A peer, whether or not its session is up. What was negotiated is there only while it is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct NeighborView {
    pub peer: LdpId,
    /// Our label space toward it.
    pub space: u16,
    pub state: State,
    /// Unknown until one of its Hellos has been accepted.
    pub transport_address: Option<IpAddr>,
    /// Those whose addresses and labels it is sent.
    pub address_families: Vec<Family>,
    /// Whether its segments must arrive with a TTL of 255.
    pub gtsm: bool,
    pub session_protection: Option<Protection>,
    /// How far its graceful restart has come, while we keep labels from before.
    pub restart: Option<Restart>,
    /// How long it asks us to wait if it restarts. 0 if it only helps, and none if it does neither.
    pub reconnect_seconds: Option<f64>,
    pub advertisement: Option<Advertisement>,
    pub keepalive_seconds: Option<u16>,
    pub max_pdu_length: Option<u16>,
    /// The peer's, if it detects loops.
    pub path_vector_limit: Option<u8>,
    /// On ATM and Frame Relay: how many labels we may assign, and whether the peer can merge.
    pub circuit_labels: Option<u64>,
    pub merge: Option<bool>,
    /// Those that it advertises now, and that we know.
    #[serde(default)]
    pub capabilities: Vec<Capability>,
    /// For each family of an unsolicited session.
    #[serde(default)]
    pub end_of_lib: Vec<EndOfLibView>,
    /// 0 unless operational.
    pub uptime_seconds: u64,
    pub flaps: u64,
    /// While the session is operational, and yet the peer does not acknowledge what we send.
    pub stall: Option<StallView>,
    /// Why its last session ended. It stays until the next one ends.
    pub last_loss: Option<DatedFailure>,
    /// Why the latest attempt at a session failed. It goes when a session comes up.
    pub obstacle: Option<DatedFailure>,
    /// That loss, unless there is none, or the obstacle is more than the peer's absence.
    pub last_error: Option<Failure>,
    /// When it last happened, as in RFC 3339.
    pub last_error_time: Option<String>,
    /// Of the present session, KeepAlives aside.
    pub messages_sent: u64,
    pub messages_received: u64,
    /// Of all its sessions.
    pub sent: Traffic,
    pub received: Traffic,
}

impl NeighborView {
    /// The latest reason why it has no session.
    pub fn why_down(&self) -> Option<&Failure> {
        let latest = self.obstacle.as_ref().or(self.last_loss.as_ref());
        latest.map(|dated| &dated.failure)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct DatedFailure {
    #[serde(flatten)]
    pub failure: Failure,
    /// When it happened, as in RFC 3339.
    pub time: String,
}

impl fmt::Display for DatedFailure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}", self.time, self.failure)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct StallView {
    pub unacknowledged_bytes: usize,
    /// How long the peer has acknowledged nothing.
    pub seconds: u64,
}

impl StallView {
    /// With its headers, this much fits the 576 bytes that every path carries (RFC 791 3.1).
    const ALWAYS_FITS: usize = 500;

    pub fn suggests_mtu(self) -> bool {
        self.unacknowledged_bytes > Self::ALWAYS_FITS
    }
}

impl fmt::Display for StallView {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (bytes, seconds) = (self.unacknowledged_bytes, self.seconds);
        let cause = match self.suggests_mtu() {
            true => "the path MTU is the likely cause",
            false => "they fit any path MTU, so the route or a filter is the likely cause",
        };
        write!(
            f,
            "{bytes} bytes of data have been unacknowledged for {seconds} s; {cause}"
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Protection {
    /// The peer does not answer our targeted Hellos.
    Unanswered,
    Ready,
    /// The links are gone, and the targeted adjacency keeps the session.
    Holding,
}

impl fmt::Display for Protection {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        super::show_name(self, f)
    }
}

/// Whether each end has said that it has advertised all its labels of a family (RFC 5919).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct EndOfLibView {
    pub family: Family,
    pub sent: bool,
    pub received: Receipt,
}

/// What has become of the peer's End-of-LIB.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Receipt {
    /// Since the session began, or since we asked for all its labels again.
    #[default]
    Awaited,
    Received,
    /// It sent neither that nor a Mapping for `timers.end-of-lib`.
    TimedOut,
}

impl fmt::Display for Receipt {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        super::show_name(self, f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Restart {
    /// Its session is down.
    Reconnecting,
    /// It is back, and may give its labels again.
    Recovering,
}

impl fmt::Display for Restart {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        super::show_name(self, f)
    }
}

pub type Counts = BTreeMap<Cow<'static, str>, u64>;

/// Message counts in one direction.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Traffic {
    /// By type.
    pub messages: Counts,
    /// By status.
    pub notifications: Counts,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AdjacencyView {
    pub peer: LdpId,
    /// A targeted adjacency has none.
    pub interface: Option<String>,
    pub source: IpAddr,
    pub transport_address: IpAddr,
    /// The negotiated hold time, and what is left of it. Neither if it is infinite.
    pub hold_seconds: Option<u64>,
    pub expires_in_seconds: Option<u64>,
    pub uptime_seconds: u64,
}

/// An interface that is configured for LDP.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct InterfaceView {
    pub name: String,
    pub state: InterfaceState,
    pub address_families: Vec<Family>,
    #[schemars(with = "Vec<String>")]
    pub addresses: Vec<IpNet>,
    pub space: u16,
    pub labels: LabelKind,
    pub advertisement: Advertisement,
    /// As it is now, which a neighbor's short hold time can make less than was configured.
    pub hello_interval_seconds: f64,
    pub hello_hold_seconds: u64,
    pub adjacencies: usize,
    /// By reason.
    pub hellos_rejected: BTreeMap<String, u64>,
    /// Why the last Hello could not be sent.
    pub error: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum InterfaceState {
    Up,
    Down,
    /// The kernel has no interface of this name.
    Absent,
}

impl fmt::Display for InterfaceState {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        super::show_name(self, f)
    }
}
