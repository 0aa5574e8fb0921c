//! The session initialization machine (RFC 5036 2.5.4). Events go in and actions come out. The
//! machine knows no socket and no clock.

use super::negotiation::{Agreement, Proposal};
use crate::peer::failure::{Cause, Ending, Failure};
use crate::peer::view::State;
use crate::wire::{
    Body, DecodeError, Initialization, LdpId, Message, MessageType, RestartTimers, Status,
    StatusCode,
};

#[derive(Debug)]
pub enum Event {
    /// The connection belongs to an adjacency. This is the first event in the active role, and
    /// answers [`Action::Match`] in the passive role.
    Matched(Proposal, Option<RestartTimers>),
    /// A PDU from this sender begins.
    Pdu(LdpId),
    Received(Message),
    Malformed(DecodeError),
    Timeout,
    /// Something outside the machine ends the session.
    Close(Ending),
}

#[derive(Debug, PartialEq)]
pub enum Action {
    Send(Body),
    /// Find the adjacency that this pair of label spaces names, and read no more until then.
    Match {
        peer: LdpId,
        receiver: LdpId,
    },
    Open(Agreement),
    Close(Failure),
}

/// The states of the RFC, each with the data that it needs.
#[derive(Debug)]
enum Phase {
    Initialized,
    /// Still INITIALIZED, holding the peer's Initialization and its Message ID.
    Matching(u32, Box<Initialization>),
    OpenSent(Proposal),
    OpenRec(Agreement),
    Operational,
    NonExistent,
}

/// The machine starts in INITIALIZED, when the TCP connection has been established.
#[derive(Debug)]
pub struct Machine {
    phase: Phase,
    peer: Option<LdpId>,
}

type Step = (Phase, Vec<Action>);

impl Default for Machine {
    fn default() -> Self {
        Self {
            phase: Phase::Initialized,
            peer: None,
        }
    }
}

impl Machine {
    pub fn state(&self) -> State {
        match self.phase {
            Phase::Initialized | Phase::Matching(..) => State::Initialized,
            Phase::OpenSent(_) => State::OpenSent,
            Phase::OpenRec(_) => State::OpenRec,
            Phase::Operational => State::Operational,
            Phase::NonExistent => State::NonExistent,
        }
    }

    pub fn wants_input(&self) -> bool {
        !matches!(self.phase, Phase::Matching(..) | Phase::NonExistent)
    }

    /// Whether an operational session passes a message to the shards, and not to the machine.
    pub fn passes(body: &Body) -> bool {
        match body {
            Body::Notification(notification) => !notification.status.fatal,
            Body::Hello(_) | Body::Initialization(_) | Body::KeepAlive | Body::Unknown(_) => false,
            _ => true,
        }
    }

    pub fn handle(&mut self, event: Event) -> Vec<Action> {
        use Phase::*;
        let phase = std::mem::replace(&mut self.phase, NonExistent);
        let (next, actions) = match (phase, event) {
            (NonExistent, _) => (NonExistent, vec![]),
            (_, Event::Close(ending)) => close(ending),
            (phase, Event::Pdu(sender)) => self.check_sender(phase, sender),

            (Initialized, Event::Matched(proposal, restart)) => {
                self.peer = Some(proposal.peer);
                let actions = vec![propose(&proposal, restart)];
                (OpenSent(proposal), actions)
            }
            (Matching(id, theirs), Event::Matched(proposal, restart)) => {
                answer(&proposal, id, &theirs, vec![propose(&proposal, restart)])
            }
            (phase, Event::Matched(..)) => (phase, vec![]),

            (Operational, Event::Received(message)) => operate(message),
            // A second Initialization ends the session, whether or not it can be read.
            (Operational, Event::Malformed(error))
                if !error.is_fatal()
                    && error.status().message_type != MessageType::Initialization.code() =>
            {
                (Operational, vec![notify_error(&error)])
            }
            (Operational, Event::Malformed(error)) => close_for_error(Cause::ProtocolError, error),
            (Operational, Event::Timeout) => expire("it sent nothing for a whole KeepAlive Time"),

            (phase, Event::Received(message)) => self.initialize(phase, message),
            (_, Event::Malformed(error)) => close_for_error(Cause::RejectedByUs, error),
            (_, Event::Timeout) => expire("it did not finish initializing the session in time"),
        };
        self.phase = next;
        actions
    }

