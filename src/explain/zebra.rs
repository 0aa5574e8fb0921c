//! Whether FRR's zebra has a FEC's labels, so that BGP can resolve next hops over the LSP.

use super::chain::{Explanation, Verdict};
use crate::zebra::{Handover, State};

/// Adds a step about zebra, before any link that is broken. The LSP itself does not need zebra.
/// `handover` is None unless this router imposes a label for the FEC and has a session with zebra.
pub fn add_step(explanation: &mut Explanation, state: State, handover: Option<Handover>) {
    let (verdict, text) = match (state, handover) {
        (State::Faulty(fault), _) => {
            let text = format!("{fault}, so BGP cannot use the LSP; {}", fault.advice());
            (Verdict::Note, text)
        }
        (State::Connected(_), Some(handover)) => describe(handover),
        _ => return,
    };
    explanation.add_step("zebra", verdict, text);
}

fn describe(handover: Handover) -> (Verdict, String) {
    let reason = match handover {
        Handover::Given { labelled, hops } if labelled == hops => {
            let text = "given the labels, so BGP can use the LSP";
            return (Verdict::Ok, text.into());
        }
        Handover::Given { labelled, hops } => {
            let text = format!(
                "given labels for {labelled} of {hops} next hops; VPN packets are lost on the others"
            );
            return (Verdict::Note, text);
        }
        Handover::Pending => "they are on their way",
        Handover::NoRoute => "zebra reports no route to this prefix that has a gateway",
        Handover::NoLabel => "zebra's route has other next hops than the LSP",
        Handover::DefaultRoute => "a default route's LSP does not end at a BGP next hop",
    };
    (Verdict::Note, format!("not given the labels: {reason}"))
}
