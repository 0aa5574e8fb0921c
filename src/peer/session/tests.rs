//! Tests of the machine, by state and event, and of negotiation, by parameter.

use super::*;
use crate::wire::Advertisement::{self, OnDemand, Unsolicited};
use crate::wire::{
    CircuitParameters, DlciLength, Initialization, Label, LabelSet, Status, UnknownMessage,
};

const ALL_STATES: [State; 4] = [
    State::Initialized,
    State::OpenSent,
    State::OpenRec,
    State::Operational,
];

fn id(text: &str) -> LdpId {
    text.parse().unwrap()
}

fn ours() -> Proposal {
    Proposal {
        local: id("192.0.2.5:0"),
        peer: id("192.0.2.9:0"),
        keepalive_time: 180,
        advertisement: Unsolicited,
        merges: true,
        end_of_lib_time: Duration::from_secs(60),
        path_vector_limit: None,
        circuits: None,
    }
}

fn theirs() -> Initialization {
    Initialization::new(ours().local, 30)
}

fn received(body: Body) -> Event {
    Event::Received(Message { id: 7, body })
}

fn initialization(parameters: Initialization) -> Body {
    Body::Initialization(Box::new(parameters))
}

fn notification(code: StatusCode) -> Body {
    Body::Notification(Status::new(code).into())
}

/// The error that a PDU with this one message gives.
fn malformed(message: [u8; 8]) -> Event {
    let datagram = [&[0, 1, 0, 14, 192, 0, 2, 9, 0, 0][..], &message].concat();
    let error = Pdu::from_datagram(&datagram).unwrap().next().unwrap();
    Event::Malformed(error.unwrap_err())
}

fn machine_in(state: State) -> Machine {
    let mut machine = Machine::default();
    machine.handle(Event::Pdu(ours().peer));
    let way = [
        Event::Matched(ours(), None),
        received(initialization(theirs())),
        received(Body::KeepAlive),
    ];
    for event in way {
        if machine.state() != state {
            machine.handle(event);
        }
    }
    assert_eq!(machine.state(), state);
    machine
}

/// The statuses that the event makes the machine send, and the cause with which it then closes.
fn ending(mut machine: Machine, event: Event) -> (Vec<StatusCode>, Cause) {
    let mut actions = machine.handle(event);
    assert_eq!(machine.state(), State::NonExistent);
    let Some(Action::Close(failure)) = actions.pop() else {
        panic!("not closed");
    };
    let code = |action| match action {
        Action::Send(Body::Notification(notification)) => notification.status.code,
        other => panic!("{other:?} is no Notification"),
    };
    (actions.into_iter().map(code).collect(), failure.cause)
}

#[test]
fn the_active_role_speaks_first() {
    let mut machine = Machine::default();
    let proposal = initialization(Initialization {
        capabilities: crate::wire::Capabilities::ALL,
        ..Initialization::new(ours().peer, 180)
    });
    let actions = machine.handle(Event::Matched(ours(), None));
    assert_eq!(actions, [Action::Send(proposal)]);
    let actions = machine.handle(received(initialization(theirs())));
    assert_eq!(actions, [Action::Send(Body::KeepAlive)]);
    let agreement = ours().negotiate(&theirs()).unwrap();
    let actions = machine.handle(received(Body::KeepAlive));
    assert_eq!(actions, [Action::Open(agreement)]);
}

#[test]
fn the_passive_role_reads_nothing_more_until_it_has_its_adjacency() {
    let mut machine = machine_in(State::Initialized);
    let (peer, receiver) = (ours().peer, ours().local);
    let actions = machine.handle(received(initialization(theirs())));
    assert_eq!(actions, [Action::Match { peer, receiver }]);
    assert!(!machine.wants_input());

    let replies = [initialization(ours().initialization(None)), Body::KeepAlive];
    let actions = machine.handle(Event::Matched(ours(), None));
    assert_eq!(actions, replies.map(Action::Send));
    assert_eq!(machine.state(), State::OpenRec);
    assert!(machine.wants_input());
}

#[test]
fn either_role_answers_unacceptable_parameters_with_only_their_status() {
    let bad = || {
        let keepalive_time = 0;
        received(initialization(Initialization {
            keepalive_time,
            ..theirs()
        }))
    };
    let mut passive = machine_in(State::Initialized);
    passive.handle(bad());
    let codes = vec![StatusCode::REJECTED_BAD_KEEPALIVE_TIME];
    let expected = (codes, Cause::RejectedByUs);
    assert_eq!(ending(passive, Event::Matched(ours(), None)), expected);
    assert_eq!(ending(machine_in(State::OpenSent), bad()), expected);
}

