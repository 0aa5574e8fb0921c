//! The series of the latest findings. A scrape only writes them out, and asks no actor.

use std::collections::{BTreeMap, BTreeSet};

use crate::config::Config;
use crate::peer::{Directory, NeighborView, TARGETED};
use crate::router::Handle;
use crate::status::{Findings, Problem, Severity, Status, WatchState, WatchedLsp};
use crate::telemetry::metrics::{
    INTERFACE_INFO, LSPS_DOWN, PEER_INFO, PROBLEM, ROUTER_DRAINED, SESSION_DRAINED, WATCHED_PROBES,
    WATCHED_RTT, WATCHED_UP,
};
use crate::wire::LdpId;

/// The causes whose series start at zero. Any other cause has a series while it occurs.
const USUAL_CAUSES: [&str; 7] = [
    "filtered",
    "next-hop-not-a-peer",
    "no-label-from-next-hop",
    "no-route",
    "other",
    "packets-lost",
    "session-down",
];

pub fn register(router: &Handle) {
    // The metrics belong to the handle, so the function must not hold the handle itself.
    let (board, configs) = (router.board().clone(), router.watch_config());
    let directory = router.directory().clone();
    router.metrics().append_to_scrapes(move |text| {
        let (findings, config) = (board.latest(), configs.borrow().clone());
        write_problems(&findings.status.problems, text);
        write_causes(&findings, text);
        write_watched(&findings.watched, text);
        write_peers(&findings.status, &directory, &config, text);
        INTERFACE_INFO.write_head(text);
        for interface in &config.interfaces {
            let description = interface.description.as_deref().unwrap_or_default();
            INTERFACE_INFO.write_series(text, [&interface.name, description], 1);
        }
    });
}

fn write_problems(problems: &[Problem], text: &mut String) {
    PROBLEM.write_head(text);
    for problem in problems.iter().filter(|it| it.severity != Severity::Info) {
        let peer = problem.peer.map(|it| it.to_string());
        let fec = problem.fec.map(|it| it.to_string());
        let [peer, interface, fec, name, description] = [
            &peer,
            &problem.interface,
            &fec,
            &problem.name,
            &problem.description,
        ]
        .map(|value| value.as_deref().unwrap_or_default());
        let (kind, severity, cause) = (
            problem.kind.into(),
            problem.severity.into(),
            &*problem.cause,
        );
        let labels = [
            kind,
            severity,
            cause,
            peer,
            interface,
            fec,
            name,
            description,
        ];
        PROBLEM.write_series(text, labels, 1);
    }
}

fn write_causes(findings: &Findings, text: &mut String) {
    let mut counts = BTreeMap::from(USUAL_CAUSES.map(|cause| (cause, 0)));
    counts.extend((findings.down_by_cause.iter()).map(|(cause, &count)| (&**cause, count)));
    LSPS_DOWN.write_head(text);
    for (cause, count) in counts {
        LSPS_DOWN.write_series(text, [cause], count);
    }
}

fn write_watched(lsps: &[WatchedLsp], text: &mut String) {
    let named = Vec::from_iter(lsps.iter().map(|lsp| (lsp.fec.to_string(), lsp)));
    WATCHED_UP.write_head(text);
    for (fec, lsp) in &named {
        WATCHED_UP.write_series(text, [fec], u8::from(lsp.state != WatchState::Down));
    }
    WATCHED_PROBES.write_head(text);
    for (fec, lsp) in &named {
        WATCHED_PROBES.write_series(text, [fec, "answered"], lsp.answered);
        WATCHED_PROBES.write_series(text, [fec, "lost"], lsp.lost);
        WATCHED_PROBES.write_series(text, [fec, "unanswered"], lsp.unanswered);
    }
    WATCHED_RTT.write_head(text);
    for (fec, lsp) in &named {
        (lsp.rtt_seconds).inspect(|seconds| WATCHED_RTT.write_series(text, [fec], seconds));
    }
}

/// The label `ends` is the same on both routers of a session. By it, an alert rule finds out that
/// the other end is drained.
fn write_peers(status: &Status, directory: &Directory, config: &Config, text: &mut String) {
    ROUTER_DRAINED.write_head(text);
    let router_id = config.router_id.to_string();
    ROUTER_DRAINED.write_series(text, [&router_id], u8::from(status.router_drained));

    let neighbors = directory.neighbors();
    let undrained = neighbors.iter().filter(|it| !is_drained(it, status));
    let undrained = BTreeSet::from_iter(undrained.map(|it| it.peer));
    let peers = BTreeSet::from_iter(neighbors.iter().map(|it| it.peer));
    SESSION_DRAINED.write_head(text);
    for peer in &peers {
        let (low, high) = (
            peer.lsr.min(config.router_id),
            peer.lsr.max(config.router_id),
        );
        let (name, ends) = (peer.to_string(), format!("{low}-{high}"));
        SESSION_DRAINED.write_series(text, [&name, &ends], u8::from(!undrained.contains(peer)));
    }
    let heard = BTreeSet::from_iter(peers.iter().map(|peer| peer.lsr));
    let unheard = (config.neighbors.iter().map(|it| it.lsr_id)).filter(|lsr| !heard.contains(lsr));
    PEER_INFO.write_head(text);
    for peer in peers
        .into_iter()
        .chain(unheard.map(|lsr| LdpId { lsr, space: 0 }))
    {
        let description = (config.neighbor(peer.lsr)).and_then(|it| it.description.as_deref());
        PEER_INFO.write_series(
            text,
            [&peer.to_string(), description.unwrap_or_default()],
            1,
        );
    }
}

/// Whether the router is drained, or every link on which the peer is heard.
pub fn is_drained(neighbor: &NeighborView, status: &Status) -> bool {
    let links = || neighbor.interfaces.iter().filter(|name| *name != TARGETED);
    status.router_drained
        || links().next().is_some() && links().all(|name| status.drained.contains(name))
}