    /// Checks a PDU's LDP Identifier (RFC 5036 3.5.1.2.1). In the passive role, the first PDU says
    /// who the peer is.
    fn check_sender(&mut self, phase: Phase, sender: LdpId) -> Step {
        let cause = match phase {
            _ if *self.peer.get_or_insert(sender) == sender => return (phase, vec![]),
            Phase::Operational => Cause::ProtocolError,
            _ => Cause::RejectedByUs,
        };
        let failure = cause.because(format!("it sent a PDU in the name of {sender}"));
        close(failure.notifying(StatusCode::BAD_LDP_IDENTIFIER))
    }

    /// Handles a message before the session is up (RFC 5036 2.5.3). Even a message with the U bit
    /// is out of place then.
    fn initialize(&self, phase: Phase, Message { id, body }: Message) -> Step {
        match (phase, body, self.peer) {
            (Phase::Initialized, Body::Initialization(theirs), Some(peer)) => {
                let receiver = theirs.receiver;
                let actions = vec![Action::Match { peer, receiver }];
                (Phase::Matching(id, theirs), actions)
            }
            (Phase::OpenSent(proposal), Body::Initialization(theirs), _) => {
                answer(&proposal, id, &theirs, vec![])
            }
            (Phase::OpenRec(agreement), Body::KeepAlive, _) => {
                (Phase::Operational, vec![Action::Open(agreement)])
            }
            (_, Body::Notification(notification), _) => {
                let text = format!("it rejected the session: {}", notification.status.code);
                notified(Cause::RejectedByPeer.because(text), notification.status)
            }
            (_, body, _) => out_of_place(Cause::RejectedByUs, id, body.message_type()),
        }
    }
}

fn operate(Message { id, body }: Message) -> Step {
    match body {
        Body::Notification(notification) if notification.status.fatal => {
            let text = format!("it ended the session: {}", notification.status.code);
            let mut failure = Cause::ClosedByPeer.because(text);
            failure.is_planned = notification.status.code == StatusCode::SHUTDOWN;
            notified(failure, notification.status)
        }
        Body::Initialization(_) => out_of_place(Cause::ProtocolError, id, body.message_type()),
        _ => (Phase::Operational, vec![]),
    }
}

/// Accepts the peer's Initialization with `actions` and a KeepAlive, or rejects it.
fn answer(ours: &Proposal, id: u32, theirs: &Initialization, mut actions: Vec<Action>) -> Step {
    match ours.negotiate(theirs) {
        Ok(agreement) => {
            actions.push(Action::Send(Body::KeepAlive));
            (Phase::OpenRec(agreement), actions)
        }
        Err((code, text)) => close(Ending {
            failure: Cause::RejectedByUs.because(text),
            status: Some(Status::about(code, id, MessageType::Initialization.code())),
        }),
    }
}

/// Closes after the peer's Notification. We send a Shutdown (RFC 5036 2.5.4), unless the peer has
/// reported a fatal error other than Shutdown.
fn notified(failure: Failure, status: Status) -> Step {
    match status.fatal && status.code != StatusCode::SHUTDOWN {
        true => close(failure.silently()),
        false => close(failure.notifying(StatusCode::SHUTDOWN)),
    }
}

fn out_of_place(cause: Cause, id: u32, kind: MessageType) -> Step {
    close(Ending {
        failure: cause.because(format!("its {} message came out of turn", kind.name())),
        status: Some(Status::about(StatusCode::SHUTDOWN, id, kind.code())),
    })
}

fn close_for_error(cause: Cause, error: DecodeError) -> Step {
    let mut actions = vec![notify_error(&error)];
    if !error.is_fatal() {
        actions.push(notify(Status::new(StatusCode::SHUTDOWN)));
    }
    let text = format!("it sent bad input: {error}");
    actions.push(Action::Close(cause.because(text)));
    (Phase::NonExistent, actions)
}

fn expire(text: &str) -> Step {
    let failure = Cause::KeepaliveExpired.because(text);
    close(failure.notifying(StatusCode::KEEPALIVE_TIMER_EXPIRED))
}

fn close(Ending { failure, status }: Ending) -> Step {
    let actions = status.map(notify).into_iter();
    let actions = actions.chain([Action::Close(failure)]);
    (Phase::NonExistent, actions.collect())
}

fn propose(proposal: &Proposal, restart: Option<RestartTimers>) -> Action {
    let initialization = proposal.initialization(restart);
    Action::Send(Body::Initialization(Box::new(initialization)))
}

fn notify_error(error: &DecodeError) -> Action {
    Action::Send(Body::Notification(error.notification()))
}

fn notify(status: Status) -> Action {
    Action::Send(Body::Notification(status.into()))
}
