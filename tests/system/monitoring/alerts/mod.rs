//! The shipped alert rules, with their waits shortened, over real daemons under one Prometheus.
//! Each of the [`cases`] has a network of its own, and all run side by side.

mod cases;
mod network;

use std::collections::BTreeMap;
use std::net::TcpListener;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::json;
use tempfile::TempDir;

use self::cases::{CASES, Case};
use self::network::{Network, await_count, relay_scrapes, until};
use super::ALERTS;
use super::prometheus::{Alert, Prometheus};
use crate::harness::Lsrd;
use crate::support::{words, write};

/// How long a problem must last before its alert fires.
const WAIT: Duration = Duration::from_secs(10);
/// An alert that is to fire does so within this time: the wait, a review, a scrape and two
/// evaluations of the rules.
const HORIZON: Duration = Duration::from_secs(16);

#[test]
#[ignore = "needs root and Prometheus: use tests/system/run"]
fn each_fault_raises_its_alerts_and_routine_work_raises_no_other() {
    let listen = |case: &Case| {
        Vec::from_iter((0..case.scraped).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()))
    };
    let listeners = Vec::from_iter(CASES.iter().map(listen));
    let directory = TempDir::new().unwrap();
    let prometheus = &start_prometheus(&listeners, &directory);
    thread::scope(|scope| {
        for ((case, listeners), number) in CASES.iter().zip(&listeners).zip(1..) {
            let run = move || {
                run(
                    case,
                    Network::new(number, case.shape),
                    listeners,
                    prometheus,
                )
            };
            let thread = thread::Builder::new().name(case.name.into());
            thread.spawn_scoped(scope, run).unwrap();
        }
    });
}

fn start_prometheus(listeners: &[Vec<TcpListener>], directory: &TempDir) -> Prometheus {
    let shorten = |line: &str| match line.split_once("for: ") {
        Some((indent, _)) if indent.trim().is_empty() => format!("{indent}for: {WAIT:?}\n"),
        _ => format!("{line}\n"),
    };
    let rules = String::from_iter(ALERTS.lines().map(shorten));
    let targets = CASES.iter().zip(listeners).flat_map(|(case, listeners)| {
        listeners.iter().zip('a'..).map(|(listener, router)| {
            let labels = json!({ "instance": format!("{}/{router}", case.name) });
            json!({ "targets": [listener.local_addr().unwrap()], "labels": labels })
        })
    });
    let config = json!({
        "global": { "scrape_interval": "2s", "evaluation_interval": "1s" },
        "rule_files": [write(directory, "alerts.yml", &rules)],
        "scrape_configs": [{ "job_name": "lsrd", "static_configs": Vec::from_iter(targets) }],
    });
    Prometheus::start(&write(directory, "prometheus.yml", &config.to_string()))
}

/// Ends the relays when a case ends, even by a failure.
struct EndOfCase<'a>(&'a AtomicBool);

impl Drop for EndOfCase<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

fn run(case: &Case, network: Network, listeners: &[TcpListener], prometheus: &Prometheus) {
    let is_over = AtomicBool::new(false);
    let scene = Scene {
        case,
        network: &network,
        prometheus,
        routine_began: OnceLock::new(),
    };
    thread::scope(|scope| {
        let _end = EndOfCase(&is_over);
        for (listener, host) in listeners.iter().zip(&network.hosts) {
            scope.spawn(|| relay_scrapes(listener, host, &is_over));
        }
        scene.check(&(case.act)(&scene));
    });
}

/// What a case acts on.
pub struct Scene<'a> {
    case: &'a Case,
    pub network: &'a Network,
    prometheus: &'a Prometheus,
    routine_began: OnceLock<Instant>,
}

impl Scene<'_> {
    fn selector(&self) -> String {
        format!("instance=~'{}/.'", self.case.name)
    }

    /// Waits until a query has `count` results. In the query, `{}` selects this case's routers.
    #[track_caller]
    pub fn await_series(&self, query: &str, count: usize) {
        let query = query.replace("{}", &format!("{{{}}}", self.selector()));
        await_count(&query, || self.prometheus.query(&query).len(), count);
    }

    /// From now on, no alert may fire even for a moment, other than those that the case expects.
    pub fn begin_routine_work(&self) {
        self.await_series("up{} == 1", self.case.scraped);
        self.await_series("ALERTS{}", 0);
        self.routine_began.set(Instant::now()).unwrap();
    }

    fn firing(&self) -> Vec<Alert> {
        let (mut alerts, prefix) = (self.prometheus.alerts(), format!("{}/", self.case.name));
        alerts.retain(|it| it.state == "firing" && it.labels["instance"].starts_with(&prefix));
        alerts
    }

    fn check(&self, routers: &[Lsrd]) {
        let expected = self.case.alerts.iter().map(|it| self.network.expand(it));
        let mut expected = Vec::from_iter(expected);
        expected.sort();
        let firing = || describe_all(self.firing().iter().map(|alert| &alert.labels));
        let start = Instant::now();
        let is_final = |seen: &Vec<_>| *seen == expected && start.elapsed() > HORIZON;
        until(&format!("{expected:#?}"), firing, is_final);

        if let Some(began) = self.routine_began.get() {
            let (selector, seconds) = (self.selector(), began.elapsed().as_secs());
            let query =
                format!("max_over_time(ALERTS{{alertstate='firing',{selector}}}[{seconds}s])");
            let history = self.prometheus.query(&query);
            assert_eq!(describe_all(history.iter().map(|it| &it.labels)), expected);
        }
        if let Some((name, evidence)) = self.case.command_shows {
            let alerts = self.firing();
            let mut alerts = alerts.iter().filter(|it| it.labels["alertname"] == name);
            let alert = alerts.next_back().unwrap();
            let is_named = |it: &&Lsrd| alert.labels["instance"].ends_with(it.host.name);
            let command = alert.annotations["command"].strip_prefix("lsrd ").unwrap();
            let router = routers.iter().find(is_named).unwrap();
            let output = || {
                let (Ok(text) | Err(text)) = router.try_command(command);
                words(&text).join(" ")
            };
            let evidence = self.network.expand(evidence);
            until(&evidence, output, |text| text.contains(&evidence));
        }
    }
}

/// Writes each alert as its router, name and severity, and then all its other labels but `kind`.
fn describe_all<'a>(alerts: impl Iterator<Item = &'a BTreeMap<String, String>>) -> Vec<String> {
    let describe = |labels: &BTreeMap<String, String>| {
        let mut labels = labels.clone();
        labels.retain(|name, _| !["job", "kind", "alertstate"].contains(&&name[..]));
        let [instance, name, severity] =
            ["instance", "alertname", "severity"].map(|name| labels.remove(name).unwrap());
        let router = instance.rsplit('/').next().unwrap();
        let others = labels
            .iter()
            .map(|(name, value)| format!(" {name}={value}"));
        format!("{router} {name} {severity}{}", String::from_iter(others))
    };
    let mut lines = Vec::from_iter(alerts.map(describe));
    lines.sort();
    lines
}
