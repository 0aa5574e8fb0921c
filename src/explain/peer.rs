//! The chain of a session: adjacency, transport connection, initialization (RFC 5036 2.5).

use std::net::{IpAddr, Ipv4Addr};

use super::RouterState;
use super::chain::{self, Chain, Explanation, Fault, join};
use crate::peer::{
    AdjacencyView, Cause, Failure, InterfaceState, InterfaceView, NeighborView, Protection,
    Restart, StallView, State,
};
use crate::wire::{Advertisement, Family};

const GTSM_ADVICE: &str = "make the route between the transport addresses direct, \
    or write `gtsm = false` in its [[neighbor]]; over IPv6, turn it off at the peer too";

pub fn explain(lsr: Ipv4Addr, space: Option<u16>, router: &RouterState) -> Explanation {
    let is_meant = |n: &&NeighborView| n.peer.lsr == lsr && space.is_none_or(|s| s == n.peer.space);
    // If the LSR has several label spaces, prefer one that sends Hellos and yet has no session.
    let urgency = |n: &&NeighborView| {
        let is_heard = router.adjacencies.iter().any(|a| a.peer == n.peer);
        (!is_heard, n.state == State::Operational)
    };
    let mut chain = Chain::default();
    match router.neighbors.iter().filter(is_meant).min_by_key(urgency) {
        Some(neighbor) => {
            let outcome = walk(neighbor, router, &mut chain);
            chain.conclude(neighbor.peer.to_string(), outcome)
        }
        None => {
            let subject = format!("{lsr}:{}", space.unwrap_or(0));
            let fault = no_adjacency(
                Cause::NoHello,
                "no Hello has come from it",
                router,
                &mut chain,
            );
            chain.conclude(subject, Err(fault))
        }
    }
}

fn walk(peer: &NeighborView, router: &RouterState, chain: &mut Chain) -> Result<String, Fault> {
    if peer.restart == Some(Restart::Reconnecting) {
        chain.note(
            "restart",
            "it may be restarting, so its labels stay in use, stale",
        );
    }
    let heard = Vec::from_iter(router.adjacencies.iter().filter(|a| a.peer == peer.peer));
    if heard.is_empty() {
        note_loss(peer, chain);
        return Err(match peer.why_down() {
            Some(Failure { cause, text, .. }) => no_adjacency(*cause, text, router, chain),
            None => no_adjacency(Cause::NoHello, "its Hellos have ceased", router, chain),
        });
    }
    for adjacency in heard {
        let source = adjacency.source;
        match &adjacency.interface {
            Some(name) => chain.holds("adjacency", format!("Hellos from {source} on {name}")),
            None => chain.holds("adjacency", format!("targeted Hellos from {source}")),
        }
    }
    let remote = peer.transport_address;
    let local = remote.and_then(|remote| router.config.transport(Family::of(remote)));
    let Some((local, remote)) = local.zip(remote) else {
        note_loss(peer, chain);
        return Err(without_transport(peer, router, chain));
    };
    let connection = match remote < local {
        true => format!("we connect from {local} to {remote}"),
        false => format!("it connects from {remote} to {local}"),
    };
    if let Some(advertisement) = peer.advertisement {
        operational(peer, advertisement, connection, chain);
        return match peer.stall {
            Some(stall) => Err(stalled(stall)),
            None => Ok("the session is operational".into()),
        };
    }
    note_loss(peer, chain);
    Err(no_session(peer, remote, connection, chain))
}

fn operational(
    peer: &NeighborView,
    advertisement: Advertisement,
    connection: String,
    chain: &mut Chain,
) {
    chain.holds(
        "transport",
        connection + if peer.gtsm { ", under GTSM" } else { "" },
    );
    match peer.session_protection {
        Some(Protection::Unanswered) => {
            chain.note("protection", "it does not answer our targeted Hellos")
        }
        Some(Protection::Holding) => chain.note(
            "protection",
            "its links are gone, and the session will end in time",
        ),
        Some(Protection::Ready) | None => {}
    }
    let uptime = peer.uptime_seconds;
    chain.holds("session", format!("{advertisement}, up for {uptime} s"));
    if peer.restart == Some(Restart::Recovering) {
        chain.note(
            "restart",
            "its labels of the last session stay until its recovery time ends",
        );
    }
    note_loss(peer, chain);
}

fn note_loss(peer: &NeighborView, chain: &mut Chain) {
    if let Some(loss) = &peer.last_loss {
        let (flaps, time, failure) = (peer.flaps, &loss.time, &loss.failure);
        chain.note("history", format!("flaps: {flaps}; at {time}: {failure}"));
    }
}

/// The session is operational, and yet what we send does not arrive.
fn stalled(stall: StallView) -> Fault {
    let cause = match stall.suggests_mtu() {
        true => Cause::ConnectionStalled,
        false => Cause::KeepaliveExpired,
    };
    chain::Cause::Peer(Cause::ConnectionStalled).at("delivery", stall.to_string(), advice(cause))
}

