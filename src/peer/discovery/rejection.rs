//! Why Hellos are dropped, and how many were.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use metrics::Counter;
use tracing::{debug, warn};

use super::channel::{ELSEWHERE, TARGETED};
use crate::config::{Config, Limit};
use crate::net;
use crate::peer::{Cause, Failure};
use crate::telemetry::Metrics;
use crate::telemetry::metrics::{ADJACENCIES, HELLOS_REJECTED};
use crate::wire::{DecodeError, Family, LdpId, Preference};

#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    #[error("it is malformed: {0}")]
    Malformed(#[from] DecodeError),
    #[error("it holds another kind of message")]
    NotHello,
    #[error("it did not come over a link that runs LDP")]
    NoInterface,
    #[error("it is targeted, but was sent to a group")]
    TargetedToGroup,
    #[error("it is an IPv6 link Hello, and its source {0} is not link-local")]
    NotLinkLocal(IpAddr),
    #[error("it is targeted, and yet has the link-local address {0}")]
    LinkLocal(IpAddr),
    #[error("it is an IPv6 link Hello, and its hop limit is {0}, not the 255 of GTSM")]
    HopLimit(u8),
    #[error("it prefers {theirs} as transport, and we {ours}; see `transport-preference`")]
    Preference { theirs: Preference, ours: Family },
    #[error(
        "it is to use {0} as transport, but {1} on the same link is not, and a Hello names one \
         `transport-preference`"
    )]
    SecondPreference(Family, LdpId),
    #[error("it contradicts a signed session, and counts only if it is repeated")]
    Unconfirmed,
    #[error("it carries our own LSR Id; give each router its own `router-id`")]
    OwnLsrId,
    #[error("its source {0} is no [[target]], and `accept-targeted` does not permit it")]
    NotPermitted(IpAddr),
    #[error("its source {0} is no [[target]], and it asks for no Hellos")]
    NotRequested(IpAddr),
    #[error("`require-password` is set, and no [[neighbor]] gives this LSR a password")]
    NoPassword,
    #[error("its transport address {0} cannot be connected to")]
    BadTransportAddress(IpAddr),
    #[error("its transport address {0} is our own")]
    OwnTransportAddress(IpAddr),
    #[error("its transport address {0} belongs to an LSR with another password")]
    TakenTransportAddress(IpAddr),
    #[error("its transport address {0} is not the {1} of its other Hellos")]
    SecondTransportAddress(IpAddr, IpAddr),
    #[error("the interface has a label space of its own, and {0} already uses it")]
    SecondNeighbor(LdpId),
    #[error("it would pass `{}` in [limits]", .0.key())]
    OverLimit(Limit),
    #[error(transparent)]
    Key(#[from] net::Error),
}

/// The kinds of rejection that are counted apart.
#[derive(Clone, Copy)]
enum Reason {
    Malformed,
    NoInterface,
    OwnLsrId,
    NotATarget,
    NoPassword,
    BadTransportAddress,
    TransportAddressClash,
    SecondNeighbor,
    OverLimit,
    KeyNotSet,
    BadSourceAddress,
    BadHopLimit,
    TransportPreference,
    Unconfirmed,
}

impl Reason {
    const ALL: [Self; 14] = [
        Self::Malformed,
        Self::NoInterface,
        Self::OwnLsrId,
        Self::NotATarget,
        Self::NoPassword,
        Self::BadTransportAddress,
        Self::TransportAddressClash,
        Self::SecondNeighbor,
        Self::OverLimit,
        Self::KeyNotSet,
        Self::BadSourceAddress,
        Self::BadHopLimit,
        Self::TransportPreference,
        Self::Unconfirmed,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Malformed => "malformed",
            Self::NoInterface => "no-interface",
            Self::OwnLsrId => "own-lsr-id",
            Self::NotATarget => "not-a-target",
            Self::NoPassword => "no-password",
            Self::BadTransportAddress => "bad-transport-address",
            Self::TransportAddressClash => "transport-address-clash",
            Self::SecondNeighbor => "second-neighbor",
            Self::OverLimit => "over-limit",
            Self::KeyNotSet => "key-not-set",
            Self::BadSourceAddress => "bad-source-address",
            Self::BadHopLimit => "bad-hop-limit",
            Self::TransportPreference => "transport-preference",
            Self::Unconfirmed => "unconfirmed",
        }
    }
}

