//! The links that the IGP is told to avoid, which may be why a route takes the way that it does.

use super::chain::{Explanation, Verdict};
use crate::peer::{IgpState, SyncState, SyncView};
use crate::wire::LdpId;

/// Adds a note for each link that is drained or costed out, before any step that is broken. The
/// explanation of a peer gets only the links of that peer.
pub fn add_steps(explanation: &mut Explanation, links: &[SyncView]) {
    let peer = explanation.subject.parse::<LdpId>().ok();
    let is_relevant = |link: &&SyncView| {
        peer.is_none_or(|peer| link.ready.contains(&peer) || link.awaited.contains(&peer))
    };
    for text in links.iter().filter(is_relevant).filter_map(describe) {
        explanation.add_step("IGP sync", Verdict::Note, text);
    }
}

fn describe(link: &SyncView) -> Option<String> {
    let name = &link.interface;
    if link.drained {
        return Some(format!("{name} is drained; `lsrd undrain` ends that"));
    }
    let reason = match link.state {
        _ if link.igp != IgpState::Listening => return None,
        SyncState::Ready | SyncState::Preserved | SyncState::LinkDown => return None,
        SyncState::NoLdp => "it has no [[interface]]; add one, or turn `mpls ldp-sync` off for it",
        SyncState::CarriesNoLabels => "it carries no labels",
        SyncState::NoNeighbor => "no LDP neighbor is heard on it",
        SyncState::NoSession => "its neighbor has no session",
        SyncState::AwaitingLabels => "its neighbor's labels are still arriving",
        SyncState::AwaitingNeighbors => "some of its neighbors are not ready yet",
    };
    Some(format!("the IGP is told to avoid {name}: {reason}"))
}
