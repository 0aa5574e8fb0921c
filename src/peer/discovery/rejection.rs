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
use crate::wire::{DecodeError, LdpId, Preference};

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
    Preference {
        theirs: Preference,
        ours: Preference,
    },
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

const REASONS: [&str; 13] = [
    "malformed",
    "no-interface",
    "own-lsr-id",
    "not-a-target",
    "no-password",
    "bad-transport-address",
    "transport-address-clash",
    "second-neighbor",
    "over-limit",
    "key-not-set",
    "bad-source-address",
    "bad-hop-limit",
    "transport-preference",
];

impl Rejection {
    /// For the metric.
    fn reason(&self) -> &'static str {
        let [
            malformed,
            interface,
            own,
            target,
            password,
            address,
            clash,
            second,
            many,
            key,
            source,
            hop_limit,
            preference,
        ] = REASONS;
        match self {
            Self::Malformed(_) | Self::NotHello | Self::TargetedToGroup => malformed,
            Self::NoInterface => interface,
            Self::OwnLsrId => own,
            Self::NotPermitted(_) | Self::NotRequested(_) => target,
            Self::NoPassword => password,
            Self::BadTransportAddress(_) => address,
            Self::OwnTransportAddress(_)
            | Self::TakenTransportAddress(_)
            | Self::SecondTransportAddress(..) => clash,
            Self::SecondNeighbor(_) => second,
            Self::OverLimit(_) => many,
            Self::Key(_) => key,
            Self::NotLinkLocal(_) | Self::LinkLocal(_) => source,
            Self::HopLimit(_) => hop_limit,
            Self::Preference { .. } => preference,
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
            for reason in REASONS {
                metrics
                    .counter(&HELLOS_REJECTED, [name, reason])
                    .increment(0);
            }
        }
        metrics.gauge(&ADJACENCIES, [TARGETED]).increment(0);
    }
    /// Only the first of each kind is a warning, so that a flood cannot fill the log.
    pub fn count(&mut self, interface: Arc<str>, source: IpAddr, why: &Rejection, all: &Metrics) {
        let reasons = self.0.entry(interface.clone()).or_default();
        let register = || (0, all.counter(&HELLOS_REJECTED, [&interface, why.reason()]));
        let (count, counter) = reasons.entry(why.reason()).or_insert_with(register);
        *count += 1;
        counter.increment(1);
        if let Rejection::OverLimit(limit) = why {
            limit.refusals(all).increment(1);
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
