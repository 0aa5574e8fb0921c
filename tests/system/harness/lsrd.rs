//! lsrd on a host, driven as an operator would: by its configuration file, commands and metrics.

use std::process::ExitStatus;

use serde_json::Value;

use super::host::Daemon;
use super::{Host, Labels, until};
use crate::support::{BINARY, get};

/// /run is the host's own.
const SOCKET: &str = "/run/lsrd.sock";

pub struct Lsrd<'a> {
    pub host: &'a Host,
    daemon: Daemon,
}

impl<'a> Lsrd<'a> {
    /// Starts it with the software driver, which any kernel will do for.
    pub fn start(host: &'a Host, interfaces: &[&str], tables: &str) -> Self {
        Self::with_driver("software", host, interfaces, tables)
    }

    /// Returns once it answers commands. `tables` are added to its configuration.
    pub fn with_driver(driver: &str, host: &'a Host, interfaces: &[&str], tables: &str) -> Self {
        let mut config = format!(
            "router-id = '{}'
            timers.hello-interval = '1s'
            switch.driver = '{driver}'
            control.socket = '{SOCKET}'
            {tables}
            ",
            host.address
        );
        for interface in interfaces {
            config += &format!("[[interface]]\nname = '{interface}'\n");
        }
        Self::from_file(host, &config)
    }

    /// The file must have `control.socket = "/run/lsrd.sock"`.
    pub fn from_file(host: &'a Host, config: &str) -> Self {
        let config = host.write("lsrd.toml", config);
        let mut daemon = host.spawn(
            "lsrd",
            &[BINARY, "run", "--config", config.to_str().unwrap()],
        );
        let answer = || {
            assert_eq!(daemon.exit(), None, "lsrd exited");
            host.try_run(&[BINARY, "show", "bindings", "--socket", SOCKET])
        };
        until("lsrd to start", answer, Result::is_ok).unwrap();
        Self { host, daemon }
    }

    pub fn stop(&mut self) -> ExitStatus {
        self.daemon.stop()
    }

    /// Holds it still while `action` runs.
    pub fn paused(&self, action: impl FnOnce()) {
        self.daemon.paused(action);
    }

    /// For each dump of the kernel's tables so far, whether it left nothing in doubt.
    pub fn dumps(&self) -> Vec<bool> {
        let log = self.host.read("lsrd.log");
        let dumps = log
            .lines()
            .filter(|it| it.contains("read the kernel's tables"));
        dumps.map(|line| line.contains("complete=true")).collect()
    }

    /// Gives it a new file, and has it reload.
    #[track_caller]
    pub fn reload(&self, config: &str) {
        self.host.write("lsrd.toml", config);
        self.command("reload");
    }

    /// Reloads with `new` in place of `old` in its file.
    #[track_caller]
    pub fn change(&self, old: &str, new: &str) {
        self.reload(&self.config().replace(old, new));
    }

    pub fn config(&self) -> String {
        self.host.read("lsrd.toml")
    }

    #[track_caller]
    pub fn command(&self, words: &str) -> String {
        match self.try_command(words) {
            Ok(output) => output,
            Err(complaint) => panic!("lsrd {words} failed: {complaint}"),
        }
    }

    pub fn try_command(&self, words: &str) -> Result<String, String> {
        let words = [BINARY, "--socket", SOCKET]
            .into_iter()
            .chain(words.split(' '));
        self.host.try_run(&Vec::from_iter(words))
    }

    pub fn show(&self, subject: &str) -> Vec<Value> {
        let text = self.command(&format!("show {subject} --json"));
        serde_json::from_str(&text).expect(&text)
    }

    /// The sum of the series of `name` that have `label`, such as `interface="eth0"`.
    pub fn metric(&self, name: &str, label: &str) -> f64 {
        let page = self.host.within(|| get("127.0.0.1:9646", "/metrics"));
        let series = page
            .lines()
            .filter_map(|line| line.strip_prefix(name)?.strip_prefix(['{', ' ']));
        let values = series
            .filter(|line| line.contains(label))
            .filter_map(|line| line.rsplit(' ').next());
        values.map(|value| value.parse::<f64>().expect(value)).sum()
    }

