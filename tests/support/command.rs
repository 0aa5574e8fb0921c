//! Running the binary to its end, and reading what it says.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_lsrd");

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

pub fn run(config: &Path) -> Command {
    let mut command = lsrd(&["run", "--config"]);
    command.arg(config);
    command
}

pub fn show(socket: &Path, arguments: &[&str]) -> Command {
    let mut command = lsrd(&["show"]);
    command.args(arguments).arg("--socket").arg(socket);
    command
}

pub fn json(socket: &Path, arguments: &[&str]) -> Value {
    serde_json::from_str(&finish(show(socket, arguments).arg("--json")).succeeded()).unwrap()
}

pub fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}
