//! `lsrd explain`: the chain, a link to a line, and then what to do.

use std::io::{self, ErrorKind, Write};
use std::path::Path;

use clap::Args;

use super::Failure;
use super::colour::{BAD, DOUBTFUL, GOOD, Palette};
use super::table::inert;
use crate::api::{Client, Topic};
use crate::explain::{Explanation, Target, Verdict};

#[derive(Args)]
pub struct Arguments {
    /// A FEC, a peer, or an address, which means its longest match unless it is a peer's LSR Id
    #[arg(value_name = "PREFIX|LSR-ID")]
    target: Target,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn explain(Arguments { target, json }: Arguments, socket: &Path) -> Result<(), Failure> {
    let answer = Client(socket).get(Topic::Explain, [("target", target.to_string())])?;
    let explanation: Explanation = answer.whole()?;
    let printed = match json {
        true => writeln!(io::stdout(), "{}", serde_json::json!(explanation)),
        false => print(&explanation, &mut io::stdout().lock()),
    };
    match printed {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Failure::Output(error)),
        _ if explanation.ok => Ok(()),
        _ => Err(Failure::NotUp),
    }
}

fn print(explanation: &Explanation, out: &mut impl Write) -> io::Result<()> {
    let palette = Palette::of_stdout();
    let verdict = match serde_json::json!(explanation.cause).as_str() {
        Some(cause) => palette.paint(BAD, &format!("not up ({cause})")),
        None => palette.paint(GOOD, &inert(explanation.text.clone())),
    };
    writeln!(out, "{}: {verdict}", inert(explanation.subject.clone()))?;
    for step in &explanation.steps {
        let mark = match step.verdict {
            Verdict::Ok => palette.paint(GOOD, "ok    "),
            Verdict::Note => palette.paint(DOUBTFUL, "note  "),
            Verdict::Broken => palette.paint(BAD, "BROKEN"),
        };
        let text = inert(format!("{:16}  {}", step.link, step.text));
        writeln!(out, "  {mark}  {text}")?;
    }
    if let Some(advice) = &explanation.advice {
        writeln!(out, "To do: {}", inert(advice.clone()))?;
    }
    if let Some(fec) = explanation.see_also {
        writeln!(out, "For the LSP to this address: lsrd explain {fec}")?;
    }
    Ok(())
}
