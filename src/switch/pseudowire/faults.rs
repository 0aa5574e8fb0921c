//! What keeps a pseudowire from carrying frames at this end, apart from signalling.

use std::sync::Arc;

use crate::wire::{Label, Prefix};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PseudowireFaults {
    pub attachment: Option<AttachmentFault>,
    pub transport: Option<TransportFault>,
    pub driver: Option<DriverFault>,
}

/// A fault on the customer's side. A VPLS has one only if none of its attachments works.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AttachmentFault {
    #[error("there is no device {0}")]
    Missing(Arc<str>),
    #[error("{0} is down, or has no carrier")]
    Down(Arc<str>),
    #[error("the MTU of {name} is {mtu}, and the pseudowire's is {needed}")]
    Mtu {
        name: Arc<str>,
        mtu: u32,
        needed: u32,
    },
    /// The frames of the device `name` go to `user`, which is a bridge, a bond or a pseudowire.
    #[error("the frames of {name} already go to {user}")]
    Taken { name: Arc<str>, user: Arc<str> },
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TransportFault {
    #[error("there is no LSP to {0}")]
    NoLsp(Prefix),
    #[error(
        "the path to the peer has an MTU of {mtu}, and the largest frames need {needed}, so they \
         are dropped"
    )]
    NoRoom { mtu: u32, needed: u32 },
}

impl TransportFault {
    /// Whether all frames are lost, and not only the largest.
    pub fn stops_frames(&self) -> bool {
        matches!(self, Self::NoLsp(_))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DriverFault {
    /// The switch tries again by itself.
    #[error("{0}")]
    Refused(Arc<str>),
    /// Signalling must free this local label, and take another.
    #[error("the driver cannot use label {0}")]
    LabelUnusable(Label),
}
