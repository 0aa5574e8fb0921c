//! `lsrd lab`: runs a lab's steps until they end or a signal arrives.

use std::io;
use std::path::{Path, PathBuf};

use tracing::level_filters::LevelFilter;

use super::{Failure, raise_descriptor_limit, signals};
use crate::config::Document;
use crate::lab::{EXAMPLE, Lab, Recorder, Reservation, Scenario, Trace};
use crate::telemetry::logging;

#[derive(clap::Args)]
pub struct Arguments {
    /// The topology file [default: a built-in example]
    file: Option<PathBuf>,
    /// Leave the network running after its last step, until Ctrl-C
    #[arg(long)]
    keep: bool,
    /// Print what the control blocks do
    #[arg(long, value_name = "FORM", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "transitions")]
    trace: Option<Trace>,
    /// Record the LDP and data traffic, for Wireshark
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
}

pub fn lab(arguments: Arguments) -> Result<(), Failure> {
    let Arguments {
        file,
        keep,
        trace,
        pcap,
    } = arguments;
    let file = file.as_deref();
    let text = file.map_or(Ok(EXAMPLE.to_owned()), Document::read)?;
    let path = file.unwrap_or(Path::new("the built-in example"));
    logging::init(LevelFilter::WARN, logging::Format::Text);
    raise_descriptor_limit();
    actix_rt::System::new().block_on(async {
        let mut stop = signals::Stop::listen()?;
        let reservation = Reservation::take()?;
        let scenario = Scenario::parse(&text, path, reservation.plan())?;
        let unwritable = |error| Failure::Capture(pcap.clone().unwrap_or_default(), error);
        let recorder = pcap
            .as_ref()
            .map(|path| Recorder::create(path, &scenario.configs));
        let recorder = recorder.transpose().map_err(unwritable)?;
        let mut lab = Lab::new(scenario, reservation, io::stdout(), trace);
        if let Some(recorder) = &recorder {
            lab.record(recorder.clone());
        }
        if keep {
            lab.keep_history();
        }
        let outcome = play(&mut lab, keep, &mut stop).await;
        lab.stop().await;
        let error = recorder.and_then(|recorder| recorder.take_error());
        error.map_or(outcome, |error| Err(unwritable(error)))
    })
}

async fn play(
    lab: &mut Lab<io::Stdout>,
    keep: bool,
    stop: &mut signals::Stop,
) -> Result<(), Failure> {
    let outcome = tokio::select! {
        outcome = lab.play() => outcome,
        _ = stop.requested() => return Err(Failure::Interrupted),
    };
    // A network whose check failed is kept too, since the user will want to inspect it.
    if keep && matches!(outcome, Ok(()) | Err(crate::lab::Error::CheckFailed(_))) {
        tokio::select! {
            Err(error) = lab.keep() => return Err(error.into()),
            _ = stop.requested() => {}
        }
    }
    Ok(outcome?)
}
