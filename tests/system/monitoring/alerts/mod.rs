//! The shipped alert rules, with their waits shortened, over real daemons under one Prometheus.
//! Each of the [`cases`] has a network of its own, and several run side by side.

mod cases;
mod network;

use std::collections::BTreeMap;
use std::net::TcpListener;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock};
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

/// How many cases run at once. More daemons than that starve each other on two busy cores.
const AT_ONCE: usize = 7;
/// How long a problem must last before its alert fires.
const WAIT: Duration = Duration::from_secs(8);
/// An alert that is to fire does so within this time: the wait, a review, a scrape and two
/// evaluations of the rules.
const HORIZON: Duration = Duration::from_secs(15);

#[test]
#[ignore = "needs root and Prometheus: use tests/system/run"]
fn each_fault_raises_its_alerts_and_routine_work_raises_no_other() {
    let listen = |case: &Case| {
        Vec::from_iter((0..case.scraped).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()))
    };
    let listeners = Vec::from_iter(CASES.iter().map(listen));
    let directory = TempDir::new().unwrap();
    let prometheus = &start_prometheus(&listeners, &directory);
    let cases = Mutex::new(CASES.iter().zip(&listeners).zip(1..));
    let work = |failed: &mut Vec<_>| {
        let next = || cases.lock().unwrap().next();
        for ((case, listeners), number) in std::iter::from_fn(next) {
            let run = || {
                run(
                    case,
                    Network::new(number, case.shape),
                    listeners,
                    prometheus,
                )
            };
            let thread = thread::Builder::new().name(case.name.into());
            let outcome = thread::scope(|scope| thread.spawn_scoped(scope, run).unwrap().join());
            failed.extend(outcome.err().map(|_| case.name));
        }
    };
    let mut failed = vec![Vec::new(); AT_ONCE];
    thread::scope(|scope| {
        for failed in &mut failed {
            scope.spawn(|| work(failed));
        }
    });
    assert_eq!(failed.concat(), [""; 0], "these cases failed");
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
        "global": { "scrape_interval": "3s", "evaluation_interval": "1s" },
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

    /// Describes the alerts that fire now, or with a `range` that fired at any time within it.
    fn firing(&self, range: Option<Duration>) -> Vec<String> {
        let mut query = format!("ALERTS{{alertstate='firing',{}}}", self.selector());
        if let Some(range) = range {
            query = format!("max_over_time({query}[{}s])", range.as_secs());
        }
        let alerts = self.prometheus.query(&query).into_iter();
        let mut lines = Vec::from_iter(alerts.map(|alert| describe(alert.labels)));
        lines.sort();
        lines
    }

    fn check(&self, routers: &[Lsrd]) {
        let expected = self.case.alerts.iter().map(|it| self.network.expand(it));
        let mut expected = Vec::from_iter(expected);
        expected.sort();
        let start = Instant::now();
        let is_final = |seen: &Vec<_>| *seen == expected && start.elapsed() > HORIZON;
        until(&format!("{expected:#?}"), || self.firing(None), is_final);

        if let Some(began) = self.routine_began.get() {
            assert_eq!(self.firing(Some(began.elapsed())), expected);
        }
        if let Some((name, evidence)) = self.case.command_shows {
            let is_meant = |alert: &Alert| {
                let (case, _) = alert.labels["instance"].split_once('/').unwrap();
                case == self.case.name && alert.labels["alertname"] == name
            };
            let alert = self.prometheus.alerts().into_iter().find(is_meant).unwrap();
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

/// Writes an alert as its router, name and severity, and then all its other labels but `kind`.
fn describe(mut labels: BTreeMap<String, String>) -> String {
    labels.retain(|name, _| !["__name__", "job", "kind", "alertstate"].contains(&&name[..]));
    let [instance, name, severity] =
        ["instance", "alertname", "severity"].map(|name| labels.remove(name).unwrap());
    let router = instance.rsplit('/').next().unwrap();
    let others = labels
        .iter()
        .map(|(name, value)| format!(" {name}={value}"));
    format!("{router} {name} {severity}{}", String::from_iter(others))
}
