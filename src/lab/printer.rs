//! The lab's output, with the routers' transitions printed in between as they happen.

use std::fmt::Arguments;
use std::io::{ErrorKind, Write};
use std::pin::pin;

use tokio::sync::mpsc::UnboundedReceiver;

use super::Error;
use super::chart::Charts;
use super::history::{History, Recorded};
use super::topology::Topology;

/// What `--trace` prints.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Trace {
    /// A line for each transition of each control block
    Transitions,
    /// A message sequence chart for each FEC, after each step
    Chart,
}

pub struct Printer<W> {
    out: W,
    /// The routers' records, if they are traced.
    records: Option<UnboundedReceiver<Recorded>>,
    /// This is Some if the records are drawn as charts.
    charts: Option<Charts>,
    /// Only the routers' names and IDs are read from this, and no step changes them.
    topology: Topology,
}

impl<W: Write> Printer<W> {
    pub fn new(out: W, trace: Option<Trace>, history: &History, topology: Topology) -> Self {
        Self {
            out,
            records: trace.map(|_| history.read()),
            charts: (trace == Some(Trace::Chart)).then(Charts::default),
            topology,
        }
    }

    /// Lets `write!` print. A reader that has left does not end the lab, whose exit status is still
    /// wanted.
    pub fn write_fmt(&mut self, text: Arguments) -> Result<(), Error> {
        match self.out.write_all(text.to_string().as_bytes()) {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Error::Output(error)),
            _ => Ok(()),
        }
    }

    /// Prints the transitions that happen until `work` is done.
    pub async fn during<T>(
        &mut self,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let mut work = pin!(work);
        loop {
            let next = async { self.records.as_mut()?.recv().await };
            tokio::select! {
                biased;
                Some(recorded) = next => self.trace(&recorded)?,
                outcome = &mut work => return outcome,
            }
        }
    }

    fn trace(&mut self, recorded: &Recorded) -> Result<(), Error> {
        if let Some(charts) = &mut self.charts {
            charts.add(recorded, &self.topology);
            return Ok(());
        }
        let router = self.topology.name(recorded.router).to_owned();
        writeln!(
            self,
            "    {router}  {} {}",
            recorded.record.fec, recorded.text
        )
    }

    /// Prints the charts of the messages since the last call.
    pub fn draw_charts(&mut self) -> Result<(), Error> {
        let charts = self.charts.as_mut().map(std::mem::take).unwrap_or_default();
        let text = charts.draw(&self.topology);
        write!(self, "{text}")
    }
}
