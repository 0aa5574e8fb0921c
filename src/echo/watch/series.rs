//! A series of pings: one for each of many paths, at a steady pace, from one socket in each family.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until, timeout_at};

use crate::config::Config;
use crate::echo::ping::TTL;
use crate::echo::prober::{Error, Prober, Run};
use crate::echo::report::Reply;
use crate::net::NextHop;
use crate::wire::{Family, Prefix};

/// The time between two pings. One router thus uses at most half of a responder's default rate.
const PACE: Duration = Duration::from_millis(10);
/// How long the last ping of a series may take. The next series waits as long, so that responders
/// take this router for a quiet source.
pub const TIMEOUT: Duration = Duration::from_secs(1);

/// One first hop of an LSP, and a flow that takes it.
#[derive(Clone, Debug)]
pub struct Path {
    pub fec: Prefix,
    pub next_hop: Arc<NextHop>,
    pub flow: u32,
}

pub enum Outcome {
    Reply(Reply),
    NoReply,
    /// The ping could not leave, and neither can other packets.
    Undeliverable(String),
    /// This router cannot ping the LSP, which says nothing about the LSP.
    Impossible(String),
    /// The LSP has changed since the series began.
    Outdated,
}

pub struct Pinger {
    prober: Prober,
    config: Arc<Config>,
    /// The sockets stay open, because the kernel takes milliseconds to close a packet socket.
    runs: BTreeMap<Family, Run>,
    sequence: u32,
    last_sent: Instant,
}

/// The results so far, and for each unanswered ping its place among them and when it left.
#[derive(Default)]
struct Series {
    results: Vec<(Path, Outcome)>,
    awaited: BTreeMap<u32, (usize, Instant)>,
}

impl Pinger {
    pub fn new(prober: Prober, config: Arc<Config>) -> Self {
        Self {
            prober,
            config,
            runs: BTreeMap::new(),
            sequence: 0,
            last_sent: Instant::now(),
        }
    }

    /// Returns the results in the order in which the pings left.
    pub async fn ping_each(&mut self, paths: Vec<Path>) -> Vec<(Path, Outcome)> {
        let mut series = Series::default();
        for family in Family::ALL {
            let paths = paths.iter().filter(|path| path.fec.family() == family);
            self.ping_family(family, paths, &mut series).await;
        }
        series.results
    }

    pub async fn pause(&self) {
        sleep_until(self.last_sent + TIMEOUT).await;
    }

    async fn ping_family(
        &mut self,
        family: Family,
        paths: impl Iterator<Item = &Path>,
        series: &mut Series,
    ) {
        // Each attempt to resolve a next hop takes a second, so a series makes only one.
        let mut unresolved = BTreeSet::new();
        for path in paths {
            let sent = match unresolved.contains(&path.next_hop) {
                true => Err(Error::Unresolved(path.next_hop.shown_address(family))),
                false => self.send(path).await,
            };
            if let Ok(time) = sent {
                (series.awaited).insert(self.sequence, (series.results.len(), time));
            } else if let Err(Error::Unresolved(_)) = sent {
                unresolved.insert(&path.next_hop);
            }
            let outcome = sent.map_or_else(Outcome::from, |_| Outcome::NoReply);
            series.results.push((path.clone(), outcome));
            self.last_sent = Instant::now();
            self.receive(family, series, PACE).await;
            sleep_until(self.last_sent + PACE).await;
        }
        self.receive(family, series, TIMEOUT).await;
        series.awaited.clear();
    }

    async fn send(&mut self, path: &Path) -> Result<Instant, Error> {
        let family = path.fec.family();
        let run = match self.runs.remove(&family) {
            Some(run) => run,
            None => self.prober.open(path.fec, &self.config)?,
        };
        let run = self.runs.entry(family).or_insert(run);
        run.fec = path.fec;
        let exit = run.exit(path.flow).await?;
        if exit.next_hop != path.next_hop {
            return Err(Error::NoLsp(path.fec));
        }
        self.sequence = self.sequence.wrapping_add(1);
        run.send(&exit, (self.sequence, TTL), None).await
    }

    /// Takes replies until none is awaited, or until `wait` after the last ping.
    async fn receive(&mut self, family: Family, series: &mut Series, wait: Duration) {
        let deadline = self.last_sent + wait;
        while let Some(run) = (self.runs.get_mut(&family)).filter(|_| !series.awaited.is_empty())
            && let Ok(answer) = timeout_at(deadline, run.receive()).await
        {
            if let Some((index, sent)) = series.awaited.remove(&answer.header.sequence) {
                let reply = Reply::new(answer.from, sent.elapsed(), &answer.header, &[]);
                series.results[index].1 = Outcome::Reply(reply);
            } else if Instant::now() >= deadline {
                // A flood of stray replies must not keep the series from ending.
                return;
            }
        }
    }
}

impl From<Error> for Outcome {
    fn from(error: Error) -> Self {
        match error {
            Error::NoLsp(_) | Error::NotInstalled(..) | Error::Stopped(_) => Self::Outdated,
            Error::Unresolved(_) | Error::Dropped(_) | Error::Kernel(_) => {
                Self::Undeliverable(error.to_string())
            }
            Error::NotVirtual(_) | Error::Busy | Error::Source(..) | Error::PacketSocket(_) => {
                Self::Impossible(error.to_string())
            }
        }
    }
}
