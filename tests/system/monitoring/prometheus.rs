//! A Prometheus server, and what it answers.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;
use std::sync::Mutex;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Running, get, wait_until};

pub struct Prometheus {
    /// The lock lets threads share the server.
    _process: Mutex<Running>,
    _storage: TempDir,
    address: String,
}

#[derive(Debug, Deserialize)]
pub struct Sample {
    #[serde(rename = "metric")]
    pub labels: BTreeMap<String, String>,
    /// The time, and the number as text.
    value: (f64, String),
}

impl Sample {
    pub fn number(&self) -> f64 {
        self.value.1.parse().unwrap()
    }
}

#[derive(Debug, Deserialize)]
pub struct Alert {
    pub labels: BTreeMap<String, String>,
    pub annotations: BTreeMap<String, String>,
}

pub fn promtool(arguments: &[&str]) -> Command {
    let mut command = Command::new("promtool");
    command.args(arguments);
    command.current_dir(env!("CARGO_MANIFEST_DIR"));
    command
}

impl Prometheus {
    pub fn start(config: &Path) -> Self {
        let storage = TempDir::new().unwrap();
        let mut command = Command::new("prometheus");
        command.arg("--web.listen-address=127.0.0.1:0");
        command.arg("--config.file").arg(config);
        command.arg("--storage.tsdb.path").arg(storage.path());
        let mut process = Running::start(&mut command);
        let line = process.line_with("Listening on");
        let (_, address) = line.rsplit_once("address=").unwrap();
        wait_until("Prometheus answers", || {
            get(address, "/-/ready").starts_with("HTTP/1.1 200")
        });
        Self {
            address: address.into(),
            _process: Mutex::new(process),
            _storage: storage,
        }
    }

    pub fn query(&self, expression: &str) -> Vec<Sample> {
        let query = serde_urlencoded::to_string([("query", expression)]).unwrap();
        self.ask(&format!("query?{query}"), "result")
    }

    pub fn alerts(&self) -> Vec<Alert> {
        self.ask("alerts", "alerts")
    }

    /// Asks in HTTP/1.0, so that the body comes without chunks.
    fn ask<T: DeserializeOwned>(&self, target: &str, key: &str) -> T {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        let request = format!("GET /api/v1/{target} HTTP/1.0\r\n\r\n");
        stream.write_all(request.as_bytes()).unwrap();
        let response = io::read_to_string(stream).unwrap();
        let (_, body) = response.split_once("\r\n\r\n").unwrap();
        let answer: Value = serde_json::from_str(body).expect(body);
        T::deserialize(&answer["data"][key]).expect(body)
    }
}
