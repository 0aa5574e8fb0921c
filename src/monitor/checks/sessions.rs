//! Sessions that should be up, and are not.

use std::collections::BTreeSet;
use std::time::Duration;

use super::explained;
use crate::explain::RouterState;
use crate::peer::{Cause, NeighborView, Restart, State, TARGETED};
use crate::status::{Kind, Problem, Tally, age};
use crate::wire::LdpId;

/// This many recent failures make a session flapping.
const FLAPS: usize = 3;
/// The most peers that are explained in one review.
const MAX_PEERS: usize = 512;

/// The peers that should have a session: those that are heard, those whose Hellos keep being
/// rejected, and those that were lost and that the configuration still provides for.
fn expected<'a>(state: &'a RouterState) -> impl Iterator<Item = &'a NeighborView> {
    let heard = BTreeSet::<LdpId>::from_iter(state.adjacencies.iter().map(|it| it.peer));
    state.neighbors.iter().filter(move |neighbor| {
        let is_provided_for =
            || neighbor.is_sought_by(state.config) || neighbor.interfaces.iter().eq([TARGETED]);
        heard.contains(&neighbor.peer)
            || is_rejected(neighbor, state)
            || neighbor.flaps > 0 && is_provided_for()
    })
}

/// Whether a Hello of the peer was rejected within the hold time.
fn is_rejected(neighbor: &NeighborView, state: &RouterState) -> bool {
    let timers = &state.config.timers;
    let hold = match neighbor.interfaces.iter().eq([TARGETED]) {
        true => timers.targeted_hello_hold,
        false => timers.hello_hold,
    };
    neighbor.obstacle.as_ref().is_some_and(|obstacle| {
        matches!(obstacle.failure.cause, Cause::HelloRejected | Cause::TransportAddressClash)
            // The time of the rejection is rounded down to a second.
            && age(&obstacle.time) < hold + Duration::from_secs(1)
    })
}

pub fn session_tally(state: &RouterState) -> Tally {
    Tally::of(expected(state).map(|it| it.state == State::Operational))
}

pub fn sessions(state: &RouterState) -> Vec<Problem> {
    let is_troubled = |it: &&NeighborView| it.state != State::Operational || it.stall.is_some();
    let troubled = expected(state).filter(is_troubled).take(MAX_PEERS);
    let troubled = troubled.filter_map(|neighbor| Some((neighbor, trouble(neighbor, state)?)));
    let flapping = expected(state).filter(|it| it.recent_failures >= FLAPS);
    let flapping = flapping
        .take(MAX_PEERS)
        .map(|it| (it, flapping_problem(it)));
    let about = |(neighbor, problem): (&NeighborView, Problem)| Problem {
        peer: Some(neighbor.peer),
        interface: (neighbor.interfaces.iter().find(|it| *it != TARGETED)).cloned(),
        ..problem
    };
    troubled.chain(flapping).map(about).collect()
}

fn trouble(neighbor: &NeighborView, state: &RouterState) -> Option<Problem> {
    let kind = match neighbor.state {
        State::Operational => Kind::SessionStalled,
        _ if is_rejected(neighbor, state) => Kind::HellosRejected,
        _ => Kind::SessionDown,
    };
    let mut problem = explained(kind, state.explain_session(neighbor.peer))?;
    if let Some(loss) = (neighbor.last_loss.as_ref()).filter(|_| kind == Kind::SessionDown) {
        problem.since = loss.time.clone();
        problem.advice += &format!(
            ". If the peer is retired, remove its interface and reload, or run `lsrd clear neighbor {}`",
            neighbor.peer.lsr
        );
    }
    Some(problem)
}

fn flapping_problem(neighbor: &NeighborView) -> Problem {
    let (count, last) = (neighbor.recent_failures, neighbor.last_loss.as_ref());
    let last = last.map_or("", |loss| &loss.failure.text);
    Problem::new(
        Kind::SessionFlapping,
        "repeated-failures",
        format!("its session failed {count} times in 15 minutes; the last end: {last}"),
        "check the link for errors, and the peer for load and restarts",
        format!("lsrd show events --peer {}", neighbor.peer.lsr),
    )
}

/// Finds a router that should have peers, and has none.
pub fn isolation(state: &RouterState) -> Option<Problem> {
    let forwards = |it: &NeighborView| {
        it.state == State::Operational || it.restart == Some(Restart::Reconnecting)
    };
    let seeks_peers = !state.interfaces.is_empty() || !state.config.targets.is_empty();
    (seeks_peers && !state.neighbors.iter().any(forwards)).then(|| {
        Problem::new(
            Kind::Isolated,
            "no-session",
            "this router has no LDP session at all, so no LSP starts or passes here",
            "fix the links and sessions that the other problems name",
            "lsrd status",
        )
    })
}
