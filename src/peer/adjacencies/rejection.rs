//! Why Hellos are dropped, and how many were.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use metrics::Counter;
use strum::{IntoStaticStr, VariantNames};
use tracing::{debug, warn};

use super::{Cause, Env, Failure, TARGETED};
use crate::config::Limit;
use crate::net;
use crate::telemetry::metrics::HELLOS_REJECTED;
use crate::wire::{DecodeError, Family, LdpId, Preference};

/// The interface name of a Hello that arrives where LDP does not run, in logs and metrics.
pub const OTHER_INTERFACE: &str = "other";

/// The result of one check of a Hello.
pub type Check = Result<(), Rejection>;

/// Why a Hello is dropped. The `strum` name is the reason under which the Hello is counted.
#[derive(Debug, thiserror::Error, IntoStaticStr, VariantNames)]
#[strum(serialize_all = "kebab-case")]
pub enum Rejection {
    #[error("it is malformed: {0}")]
    Malformed(#[from] DecodeError),
    #[error("it holds another kind of message")]
    #[strum(serialize = "malformed")]
    NotHello,
    #[error("it did not come over a link that runs LDP")]
    NoInterface,
    #[error("it is targeted, but was sent to a group")]
    #[strum(serialize = "malformed")]
    TargetedToGroup,
    #[error("it is an IPv6 link Hello, and its source {0} is not link-local")]
    #[strum(serialize = "bad-source-address")]
    NotLinkLocal(IpAddr),
    #[error("it is targeted, and yet has the link-local address {0}")]
    #[strum(serialize = "bad-source-address")]
    LinkLocal(IpAddr),
    #[error("it is an IPv6 link Hello, and its hop limit is {0}, not the 255 of GTSM")]
    #[strum(serialize = "bad-hop-limit")]
    HopLimit(u8),
    #[error("it prefers {theirs} as transport, and we {ours}; see `transport-preference`")]
    #[strum(serialize = "transport-preference")]
    Preference { theirs: Preference, ours: Family },
    #[error(
        "it is to use {0} as transport, but {1} on the same link is not, and a Hello names one \
         `transport-preference`"
    )]
    #[strum(serialize = "transport-preference")]
    SecondPreference(Family, LdpId),
    #[error("it contradicts a signed session, and counts only if it is repeated")]
    Unconfirmed,
    #[error("it carries our own LSR Id; give each router its own `router-id`")]
    OwnLsrId,
    #[error("its source {0} is no [[target]], and `accept-targeted` does not permit it")]
    #[strum(serialize = "not-a-target")]
    NotPermitted(IpAddr),
    #[error("its source {0} is no [[target]], and it asks for no Hellos")]
    #[strum(serialize = "not-a-target")]
    NotRequested(IpAddr),
    #[error(
        "`require-password` is set, and neither [discovery] nor a [[neighbor]] gives this LSR a password"
    )]
    NoPassword,
    #[error("its transport address {0} cannot be connected to")]
    BadTransportAddress(IpAddr),
    #[error("its transport address {0} is our own")]
    #[strum(serialize = "transport-address-clash")]
    OwnTransportAddress(IpAddr),
    #[error("its transport address {0} belongs to an LSR with another password")]
    #[strum(serialize = "transport-address-clash")]
    TakenTransportAddress(IpAddr),
    #[error("its transport address {0} is not the {1} of its other Hellos")]
    #[strum(serialize = "transport-address-clash")]
    SecondTransportAddress(IpAddr, IpAddr),
    #[error("the interface has a label space of its own, and {0} already uses it")]
    SecondNeighbor(LdpId),
    #[error("it would pass `{}` in [limits]", .0.key())]
    OverLimit(Limit),
    #[error(transparent)]
    #[strum(serialize = "key-not-set")]
    Key(#[from] net::Error),
}

impl Rejection {
    pub fn as_failure(&self, cause: Cause) -> Failure {
        cause.because(format!("its Hello is rejected: {self}"))
    }

    /// The cause to show for the sender. There is none unless an LSR seeks a session with us.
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

/// The number of rejected Hellos, by interface and reason.
#[derive(Default)]
pub struct Rejections(BTreeMap<Arc<str>, BTreeMap<&'static str, (u64, Counter)>>);

impl Rejections {
    /// Creates, at zero, each series that the configuration calls for and that does not exist yet.
    pub fn start_series(env: &Env) {
        let names = env.config.interfaces.iter().map(|it| &*it.name);
        for name in names.chain([TARGETED, OTHER_INTERFACE]) {
            for reason in Rejection::VARIANTS {
                (env.metrics.counter(&HELLOS_REJECTED, [name, reason])).increment(0);
            }
        }
    }

    /// Counts and logs a rejection. Only the first of each kind is a warning, so that a flood
    /// cannot fill the log.
    pub fn count(&mut self, interface: Arc<str>, source: IpAddr, why: &Rejection, env: &Env) {
        let (reason, reasons) = (why.into(), self.0.entry(interface.clone()).or_default());
        let register = || env.metrics.counter(&HELLOS_REJECTED, [&interface, reason]);
        let (count, counter) = reasons.entry(reason).or_insert_with(|| (0, register()));
        *count += 1;
        counter.increment(1);
        if let Rejection::OverLimit(limit) = why {
            env.count_refusal(*limit);
        }
        // `NoInterface` is no fault: a link may come up at its far end before it does at ours.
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
