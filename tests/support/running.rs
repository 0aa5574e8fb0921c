//! A command that runs on, such as a daemon or a lab.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Instant;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{PATIENCE, get, wait_until, words};

/// Its stdout and stderr are read as one. It is killed if a test fails.
pub struct Running {
    child: Child,
    lines: Receiver<String>,
    /// All that has been read so far.
    pub said: String,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let (reader, writer) = std::io::pipe().unwrap();
        command.stdin(Stdio::piped());
        command.stdout(writer.try_clone().unwrap()).stderr(writer);
        let child = command.spawn().unwrap();
        // The command holds the pipe open until it is given others.
        command.stdout(Stdio::null()).stderr(Stdio::null());
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            let mut lines = BufReader::new(reader).lines().map_while(Result::ok);
            lines.try_for_each(|line| sender.send(line))
        });
        let said = String::new();
        Self { child, lines, said }
    }

    /// Returns once the daemon that `command` runs has started.
    #[track_caller]
    pub fn daemon(command: &mut Command) -> Self {
        let mut daemon = Self::start(command);
        daemon.line_with("started");
        daemon
    }

    pub fn type_line(&self, line: &str) {
        writeln!(self.child.stdin.as_ref().unwrap(), "{line}").unwrap();
    }

    /// Reads on to the next line that has `part`.
    #[track_caller]
    pub fn line_with(&mut self, part: &str) -> String {
        let deadline = Instant::now() + PATIENCE;
        let left = || deadline.saturating_duration_since(Instant::now());
        while let Ok(line) = self.lines.recv_timeout(left()) {
            self.said.extend([&line, "\n"]);
            if line.contains(part) {
                return line;
            }
        }
        panic!("no {part:?} in:\n{}", self.said);
    }

    /// Where a daemon said that it serves `metrics` or `web`.
    pub fn address(&self, listener: &str) -> &str {
        let (_, rest) = self.said.split_once(&format!(" {listener}=")).unwrap();
        words(rest)[0]
    }

    /// The value of a daemon's series, written as Prometheus would but with single quotes.
    pub fn metric(&self, series: &str) -> Option<f64> {
        let start = series.replace('\'', "\"") + " ";
        let page = get(self.address("metrics"), "/metrics");
        let value = page.lines().find_map(|line| line.strip_prefix(&start))?;
        Some(value.parse().unwrap())
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id().cast_signed()), signal).unwrap();
    }

    /// Returns the exit status.
    pub fn end_with(&mut self, signal: Signal) -> Option<i32> {
        self.signal(signal);
        wait_until("it exits", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
