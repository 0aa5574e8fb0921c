//! `lsrd show events`. Its columns have fixed widths, since the list may have no end.

use std::io::{self, Write};
use std::path::Path;

use super::copy;
use crate::api::{Client, EventQuery, path};
use crate::cli::Failure;
use crate::cli::table::{WIDTH, escape_controls, wrap};
use crate::events::Event;

pub fn show(query: EventQuery, json: bool, wide: bool, socket: &Path) -> Result<(), Failure> {
    let answer = Client(socket).get(path::EVENTS, &query)?;
    let print = |line: String| writeln!(io::stdout(), "{line}").map_err(Failure::Output);
    if json && query.follow {
        return (answer.lines())
            .try_for_each(|event: Result<Event, _>| print(serde_json::json!(event?).to_string()));
    } else if json {
        return copy(answer);
    }
    print(row(["TIME", "KIND", "PEER / FEC", "WHAT"], wide))?;
    if query.follow {
        return answer
            .lines()
            .try_for_each(|event| print(describe(event?, wide)));
    }
    answer.for_each(|event| print(describe(event, wide)))
}

fn describe(event: Event, wide: bool) -> String {
    let kind = serde_json::json!(event.kind);
    let subject = (event.peer.map(|peer| peer.to_string())).or(event.fec.map(String::from));
    row(
        [
            &event.time,
            kind.as_str().unwrap_or_default(),
            &subject.unwrap_or_default(),
            &event.text,
        ],
        wide,
    )
}

/// Unless the table is wide, a text that does not fit its line goes below it.
fn row([time, kind, subject, text]: [&str; 4], wide: bool) -> String {
    let line = escape_controls(format!("{time:24}  {kind:14}  {subject:18}  {text}"));
    if wide || line.len() <= WIDTH {
        return line;
    }
    let head = format!("{time:24}  {kind:14}  {subject}");
    format!("{}\n{}", head.trim_end(), wrap("    ", 4, text))
}
