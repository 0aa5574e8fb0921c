//! What `show neighbors`, `show discovery`, `show interfaces` and `show igp-sync` are told.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::Display;

use super::failure::Failure;
use crate::config::Config;
use crate::wire::{Advertisement, Capability, Family, LabelKind, LdpId};

/// The state of a session (RFC 5036 2.5.4).
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum State {
    #[default]
    NonExistent,
    Initialized,
    OpenSent,
    OpenRec,
    Operational,
}

/// A peer, whether or not its session is up. The negotiated values are there only while it is up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct NeighborView {
    pub peer: LdpId,
    /// The description in the peer's `[[neighbor]]`.
    pub description: Option<String>,
    /// The interfaces on which the peer is heard, or was last heard. Targeted Hellos are on the
    /// interface `targeted`.
    #[serde(default)]
    pub interfaces: Vec<String>,
    /// Our label space toward the peer.
    pub space: u16,
    pub state: State,
    /// The peer's transport address, once one of its Hellos has been accepted.
    pub transport_address: Option<IpAddr>,
    /// The families whose addresses and labels the peer is sent.
    pub address_families: Vec<Family>,
    /// Whether the peer's segments must arrive with a TTL of 255.
    pub gtsm: bool,
    pub session_protection: Option<Protection>,
    /// The phase of the peer's graceful restart, while we keep its labels from before.
    pub restart: Option<Restart>,
    /// How long the peer asks us to wait if it restarts. The time is 0 if the peer can only help,
    /// and absent if the peer does not support graceful restart.
    pub reconnect_seconds: Option<f64>,
    pub advertisement: Option<Advertisement>,
    pub keepalive_seconds: Option<u16>,
    pub max_pdu_length: Option<u16>,
    /// The peer's Path Vector Limit, if it detects loops.
    pub path_vector_limit: Option<u8>,
    /// On ATM and Frame Relay: how many labels we may assign, and whether the peer can merge.
    pub circuit_labels: Option<u64>,
    pub merge: Option<bool>,
    /// The capabilities that the peer advertises now, and that lsrd knows.
    #[serde(default)]
    pub capabilities: Vec<Capability>,
    /// The state of End-of-LIB in each family of an unsolicited session.
    #[serde(default)]
    pub end_of_lib: Vec<EndOfLibView>,
    /// The uptime is 0 unless the session is operational.
    pub uptime_seconds: u64,
    pub flaps: u64,
    /// How many sessions ended in the last 15 minutes, other than by either end's Shutdown. The
    /// count stops at 100.
    #[serde(default)]
    pub recent_failures: usize,
    /// Present while the session is operational, but the peer does not acknowledge what we send.
    pub stall: Option<StallView>,
    /// Whether the session is still signed with an earlier password, because the peer has not taken
    /// the new one yet.
    #[serde(default)]
    pub has_old_password: bool,
    /// Why the last session ended. The reason stays until the next session ends.
    pub last_loss: Option<DatedFailure>,
    /// Why the latest attempt at a session failed. The reason goes when a session comes up.
    pub obstacle: Option<DatedFailure>,
    /// The `obstacle` if it says more than that the peer is absent, and otherwise the `last_loss`.
    /// Without a loss, it is any obstacle.
    pub last_error: Option<Failure>,
    /// When `last_error` last happened, as in RFC 3339.
    pub last_error_time: Option<String>,
    /// The message counts of the present session, without KeepAlives.
    pub messages_sent: u64,
    pub messages_received: u64,
    /// The message counts of all the peer's sessions.
    pub sent: Traffic,
    pub received: Traffic,
}

impl NeighborView {
    /// Whether `config` has a target for the peer, or an interface on which it was last heard.
    pub fn is_sought_by(&self, config: &Config) -> bool {
        let own = [self.transport_address, Some(self.peer.lsr.into())];
        (self.interfaces.iter()).any(|name| config.interface(name).is_some())
            || (config.targets.iter()).any(|target| own.contains(&Some(target.address)))
    }

