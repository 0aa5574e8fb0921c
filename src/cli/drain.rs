//! `lsrd drain` and `lsrd undrain`.

use std::io::{self, Write};
use std::path::Path;

use clap::Args;

use super::Failure;
use crate::api::Client;
use crate::peer::{IgpState, SyncView};
use crate::router::DrainOutcome;

#[derive(Args)]
pub struct Arguments {
    /// Only this link, and not the whole router
    interface: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// A drain that no IGP hears of is a failure, so that a script stops before it takes a link down.
pub fn drain(Arguments { interface, json }: Arguments, socket: &Path) -> Result<(), Failure> {
    let outcome = Client(socket).set_drained(interface.as_deref(), true)?;
    print(
        &outcome,
        json,
        describe_drain(interface.as_deref(), &outcome),
    )?;
    outcome
        .no_igp
        .map_or(Ok(()), |why| Err(Failure::NoIgp(why)))
}

pub fn undrain(Arguments { interface, json }: Arguments, socket: &Path) -> Result<(), Failure> {
    let outcome = Client(socket).set_drained(interface.as_deref(), false)?;
    print(
        &outcome,
        json,
        describe_undrain(interface.as_deref(), &outcome),
    )
}

fn print(outcome: &DrainOutcome, json: bool, mut lines: Vec<String>) -> Result<(), Failure> {
    let warning = |error| format!("The next start of lsrd will not know of this: {error}.");
    lines.extend(outcome.not_saved.as_ref().map(warning));
    let text = match json {
        true => serde_json::json!(outcome).to_string(),
        false => lines.join("\n"),
    };
    writeln!(io::stdout(), "{text}").map_err(Failure::Output)
}

fn describe_drain(interface: Option<&str>, outcome: &DrainOutcome) -> Vec<String> {
    let subject = interface.unwrap_or("the router");
    let mut lines = vec![match outcome.changed {
        true => format!("Drained {subject}."),
        false => format!("Nothing changed: {subject} is drained already."),
    }];
    if outcome.no_igp.is_some() {
        return lines;
    }
    let with = |igp| names(&outcome.links, |it| it.igp == igp);
    lines.extend(with(IgpState::Listening).map(|it| format!("The IGP is told to avoid {it}.")));
    lines.extend(
        with(IgpState::NotListening)
            .map(|it| format!("No IGP is listening on {it}, so traffic there does not move.")),
    );
    lines.extend(with(IgpState::Unknown).map(|it| {
        format!("Check the IGP's cost of {it}: no IGP has asked since lsrd restarted gracefully.")
    }));
    if interface.is_some() {
        lines.push("Traffic still arrives over the link until its far end is drained too.".into());
    }
    lines
}

fn describe_undrain(interface: Option<&str>, outcome: &DrainOutcome) -> Vec<String> {
    let mut lines = vec![match (outcome.changed, interface) {
        (true, Some(name)) => format!("Undrained {name}."),
        (true, None) => "Undrained the router and all its links.".into(),
        (false, Some(name)) => format!("Nothing changed: {name} is not drained."),
        (false, None) => "Nothing changed: no link is drained.".into(),
    }];
    for link in outcome.links.iter().filter(|it| !it.in_sync) {
        lines.push(format!(
            "{} is not in sync: {}.",
            link.interface, link.state
        ));
    }
    lines
}

/// The names of the links that match, or `None` if no link does.
fn names(links: &[SyncView], matches: impl Fn(&&SyncView) -> bool) -> Option<String> {
    let names = Vec::from_iter(links.iter().filter(matches).map(|it| &*it.interface));
    (!names.is_empty()).then(|| names.join(", "))
}
