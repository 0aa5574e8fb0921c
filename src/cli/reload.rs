//! `lsrd reload`.

use std::io::{self, Write};
use std::path::Path;

use clap::Args;

use super::{Failure, check, counted};
use crate::api::Client;
use crate::router::{Losses, Reloaded};

#[derive(Args)]
pub struct Arguments {
    /// Only say what would happen, and fail if `lsrd check` would
    #[arg(long)]
    dry_run: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn reload(Arguments { dry_run, json }: Arguments, socket: &Path) -> Result<(), Failure> {
    let reloaded = Client(socket).reload(dry_run)?;
    let text = match json {
        true => serde_json::json!(reloaded).to_string(),
        false => describe(&reloaded),
    };
    writeln!(io::stdout(), "{text}").map_err(Failure::Output)?;
    let Reloaded {
        harms, warnings, ..
    } = &reloaded;
    match dry_run {
        true => check::judge(harms, warnings),
        false => check::judge(&[], &[&harms[..], warnings].concat()),
    }
}

fn describe(reloaded: &Reloaded) -> String {
    let [change, reset, keep] = match reloaded.dry_run {
        true => ["Would change", "Would reset", "Would keep"],
        false => ["Changed", "Reset", "Keeping"],
    };
    if reloaded.changed.is_empty() {
        return format!("{change} nothing.");
    }
    let mut lines = vec![format!("{change} {}.", reloaded.changed.join(", "))];
    let resets = reloaded.resets.iter();
    lines.extend(resets.map(|each| format!("{reset} {}: {}.", each.peer, each.reason)));
    if reloaded.resets.is_empty() {
        lines.push(format!("{reset} no session."));
    }
    if let count @ 1.. = reloaded.password_changes.len() {
        let sessions = counted(count, "session");
        lines.push(format!(
            "{keep} the old password on {sessions} until the peer has the new one."
        ));
    }
    lines.extend(reloaded.losses.iter().flat_map(describe_losses));
    lines.join("\n")
}

fn describe_losses(losses: &Losses) -> Vec<String> {
    let (labels, lsps) = (counted(losses.labels, "label"), counted(losses.lsps, "LSP"));
    let examples = Vec::from_iter(losses.examples.iter().map(ToString::to_string)).join(", ");
    let mut lines = vec![match losses.examples[..] {
        [] => "Would withdraw no label, and end no LSP.".into(),
        _ => format!("Would withdraw {labels} and end {lsps}, such as for {examples}."),
    }];
    if losses.pseudowires > 0 {
        lines.push(format!(
            "Would remove {}.",
            counted(losses.pseudowires, "pseudowire")
        ));
    }
    lines
}
