//! A problem: what is wrong, since when, why, and what to do.

use std::net::Ipv4Addr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

use crate::wire::{LdpId, Prefix};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "StatusProblem")]
pub struct Problem {
    pub kind: Kind,
    pub severity: Severity,
    pub peer: Option<LdpId>,
    pub interface: Option<String>,
    /// The FEC. If the problem concerns several, this is one of them.
    pub fec: Option<Prefix>,
    /// What else the problem is about, such as a limit, a label space or an actor.
    pub name: Option<String>,
    /// The operator's description of the peer, or else of the interface.
    pub description: Option<String>,
    /// How many LSPs or pseudowires the problem stands for. Any other problem has 1.
    pub count: usize,
    /// The cause for programs. For an LSP or a session, it is the cause that `explain` gives.
    pub cause: String,
    /// The cause for people.
    pub text: String,
    /// What the operator should do.
    pub advice: String,
    /// The command that shows more.
    pub command: String,
    /// When the problem began, as in RFC 3339.
    pub since: String,
}

/// Each kind has an alert, and a section in the runbook.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    JsonSchema,
    IntoStaticStr,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[schemars(rename = "ProblemKind")]
pub enum Kind {
    ActorStalled,
    Isolated,
    WatchedLspDown,
    LspsDown,
    NoLdpOnLink,
    PseudowireDown,
    LabelsExhausted,
    ZebraFault,
    LimitHit,
    SessionDown,
    SessionStalled,
    SessionFlapping,
    HellosRejected,
    NoNeighbor,
    OutOfSync,
    PseudowireMtu,
    LabelsLow,
    SwitchErrors,
    ActorRestarted,
    ReloadFailed,
    TooManyWatched,
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    JsonSchema,
    IntoStaticStr,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Severity {
    /// Traffic is lost, or is about to be.
    Critical,
    /// Redundancy is lost, or something else needs attention.
    Warning,
    /// The link or the router is drained, so the problem is expected.
    Info,
}

impl Kind {
    fn severity(self) -> Severity {
        match self {
            Self::ActorStalled
            | Self::Isolated
            | Self::WatchedLspDown
            | Self::LspsDown
            | Self::NoLdpOnLink
            | Self::PseudowireDown
            | Self::LabelsExhausted
            | Self::ZebraFault => Severity::Critical,
            _ => Severity::Warning,
        }
    }
}

impl Problem {
    /// Makes a problem that is about the router as a whole. The monitor sets `description`, and
    /// sets `since` if that is still empty.
    pub fn new(
        kind: Kind,
        cause: impl ToString,
        text: impl ToString,
        advice: impl ToString,
        command: impl ToString,
    ) -> Self {
        Self {
            kind,
            severity: kind.severity(),
            peer: None,
            interface: None,
            fec: None,
            name: None,
            description: None,
            count: 1,
            cause: cause.to_string(),
            text: text.to_string(),
            advice: advice.to_string(),
            command: command.to_string(),
            since: String::new(),
        }
    }

    pub fn lsr(&self) -> Option<Ipv4Addr> {
        self.peer.map(|peer| peer.lsr)
    }

    /// The kind, and what the problem is about, as in `session-down 192.0.2.2:0 on eth0 (Berlin)`.
    pub fn title(&self) -> String {
        let subject = [
            self.name.clone(),
            self.fec.map(|fec| match self.count {
                1 => fec.to_string(),
                count => format!("{fec} and {} more", count - 1),
            }),
            self.peer.map(|peer| peer.to_string()),
        ];
        let mut words = vec![<&str>::from(self.kind).to_owned()];
        words.extend(subject.into_iter().flatten());
        words.extend(self.interface.iter().map(|name| format!("on {name}")));
        words.extend(self.description.iter().map(|text| format!("({text})")));
        words.join(" ")
    }
}
