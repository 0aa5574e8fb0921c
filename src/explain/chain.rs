//! An explanation is a chain of conditions, called links, that an LSP or a session needs. It lists
//! them in order, up to the first that is not met.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::lsp::PseudowireCause;
use crate::peer;
use crate::wire::Prefix;

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Explanation {
    /// The FEC, the peer or the pseudowire that the question was taken to mean.
    pub subject: String,
    pub ok: bool,
    pub cause: Option<Cause>,
    pub text: String,
    /// What the operator should do.
    pub advice: Option<String>,
    pub steps: Vec<Step>,
    /// The FEC to ask about next: the one that a peer's LSR Id also names, or whose LSP carries a
    /// BGP route or is missing for it.
    pub see_also: Option<Prefix>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Step {
    pub link: String,
    pub verdict: Verdict,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Ok,
    /// A fact that is worth knowing, but does not stop the LSP or the session.
    Note,
    Broken,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "ExplanationCause")]
pub enum Cause {
    NoRoute,
    Excluded,
    NoLdpOnLink,
    NextHopNotAPeer,
    SessionDown,
    FamilyNotCarried,
    LinkCarriesNoLabels,
    NoLabelFromNextHop,
    PrefixLengthMismatch,
    Filtered,
    RequestRefused,
    LoopDetected,
    OutOfLabels,
    SwitchRefused,
    NotConfigured,
    /// The labels are in place, and yet the pings of a watched LSP are lost.
    PacketsLost,
    #[serde(untagged)]
    Peer(peer::Cause),
    #[serde(untagged)]
    Pseudowire(PseudowireCause),
}

/// A condition that is not met.
pub(super) struct Fault {
    pub link: &'static str,
    pub cause: Cause,
    pub text: String,
    pub advice: String,
}

impl Explanation {
    /// Adds a step that breaks nothing, before any step that is broken.
    pub(super) fn add_step(&mut self, link: &str, verdict: Verdict, text: String) {
        let position = (self.steps).partition_point(|step| step.verdict != Verdict::Broken);
        let link = link.into();
        self.steps.insert(
            position,
            Step {
                link,
                verdict,
                text,
            },
        );
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

impl Cause {
    pub(super) fn at(self, link: &'static str, text: String, advice: impl Into<String>) -> Fault {
        Fault {
            link,
            cause: self,
            text,
            advice: advice.into(),
        }
    }
}

/// The conditions that have been checked so far.
#[derive(Default)]
pub(super) struct Chain(Vec<Step>);

impl Chain {
    pub fn holds(&mut self, link: &str, text: impl Into<String>) {
        self.push(link, Verdict::Ok, text.into());
    }

    pub fn note(&mut self, link: &str, text: impl Into<String>) {
        self.push(link, Verdict::Note, text.into());
    }

    pub fn append(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// Adds the steps of another explanation. A step that is broken there is only a note here.
    pub fn quote(&mut self, other: Explanation) {
        for Step {
            link,
            verdict,
            text,
        } in other.steps
        {
            match verdict {
                Verdict::Ok => self.holds(&link, text),
                Verdict::Note | Verdict::Broken => self.note(&link, text),
            }
        }
    }

    fn push(&mut self, link: &str, verdict: Verdict, text: String) {
        self.0.push(Step {
            link: link.into(),
            verdict,
            text,
        });
    }

    pub fn conclude(mut self, subject: String, outcome: Result<String, Fault>) -> Explanation {
        let (cause, text, advice) = match outcome {
            Ok(text) => (None, text, None),
            Err(fault) => {
                self.push(fault.link, Verdict::Broken, fault.text.clone());
                (Some(fault.cause), fault.text, Some(fault.advice))
            }
        };
        Explanation {
            subject,
            ok: cause.is_none(),
            cause,
            text,
            advice,
            steps: self.0,
            see_also: None,
        }
    }
}

pub(super) fn join(items: impl IntoIterator<Item = impl ToString>) -> String {
    Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(", ")
}
