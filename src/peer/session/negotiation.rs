//! What we propose for a session, and what comes of that and the peer's proposal (RFC 5036 3.5.3).

use std::time::Duration;

use crate::wire::{
    Advertisement, Capabilities, CircuitParameters, DEFAULT_MAX_PDU_LENGTH, Initialization,
    LabelKind, LabelSet, LdpId, Parity, RestartTimers, StatusCode, VERSION,
};

/// What we propose for a session. A reload that changes the proposal ends the session.
#[derive(Clone, Debug, PartialEq)]
pub struct Proposal {
    pub local: LdpId,
    pub peer: LdpId,
    /// The KeepAlive Time, in seconds.
    pub keepalive_time: u16,
    pub advertisement: Advertisement,
    pub merges: bool,
    /// How long the peer's End-of-LIB is awaited after its last Mapping.
    pub end_of_lib_time: Duration,
    /// Our Path Vector Limit, if we detect loops.
    pub path_vector_limit: Option<u8>,
    /// The labels of an ATM or Frame Relay interface.
    pub circuits: Option<LabelSet>,
}

/// The parameters of a session, as both Initializations have settled them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Agreement {
    pub local: LdpId,
    pub peer: LdpId,
    /// The KeepAlive Time, in seconds.
    pub keepalive_time: u16,
    pub advertisement: Advertisement,
    /// The mode that we proposed, which the peer's proposal may have overridden.
    pub proposed_advertisement: Advertisement,
    pub max_pdu_length: u16,
    pub end_of_lib_time: Duration,
    /// The capabilities in the peer's Initialization.
    pub peer_capabilities: Capabilities,
    pub peer_restart: Option<RestartTimers>,
    /// The ATM or Frame Relay labels that we may assign.
    pub circuits: Option<LabelSet>,
    /// The ATM or Frame Relay labels that either end may assign.
    pub common_circuits: Option<LabelSet>,
    /// The peer's Path Vector Limit and ability to merge are not negotiated, and are only shown.
    pub peer_path_vector_limit: Option<u8>,
    pub peer_merges: Option<bool>,
}

impl Agreement {
    /// The peer's timers, if the session is unsolicited, as graceful restart needs (RFC 3478 1).
    pub fn graceful_restart(&self) -> Option<RestartTimers> {
        self.peer_restart
            .filter(|_| self.advertisement == Advertisement::Unsolicited)
    }
}

/// The status to send, and the reason in words.
pub type Refusal = (StatusCode, String);

impl Proposal {
    /// Builds our Initialization. The `restart` timers vary, so the proposal lacks them.
    pub fn initialization(&self, restart: Option<RestartTimers>) -> Initialization {
        let circuits = self.circuits.clone().map(|labels| CircuitParameters {
            merge: self.merges,
            vp_merge: false,
            unidirectional: false,
            labels,
        });
        Initialization {
            advertisement: self.advertisement,
            loop_detection: self.path_vector_limit.is_some(),
            path_vector_limit: self.path_vector_limit.unwrap_or(0),
            circuits,
            capabilities: Capabilities::ALL,
            restart: restart.filter(|_| self.may_restart()),
            ..Initialization::new(self.peer, self.keepalive_time)
        }
    }

    pub fn negotiate(&self, theirs: &Initialization) -> Result<Agreement, Refusal> {
        if theirs.version != VERSION {
            let text = format!("it speaks version {} of LDP", theirs.version);
            return Err((StatusCode::BAD_PROTOCOL_VERSION, text));
        }
        if theirs.receiver != self.local {
            let text = format!("it asks for {}, not {}", theirs.receiver, self.local);
            return Err((StatusCode::REJECTED_NO_HELLO, text));
        }
        if theirs.keepalive_time == 0 {
            let text = "it proposes a KeepAlive Time of 0".into();
            return Err((StatusCode::REJECTED_BAD_KEEPALIVE_TIME, text));
        }
        Ok(Agreement {
            local: self.local,
            peer: self.peer,
            keepalive_time: self.keepalive_time.min(theirs.keepalive_time),
            circuits: (self.assignable(theirs.circuits.as_ref()))
                .map_err(|text| (StatusCode::REJECTED_LABEL_RANGE, text))?,
            common_circuits: (self.circuits.as_ref().zip(theirs.circuits.as_ref()))
                .map(|(ours, theirs)| ours.intersection(&theirs.labels)),
            advertisement: self.negotiate_mode(theirs)?,
            proposed_advertisement: self.advertisement,
            peer_restart: theirs.restart.filter(|_| self.may_restart()),
            max_pdu_length: DEFAULT_MAX_PDU_LENGTH.min(theirs.max_pdu_length),
            end_of_lib_time: self.end_of_lib_time,
            peer_capabilities: theirs.capabilities,
            peer_path_vector_limit: theirs.loop_detection.then_some(theirs.path_vector_limit),
            peer_merges: theirs.circuits.as_ref().map(|circuits| circuits.merge),
        })
    }

    /// No driver that switches circuits can preserve them, and no stale label is kept for one.
    fn may_restart(&self) -> bool {
        self.circuits.is_none()
    }

    fn negotiate_mode(&self, theirs: &Initialization) -> Result<Advertisement, Refusal> {
        let agreed = match self.circuits {
            _ if theirs.advertisement == self.advertisement => self.advertisement,
            Some(_) => Advertisement::OnDemand,
            None => Advertisement::Unsolicited,
        };
        if agreed == Advertisement::Unsolicited && !self.merges {
            let text = "the session would be unsolicited, which an LSR with `merge = false` cannot \
                        serve; set both ends to on-demand";
            return Err((StatusCode::REJECTED_ADVERTISEMENT_MODE, text.into()));
        }
        // An unsolicited label carries the cells of all upstream LSRs, so both ends must merge.
        let cannot_merge = theirs.circuits.as_ref().is_some_and(|it| !it.merge);
        if agreed == Advertisement::Unsolicited && cannot_merge {
            let text = "it proposes unsolicited advertisement, but cannot merge; set either end to \
                        on-demand";
            return Err((StatusCode::REJECTED_ADVERTISEMENT_MODE, text.into()));
        }
        Ok(agreed)
    }

    /// The ATM or Frame Relay labels that we may assign, or why the two ends have none in common.
    fn assignable(&self, theirs: Option<&CircuitParameters>) -> Result<Option<LabelSet>, String> {
        let our_kind = kind_name(self.circuits.as_ref());
        let their_kind = kind_name(theirs.map(|circuits| &circuits.labels));
        if our_kind != their_kind {
            return Err(format!("its labels are {their_kind}, and ours {our_kind}"));
        }
        let Some((ours, theirs)) = self.circuits.as_ref().zip(theirs) else {
            return Ok(None);
        };
        let common = ours.intersection(&theirs.labels);
        if common.is_empty() {
            return Err(format!("its {their_kind} labels and ours do not overlap"));
        }
        Ok(Some(match theirs.unidirectional {
            false => common,
            true if self.local > self.peer => common.with_parity(Parity::Odd),
            true => common.with_parity(Parity::Even),
        }))
    }
}

fn kind_name(labels: Option<&LabelSet>) -> &'static str {
    match labels.map(LabelSet::kind) {
        Some(LabelKind::Atm) => "ATM",
        Some(LabelKind::FrameRelay) => "Frame Relay",
        Some(LabelKind::Generic) | None => "generic",
    }
}
