//! A lab that is kept running, as a network to ask questions of.

use std::path::PathBuf;

use tempfile::TempDir;

use super::{Running, lsrd, words, write};

/// Three routers in a row.
pub const CHAIN: &str = r#"
router = ["a", "b", "c"]
link = [{ between = ["a", "b"] }, { between = ["b", "c"] }]
"#;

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
        process.type_line(step);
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
