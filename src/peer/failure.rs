//! Why a session is not up.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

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

/// The text of a failure that was seen to be the work of GTSM.
pub const GTSM_DROPS: &str = "GTSM drops its segments, which arrive with a TTL below 255";

/// A cause for programs, and a sentence for people.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Failure {
    pub cause: Cause,
    pub text: String,
}

impl Cause {
    pub(super) fn because(self, text: impl Into<String>) -> Failure {
        Failure {
            cause: self,
            text: text.into(),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&self.text)
    }
}