#[test]
fn a_message_out_of_turn_gets_shutdown() {
    let unknown = Body::Unknown(UnknownMessage {
        code: 0x3f00,
        parameters: Default::default(),
    });
    let address = Body::Address(AddressList::V4(vec![]));
    for (state, body, cause) in [
        (State::Initialized, Body::KeepAlive, Cause::RejectedByUs),
        (State::Initialized, unknown, Cause::RejectedByUs),
        (State::OpenSent, Body::KeepAlive, Cause::RejectedByUs),
        (State::OpenRec, address, Cause::RejectedByUs),
        (
            State::OpenRec,
            initialization(theirs()),
            Cause::RejectedByUs,
        ),
        (
            State::Operational,
            initialization(theirs()),
            Cause::ProtocolError,
        ),
    ] {
        let outcome = ending(machine_in(state), received(body));
        assert_eq!(outcome, (vec![StatusCode::SHUTDOWN], cause), "{state}");
    }
}

#[test]
fn a_fatal_notification_closes_and_only_shutdown_is_answered() {
    for state in ALL_STATES {
        let cause = match state {
            State::Operational => Cause::ClosedByPeer,
            _ => Cause::RejectedByPeer,
        };
        let told = |code| ending(machine_in(state), received(notification(code)));
        assert_eq!(told(StatusCode::INTERNAL_ERROR), (vec![], cause));
        let shutdown = StatusCode::SHUTDOWN;
        assert_eq!(told(shutdown), (vec![shutdown], cause));
    }
}

#[test]
fn a_timeout_a_foreign_pdu_or_a_bad_length_ends_any_state() {
    for state in ALL_STATES {
        let codes = |event| ending(machine_in(state), event).0;
        assert_eq!(codes(Event::Timeout), [StatusCode::KEEPALIVE_TIMER_EXPIRED]);
        let foreign = Event::Pdu(id("192.0.2.9:1"));
        assert_eq!(codes(foreign), [StatusCode::BAD_LDP_IDENTIFIER]);
        let overrun = malformed([2, 1, 0, 99, 0, 0, 0, 1]);
        assert_eq!(codes(overrun), [StatusCode::BAD_MESSAGE_LENGTH]);
    }
}

#[test]
fn an_advisory_error_is_survived_only_when_operational() {
    let unknown = || malformed([0x0f, 0x0f, 0, 4, 0, 0, 0, 9]);
    let code = StatusCode::UNKNOWN_MESSAGE_TYPE;
    let mut machine = machine_in(State::Operational);
    let reply = Body::Notification(Status::about(code, 9, 0x0f0f).into());
    assert_eq!(machine.handle(unknown()), [Action::Send(reply)]);
    assert_eq!(machine.state(), State::Operational);

    let (codes, _) = ending(machine_in(State::OpenRec), unknown());
    assert_eq!(codes, [code, StatusCode::SHUTDOWN]);
}

#[test]
fn a_closed_machine_does_nothing() {
    let mut machine = machine_in(State::Operational);
    machine.handle(Event::Timeout);
    for event in [
        Event::Timeout,
        Event::Matched(ours(), None),
        received(Body::KeepAlive),
    ] {
        assert_eq!(machine.handle(event), []);
    }
}

fn atm(vci: std::ops::RangeInclusive<u16>) -> LabelSet {
    LabelSet::atm(0..=0, vci).unwrap()
}

fn offering(labels: LabelSet, unidirectional: bool) -> Initialization {
    let circuits = Some(CircuitParameters {
        merge: true,
        vp_merge: false,
        unidirectional,
        labels,
    });
    Initialization {
        circuits,
        ..theirs()
    }
}

#[test]
fn the_lesser_keepalive_time_and_pdu_length_win() {
    for (proposed, agreed) in [((30, 512), (30, 512)), ((600, 9000), (180, 4096))] {
        let mut theirs = theirs();
        (theirs.keepalive_time, theirs.max_pdu_length) = proposed;
        let agreement = ours().negotiate(&theirs).unwrap();
        assert_eq!((agreement.keepalive_time, agreement.max_pdu_length), agreed);
    }
}

