//! The switch's part in pseudowires (RFC 4448) and VPLS (RFC 4762).
//!
//! The configuration gives each [`Service`] its port or bridge, signalling commits each
//! pseudowire's [`PseudowireLabels`], and the VC table has the LSP to each peer. [`Pseudowires`]
//! joins the three, writes them through a [`PseudowireDriver`], and tells signalling of
//! [`PseudowireFaults`].

mod driver;
mod faults;
mod lsps;
mod service;
mod table;
#[cfg(test)]
mod tests;

use actix::{Message, Recipient};

pub use self::driver::{DriverEvent, PseudowireDriver, ServiceFaults};
pub use self::faults::{AttachmentFault, DriverFault, PseudowireFaults, TransportFault};
pub use self::service::{Service, Services};
pub(super) use self::table::Pseudowires;
use super::Operation;
use crate::wire::{Label, MacAddress, PwKey};

/// What signalling has agreed for one pseudowire. The default disconnects the pseudowire.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PseudowireLabels {
    /// The label with which the peer sends frames.
    pub local: Option<Label>,
    /// The label with which frames go to the peer. Without it the port has no carrier.
    pub remote: Option<Label>,
    pub control_word: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PseudowireOperation {
    /// Replaces the pseudowire's labels. A local label may be freed once it has been replaced.
    Connect(PwKey, PseudowireLabels),
    /// Applies a MAC List that came from this pseudowire's peer. An empty list stands for all
    /// addresses except those that were learned from that peer (RFC 4762 6.2.2).
    FlushMacs(PwKey, Vec<MacAddress>),
}

impl From<PseudowireOperation> for Operation {
    fn from(operation: PseudowireOperation) -> Self {
        Self::Pseudowire(Box::new(operation))
    }
}

/// Subscribes to [`PseudowireNews`], which begins with the faults of every pseudowire.
#[derive(Message)]
#[rtype(result = "()")]
pub struct WatchPseudowires(pub Recipient<PseudowireNews>);

/// What has changed below signalling. News that a commit causes comes before its confirmation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Message)]
#[rtype(result = "()")]
pub struct PseudowireNews {
    /// All present faults of each pseudowire that is new, or whose faults have changed.
    pub faults: Vec<(PwKey, PseudowireFaults)>,
    /// The MAC Lists to send. Each is short enough for the smallest PDU.
    pub mac_withdrawals: Vec<(PwKey, Vec<MacAddress>)>,
}

#[derive(Message)]
#[rtype(result = "Vec<(PwKey, PseudowireTraffic)>")]
pub struct ReadPseudowireTraffic;

/// The frames that a pseudowire has sent to its peer and received from it, without their labels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PseudowireTraffic {
    pub sent_packets: u64,
    pub sent_bytes: u64,
    pub received_packets: u64,
    pub received_bytes: u64,
}
