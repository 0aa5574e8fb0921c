//! The `software` driver, which forwards over `udp` virtual links and needs no privileges.
//!
//! The switch writes entries into the [`DataPlane`], and the [`Forwarder`] passes packets through
//! it, so no packet waits in the switch's mailbox.

mod atm;
mod data_plane;
mod forwarder;
mod frame_relay;
mod pseudowires;
mod reassembly;
#[cfg(test)]
mod reload_tests;
mod stack;
mod tap;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use tokio::sync::mpsc;
use tracing::warn;

pub use self::data_plane::DataPlane;
#[cfg(any(test, fuzzing))]
pub use self::data_plane::Ports;
pub use self::forwarder::{
    Forwarder, Impose, Inject, Listen, ListenForFrames, SendFrame, SetCarrier,
};
pub use self::pseudowires::Frame;
pub use self::tap::Tap;
use super::{Counters, Driver, Key, Operation, OutOfSync, Refusal};
use crate::config::Config;
use crate::net::{self, Network};
use crate::switch::{PseudowireDriver, PseudowireLabels, PseudowireTraffic};
use crate::switch::{Service, ServiceFaults, Services};
use crate::telemetry::Metrics;
use crate::wire::{Label, MacAddress, PwKey};

/// A packet that went no further than this LSR.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub interface: Arc<str>,
    /// The top label that the packet came with. `ttl` is that label's TTL.
    pub label: Label,
    pub ttl: u8,
    /// Whether the packet's TTL expired before the end of its LSP.
    pub expired: bool,
    pub packet: Vec<u8>,
}

/// Why a packet, frame or cell was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum DropReason {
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

type SharedPlane = Arc<Mutex<DataPlane>>;

#[derive(Default)]
pub struct Software {
    plane: SharedPlane,
    /// Signals that the forwarder has changed the data plane's links. The forwarder makes that
    /// change because the links are numbered as its sockets are.
    links_changed: Option<mpsc::Receiver<()>>,
    /// The kernel interfaces that the last warning named.
    devices: Vec<Arc<str>>,
}

impl Software {
    pub fn new(
        config: &Arc<Config>,
        network: Arc<dyn Network>,
        metrics: &Metrics,
    ) -> Result<(Self, Forwarder), net::Error> {
        let plane = Arc::new(Mutex::new(DataPlane::new(config)));
        let (sender, links_changed) = mpsc::channel(1);
        let forwarder = Forwarder::new(plane.clone(), sender, config, network, metrics)?;
        let mut driver = Self {
            plane,
            links_changed: Some(links_changed),
            devices: Vec::new(),
        };
        driver.reconfigure(config);
        Ok((driver, forwarder))
    }
}

impl Driver for Software {
    fn reconfigure(&mut self, config: &Arc<Config>) {
        let devices = config.interfaces.iter().filter(|link| link.udp.is_none());
        let devices: Vec<_> = devices.map(|link| link.name.clone()).collect();
        if !devices.is_empty() && devices != self.devices {
            warn!(
                interfaces = devices.join(","),
                "the software driver forwards nothing on kernel interfaces; \
                 set switch.driver = \"linux\" to forward"
            );
        }
        self.devices = devices;
    }

    fn apply(&mut self, operations: &[Operation]) -> Vec<Refusal> {
        let mut plane = self.plane.lock();
        for entry in operations.iter().filter_map(Operation::entry) {
            plane.connect(entry);
        }
        Vec::new()
    }

    fn poll_out_of_sync(&mut self, task: &mut Context<'_>) -> Poll<OutOfSync> {
        match self.links_changed.as_mut().map(|news| news.poll_recv(task)) {
            Some(Poll::Ready(Some(()))) => Poll::Ready(OutOfSync::Everything),
            _ => Poll::Pending,
        }
    }

    fn counters(&self, key: Key) -> Option<Counters> {
        self.plane.lock().counters(key)
    }

    fn pseudowires(&mut self) -> Option<&mut dyn PseudowireDriver> {
        Some(self)
    }
}

impl PseudowireDriver for Software {
    fn configure(&mut self, services: &Services) {
        self.plane.lock().pseudowires.configure(services);
    }

    fn write(&mut self, service: &Service, labels: &[PseudowireLabels]) -> ServiceFaults {
        let mut plane = self.plane.lock();
        for (&key, &labels) in service.pseudowires.iter().zip(labels) {
            plane.pseudowires.connect(key, labels);
        }
        ServiceFaults::default()
    }

    fn flush_macs(&mut self, service: &Service, sender: PwKey, addresses: &[MacAddress]) {
        (self.plane.lock().pseudowires).flush_macs(&service.name, sender, addresses);
    }

    fn traffic(&mut self) -> Vec<(PwKey, PseudowireTraffic)> {
        self.plane.lock().pseudowires.traffic()
    }
}