impl Rejection {
    fn reason(&self) -> Reason {
        match self {
            Self::Malformed(_) | Self::NotHello | Self::TargetedToGroup => Reason::Malformed,
            Self::NoInterface => Reason::NoInterface,
            Self::OwnLsrId => Reason::OwnLsrId,
            Self::NotPermitted(_) | Self::NotRequested(_) => Reason::NotATarget,
            Self::NoPassword => Reason::NoPassword,
            Self::BadTransportAddress(_) => Reason::BadTransportAddress,
            Self::OwnTransportAddress(_)
            | Self::TakenTransportAddress(_)
            | Self::SecondTransportAddress(..) => Reason::TransportAddressClash,
            Self::SecondNeighbor(_) => Reason::SecondNeighbor,
            Self::OverLimit(_) => Reason::OverLimit,
            Self::Key(_) => Reason::KeyNotSet,
            Self::NotLinkLocal(_) | Self::LinkLocal(_) => Reason::BadSourceAddress,
            Self::HopLimit(_) => Reason::BadHopLimit,
            Self::Preference { .. } | Self::SecondPreference(..) => Reason::TransportPreference,
            Self::Unconfirmed => Reason::Unconfirmed,
        }
    }

    pub fn as_failure(&self, cause: Cause) -> Failure {
        cause.because(format!("its Hello is rejected: {self}"))
    }

    /// What to show for the sender, if it is an LSR that seeks a session with us.
    pub fn cause(&self) -> Option<Cause> {
        match self {
            Self::Malformed(_)
            | Self::NotHello
            | Self::TargetedToGroup
            | Self::NoInterface
            | Self::OwnLsrId
            | Self::NotRequested(_) => None,
            Self::OwnTransportAddress(_)
            | Self::TakenTransportAddress(_)
            | Self::SecondTransportAddress(..) => Some(Cause::TransportAddressClash),
            _ => Some(Cause::HelloRejected),
        }
    }
}

/// Counts by interface and reason.
pub struct Rejections(BTreeMap<Arc<str>, BTreeMap<&'static str, (u64, Counter)>>);

impl Rejections {
    pub fn new(config: &Config, metrics: &Metrics) -> Self {
        Self::start_series(config, metrics);
        Self(BTreeMap::new())
    }

    /// Those that do not exist yet start at zero.
    pub fn start_series(config: &Config, metrics: &Metrics) {
        let names = config.interfaces.iter().map(|interface| &*interface.name);
        for name in names.chain([TARGETED, ELSEWHERE]) {
            for reason in Reason::ALL.map(Reason::name) {
                metrics
                    .counter(&HELLOS_REJECTED, [name, reason])
                    .increment(0);
            }
        }
        metrics.gauge(&ADJACENCIES, [TARGETED]).increment(0);
    }

    /// Only the first of each kind is a warning, so that a flood cannot fill the log.
    pub fn count(
        &mut self,
        interface: Arc<str>,
        source: IpAddr,
        why: &Rejection,
        metrics: &Metrics,
    ) {
        let reason = why.reason().name();
        let reasons = self.0.entry(interface.clone()).or_default();
        let register = || (0, metrics.counter(&HELLOS_REJECTED, [&interface, reason]));
        let (count, counter) = reasons.entry(reason).or_insert_with(register);
        *count += 1;
        counter.increment(1);
        if let Rejection::OverLimit(limit) = why {
            limit.refusals(metrics).increment(1);
        }
        // A link that has just come up at its far end brings these, and nothing is wrong.
        if *count == 1 && !matches!(why, Rejection::NoInterface) {
            warn!(%interface, %source, "Hello rejected: {why}");
        } else {
            debug!(%interface, %source, "Hello rejected: {why}");
        }
    }

    pub fn of(&self, interface: &str) -> BTreeMap<String, u64> {
        let reasons = self.0.get(interface).into_iter().flatten();
        let counts = reasons.map(|(reason, (count, _))| (reason.to_string(), *count));
        counts.collect()
    }
}
