//! Why a session is not up, and what the peer is told of that.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::Display;

use crate::wire::{Status, StatusCode};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Cause {
    /// The peer connected, but has no Hello adjacency.
    NoHello,
    HelloRejected,
    TransportAddressNotLocal,
    TransportAddressClash,
    /// We have the active role, and cannot connect.
    TransportUnreachable,
    /// The peer has the active role, and does not connect.
    NoConnection,
    RejectedByPeer,
    RejectedByUs,
    KeepaliveExpired,
    /// The session is operational, but the peer does not acknowledge what we send.
    ConnectionStalled,
    /// The route to the peer began to cross a router, and the peer's GTSM dropped our segments.
    RouteNotDirect,
    HoldExpired,
    /// The interface of the peer's last adjacency went down.
    LinkDown,
    /// The connection ended without a Notification.
    ConnectionLost,
    /// The peer ended an operational session with a fatal Notification.
    ClosedByPeer,
    /// The peer sent something that is fatal to a session.
    ProtocolError,
    /// The peer left too much of our output unread.
    PeerNotReading,
    /// We ended the session of our own accord.
    Shutdown,
    InternalError,
}

pub const GTSM_DROPS: &str =
    "GTSM most likely drops its segments: some arrive with a TTL below 255";

/// A cause for programs, and a sentence for people.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Failure {
    pub cause: Cause,
    pub text: String,
    /// Whether GTSM was seen to drop segments.
    #[serde(skip)]
    pub by_gtsm: bool,
    /// Whether the peer withdrew all its labels and then closed, and so is not restarting.
    #[serde(skip)]
    pub is_final: bool,
    /// Whether either end shut the session down of its own accord, as for a reload.
    #[serde(skip)]
    pub is_planned: bool,
}

impl Cause {
    pub(super) fn because(self, text: impl Into<String>) -> Failure {
        Failure {
            cause: self,
            text: text.into(),
            by_gtsm: false,
            is_final: false,
            is_planned: self == Self::Shutdown,
        }
    }

    pub(super) fn because_of_gtsm(self) -> Failure {
        Failure {
            by_gtsm: true,
            ..self.because(GTSM_DROPS)
        }
    }
}

impl Failure {
    /// Ends a session with a Notification of this status.
    pub(super) fn notifying(self, code: StatusCode) -> Ending {
        Ending {
            failure: self,
            status: Some(Status::new(code)),
        }
    }

    /// Ends a session without a Notification.
    pub(super) fn silently(self) -> Ending {
        Ending {
            failure: self,
            status: None,
        }
    }

    /// Whether the failure shows only that the peer is not there. Such failures follow any loss.
    pub(super) fn is_absence(&self) -> bool {
        use Cause::*;
        match self.cause {
            NoHello | TransportUnreachable | NoConnection | KeepaliveExpired => !self.by_gtsm,
            HoldExpired | LinkDown | ConnectionLost | Shutdown => true,
            _ => false,
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&self.text)
    }
}

/// Why a session ends, and what the peer is told.
#[derive(Clone, Debug)]
pub struct Ending {
    pub failure: Failure,
    pub status: Option<Status>,
}

impl Ending {
    /// We end the session of our own accord.
    pub(super) fn shutdown(text: impl Into<String>) -> Self {
        (Cause::Shutdown.because(text)).notifying(StatusCode::SHUTDOWN)
    }

    /// We reject a connection that matches no adjacency (RFC 5036 2.5.3).
    pub(super) fn no_hello(text: String) -> Self {
        (Cause::NoHello.because(text)).notifying(StatusCode::REJECTED_NO_HELLO)
    }
}
