//! Ping: requests at a steady pace, which only the end of the LSP answers.

use std::collections::BTreeMap;

use tokio::time::{Instant, sleep_until};

use super::PingPlan;
use super::prober::{Answer, Error, Run};
use super::report::{Downstream, Probe, Reply};

/// The TTL of a ping's label (RFC 8029 4.3).
pub const TTL: u8 = 255;
const MAX_STRAYS: usize = 64;

pub struct Ping {
    run: Run,
    plan: PingPlan,
    sent: u32,
    /// When the next request is to be sent.
    due: Instant,
    /// The unanswered requests by sequence number, each with when and how it left.
    awaited: BTreeMap<u32, (Instant, Downstream)>,
}

impl Ping {
    pub fn new(mut run: Run, plan: PingPlan) -> Self {
        run.size = plan.size.map_or(0, |it| it.0 as usize);
        Self {
            run,
            plan,
            sent: 0,
            due: Instant::now(),
            awaited: BTreeMap::new(),
        }
    }

    /// Waits until a request is answered, times out or cannot be sent, and returns its result.
    pub async fn next(&mut self) -> Option<Probe> {
        let mut strays = 0_usize;
        loop {
            let due = (self.sent < self.plan.count()).then_some(self.due);
            let oldest = self.awaited.values().next();
            let deadline = oldest.map(|(sent, _)| *sent + self.plan.timeout());
            let wake = due.into_iter().chain(deadline).min()?;
            // Replies are read first, unless a flood of stray replies would keep the timer waiting.
            let is_flooded = strays > MAX_STRAYS && Instant::now() >= wake;
            strays = if is_flooded { 0 } else { strays + 1 };
            let outcome = tokio::select! {
                biased;
                answer = self.run.receive(), if !is_flooded => self.match_reply(answer),
                () = sleep_until(wake) => match deadline == Some(wake) {
                    true => self.give_up(),
                    false => self.send().await.err().map(|error| self.refused(&error)),
                },
            };
            if outcome.is_some() {
                return outcome;
            }
        }
    }

    async fn send(&mut self) -> Result<(), Error> {
        self.sent += 1;
        // A reader that stalls must not cause a burst when it goes on.
        self.due = Instant::now() + self.plan.interval();
        let flow = self.plan.flow.map_or(self.sent, |it| it.0);
        let exit = self.run.exit(flow).await?;
        let left = self.run.send(&exit, (self.sent, TTL), None).await?;
        self.awaited.insert(self.sent, (left, exit.downstream()));
        Ok(())
    }

    /// Returns None for a late or duplicate reply.
    fn match_reply(&mut self, answer: Answer) -> Option<Probe> {
        let header = answer.header;
        let (sent, via) = self.awaited.remove(&header.sequence)?;
        let reply = Reply::new(answer.from, sent.elapsed(), &header, &answer.mappings);
        Some(Probe {
            reply: Some(reply),
            ..unanswered(header.sequence, Some(via))
        })
    }

    fn give_up(&mut self) -> Option<Probe> {
        let (sequence, (_, via)) = self.awaited.pop_first()?;
        Some(unanswered(sequence, Some(via)))
    }

    fn refused(&self, error: &Error) -> Probe {
        Probe {
            error: Some(error.to_string()),
            ..unanswered(self.sent, None)
        }
    }
}

fn unanswered(sequence: u32, via: Option<Downstream>) -> Probe {
    Probe {
        sequence,
        ttl: TTL,
        via,
        reply: None,
        error: None,
    }
}
