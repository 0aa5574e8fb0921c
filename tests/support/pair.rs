//! Two daemons on one virtual link.

use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::{Ports, Running, json, run, wait_until, write};

/// Room for daemons 1 and 2.
pub struct Pair {
    pub directory: TempDir,
    pub ports: Ports,
}

impl Pair {
    pub fn new() -> Self {
        Self {
            directory: TempDir::new().unwrap(),
            ports: Ports::hold(),
        }
    }

    pub fn socket(&self, own: u8) -> PathBuf {
        self.directory.path().join(format!("run/{own}.sock"))
    }

    /// `rest` starts within `[metrics]`.
    pub fn command(&self, own: u8, rest: &str) -> Command {
        let other = 3 - own;
        let (port, data) = (self.ports.ldp(), self.ports.data());
        let text = format!(
            r#"router-id = "192.0.2.{own}"
            transport-address = "127.9.0.{own}"
            port = {port}
            routing.source = "static"
            switch.driver = "software"
            control.socket = "run/{own}.sock"
            runtime.shards = 2
            [[interface]]
            name = "link"
            udp = {{ local = "127.9.1.{own}:{data}", remote = "127.9.1.{other}:{data}" }}
            [[route]]
            prefix = "192.0.2.{other}/32"
            via = "127.9.1.{other}"
            [metrics]
            {rest}"#
        );
        run(&write(&self.directory, &format!("{own}.toml"), &text))
    }

    pub fn start(&self, own: u8, rest: &str) -> Running {
        Running::daemon(&mut self.command(own, rest))
    }

    /// Waits until daemon 2 forwards with a label from daemon 1.
    #[track_caller]
    pub fn await_label(&self) {
        wait_until("the label is in use", || {
            json(&self.socket(2), &["bindings", "192.0.2.1/32"])[0]["remote"][0]["in_use"] == true
        });
    }
}