#[test]
fn a_difference_of_mode_is_settled_by_the_kind_of_link() {
    let settle = |on_atm: bool, merges, advertisement, other: Advertisement| {
        let mut theirs = offering(atm(33..=99), false);
        theirs.advertisement = other;
        theirs.circuits.take_if(|_| !on_atm);
        let ours = Proposal {
            advertisement,
            merges,
            circuits: on_atm.then(|| atm(33..=99)),
            ..ours()
        };
        let outcome = ours.negotiate(&theirs);
        outcome.map(|a| a.advertisement).map_err(|(code, _)| code)
    };
    assert_eq!(settle(false, true, OnDemand, Unsolicited), Ok(Unsolicited));
    assert_eq!(settle(false, true, Unsolicited, OnDemand), Ok(Unsolicited));
    assert_eq!(settle(false, false, OnDemand, OnDemand), Ok(OnDemand));
    assert_eq!(settle(true, true, Unsolicited, OnDemand), Ok(OnDemand));
    assert_eq!(settle(true, false, OnDemand, Unsolicited), Ok(OnDemand));
    assert_eq!(
        settle(true, true, Unsolicited, Unsolicited),
        Ok(Unsolicited)
    );
    let rejected = Err(StatusCode::REJECTED_ADVERTISEMENT_MODE);
    assert_eq!(settle(false, false, OnDemand, Unsolicited), rejected);
}

#[test]
fn an_unsolicited_circuit_session_needs_a_peer_that_merges_and_has_no_graceful_restart() {
    let ours = Proposal {
        advertisement: Unsolicited,
        circuits: Some(atm(33..=99)),
        ..ours()
    };
    let (reconnect, recovery) = (Duration::from_secs(60), Duration::ZERO);
    let restart = Some(crate::wire::RestartTimers {
        reconnect,
        recovery,
    });
    let mut theirs = offering(atm(33..=99), false);
    (theirs.advertisement, theirs.restart) = (Unsolicited, restart);
    assert_eq!(ours.negotiate(&theirs).unwrap().graceful_restart(), None);
    assert_eq!(ours.initialization(restart).restart, None);

    theirs.circuits.as_mut().unwrap().merge = false;
    let (code, _) = ours.negotiate(&theirs).unwrap_err();
    assert_eq!(code, StatusCode::REJECTED_ADVERTISEMENT_MODE);
}

#[test]
fn circuits_come_from_the_intersection_and_the_larger_identifier_takes_the_odd() {
    for (peer, unidirectional, expected) in [
        ("192.0.2.9:1", false, &[40, 41, 42, 43][..]),
        ("192.0.2.9:1", true, &[40, 42]),
        ("192.0.2.1:1", true, &[41, 43]),
    ] {
        let ours = Proposal {
            peer: id(peer),
            circuits: Some(atm(33..=43)),
            ..ours()
        };
        let agreed = ours.negotiate(&offering(atm(40..=99), unidirectional));
        let labels = agreed.unwrap().circuits.unwrap();
        let labels: Vec<_> = (0..labels.len()).map(|n| labels.nth(n)).collect();
        let expected: Vec<_> = expected.iter().map(|&vci| Label::atm(0, vci)).collect();
        assert_eq!(labels, expected);
    }
}

#[test]
fn labels_that_cannot_meet_are_rejected() {
    let frame_relay = LabelSet::frame_relay(33..=43, DlciLength::Ten).unwrap();
    for (circuits, theirs) in [
        (Some(atm(33..=43)), offering(atm(44..=99), false)),
        (Some(atm(33..=43)), offering(frame_relay, false)),
        (Some(atm(33..=43)), theirs()),
        (None, offering(atm(33..=43), false)),
    ] {
        let refusal = Proposal { circuits, ..ours() }.negotiate(&theirs);
        assert_eq!(refusal.unwrap_err().0, StatusCode::REJECTED_LABEL_RANGE);
    }
}

#[test]
fn loop_detection_is_announced_and_a_difference_is_no_reason_to_reject() {
    let ours = Proposal {
        path_vector_limit: Some(32),
        ..ours()
    };
    let sent = ours.initialization(None);
    assert_eq!((sent.loop_detection, sent.path_vector_limit), (true, 32));
    let agreement = ours.negotiate(&theirs()).unwrap();
    assert_eq!(agreement.peer_path_vector_limit, None);
}

#[test]
fn operational_an_unreadable_initialization_ends_the_session() {
    let mut machine = machine_in(State::Operational);
    machine.handle(malformed([2, 0, 0, 4, 0, 0, 0, 1]));
    assert_eq!(machine.state(), State::NonExistent);
}
