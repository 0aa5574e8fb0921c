//! Traceroute: a request for each hop, which checks what the hop before it said (RFC 8029 4.6).

use std::ops::RangeInclusive;
use std::time::Duration;

use tokio::time::{Instant, sleep_until, timeout_at};

use super::TracePlan;
use super::prober::{Error, Exit, Run};
use super::report::{Downstream, Probe, Reply};
use super::verdict::unknown_mapping;
use crate::wire::echo::{Form, Mapping, ReturnCode};

/// The most ways of one router that are tried.
const MAX_WAYS: usize = 64;
/// The least time between requests.
const PACE: Duration = Duration::from_millis(10);

pub struct Trace {
    run: Run,
    exit: Exit,
    timeout: Duration,
    /// Those that are still to be tried.
    ttls: RangeInclusive<u8>,
    is_over: bool,
    sequence: u32,
    due: Instant,
    /// The ways out of the last hop. One of them should lead to the next.
    ways: Vec<Mapping>,
}

/// A reply, and its mappings.
type Outcome = Result<Option<(Reply, Vec<Mapping>)>, Error>;

impl Trace {
    pub async fn new(mut run: Run, plan: TracePlan) -> Result<Self, Error> {
        let exit = run.exit(plan.flow.map_or(1, u32::from)).await?;
        let first = (run.way(&exit)).mapping(Form::Detailed, run.fec.family(), &[]);
        Ok(Self {
            run,
            exit,
            timeout: plan.timeout(),
            ttls: 1..=plan.max_ttl(),
            is_over: false,
            sequence: 0,
            due: Instant::now(),
            ways: vec![first],
        })
    }

    pub async fn next(&mut self) -> Option<Probe> {
        let ttl = self.ttls.next().filter(|_| !self.is_over)?;
        let (way, outcome) = self.find_way(ttl).await;
        let error = outcome.as_ref().err().map(Error::to_string);
        let (reply, ways) = outcome.ok().flatten().unzip();
        self.ways = ways.unwrap_or_default();
        self.ways.truncate(MAX_WAYS);
        self.is_over = error.is_some() || reply.as_ref().is_some_and(|it| !it.is_transit());
        Some(Probe {
            sequence: self.sequence,
            ttl,
            via: match ttl {
                1 => Some(self.exit.downstream()),
                _ => Downstream::of(&way),
            },
            reply,
            error,
        })
    }

    /// The flow takes one of the last hop's ways, which that hop need not know. So each is put to
    /// the next hop, until that finds no mismatch. After a silent hop there is none (4.8).
    async fn find_way(&mut self, ttl: u8) -> (Mapping, Outcome) {
        let unknown = unknown_mapping(Form::Detailed, self.run.fec.family());
        let mut ways = std::mem::take(&mut self.ways).into_iter();
        let mut way = ways.next().unwrap_or(unknown);
        loop {
            let outcome = self.ask(ttl, way.clone()).await;
            let code = match &outcome {
                Ok(Some((reply, _))) => ReturnCode(reply.code),
                _ => ReturnCode::NONE,
            };
            if code == ReturnCode::NOT_UNDERSTOOD && way.form == Form::Detailed {
                way.form = Form::Old;
            } else if code == ReturnCode::MAPPING_MISMATCH
                && let Some(other) = ways.next()
            {
                way = other;
            } else {
                return (way, outcome);
            }
        }
    }

    async fn ask(&mut self, ttl: u8, way: Mapping) -> Outcome {
        sleep_until(self.due).await;
        self.sequence += 1;
        let way = Mapping {
            code: Default::default(),
            multipath: None,
            ..way
        };
        let sent = (self.run.send(&self.exit, (self.sequence, ttl), Some(way))).await?;
        self.due = sent + PACE;
        let (run, sequence) = (&mut self.run, self.sequence);
        let reply = async {
            loop {
                let answer = run.receive().await;
                if answer.header.sequence == sequence {
                    let (header, ways) = (&answer.header, answer.mappings);
                    return (Reply::new(answer.from, sent.elapsed(), header, &ways), ways);
                }
            }
        };
        Ok(timeout_at(sent + self.timeout, reply).await.ok())
    }
}
