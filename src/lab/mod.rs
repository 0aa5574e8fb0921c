//! A network of routers in one process, put through a series of changes and checked after each.
//!
//! Start at [`Lab::play`], which runs the steps. [`mod@file`] reads the [`Scenario`], [`network`]
//! runs its routers, [`probes`] and [`pseudowires`] send traffic, and [`report`] describes what was
//! found. [`topology`], [`routes`], [`settle`] and [`follow`] work on a model without sockets, and
//! serve the simulation too. [`keep`] and [`web`] are for a lab that keeps running after its last
//! step.

mod by_command;
mod chart;
mod file;
pub mod follow;
mod history;
mod keep;
mod merges;
mod network;
mod pcap;
mod plan;
mod printer;
mod probes;
mod pseudowires;
mod report;
mod reservation;
pub mod routes;
mod settings;
pub mod settle;
#[cfg(test)]
mod tests;
pub mod topology;
mod wants;
mod web;

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

pub use self::file::Scenario;
use self::follow::is_sound;
use self::network::{Findings, Network, Outcome};
pub use self::pcap::Recorder;
use self::printer::Printer;
pub use self::printer::Trace;
use self::report::count;
pub use self::reservation::Reservation;
use self::topology::Step;
use self::wants::UnmetWants;
use self::web::Page;
#[cfg(any(test, fuzzing))]
pub use self::{file::parse_step, plan::AddressPlan};

/// The topology that runs when no file is given.
pub const EXAMPLE: &str = include_str!("../../config/lab.toml");

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot get {0} for the lab: {1}")]
    Reserve(&'static str, io::Error),
    #[error("router {0}: {1}")]
    Router(String, String),
    /// A check failed. The report has the details.
    #[error("the lab failed: {0}")]
    CheckFailed(String),
    #[error("cannot write the output: {0}")]
    Output(io::Error),
}

pub struct Lab<W> {
    network: Network,
    steps: Vec<Step>,
    taken: usize,
    settle_timeout: Duration,
    /// The findings after the last step.
    findings: Findings,
    /// The web page, which only a kept lab has.
    page: Option<Page>,
    out: Printer<W>,
    reservation: Reservation,
}

impl<W: Write> Lab<W> {
    pub fn new(
        mut scenario: Scenario,
        reservation: Reservation,
        out: W,
        trace: Option<Trace>,
    ) -> Self {
        for (router, config) in scenario.topology.routers.iter().zip(&mut scenario.configs) {
            config.control.socket = reservation.socket(&router.name);
        }
        let network = Network::new(scenario.topology, scenario.configs);
        let out = Printer::new(out, trace, network.history(), network.topology().clone());
        Self {
            network,
            steps: scenario.steps,
            taken: 0,
            settle_timeout: scenario.settle_timeout,
            findings: Findings::default(),
            page: None,
            out,
            reservation,
        }
    }

    /// Makes the routers send through `recorder`.
    pub fn record(&mut self, recorder: Recorder) {
        self.network.sockets = Arc::new(recorder);
    }

    /// Keeps the routers' latest transitions, for the web page of a lab that is to be kept.
    pub fn keep_history(&self) {
        self.network.history().keep();
    }

    /// Starts the network and takes each step, up to the first whose check fails.
    pub async fn play(&mut self) -> Result<(), Error> {
        let network = report::network(self.network.topology());
        writeln!(self.out, "{network}\n{}\nStart", report::LEGEND)?;
        let began = Instant::now();
        self.network.start().await?;
        self.check("at the start", began).await?;
        let mut wants = UnmetWants::new(self.network.topology(), self.network.configs());
        wants.note(&self.findings.lsps);
        for step in std::mem::take(&mut self.steps) {
            self.take(step).await?;
            wants.note(&self.findings.lsps);
        }
        let unmet = wants.report(self.network.topology());
        if !unmet.is_empty() {
            writeln!(self.out, "\nAt the end\n  ! {}", unmet.join("\n  ! "))?;
            let why = format!("{} never existed", count(unmet.len(), "wanted LSP"));
            return Err(Error::CheckFailed(why));
        }
        writeln!(
            self.out,
            "\nAll held: every LSP followed its routes to its egress."
        )
    }

    async fn take(&mut self, step: Step) -> Result<(), Error> {
        self.taken += 1;
        let (number, what) = (self.taken, self.network.topology().describe(step));
        let mut after = self.network.topology().clone();
        after.apply(step);
        self.network.history().begin_step(number, &what, &after);
        writeln!(self.out, "\nStep {number}: {what}")?;
        let began = Instant::now();
        self.network.apply(step).await?;
        self.check(&format!("after step {number}"), began).await
    }

    pub async fn stop(mut self) {
        self.network.stop().await;
    }

    async fn check(&mut self, when: &str, began: Instant) -> Result<(), Error> {
        if let Some(page) = &self.page {
            page.update(&self.network);
        }
        let settling = self.network.settle(self.settle_timeout);
        let outcome = self.out.during(settling).await?;
        self.out.draw_charts()?;
        let (settled, findings) = match outcome {
            Outcome::Settled(settled, findings) => (settled, findings),
            Outcome::Lacking(lacking) => {
                let limit = humantime::format_duration(self.settle_timeout);
                let lines = lacking.join("\n  ! ");
                writeln!(self.out, "  Not settled within {limit}:\n  ! {lines}")?;
                let why = format!("the network did not settle {when}");
                return Err(Error::CheckFailed(why));
            }
        };
        let took = (settled - began).as_millis();
        let topology = self.network.topology();
        let sessions = count(
            topology.sessions().filter(|&(_, is_up)| is_up).count(),
            "session",
        );
        let changes = report::findings(topology, &self.findings, &findings);
        write!(
            self.out,
            "  Settled in {took} ms with {sessions}.\n{changes}"
        )?;
        let wrong = findings.lsps.values().filter(|lsp| !is_sound(lsp)).count();
        self.findings = findings;
        if wrong > 0 {
            let why = format!("{} went wrong {when}", count(wrong, "LSP"));
            return Err(Error::CheckFailed(why));
        }
        let probing = probes::probe(&self.network, &self.findings.lsps);
        let probed = self.out.during(probing).await?;
        write!(self.out, "{}", probed.report(topology))?;
        if probed.arrived < probed.sent {
            let missing = count(probed.sent - probed.arrived, "packet");
            let why = format!("{missing} did not arrive {when}");
            return Err(Error::CheckFailed(why));
        }
        self.check_pseudowires(when).await
    }

    async fn check_pseudowires(&mut self, when: &str) -> Result<(), Error> {
        let probing = pseudowires::probe(&self.network, &self.findings.lsps);
        let probed = self.out.during(probing).await?;
        write!(self.out, "{}", probed.report(self.network.topology()))?;
        if !probed.faults.is_empty() {
            let why = format!("{} went wrong {when}", count(probed.faults.len(), "frame"));
            return Err(Error::CheckFailed(why));
        }
        Ok(())
    }
}
