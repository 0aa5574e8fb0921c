//! Why a session is not up, and what the peer is told of that.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::wire::{Status, StatusCode};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    /// It connected, but has no Hello adjacency.
    NoHello,
    HelloRejected,
    TransportAddressNotLocal,
    TransportAddressClash,
    /// We are to connect, and cannot.
    TransportUnreachable,
    /// It is to connect, and does not.
    NoConnection,
    RejectedByPeer,
    RejectedByUs,
    KeepaliveExpired,
    /// The session is operational, but the peer does not acknowledge what we send.
    ConnectionStalled,
    /// The route to it began to cross a router, and its GTSM dropped our segments.
    RouteNotDirect,
    HoldExpired,
    /// The interface of its last adjacency went down.
    LinkDown,
    /// The connection ended without a Notification.
    ConnectionLost,
    /// It ended an operational session with a fatal Notification.
    ClosedByPeer,
    /// It sent something that is fatal to a session.
    ProtocolError,
    /// It left too much of our output unread.
    PeerNotReading,
    /// We ended the session of our own accord.
    Shutdown,
    InternalError,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        super::show_name(self, f)
    }
}

pub const GTSM_DROPS: &str =
    "GTSM most likely drops its segments: some arrive with a TTL below 255";

/// A cause for programs, and a sentence for people.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Failure {
    pub cause: Cause,
    pub text: String,
    /// It was seen to be the work of GTSM.
    #[serde(skip)]
    pub by_gtsm: bool,
    /// The peer took all its labels back and then closed, so it is not restarting.
    #[serde(skip)]
    pub is_farewell: bool,
}

impl Cause {
    pub(super) fn because(self, text: impl Into<String>) -> Failure {
        Failure {
            cause: self,
            text: text.into(),
            by_gtsm: false,
            is_farewell: false,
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
    /// Whether this only shows that the peer is not there, as follows any loss of its session.
    pub(super) fn is_absence(&self) -> bool {
        use Cause::*;
        let is_silence = matches!(
            self.cause,
            NoHello | TransportUnreachable | NoConnection | KeepaliveExpired | HoldExpired
        );
        !self.by_gtsm && (is_silence || matches!(self.cause, LinkDown | ConnectionLost | Shutdown))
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

impl Failure {
    pub(super) fn telling(self, code: StatusCode) -> Ending {
        Ending {
            failure: self,
            status: Some(Status::new(code)),
        }
    }

    pub(super) fn silently(self) -> Ending {
        Ending {
            failure: self,
            status: None,
        }
    }
}