    /// The LSRs whose Hellos it accepts.
    pub fn adjacencies(&self) -> Vec<String> {
        self.show("discovery").iter().map(lsr).collect()
    }

    /// The LSRs with which it has an operational session.
    pub fn peers(&self) -> Vec<String> {
        let rows = self.show("neighbors");
        rows.iter()
            .filter(|row| row["state"] == "operational")
            .map(lsr)
            .collect()
    }

    /// The row of its one neighbor, or null.
    pub fn neighbor(&self) -> Value {
        let mut rows = self.show("neighbors");
        assert!(rows.len() <= 1, "{rows:#?}");
        rows.pop().unwrap_or_default()
    }

    /// What `explain` prints, whether or not it finds a fault.
    pub fn explain(&self, subject: &str) -> String {
        let (Ok(text) | Err(text)) = self.try_command(&format!("explain {subject}"));
        text
    }

    /// The explanations of several subjects, for the cost of one process.
    pub fn explain_all(&self, subjects: &[String]) -> Vec<Value> {
        let url = |subject| format!("http://lsrd/v1/explain?target={subject}");
        let urls = Vec::from_iter(subjects.iter().map(url));
        let curl = ["curl", "-sS", "--noproxy", "*", "--unix-socket", SOCKET].into_iter();
        let text = (self.host).run(&Vec::from_iter(curl.chain(urls.iter().map(String::as_str))));
        let answers = serde_json::Deserializer::from_str(&text).into_iter();
        answers.map(|answer| answer.expect(&text)).collect()
    }

    pub fn labels_to(&self, peer: &Host) -> Labels {
        self.labels("local", peer)
    }

    /// The labels that any peer has been given.
    pub fn local_labels(&self) -> Labels {
        let binding = |row: &Value| Some((text(&row["fec"]), row["local"][0]["label"].as_u64()?));
        self.show("bindings").iter().filter_map(binding).collect()
    }

    pub fn labels_from(&self, peer: &Host) -> Labels {
        self.labels("remote", peer)
    }

    fn labels(&self, side: &str, peer: &Host) -> Labels {
        let binding = |row: &Value| {
            let bindings = row[side].as_array().unwrap();
            let binding = bindings
                .iter()
                .find(|binding| lsr(binding) == peer.address)?;
            Some((text(&row["fec"]), binding["label"].as_u64().unwrap()))
        };
        self.show("bindings").iter().filter_map(binding).collect()
    }

    /// Where the switch sends packets that arrive with the FEC's label, sorted, each way as
    /// `<label> via <next hop> on <interface>`.
    pub fn ways_out(&self, fec: &str) -> Vec<String> {
        self.ways(fec, true)
    }

    /// Likewise for packets that enter the LSP here.
    pub fn ingress_ways(&self, fec: &str) -> Vec<String> {
        self.ways(fec, false)
    }

    fn ways(&self, fec: &str, is_labelled: bool) -> Vec<String> {
        let entries = self.show("switch");
        let mut ways: Vec<_> = entries
            .iter()
            .filter(|entry| {
                entry["fec"] == fec
                    && entry["in"].is_null() != is_labelled
                    && entry["installed"] == true
            })
            .flat_map(|entry| entry["out"].as_array().unwrap())
            .map(|out| {
                format!(
                    "{} via {} on {}",
                    out["label"],
                    text(&out["next_hop"]),
                    text(&out["interface"])
                )
            })
            .collect();
        ways.sort();
        ways
    }

    /// Whether a binding, a control block or an entry of the switch still names the FEC.
    pub fn knows(&self, fec: &str) -> bool {
        let mut rows = ["bindings", "lsps", "switch"]
            .into_iter()
            .flat_map(|subject| self.show(subject));
        rows.any(|row| row["fec"] == fec)
    }
}

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

/// The row's peer, which must be a platform-wide label space.
fn lsr(row: &Value) -> String {
    text(&row["peer"]).strip_suffix(":0").unwrap().to_owned()
}
