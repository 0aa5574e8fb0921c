//! `lsrd ping` of several FECs: a few runs at a time, and then a row for each FEC.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::thread;

use parking_lot::Mutex;
use serde::Serialize;

use super::{Mode, Record, milliseconds};
use crate::api::{Client, ClientError, path};
use crate::cli::Failure;
use crate::cli::colour::bad_if;
use crate::cli::table::{Fit, Table};
use crate::echo::{Fec, PingPlan, Report};
use crate::status::BrokenLsp;
use crate::switch::EntryView;
use crate::wire::Prefix;

/// This is half of the runs that a daemon allows.
const RUNS_AT_ONCE: usize = 8;

/// One FEC's item in the JSON array.
#[derive(Serialize)]
#[serde(untagged)]
enum Outcome {
    Ran(Record),
    Refused {
        fec: Prefix,
        ok: bool,
        error: String,
    },
}

/// Returns the FECs to ping. With `longer`, they are the FECs within `prefixes` that have an LSP
/// from here, or should have one.
pub fn select(
    prefixes: impl Iterator<Item = Prefix>,
    longer: bool,
    client: Client,
) -> Result<BTreeSet<Prefix>, Failure> {
    if !longer {
        return Ok(prefixes.collect());
    }
    let mut fecs = BTreeSet::new();
    for prefix in prefixes {
        let query = (("fec", prefix), ("longer", true));
        (client.get(path::SWITCH, query)?).for_each(|entry: EntryView| {
            fecs.extend(entry.incoming.is_none().then_some(entry.fec));
            Ok::<_, Failure>(())
        })?;
        let broken: Vec<BrokenLsp> = client.get(path::BROKEN_LSPS, query)?.whole()?;
        fecs.extend(broken.iter().map(|lsp| lsp.fec));
    }
    match fecs.is_empty() {
        true => Err(Failure::NothingToPing),
        false => Ok(fecs),
    }
}

pub fn ping(
    fecs: BTreeSet<Prefix>,
    mut plan: PingPlan,
    json: bool,
    client: Client,
) -> Result<(), Failure> {
    plan.count = plan.count.or(3.try_into().ok());
    plan.interval = plan.interval.or(0.2.try_into().ok());
    let waiting = Mutex::new(fecs.into_iter());
    let work = || {
        let fecs = std::iter::from_fn(|| waiting.lock().next());
        Vec::from_iter(fecs.map(|fec| {
            Ok((
                fec,
                run(
                    PingPlan {
                        fec: Fec(fec),
                        ..plan
                    },
                    client,
                )?,
            ))
        }))
    };
    let mut outcomes = thread::scope(|scope| {
        let workers = [(); RUNS_AT_ONCE].map(|()| scope.spawn(work));
        let outcomes = workers
            .into_iter()
            .flat_map(|it| it.join().expect("a run does not panic"));
        outcomes.collect::<Result<Vec<_>, ClientError>>()
    })?;
    outcomes.sort_by_key(|(fec, _)| *fec);
    let printed = match json {
        true => {
            let items = Vec::from_iter(outcomes.iter().map(|(_, outcome)| outcome));
            writeln!(io::stdout(), "{}", serde_json::json!(items))
        }
        false => print(&outcomes),
    };
    printed.map_err(Failure::Output)?;
    let all_answered = outcomes.iter().all(|(_, outcome)| outcome.is_ok());
    all_answered.then_some(()).ok_or(Failure::NotUp)
}

fn run(plan: PingPlan, client: Client) -> Result<Outcome, ClientError> {
    let answer = match client.post(path::PING, plan) {
        Err(ClientError::Refused(error)) => {
            let (fec, ok) = (plan.fec.0, false);
            return Ok(Outcome::Refused { fec, ok, error });
        }
        answer => answer?,
    };
    let mut record = Record::default();
    for report in answer.lines() {
        match report? {
            Report::Start(start) => record.start = Some(start),
            Report::Probe(probe) => record.probes.push(probe),
            Report::End => break,
        }
    }
    record.conclude(Mode::Ping);
    Ok(Outcome::Ran(record))
}

fn print(outcomes: &[(Prefix, Outcome)]) -> io::Result<()> {
    let headings = ["FEC", "SENT", "RECEIVED", "AVERAGE", "RESULT"];
    let fits = [Fit::Whole, Fit::Whole, Fit::Whole, Fit::Whole, Fit::Elastic];
    let mut table = Table::new(anstream::stdout(), headings).with_fits(fits);
    for (fec, outcome) in outcomes {
        table.push(outcome.row(*fec), bad_if(!outcome.is_ok()))?;
    }
    table.flush()?;
    let good = outcomes.iter().filter(|(_, outcome)| outcome.is_ok());
    let (good, all) = (good.count(), outcomes.len());
    writeln!(io::stdout(), "{good} of {all} LSPs reach their egress")
}

impl Outcome {
    fn is_ok(&self) -> bool {
        matches!(self, Self::Ran(record) if record.ok)
    }

    fn row(&self, fec: Prefix) -> [String; 5] {
        let record = match self {
            Self::Ran(record) => record,
            Self::Refused { error, .. } => {
                return [&fec.to_string(), "0", "0", "-", error].map(String::from);
            }
        };
        let summary = &record.summary;
        let average = (summary.rtt_seconds.as_ref()).map(|it| milliseconds(it.avg) + "ms");
        let fault = record.probes.iter().find_map(|probe| match &probe.reply {
            Some(reply) if reply.is_egress() => None,
            Some(reply) => Some(format!("{}: {}", reply.from, reply.text)),
            None if record.ok => Some("some requests were lost".into()),
            None => Some(probe.error.clone().unwrap_or("no reply".into())),
        });
        [
            fec.to_string(),
            summary.sent.to_string(),
            summary.received.to_string(),
            average.unwrap_or("-".into()),
            fault.unwrap_or("ok".into()),
        ]
    }
}
