//! `lsrd explain`: a line for each condition that was checked, and then what to do.

use std::io::{self, ErrorKind, Write};
use std::path::Path;

use clap::Args;

use super::Failure;
use super::colour::{BAD, DOUBTFUL, GOOD, paint};
use super::table::escape_controls;
use crate::api::{Client, path};
use crate::explain::{Explanation, Target, Verdict};

#[derive(Args)]
pub struct Arguments {
    /// A FEC, a peer, or an address, which means its longest match unless it is a peer's LSR Id.
    /// ADDRESS%VRF means a VPN's route, and NAME a pseudowire or a VPLS
    #[arg(value_name = "PREFIX|LSR-ID|ADDRESS%VRF|NAME")]
    target: Target,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn explain(Arguments { target, json }: Arguments, socket: &Path) -> Result<(), Failure> {
    let answer = Client(socket).get(path::EXPLAIN, [("target", target.to_string())])?;
    let explanation: Explanation = answer.whole()?;
    let printed = match json {
        true => writeln!(io::stdout(), "{}", serde_json::json!(explanation)),
        false => print(&explanation, &mut anstream::stdout().lock()),
    };
    match printed {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Failure::Output(error)),
        _ if explanation.ok => Ok(()),
        _ => Err(Failure::NotUp),
    }
}

fn print(explanation: &Explanation, out: &mut impl Write) -> io::Result<()> {
    let verdict = match serde_json::json!(explanation.cause).as_str() {
        Some(cause) => paint(BAD, &format!("not up ({cause})")),
        None => paint(GOOD, &escape_controls(explanation.text.clone())),
    };
    writeln!(
        out,
        "{}: {verdict}",
        escape_controls(explanation.subject.clone())
    )?;
    for step in &explanation.steps {
        let mark = match step.verdict {
            Verdict::Ok => paint(GOOD, "ok    "),
            Verdict::Note => paint(DOUBTFUL, "note  "),
            Verdict::Broken => paint(BAD, "BROKEN"),
        };
        let text = escape_controls(format!("{:16}  {}", step.link, step.text));
        writeln!(out, "  {mark}  {text}")?;
    }
    if let Some(advice) = &explanation.advice {
        writeln!(out, "To do: {}", escape_controls(advice.clone()))?;
    }
    if let Some(fec) = explanation.see_also {
        writeln!(out, "For the LSP: lsrd explain {fec}")?;
    }
    Ok(())
}
