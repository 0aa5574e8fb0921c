//! Traceroute: one request for each hop, which checks what the previous hop reported (RFC 8029
//! 4.6).

use std::ops::RangeInclusive;
use std::time::Duration;

use tokio::time::{Instant, sleep_until, timeout_at};

use super::TracePlan;
use super::prober::{Error, LspExit, Run};
use super::report::{Downstream, Probe, Reply};
use super::verdict::unknown_mapping;
use crate::wire::echo::{Form, Mapping, ReturnCode};

/// The largest number of one router's downstream branches that are tried.
const MAX_BRANCHES: usize = 64;
/// The least time between requests.
const PACE: Duration = Duration::from_millis(10);

pub struct Trace {
    run: Run,
    exit: LspExit,
    timeout: Duration,
    /// The TTLs that are still to be tried.
    ttls: RangeInclusive<u8>,
    is_over: bool,
    sequence: u32,
    due: Instant,
    /// The downstream branches of the previous hop. One of them should lead to the next hop.
    branches: Vec<Mapping>,
}

/// A reply, and its mappings.
type Outcome = Result<Option<(Reply, Vec<Mapping>)>, Error>;

impl Trace {
    pub async fn new(mut run: Run, plan: TracePlan) -> Result<Self, Error> {
        let exit = run.exit(plan.flow.map_or(1, |it| it.0)).await?;
        let first = (run.branch(&exit)).mapping(Form::Detailed, run.fec.family(), &[]);
        Ok(Self {
            run,
            exit,
            timeout: plan.timeout(),
            ttls: 1..=plan.max_ttl(),
            is_over: false,
            sequence: 0,
            due: Instant::now(),
            branches: vec![first],
        })
    }

    pub async fn next(&mut self) -> Option<Probe> {
        let ttl = self.ttls.next().filter(|_| !self.is_over)?;
        let (branch, outcome) = self.find_branch(ttl).await;
        let error = outcome.as_ref().err().map(Error::to_string);
        let (reply, branches) = outcome.ok().flatten().unzip();
        self.branches = branches.unwrap_or_default();
        self.branches.truncate(MAX_BRANCHES);
        self.is_over = error.is_some() || reply.as_ref().is_some_and(|it| !it.is_transit());
        Some(Probe {
            sequence: self.sequence,
            ttl,
            via: match ttl {
                1 => Some(self.exit.downstream()),
                _ => Downstream::of(&branch),
            },
            reply,
            error,
        })
    }

    /// Finds the branch that the flow takes, which the previous hop need not know. Each branch is
    /// sent to the next hop until it reports no mismatch. After a silent hop no branch is known
    /// (4.8).
    async fn find_branch(&mut self, ttl: u8) -> (Mapping, Outcome) {
        let unknown = unknown_mapping(Form::Detailed, self.run.fec.family());
        let mut branches = std::mem::take(&mut self.branches).into_iter();
        let mut branch = branches.next().unwrap_or(unknown);
        loop {
            let outcome = self.ask(ttl, branch.clone()).await;
            let code = match &outcome {
                Ok(Some((reply, _))) => ReturnCode(reply.code),
                _ => ReturnCode::NONE,
            };
            if code == ReturnCode::NOT_UNDERSTOOD && branch.form == Form::Detailed {
                branch.form = Form::Old;
            } else if code == ReturnCode::MAPPING_MISMATCH
                && let Some(other) = branches.next()
            {
                branch = other;
            } else {
                return (branch, outcome);
            }
        }
    }

    async fn ask(&mut self, ttl: u8, branch: Mapping) -> Outcome {
        sleep_until(self.due).await;
        self.sequence += 1;
        let branch = Mapping {
            code: Default::default(),
            multipath: None,
            ..branch
        };
        let (run, sequence) = (&mut self.run, self.sequence);
        let sent = run.send(&self.exit, (sequence, ttl), Some(branch)).await?;
        self.due = sent + PACE;
        let reply = async {
            loop {
                let answer = run.receive().await;
                if answer.header.sequence == sequence {
                    let (header, branches) = (&answer.header, answer.mappings);
                    let reply = Reply::new(answer.from, sent.elapsed(), header, &branches);
                    return (reply, branches);
                }
            }
        };
        Ok(timeout_at(sent + self.timeout, reply).await.ok())
    }
}
