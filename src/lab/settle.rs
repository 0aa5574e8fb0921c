//! When a network has settled, and what it lacks until then.

use super::topology::{RouterIndex, Topology};

/// What one router says of itself. A stopped router has the default status.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Status {
    pub busy: bool,
    pub sessions: Vec<Session>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Session {
    pub peer: RouterIndex,
    /// The message counts, which only an operational session has.
    pub counts: Option<Counts>,
    pub last_error: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counts {
    pub sent: u64,
    pub received: u64,
}

/// A line for each condition that is not met: a session for every link that is up and for every
/// pseudowire but no other, no message under way, and no router with work to do.
pub fn missing(topology: &Topology, statuses: &[Status]) -> Vec<String> {
    let mut lines = Vec::new();
    for ([near, far], is_wanted) in topology.sessions() {
        let ends = [(near, far), (far, near)].map(|(router, peer)| {
            let mut sessions = statuses[router].sessions.iter();
            sessions.find(|session| session.peer == peer)
        });
        let names = [near, far].map(|end| topology.name(end));
        let problem = problem(is_wanted, names, ends);
        let [near, far] = names;
        lines.extend(
            problem.map(|problem| format!("the session between {near} and {far} {problem}")),
        );
    }
    let busy = (0..statuses.len()).filter(|&router| statuses[router].busy);
    lines.extend(busy.map(|router| format!("{} is still busy", topology.name(router))));
    lines
}

fn problem(is_wanted: bool, names: [&str; 2], ends: [Option<&Session>; 2]) -> Option<String> {
    match (is_wanted, ends.map(|end| end?.counts)) {
        (false, [None, None]) => None,
        (false, _) => Some("is still up, though its link is down".into()),
        (true, [Some(near), Some(far)]) => {
            let under_way = near.sent.abs_diff(far.received) + far.sent.abs_diff(near.received);
            (under_way > 0).then(|| format!("has messages under way ({under_way})"))
        }
        (true, _) => {
            let reasons = names.iter().zip(ends).filter_map(|(name, end)| {
                Some(format!("; {name} says: {}", end?.last_error.as_ref()?))
            });
            Some(format!("is not up{}", reasons.collect::<String>()))
        }
    }
}