    /// The latest reason why the peer has no session.
    pub fn why_down(&self) -> Option<&Failure> {
        let latest = self.obstacle.as_ref().or(self.last_loss.as_ref());
        latest.map(|dated| &dated.failure)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct DatedFailure {
    #[serde(flatten)]
    pub failure: Failure,
    /// When the failure happened, as in RFC 3339.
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Protection {
    /// The peer does not answer our targeted Hellos.
    Unanswered,
    /// The session has both a link adjacency and a targeted one.
    Ready,
    /// The links are gone, and the targeted adjacency keeps the session.
    Holding,
}

/// Whether each end has said that it has advertised all its labels of a family (RFC 5919).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct EndOfLibView {
    pub family: Family,
    pub sent: bool,
    pub received: Receipt,
}

/// What has become of the peer's End-of-LIB.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Receipt {
    /// No End-of-LIB has come since the session began, or since we asked for all labels again.
    #[default]
    Awaited,
    Received,
    /// The peer sent neither End-of-LIB nor a Mapping for `timers.end-of-lib`.
    TimedOut,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Restart {
    /// The peer's session is down.
    Reconnecting,
    /// The peer is back, and may advertise its labels again.
    Recovering,
}

pub type Counts = BTreeMap<Cow<'static, str>, u64>;

/// Message counts in one direction.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Traffic {
    /// The number of messages of each type.
    pub messages: Counts,
    /// The number of Notifications with each status.
    pub notifications: Counts,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AdjacencyView {
    pub peer: LdpId,
    /// A targeted adjacency has no interface.
    pub interface: Option<String>,
    pub source: IpAddr,
    pub transport_address: IpAddr,
    /// The negotiated hold time, and what is left of it. Both are absent if it is infinite.
    pub hold_seconds: Option<u64>,
    pub expires_in_seconds: Option<u64>,
    pub uptime_seconds: u64,
}

/// An interface that is configured for LDP.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct InterfaceView {
    pub name: String,
    pub description: Option<String>,
    pub state: InterfaceState,
    /// Whether the device is a multipoint tunnel, whose peers are found by targeted Hellos.
    #[serde(default)]
    pub multipoint: bool,
    pub address_families: Vec<Family>,
    #[schemars(with = "Vec<String>")]
    pub addresses: Vec<IpNet>,
    pub space: u16,
    pub labels: LabelKind,
    pub advertisement: Advertisement,
    /// The present interval. A neighbor's short hold time can make it less than was configured.
    pub hello_interval_seconds: f64,
    pub hello_hold_seconds: u64,
    pub adjacencies: usize,
    /// The number of rejected Hellos, by reason.
    pub hellos_rejected: BTreeMap<String, u64>,
    /// Why the last Hello could not be sent.
    pub error: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum InterfaceState {
    Up,
    Down,
    /// The kernel has no interface of this name.
    Absent,
}

/// An interface that is configured for LDP, or is drained, or that an IGP has asked about.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SyncView {
    pub interface: String,
    /// What the IGP is told. It is true if LDP is ready and the link is not drained.
    pub in_sync: bool,
    /// How long `in_sync` has had its value. It is absent on an interface without LDP.
    pub seconds: Option<u64>,
    /// How far LDP is on the link, whether or not the link is drained.
    pub state: SyncState,
    pub drained: bool,
    pub igp: IgpState,
    /// The neighbors on the link whose labels are installed.
    pub ready: Vec<LdpId>,
    /// The other neighbors on the link.
    pub awaited: Vec<LdpId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum SyncState {
    Ready,
    /// The link's labels are kept through a graceful restart, ours or the peer's.
    Preserved,
    NoLdp,
    LinkDown,
    /// The link carries only IP, as WireGuard does.
    CarriesNoLabels,
    NoNeighbor,
    NoSession,
    AwaitingLabels,
    /// We are new on a LAN, where some neighbors are ready and others are not.
    AwaitingNeighbors,
}

impl SyncState {
    pub fn is_ready(self) -> bool {
        matches!(self, Self::Ready | Self::Preserved)
    }
}

/// Whether an IGP follows what is said of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum IgpState {
    Listening,
    NotListening,
    /// No IGP has asked about the link since our graceful restart, but none has had a reason to.
    Unknown,
}

/// A session that a reload ends.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Reset {
    pub peer: LdpId,
    pub reason: String,
}
