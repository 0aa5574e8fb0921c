//! The chain of a pseudowire: this end, the session, the LSP to the peer, the labels, the far end.

use super::chain::{Cause, Chain, Explanation, Fault};
use super::{RouterState, lsp, peer};
use crate::config::suggestion;
use crate::lsp::{PseudowireCause, PseudowireView};
use crate::router::{Error, Handle};
use crate::wire::Prefix;

/// Explains a pseudowire, or a VPLS by the first of its pseudowires that is down.
pub async fn explain(
    name: String,
    router: &Handle,
    state: &RouterState<'_>,
) -> Result<Explanation, Error> {
    let all = router.pseudowire_states().await?;
    let mut named = Vec::from_iter(all.iter().filter(|view| view.name == name));
    named.sort_by_key(|view| view.cause.is_none());
    let mut chain = Chain::default();
    let Some((view, others)) = named.split_first() else {
        let fault = not_configured(&name, &all);
        return Ok(chain.conclude(name, Err(fault)));
    };
    for other in others {
        match &other.text {
            None => chain.holds("mesh", format!("the pseudowire to {} is up", other.peer)),
            Some(text) => chain.note("mesh", format!("to {}: {text}", other.peer)),
        }
    }
    let mut outcome = walk(view, &mut chain);
    let host = Prefix::host(view.peer.into());
    // The explanation of what is missing below the pseudowire has the better advice.
    let below = match view.cause {
        Some(PseudowireCause::NoSession) => Some(peer::explain(view.peer, Some(0), state)),
        Some(PseudowireCause::NoLsp) => Some(lsp(host, router, state).await?),
        _ => None,
    };
    if let (Err(fault), Some(below)) = (&mut outcome, below.filter(|it| !it.ok)) {
        fault.text = format!("{}: {}", fault.text, below.text);
        // A pseudowire's peer is a target already, so only the peer can lack something.
        if view.cause == Some(PseudowireCause::NoLsp) || state.hears(view.peer) {
            fault.advice = below.advice.unwrap_or_default();
        }
    }
    let mut explanation = chain.conclude(name, outcome);
    explanation.see_also = (view.cause == Some(PseudowireCause::NoLsp)).then_some(host);
    Ok(explanation)
}

fn not_configured(name: &str, all: &[PseudowireView]) -> Fault {
    let mut names = Vec::from_iter(all.iter().map(|view| &*view.name));
    names.dedup();
    let advice = match names.len() {
        1..=20 => suggestion(name, &names),
        _ => "give a prefix, an address, or a name from `lsrd show pseudowires`".into(),
    };
    let text = "no pseudowire has this name".into();
    Cause::NotConfigured.at("settings", text, advice)
}

fn walk(view: &PseudowireView, chain: &mut Chain) -> Result<String, Fault> {
    use PseudowireCause::*;
    let PseudowireView {
        peer,
        id,
        kind,
        mtu,
        ..
    } = view;
    chain.holds("settings", format!("ID {id} to {peer}, {kind}, MTU {mtu}"));
    // Causes are in the order of the chain, so each link is given with the last cause of its own.
    let links = [
        ("this end", AttachmentFault, "it is ready".to_owned()),
        ("session", NoSession, session(view)),
        ("LSP", NoLsp, format!("one leads to {peer}")),
        ("labels", Released, labels(view)),
        ("far end", RemoteNotForwarding, "it signals no fault".into()),
    ];
    for (link, last, holds) in links {
        if let Some(cause) = view.cause.filter(|&cause| cause <= last) {
            let text = view.text.clone().unwrap_or_default();
            return Err(Cause::Pseudowire(cause).at(link, text, pseudowire_advice(cause)));
        }
        chain.holds(link, holds);
        if let Some(warning) = view.warning.as_ref().filter(|_| last == NoLsp) {
            chain.note("MTU", warning);
        }
    }
    Ok(match view.vpls {
        true => "every pseudowire of the VPLS is up".into(),
        false => "the pseudowire is up".into(),
    })
}

fn session(view: &PseudowireView) -> String {
    match view.stale {
        true => "the peer's label is kept through a graceful restart".into(),
        false => "it is operational".into(),
    }
}

fn labels(view: &PseudowireView) -> String {
    let [local, remote] = [view.local_label, view.remote_label].map(super::chain::join);
    let control_word = if view.control_word { "with" } else { "without" };
    let faults = match view.pw_status {
        true => "are signalled by status",
        false => "withdraw the label",
    };
    format!("{local} in and {remote} out, {control_word} the control word; faults {faults}")
}

/// Returns what the operator should do about a pseudowire that is down.
pub fn pseudowire_advice(cause: PseudowireCause) -> &'static str {
    use PseudowireCause::*;
    match cause {
        BlockFailed => {
            "this is a bug in lsrd, which starts the block again; report it with the log"
        }
        DriverRefused => "fix what the driver names; lsrd tries again by itself",
        AttachmentFault => "check the attached device, its cable and its MTU",
        NoSession => {
            "configure the pseudowire at the peer too, check that `peer` is its LSR ID, and that \
             UDP and TCP port 646 are open between the two"
        }
        NoLsp => "give the peer's LSR ID a host route, and run LDP on each link of the path",
        NoLocalLabel => "widen labels.range",
        Renegotiating => "if this lasts, reset the session with `lsrd clear`",
        TypeMismatch => "write the same `type` at both ends",
        IdMismatch => "write the same `id` at both ends",
        NotMapped => {
            "configure the pseudowire at the peer, or check its port if it sends no status"
        }
        Withdrawn => "check the peer's port, and its LSP to us",
        ReservedLabel => "have the peer give the pseudowire an ordinary label",
        MtuMismatch => "write the same `mtu` at both ends",
        ControlWordMismatch => "write `control-word = true`, or turn it off at the peer",
        Released => "compare the pseudowire's settings at both ends, and read the peer's log",
        RemoteAttachmentFault => "check the attached device at the peer",
        RemoteCoreFault => "check the LSP from the peer to our LSR ID",
        RemoteNotForwarding => "ask the peer why; with lsrd, run `lsrd explain` there",
    }
}
