//! The bounded queue between the threads that log and the one that writes to stderr.
//!
//! If the log's reader stalls, such as a hung journald or a pager, lines are dropped and sessions
//! go on.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use tracing::{Level, Metadata, warn};
use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder};
use tracing_subscriber::fmt::MakeWriter;

/// The queue has room for the adjacencies and sessions of 2,000 peers that come up at once.
const MAX_LINES: usize = 4096;
/// How long the process waits at its end for the reader to take what is queued.
const FLUSH_TIME: Duration = Duration::from_secs(1);

static QUEUE: OnceLock<Queue> = OnceLock::new();

pub struct Queue {
    sender: NonBlocking,
    is_for_journal: bool,
    /// The number of lines that were pushed and have not been written, including the dropped lines.
    unwritten: AtomicUsize,
}

impl Queue {
    /// The process's one queue, whose thread the first call starts.
    pub fn start() -> &'static Self {
        QUEUE.get_or_init(|| {
            let builder = NonBlockingBuilder::default().buffered_lines_limit(MAX_LINES);
            let (sender, guard) = builder.thread_name("log").finish(Stderr::default());
            // When the queue is full, the guard's drop prints to stdout, which may be stalled too.
            std::mem::forget(guard);
            Self {
                sender,
                is_for_journal: stderr_is_journal().unwrap_or(false),
                unwritten: AtomicUsize::new(0),
            }
        })
    }

    pub fn running() -> Option<&'static Self> {
        QUEUE.get()
    }

    /// How many lines found the queue full.
    pub fn dropped(&self) -> usize {
        self.sender.error_counter().dropped_lines()
    }

    /// Queues `text`, which ends with a line break. This never waits.
    pub fn push(&self, level: Level, text: &[u8]) {
        let prefix = match self.is_for_journal {
            true => priority(level),
            false => "",
        };
        let lines = text.split_inclusive(|&byte| byte == b'\n');
        let parts = Vec::from_iter(lines.flat_map(|line| [prefix.as_bytes(), line]));
        self.unwritten.fetch_add(1, Ordering::Relaxed);
        // A lossy sender counts what it drops, and never fails.
        let _ = self.sender.clone().write_all(&parts.concat());
    }

    /// Waits until the queue is empty, or for a second if the reader has stalled.
    pub fn flush(&self) {
        let deadline = Instant::now() + FLUSH_TIME;
        while self.unwritten.load(Ordering::Relaxed) > self.dropped() && Instant::now() < deadline {
            sleep(Duration::from_millis(1));
        }
    }
}

/// The prefix from which journald takes a line's priority (sd-daemon(3)).
fn priority(level: Level) -> &'static str {
    match level {
        Level::ERROR => "<3>",
        Level::WARN => "<4>",
        Level::INFO => "<6>",
        _ => "<7>",
    }
}

/// `JOURNAL_STREAM` is inherited, so it counts only if it names our own stderr (systemd.exec(5)).
fn stderr_is_journal() -> Option<bool> {
    let journal = std::env::var("JOURNAL_STREAM").ok()?;
    let stderr = File::from(io::stderr().as_fd().try_clone_to_owned().ok()?);
    let stderr = stderr.metadata().ok()?;
    Some(journal == format!("{}:{}", stderr.dev(), stderr.ino()))
}

/// The writer that queues an event of one level. The formatter writes each event in one call.
pub struct Entry(&'static Queue, Level);

impl MakeWriter<'_> for &'static Queue {
    type Writer = Entry;

    fn make_writer(&self) -> Entry {
        Entry(self, Level::INFO)
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> Entry {
        Entry(self, *event.level())
    }
}

impl Write for Entry {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        self.0.push(self.1, text);
        Ok(text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The writer that takes lines from the queue, on the log's own thread.
#[derive(Default)]
struct Stderr {
    /// How many dropped lines have been reported in the log.
    reported: usize,
}

impl Write for Stderr {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        // A closed stderr leaves nowhere to report its error.
        let _ = io::stderr().write_all(text);
        Queue::start().unwritten.fetch_sub(1, Ordering::Relaxed);
        Ok(text.len())
    }

    /// The thread calls this whenever it has emptied the queue, so the warning finds room.
    fn flush(&mut self) -> io::Result<()> {
        let dropped = Queue::start().dropped();
        let lines = dropped - std::mem::replace(&mut self.reported, dropped);
        if lines > 0 {
            warn!(
                lines,
                "the log's reader fell behind, and lines were dropped"
            );
        }
        Ok(())
    }
}
