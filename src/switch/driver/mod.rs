//! The drivers, which carry out the switch's decisions on the switch's thread.
//!
//! [`DriverFactory::of`] alone reads the setting `switch.driver`. All other code asks for the
//! driver's [`DriverCapabilities`].

pub mod linux;
pub(super) mod software;

use std::sync::Arc;
use std::task::{Context, Poll};

use self::linux::{Flushed, Linux};
use self::software::{Forwarder, Software};
use super::entry::{Counters, Entry, Forwarding, Key, LocalLabel};
use super::{LabelSpaces, Operation, PseudowireDriver};
use crate::config::{self, Cleanup, Config};
use crate::net::{self, Network};
use crate::telemetry::Metrics;
use crate::wire::{Label, Prefix};

/// The functions that open a driver, and that remove its entries when no daemon runs.
pub struct DriverFactory {
    pub open: fn(&Arc<Config>, &LabelSpaces, &Arc<dyn Network>, &Metrics) -> Opened,
    /// This is None if the driver's entries end with the process.
    pub flush: Option<Flush>,
}

/// A driver, and its forwarder if it forwards in this process.
type Opened = Result<(Box<dyn Driver>, Option<Forwarder>), OpenError>;
type Flush = fn(&Cleanup) -> Result<Flushed, linux::Error>;

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error(transparent)]
    Linux(#[from] linux::Error),
    #[error(transparent)]
    Software(#[from] net::Error),
}

impl DriverFactory {
    pub fn of(setting: config::Driver) -> Self {
        match setting {
            config::Driver::Linux => Self {
                open: |config, spaces, _, metrics| {
                    Ok((Box::new(Linux::open(config, spaces, metrics)?), None))
                },
                flush: Some(linux::flush),
            },
            config::Driver::Software => Self {
                open: |config, _, network, metrics| {
                    let (driver, forwarder) = Software::new(config, network.clone(), metrics)?;
                    Ok((Box::new(driver), Some(forwarder)))
                },
                flush: None,
            },
        }
    }
}

/// The ways in which drivers differ, as far as the rest of the router must know.
#[derive(Clone, Copy, Default)]
pub struct DriverCapabilities {
    /// The driver's labelled routes take precedence over the kernel's own. It needs an
    /// [`Operation::Route`] for each kernel route, so that it hides none and keeps their options.
    pub overlays_kernel_routes: bool,
    /// The driver routes a packet by its IP address after popping its last label.
    pub routes_after_pop: bool,
    /// The kernel switches the labelled packets, so a packet socket can see echo requests.
    pub switches_in_kernel: bool,
}

pub trait Driver: Send {
    fn capabilities(&self) -> DriverCapabilities {
        DriverCapabilities::default()
    }

    /// Returns the entries that the last run left forwarding, if they are all known and are to be
    /// kept (RFC 3478 3.1). This changes nothing, since the router may still fail to start.
    fn adopt(&mut self) -> Option<Vec<Preserved>> {
        None
    }

    /// Returns the labels that the last run still used and that `adopt` did not return. A helping
    /// peer may go on sending them, so they begin in quarantine (RFC 3478 3.3).
    fn unadopted_labels(&mut self) -> Vec<Label> {
        Vec::new()
    }

    /// Removes what the last run left, unless it was adopted. This runs once, before any `apply`.
    fn start(&mut self) {}

    /// Tells the driver after a warm start that it has had an `Operation::Route` for each of the
    /// first routes.
    fn routes_known(&mut self) {}

    /// Applies a reloaded configuration, whose interfaces may have changed.
    fn reconfigure(&mut self, _: &Arc<Config>) {}

    /// Whether `apply` may be called. Commits wait meanwhile.
    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<()> {
        Poll::Ready(())
    }

    /// Puts the operations into effect, in order. Returns a refusal for each `Connect` that failed,
    /// in the same order. A failed `Connect` must leave no earlier version of its entry forwarding.
    /// A driver may skip a `Connect` that a later one supersedes.
    fn apply(&mut self, operations: &[Operation]) -> Vec<Refusal>;

    /// Returns the entries that something other than the switch has removed or changed. The switch
    /// applies them again.
    fn poll_out_of_sync(&mut self, _: &mut Context<'_>) -> Poll<OutOfSync> {
        Poll::Pending
    }

    /// Returns the configured interfaces that drop labelled packets because the driver cannot turn
    /// their MPLS input on. Returns None if they are the same as at the last call.
    fn closed_inputs(&mut self) -> Option<Arc<[Arc<str>]>> {
        None
    }

    fn counters(&self, _: Key) -> Option<Counters> {
        None
    }

    /// Returns the part of the driver that forwards pseudowires. `apply` ignores their operations.
    fn pseudowires(&mut self) -> Option<&mut dyn PseudowireDriver> {
        None
    }

    /// Removes all that the driver has installed. Nothing is applied after this. A driver that is
    /// dropped without this call leaves its entries forwarding.
    fn close(&mut self) {}
}

/// What one FEC had when the last run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Preserved {
    pub fec: Prefix,
    /// The label that unsolicited peers were given, and where its packets go.
    pub label: Option<(Label, Forwarding)>,
    /// Where unlabelled packets go.
    pub imposed: Forwarding,
}

impl Preserved {
    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        let labelled =
            (self.label.clone()).map(|(label, to)| (Some(LocalLabel { space: 0, label }), to));
        let both = labelled.into_iter().chain([(None, self.imposed.clone())]);
        let present = both.filter(|(_, to)| *to != Forwarding::Nowhere);
        present.map(|(from, to)| Entry {
            fec: self.fec,
            from,
            to,
        })
    }
}

pub struct Refusal {
    /// The operation's index in its batch.
    pub index: usize,
    pub reason: String,
    pub kind: RefusalKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RefusalKind {
    /// The entry's link is down or gone. That is no error, since the routes are about to change
    /// too.
    LinkDown,
    /// The incoming label cannot be used. The driver has made sure that it is not given out again.
    LabelUnusable,
    Other,
}

pub enum OutOfSync {
    Entries(Vec<Key>),
    /// The driver cannot tell which entries are affected.
    Everything,
}
