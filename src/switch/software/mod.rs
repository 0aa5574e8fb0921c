//! The `software` driver, which forwards over `udp` virtual links and needs no privileges.
//!
//! The switch writes entries into the plane, and the [`Forwarder`] passes packets through it, so no
//! packet waits in the switch's mailbox.

mod atm;
mod forwarder;
mod frame_relay;
mod frames;
mod plane;
mod stack;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tracing::warn;

pub use self::forwarder::{Forwarder, Inject, Listen, SetCarrier};
pub use self::plane::Plane;
#[cfg(any(test, fuzzing))]
pub use self::plane::Ports;
use super::entry::{Counters, Key};
use super::{Driver, Operation, Refusal};
use crate::config::Config;
use crate::net::{self, Network};
use crate::telemetry::Metrics;
use crate::wire::Label;

/// A packet that went no further than this LSR.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub interface: Arc<str>,
    /// The top label that it came with, and that label's TTL.
    pub label: Label,
    pub ttl: u8,
    /// Its LSP goes on, but its TTL did not suffice.
    pub expired: bool,
    pub packet: Vec<u8>,
}

/// Why a packet, frame or cell was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Malformed,
    Corrupt,
    UnknownLabel,
    TtlExpired,
    NoWayOut,
    LinkDown,
    Stranger,
    TooLong,
    Incomplete,
    Congestion,
}

impl Reason {
    /// In order.
    const ALL: [Self; 10] = [
        Self::Malformed,
        Self::Corrupt,
        Self::UnknownLabel,
        Self::TtlExpired,
        Self::NoWayOut,
        Self::LinkDown,
        Self::Stranger,
        Self::TooLong,
        Self::Incomplete,
        Self::Congestion,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Malformed => "malformed",
            Self::Corrupt => "corrupt",
            Self::UnknownLabel => "unknown-label",
            Self::TtlExpired => "ttl-expired",
            Self::NoWayOut => "no-way-out",
            Self::LinkDown => "link-down",
            Self::Stranger => "stranger",
            Self::TooLong => "too-long",
            Self::Incomplete => "incomplete",
            Self::Congestion => "congestion",
        }
    }
}

#[derive(Clone, Default)]
struct SharedPlane(Arc<Mutex<Plane>>);

impl SharedPlane {
    /// A panic of either holder ends the router, so the other need not panic too.
    fn lock(&self) -> MutexGuard<'_, Plane> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
pub struct Software(SharedPlane);

impl Software {
    /// There is a forwarder only if there are virtual links.
    pub fn new(
        config: &Config,
        network: &dyn Network,
        metrics: &Metrics,
    ) -> Result<(Self, Option<Forwarder>), net::Error> {
        let devices = config.interfaces.iter().filter(|link| link.udp.is_none());
        let devices: Vec<_> = devices.map(|link| &*link.name).collect();
        if !devices.is_empty() {
            warn!(
                interfaces = devices.join(","),
                "the software driver forwards nothing on kernel interfaces; \
                 set switch.driver = \"linux\" to forward"
            );
        }
        let plane = SharedPlane(Arc::new(Mutex::new(Plane::new(config))));
        let forwarder = (devices.len() < config.interfaces.len())
            .then(|| Forwarder::new(plane.clone(), config, network, metrics));
        Ok((Self(plane), forwarder.transpose()?))
    }
}

impl Driver for Software {
    fn apply(&mut self, operations: &[Operation]) -> Vec<Refusal> {
        let mut plane = self.0.lock();
        for entry in operations.iter().filter_map(Operation::entry) {
            plane.connect(entry);
        }
        Vec::new()
    }

    fn counters(&self, key: Key) -> Option<Counters> {
        self.0.lock().counters(key)
    }
}
