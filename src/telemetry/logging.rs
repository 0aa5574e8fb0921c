//! The destination, format and filter of the log.

use std::io::{self, IsTerminal, Write};

use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, fmt};

use super::queue::Queue;
use super::repeats::RepeatLimiter;

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub enum Format {
    #[default]
    Text,
    /// One object to a line
    Json,
}

/// Logs to stderr what `RUST_LOG` selects, or without it everything from `default` up.
pub fn init(default: LevelFilter, format: Format) {
    let filter = EnvFilter::builder()
        .with_default_directive(default.into())
        .from_env_lossy();
    let no_color = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    // An internal error is otherwise reported with `eprintln!`, which may panic or wait.
    let lines = fmt::layer()
        .with_writer(Queue::start())
        .log_internal_errors(false);
    let lines = match format {
        Format::Text => (lines.with_target(false))
            .with_ansi(io::stderr().is_terminal() && !no_color)
            .boxed(),
        Format::Json => lines.json().flatten_event(true).boxed(),
    };
    let subscriber = tracing_subscriber::registry().with(lines);
    subscriber
        .with(RepeatLimiter::default())
        .with(filter)
        .init();
    // Panics are reported through the log, where repeats are limited like any other line.
    std::panic::set_hook(Box::new(|panic| {
        let place = panic.location().map(tracing::field::display);
        tracing::error!(place, text = panic.payload_as_str(), "panic");
    }));
}

/// Writes why a command failed. Once the log runs, the line joins its queue, so that it comes last
/// and a stalled reader cannot keep the process from ending.
pub fn report_failure(line: &str) {
    let line = format!("{line}\n");
    match Queue::running() {
        Some(queue) => queue.push(tracing::Level::ERROR, line.as_bytes()),
        None => _ = io::stderr().write_all(line.as_bytes()),
    }
}

/// A guard that waits briefly for the queued lines to be written when it is dropped, also in a
/// panic.
pub struct FlushOnDrop;

impl Drop for FlushOnDrop {
    fn drop(&mut self) {
        if let Some(queue) = Queue::running() {
            queue.flush();
        }
    }
}
