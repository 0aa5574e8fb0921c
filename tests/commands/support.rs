//! Running the binary, and reading what it says.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_lsrd");
/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

pub fn lsrd(arguments: &[&str]) -> Command {
    let mut command = Command::new(BINARY);
    command.args(arguments);
    command.env_remove("LSRD_SOCKET").env_remove("RUST_LOG");
    command
}

/// What a command left when it ended.
#[derive(Debug)]
pub struct Ended {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn finish(command: &mut Command) -> Ended {
    let output = command.output().unwrap();
    Ended {
        status: output.status.code(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

impl Ended {
    #[track_caller]
    pub fn succeeded(self) -> String {
        assert_eq!(self.status, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn failed(self, status: i32, message: &str) -> String {
        assert_eq!(self.status, Some(status), "{}{}", self.stdout, self.stderr);
        assert_has(&self.stderr, message);
        self.stdout
    }
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

pub fn write(directory: &TempDir, name: &str, text: &str) -> PathBuf {
    let path = directory.path().join(name);
    fs::write(&path, text).unwrap();
    path
}

pub fn show(socket: &Path, arguments: &[&str]) -> Command {
    let mut command = lsrd(&["show"]);
    command.args(arguments).arg("--socket").arg(socket);
    command
}

pub fn json(socket: &Path, arguments: &[&str]) -> Value {
    serde_json::from_str(&finish(show(socket, arguments).arg("--json")).succeeded()).unwrap()
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

/// The whole response, from its status line on.
pub fn get(address: &str, path: &str) -> String {
    exchange(TcpStream::connect(address).unwrap(), path)
}

pub fn exchange(mut stream: impl Read + Write, path: &str) -> String {
    let request = format!("GET {path} HTTP/1.1\r\nHost: lsrd\r\nConnection: close\r\n\r\n");
    stream.write_all(request.as_bytes()).unwrap();
    std::io::read_to_string(stream).unwrap()
}

/// A command that runs on, with its stdout and stderr as one. It is killed if a test fails.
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

/// `lsrd lab --keep`, with its steps done.
pub struct KeptLab {
    pub process: Running,
    pub directory: TempDir,
}

impl KeptLab {
    pub fn start(topology: &str) -> Self {
        let directory = TempDir::new().unwrap();
        let mut command = lsrd(&["lab", "--keep"]);
        command.arg(write(&directory, "lab.toml", topology));
        let mut process = Running::start(command.env("TMPDIR", directory.path()));
        process.line_with("Running until Ctrl-C");
        Self { process, directory }
    }

    /// Types a step, and returns the lab's report of it.
    #[track_caller]
    pub fn step(&mut self, step: &str) -> String {
        let process = &mut self.process;
        let before = process.said.len();
        writeln!(process.child.stdin.as_ref().unwrap(), "{step}").unwrap();
        process.line_with("Ready for a step");
        process.said[before..].to_owned()
    }

    /// A router's control socket and the address of its metrics, as the lab printed them.
    pub fn router(&self, name: &str) -> (PathBuf, String) {
        let mut rows = self.process.said.lines().map(words);
        let found = rows.find_map(|words| match words[..] {
            [router, socket, url] if router == name => {
                let address = url.strip_prefix("http://")?.strip_suffix("/metrics")?;
                Some((socket.into(), address.into()))
            }
            _ => None,
        });
        found.unwrap_or_else(|| panic!("no {name} in:\n{}", self.process.said))
    }
}

pub fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}
