//! `lsrd ping` and `lsrd traceroute`: a line for each probe as it ends, and then a summary.

mod many;

use std::io::{self, Write};
use std::path::Path;

use clap::Args;
use serde::Serialize;
use tokio::sync::mpsc;

use super::table::escape_controls;
use super::{Failure, signals};
use crate::api::{Answer, Client, ClientError, path};
use crate::echo::{Downstream, Fec, PingPlan, Probe, Report, Start, TracePlan};
use crate::wire::echo::ReturnCode;

#[derive(Args)]
pub struct Arguments<Plan: Args> {
    #[command(flatten)]
    plan: Plan,
    /// Print one JSON object, at the end
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub struct PingArguments {
    #[command(flatten)]
    first: Arguments<PingPlan>,
    /// More FECs. Several are pinged at once, by default 3 times each at intervals of 0.2 s
    #[arg(value_name = "PREFIX")]
    more: Vec<Fec>,
    /// Ping every LSP that starts here and lies within a PREFIX
    #[arg(long)]
    longer: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Ping,
    Trace,
}

/// A whole run, as `--json` prints it.
#[derive(Default, Serialize)]
struct Record {
    #[serde(flatten)]
    start: Option<Start>,
    /// Whether the egress answered.
    ok: bool,
    probes: Vec<Probe>,
    summary: Summary,
}

/// A reply that names a fault counts as an error, and not as received.
#[derive(Default, Serialize)]
struct Summary {
    sent: usize,
    received: usize,
    errors: usize,
    loss_percent: f64,
    rtt_seconds: Option<Times>,
}

#[derive(Serialize)]
struct Times {
    min: f64,
    avg: f64,
    max: f64,
}

pub fn ping(arguments: PingArguments, socket: &Path) -> Result<(), Failure> {
    let Arguments { plan, json } = arguments.first;
    if arguments.longer || !arguments.more.is_empty() {
        let fecs = [plan.fec].into_iter().chain(arguments.more);
        let fecs = many::select(fecs.map(|fec| fec.0), arguments.longer, Client(socket))?;
        return many::ping(fecs, plan, json, Client(socket));
    }
    follow(Client(socket).post(path::PING, plan)?, Mode::Ping, json)
}

pub fn trace(Arguments { plan, json }: Arguments<TracePlan>, socket: &Path) -> Result<(), Failure> {
    follow(
        Client(socket).post(path::TRACEROUTE, plan)?,
        Mode::Trace,
        json,
    )
}

fn follow(answer: Answer, mode: Mode, json: bool) -> Result<(), Failure> {
    // The client blocks, so it gets a thread of its own, while this thread also waits for Ctrl-C.
    let (sender, reports) = mpsc::channel(1);
    std::thread::spawn(move || {
        answer
            .lines()
            .all(|item| sender.blocking_send(item).is_ok())
    });
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    let runtime = runtime.map_err(Failure::Signals)?;
    let mut record = runtime.block_on(read(reports, mode, json))?;
    record.conclude(mode);
    match mode {
        _ if json => {
            writeln!(io::stdout(), "{}", serde_json::json!(record)).map_err(Failure::Output)?
        }
        Mode::Ping => print(record.summary.line())?,
        Mode::Trace => print(conclusion(&record.probes))?,
    }
    record.ok.then_some(()).ok_or(Failure::NotUp)
}

async fn read(
    mut reports: mpsc::Receiver<Result<Report, ClientError>>,
    mode: Mode,
    is_quiet: bool,
) -> Result<Record, Failure> {
    let (mut stop, mut record) = (signals::Stop::listen()?, Record::default());
    loop {
        let report = tokio::select! {
            report = reports.recv() => report.transpose()?,
            _ = stop.requested() => None,
        };
        let line = match report {
            Some(Report::Start(start)) => {
                let Start {
                    fec,
                    source,
                    downstream,
                } = record.start.insert(start);
                format!("LSP {fec} from {source}, via {}", next_hops(downstream))
            }
            Some(Report::Probe(probe)) => {
                let line = describe(&probe, mode);
                record.probes.push(probe);
                line
            }
            Some(Report::End) | None => return Ok(record),
        };
        if !is_quiet {
            print(line)?;
        }
    }
}

fn print(line: String) -> Result<(), Failure> {
    writeln!(io::stdout(), "{}", escape_controls(line)).map_err(Failure::Output)
}

fn describe(probe: &Probe, mode: Mode) -> String {
    let number = match mode {
        Mode::Ping => probe.sequence,
        Mode::Trace => probe.ttl.into(),
    };
    let Some(reply) = &probe.reply else {
        return match (&probe.error, &probe.via, mode) {
            (Some(error), ..) => format!("{number:3}  not sent: {error}"),
            (_, Some(via), Mode::Ping) => format!("{number:3}  no reply via {}", next_hop(via)),
            _ => format!("{number:3}  *"),
        };
    };
    let (from, time) = (reply.from.to_string(), milliseconds(reply.rtt_seconds));
    let mut line = format!("{number:3}  {from:15}  {time:>7} ms  ");
    if mode == Mode::Trace {
        let came_with = probe.via.as_ref().map_or("[?]".into(), labels);
        line += &format!("{came_with:15}  ");
    }
    line += &reply.text;
    if !reply.downstream.is_empty() {
        line += &format!(", to {}", next_hops(&reply.downstream));
    }
    line
}

/// Where a trace ended. A label that one hop rejects may be the fault of the hop that sent it.
fn conclusion(probes: &[Probe]) -> String {
    let mut answered = probes
        .iter()
        .rev()
        .filter_map(|it| Some((it.ttl, it.reply.as_ref()?)));
    let Some((ttl, last)) = answered.next() else {
        return "No hop answered.".into();
    };
    let hop = format!("hop {ttl} ({})", last.from);
    if last.is_egress() {
        return format!("The LSP reaches its egress at {hop}.");
    } else if last.is_transit() {
        return format!("The egress did not answer. The LSP is sound as far as {hop}.");
    }
    if ReturnCode(last.code) == ReturnCode::NO_MPLS_FORWARDING {
        return format!("The LSP breaks at {hop}: {}.", last.text);
    }
    let before = match answered.next() {
        Some((ttl, reply)) => format!("hop {ttl} ({})", reply.from),
        None => "this router".into(),
    };
    format!("The LSP breaks between {before} and {hop}: {}.", last.text)
}

fn reached_egress(probe: &Probe) -> bool {
    probe.reply.as_ref().is_some_and(|reply| reply.is_egress())
}

fn next_hops(next_hops: &[Downstream]) -> String {
    Vec::from_iter(next_hops.iter().map(next_hop)).join(" or ")
}

fn next_hop(next_hop: &Downstream) -> String {
    match next_hop.address.is_unspecified() {
        true => format!("the link's far end {}", labels(next_hop)),
        false => format!("{} {}", next_hop.address, labels(next_hop)),
    }
}

fn labels(next_hop: &Downstream) -> String {
    let labels = Vec::from_iter(next_hop.labels.iter().map(ToString::to_string));
    format!("[{}]", labels.join(", "))
}

fn milliseconds(seconds: f64) -> String {
    format!("{:.3}", 1000.0 * seconds)
}

impl Record {
    fn conclude(&mut self, mode: Mode) {
        self.summary = Summary::of(&self.probes, mode);
        self.ok = self.probes.iter().any(reached_egress);
    }
}

impl Summary {
    fn of(probes: &[Probe], mode: Mode) -> Self {
        let replies = || probes.iter().filter_map(|probe| probe.reply.as_ref());
        let good =
            replies().filter(|it| it.is_egress() || (mode == Mode::Trace && it.is_transit()));
        let times = Vec::from_iter(good.map(|reply| reply.rtt_seconds));
        let (sent, received) = (probes.len(), times.len());
        Self {
            sent,
            received,
            errors: replies().count() - received,
            loss_percent: 100.0 * (sent - received) as f64 / sent.max(1) as f64,
            rtt_seconds: (received > 0).then(|| Times {
                min: times.iter().copied().fold(f64::MAX, f64::min),
                avg: times.iter().sum::<f64>() / received as f64,
                max: times.iter().copied().fold(0.0, f64::max),
            }),
        }
    }

    fn line(&self) -> String {
        let mut line = format!("{} sent, {} received, ", self.sent, self.received);
        if self.errors > 0 {
            line += &format!("{} answered with an error, ", self.errors);
        }
        // The loss is rounded up, so that a small loss never shows as 0%.
        line += &format!("{}% loss", (10.0 * self.loss_percent).ceil() / 10.0);
        if let Some(Times { min, avg, max }) = self.rtt_seconds {
            let times = [min, avg, max].map(milliseconds).join("/");
            line += &format!(", min/avg/max {times} ms");
        }
        line
    }
}
