//! A Prometheus server, asked through `promtool`.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use serde::Deserialize;
use tempfile::TempDir;

use crate::support::{Running, finish, wait_until};

pub struct Prometheus {
    _process: Running,
    _storage: TempDir,
    url: String,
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
        let url = format!("http://{address}");
        wait_until("Prometheus answers", || {
            finish(&mut promtool(&["query", "instant", &url, "up"])).status == Some(0)
        });
        Self {
            _process: process,
            _storage: storage,
            url,
        }
    }

    pub fn query(&self, expression: &str) -> Vec<Sample> {
        let arguments = ["query", "instant", "--format=json", &self.url, expression];
        serde_json::from_str(&finish(&mut promtool(&arguments)).succeeded()).unwrap()
    }
}