/// Why a peer has no session, although it has an adjacency and the transport address `remote`.
fn no_session(peer: &NeighborView, remote: IpAddr, connection: String, chain: &mut Chain) -> Fault {
    // What ended an earlier adjacency is no longer in the way.
    let is_current = |failure: &&Failure| {
        use Cause::*;
        !matches!(failure.cause, HoldExpired | LinkDown | HelloRejected)
    };
    let Some(failure @ Failure { cause, text, .. }) = peer.why_down().filter(is_current) else {
        let text = format!("{connection}, and no attempt has ended yet");
        let advice = "ask again in a few seconds";
        return chain::Cause::Peer(Cause::NoConnection).at("transport", text, advice);
    };
    if failure.by_gtsm {
        return chain::Cause::Peer(*cause).at("transport", text.clone(), GTSM_ADVICE);
    }
    if matches!(
        cause,
        Cause::TransportUnreachable | Cause::NoConnection | Cause::KeepaliveExpired
    ) {
        if peer.gtsm {
            chain.note(
                "GTSM",
                "negotiated: each end drops segments that have crossed a router; \
                 for a route that does, write `gtsm = false` in its [[neighbor]]",
            );
        } else if remote.is_ipv6() {
            chain.note(
                "GTSM",
                "off here, but over IPv6 the peer may enforce it all the same",
            );
        }
    }
    match cause {
        Cause::TransportAddressNotLocal
        | Cause::TransportAddressClash
        | Cause::TransportUnreachable
        | Cause::NoConnection => fault("transport", *cause, text),
        _ => {
            chain.holds("transport", connection);
            fault("session", *cause, text)
        }
    }
}

/// The peer is dual-stack, and its adjacencies allow no session (RFC 7552 6.1.1).
fn without_transport(peer: &NeighborView, router: &RouterState, chain: &mut Chain) -> Fault {
    if let Some(Failure {
        cause: cause @ (Cause::RejectedByUs | Cause::HelloRejected),
        text,
        ..
    }) = peer.why_down()
    {
        return fault("adjacency", *cause, text);
    }
    // Only the family that is not preferred has an adjacency.
    let is_ipv4 = |it: &AdjacencyView| it.peer == peer.peer && it.source.is_ipv4();
    let preferred = match router.adjacencies.iter().any(is_ipv4) {
        true => Family::Ipv6,
        false => Family::Ipv4,
    };
    let has_preferred = |adjacency: &AdjacencyView| match &adjacency.interface {
        Some(name) => {
            (router.config.interface(name)).is_some_and(|it| it.hello_families().has(preferred))
        }
        None => (router.config.target_addresses()).any(|it| Family::of(it) == preferred),
    };
    let mut heard = router.adjacencies.iter().filter(|it| it.peer == peer.peer);
    if !heard.any(has_preferred) {
        let text = format!(
            "both ends prefer {preferred} as transport, and no {preferred} Hello goes from here to it"
        );
        let advice = format!(
            "give the link {preferred}, add an {preferred} [[target]], \
             or change `transport-preference` at both ends"
        );
        return chain::Cause::Peer(Cause::NoHello).at("adjacency", text, advice);
    }
    chain.note(
        "dual stack",
        "if its end of the link has one family, name that one in our `address-families` for the link",
    );
    let text = format!(
        "both ends prefer {preferred} as transport, and no {preferred} Hello comes from it"
    );
    no_adjacency(Cause::NoHello, &text, router, chain)
}

/// Explains a missing adjacency. The peer could be on any interface, so the problems of all
/// interfaces are noted.
fn no_adjacency(cause: Cause, text: &str, router: &RouterState, chain: &mut Chain) -> Fault {
    for problem in router.interfaces.iter().filter_map(interface_problem) {
        chain.note("interface", problem);
    }
    fault("adjacency", cause, text)
}

/// What may keep an interface from having an adjacency.
pub fn interface_problem(interface: &InterfaceView) -> Option<String> {
    let name = &interface.name;
    if interface.state != InterfaceState::Up {
        return Some(format!("{name} is {}", interface.state));
    }
    if let Some(error) = &interface.error {
        return Some(format!("{name} cannot send Hellos: {error}"));
    }
    let rejected = &interface.hellos_rejected;
    let reasons = rejected.iter().map(|(why, count)| format!("{count} {why}"));
    (!rejected.is_empty()).then(|| format!("{name} has rejected Hellos: {}", join(reasons)))
}

fn fault(link: &'static str, cause: Cause, text: &str) -> Fault {
    chain::Cause::Peer(cause).at(link, text.into(), advice(cause))
}

fn advice(cause: Cause) -> &'static str {
    match cause {
        Cause::NoHello => {
            "check that both ends run LDP on the link, or have a [[target]], and that UDP passes"
        }
        Cause::HelloRejected => "change the setting that rejects it, here or at the peer",
        Cause::TransportAddressNotLocal => {
            "put the address on an interface, usually the loopback, or name one that is there"
        }
        Cause::TransportAddressClash => {
            "give each router one `transport-address`, which is its own and no other's"
        }
        Cause::TransportUnreachable | Cause::NoConnection => {
            "ping between the transport addresses. If that fails, give each a route to the other. \
             If it works, a firewall or a password is likely: the kernel drops a segment with a \
             wrong or missing MD5 signature in silence"
        }
        Cause::RejectedByPeer => "the peer's log says what it objects to; make the two ends agree",
        Cause::RejectedByUs => "make the settings of the two ends agree",
        Cause::KeepaliveExpired => {
            "Hellos pass and TCP does not: check the route between the transport addresses, \
             its MTU, and the peer's load"
        }
        Cause::ConnectionStalled => {
            "small packets pass and large ones are lost: give both ends of each link on the path \
             the same MTU, with room for labels, and try `ping -M do -s SIZE` between the \
             transport addresses"
        }
        Cause::RouteNotDirect => GTSM_ADVICE,
        Cause::HoldExpired => {
            "check that the peer is running, and that the link carries its Hellos"
        }
        Cause::LinkDown => "bring the interface up",
        Cause::ConnectionLost | Cause::ClosedByPeer => "the peer's log says why it closed",
        Cause::ProtocolError => "capture the session, and report it to the peer's maker",
        Cause::PeerNotReading => "check the peer's load, and the path to it for loss",
        Cause::InternalError => "it is tried again by itself; the log has the failure to report",
        Cause::Shutdown => "this router ended it; `lsrd show events` says when",
    }
}
