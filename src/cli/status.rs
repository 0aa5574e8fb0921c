//! `lsrd status`: what is healthy, and each problem with its cause.

use std::io::{self, ErrorKind, Write};
use std::path::Path;

use clap::Args;

use super::Failure;
use super::colour::{BAD, DOUBTFUL, GOOD, PLAIN, paint};
use super::show::cells::{list, seconds};
use super::table::wrap;
use crate::api::{Client, path};
use crate::status::{Problem, Severity, Status, Tally, age};

/// How many problems are shown in full, and how many at all, so that the output fits a screen.
const MAX_DETAILED: usize = 4;
const MAX_LISTED: usize = 12;

#[derive(Args)]
pub struct Arguments {
    /// Print every problem in full, however many there are
    #[arg(long, short)]
    all: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn status(Arguments { all, json }: Arguments, socket: &Path) -> Result<(), Failure> {
    let status: Status = Client(socket).get(path::STATUS, ())?.whole()?;
    let printed = match json {
        true => writeln!(io::stdout(), "{}", serde_json::json!(status)),
        false => print(&status, all, &mut anstream::stdout().lock()),
    };
    match printed {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Failure::Output(error)),
        _ if status.ok => Ok(()),
        _ => Err(Failure::NotUp),
    }
}

fn print(status: &Status, all: bool, out: &mut impl Write) -> io::Result<()> {
    print_summary(status, out)?;
    let count = status.problems.len();
    let (detailed, listed) = match all {
        true => (count, count),
        false => (MAX_DETAILED, MAX_LISTED),
    };
    for (index, problem) in status.problems.iter().take(listed).enumerate() {
        if index <= detailed {
            writeln!(out)?;
        }
        print_problem(problem, index < detailed, out)?;
    }
    if count > detailed {
        writeln!(out, "`lsrd status --all` shows all {count} in full.")?;
    }
    Ok(())
}

fn print_summary(status: &Status, out: &mut impl Write) -> io::Result<()> {
    let real = (status.problems.iter()).filter(|it| it.severity != Severity::Info);
    let verdict = match real.count() {
        0 => paint(GOOD, "no problem"),
        1 => paint(BAD, "1 problem"),
        count => paint(BAD, &format!("{count} problems")),
    };
    let uptime = seconds(status.uptime_seconds);
    writeln!(out, "{}: {verdict}; running for {uptime}", status.router_id)?;
    let tally = |Tally { up, total }, state| format!("{up} of {total} {state}");
    let drained = match status.router_drained {
        true => "the whole router".into(),
        false => list(&status.drained).replace(',', ", "),
    };
    let lines = [
        ("sessions", tally(status.sessions, "operational")),
        ("links", tally(status.links, "with a neighbor")),
        (
            "LSPs",
            format!("{} down, among {} FECs", status.lsps_down, status.fecs),
        ),
        ("watched", tally(status.watched, "up")),
        ("services", tally(status.pseudowires, "pseudowires up")),
        ("zebra", status.zebra.clone()),
        ("drained", drained),
    ];
    let is_shown = |line: &(&str, _)| line.0 != "services" || status.pseudowires.total > 0;
    for (name, text) in lines.into_iter().filter(is_shown) {
        writeln!(out, "{}", wrap(&format!("  {name:10}"), 12, &text))?;
    }
    Ok(())
}

fn print_problem(problem: &Problem, in_full: bool, out: &mut impl Write) -> io::Result<()> {
    let (style, mark) = match problem.severity {
        Severity::Critical => (BAD, "CRITICAL"),
        Severity::Warning => (DOUBTFUL, "WARNING"),
        Severity::Info => (PLAIN, "drained"),
    };
    let title = wrap(&format!("{mark:10}"), 10, &problem.title());
    writeln!(out, "{}", paint(style, &title))?;
    let duration = seconds(age(&problem.since).as_secs());
    let lines = [
        ("since", format!("{}, for {duration}", problem.since)),
        ("cause", format!("{}: {}", problem.cause, problem.text)),
        ("to do", problem.advice.clone()),
        ("see", problem.command.clone()),
    ];
    for (name, text) in lines
        .iter()
        .filter(|line| in_full && line.1 != "lsrd status")
    {
        writeln!(out, "{}", wrap(&format!("  {name:8}"), 10, text))?;
    }
    Ok(())
}
