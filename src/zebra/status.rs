//! How the client stands with zebra, and the log lines and metrics that tell of it.

use std::collections::BTreeSet;
use std::io;

use metrics::Gauge;
use tracing::{info, warn};

use super::codec::Dialect;
use crate::telemetry::Metrics;
use crate::telemetry::metrics::{ZEBRA_CONNECTED, ZEBRA_FAULT};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Status {
    pub state: State,
    /// The indexes of the interfaces about which an IGP has asked whether LDP is in sync, since
    /// the connection was made.
    pub sync_asked: BTreeSet<u32>,
    /// Whether the IGPs were made to ask. After a warm start they are not, so an IGP may follow an
    /// interface that `sync_asked` lacks.
    pub sync_announced: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// The settings or the driver rule zebra out.
    Off,
    /// No zebra runs in our network namespace, and none is required.
    Absent,
    Connected(Dialect),
    Faulty(Fault),
}

/// Why BGP cannot use our LSPs, although a zebra is there or should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("zebra is required, but none in this network namespace listens on zebra.socket")]
    Missing,
    #[error("this user may not open zebra's socket")]
    NoAccess,
    #[error("the zebra behind zebra.socket is in another network namespace")]
    OtherNamespace,
    #[error("zebra is of an FRR release that lsrd does not know")]
    UnknownVersion,
    #[error("zebra found no MPLS in the kernel when it started, and ignores labels")]
    NoMpls,
    #[error("zebra does not answer")]
    NoAnswer,
}

impl Fault {
    const ALL: [Self; 6] = [
        Self::Missing,
        Self::NoAccess,
        Self::OtherNamespace,
        Self::UnknownVersion,
        Self::NoMpls,
        Self::NoAnswer,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Missing => "missing",
            Self::NoAccess => "no-access",
            Self::OtherNamespace => "other-namespace",
            Self::UnknownVersion => "unknown-version",
            Self::NoMpls => "no-mpls",
            Self::NoAnswer => "no-answer",
        }
    }

    pub fn advice(self) -> &'static str {
        match self {
            Self::Missing => "start FRR, or correct zebra.socket",
            Self::NoAccess => "start lsrd-zebra.socket, which lets the user lsrd reach zebra",
            Self::OtherNamespace => "set zebra.socket to the socket of this router's own zebra",
            Self::UnknownVersion => "use FRR 8.2 to 9.0, or 10.2 or later",
            Self::NoMpls => "restart FRR, now that the kernel's MPLS modules are loaded",
            Self::NoAnswer => "see zebra's log",
        }
    }
}

/// Holds the state, and reports each change of it once.
pub struct Reporter {
    state: State,
    connected: Gauge,
    faults: [(Fault, Gauge); Fault::ALL.len()],
}

impl Reporter {
    pub fn new(metrics: &Metrics) -> Self {
        Self {
            state: State::Off,
            connected: metrics.gauge(&ZEBRA_CONNECTED, []),
            faults: Fault::ALL.map(|fault| (fault, metrics.gauge(&ZEBRA_FAULT, [fault.name()]))),
        }
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn set(&mut self, state: State, error: Option<&io::Error>) {
        if std::mem::replace(&mut self.state, state) == state {
            return;
        }
        (self.connected).set(u8::from(matches!(state, State::Connected(_))));
        for (fault, gauge) in &self.faults {
            gauge.set(u8::from(state == State::Faulty(*fault)));
        }
        match state {
            State::Connected(dialect) => info!(release = %dialect, "connected to zebra"),
            State::Faulty(fault) => warn!(
                error = error.map(tracing::field::display),
                advice = fault.advice(),
                "running without zebra: {fault}"
            ),
            State::Off | State::Absent => {}
        }
    }
}
