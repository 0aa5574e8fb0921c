//! A dashboard's file, and the queries that Grafana would make from it.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::prometheus::Prometheus;
use crate::harness::until_equal;
use crate::support::{Ended, finish};

pub const FLEET: &str = include_str!("../../../dashboards/fleet.json");
pub const ROUTER: &str = include_str!("../../../dashboards/router.json");

/// Compiles a dashboard as a literal of Grafana's types.
pub fn type_check(dashboard: &str) -> Ended {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/system/grafana");
    let project = TempDir::new().unwrap();
    let project = project.path();
    for name in ["node_modules", "schema.ts", "tsconfig.json"] {
        symlink(source.join(name), project.join(name)).unwrap();
    }
    let literal = format!("export const dashboard: import('./schema').Dashboard = {dashboard};");
    fs::write(project.join("dashboard.ts"), literal).unwrap();
    finish(Command::new(source.join("node_modules/.bin/tsc")).current_dir(project))
}

pub struct Query {
    pub panel: String,
    pub expression: String,
    legend: String,
}

/// A dashboard with its variables chosen.
pub struct View<'a> {
    prometheus: &'a Prometheus,
    dashboard: Value,
}

impl<'a> View<'a> {
    pub fn open(prometheus: &'a Prometheus, dashboard: &str, instance: &str, peer: &str) -> Self {
        let text = dashboard
            .replace("$instance", instance)
            .replace("$peer", peer)
            .replace("$__rate_interval", "1m")
            .replace("$__range", "1h");
        let dashboard = serde_json::from_str(&text).unwrap();
        Self {
            prometheus,
            dashboard,
        }
    }

    pub fn queries(&self) -> impl Iterator<Item = Query> {
        items(&self.dashboard["panels"]).flat_map(|panel| {
            items(&panel["targets"]).map(|target| Query {
                panel: panel["title"].as_str().unwrap().into(),
                expression: target["expr"].as_str().unwrap().into(),
                legend: target["legendFormat"].as_str().unwrap_or_default().into(),
            })
        })
    }

    /// Waits until a query gives numbers, with every label that its legend names.
    pub fn has_data(&self, query: &Query) {
        let shown = || {
            let samples = self.prometheus.query(&query.expression);
            samples.iter().any(|sample| {
                let mut names = query.legend.split("{{").filter_map(|s| s.split_once("}}"));
                sample.number().is_finite() && names.all(|(n, _)| sample.labels.contains_key(n))
            })
        };
        until_equal(&format!("data from {}", query.expression), shown, true);
    }

    /// Waits until a panel has exactly these rows: the values of the labels, then the number.
    #[track_caller]
    pub fn shows(&self, panel: &str, expected: &[&str]) {
        let query = self.queries().find(|query| query.panel == panel).unwrap();
        let rows = || {
            let samples = self.prometheus.query(&query.expression);
            let rows = samples.iter().map(|sample| {
                let labels = sample.labels.iter();
                let labels = labels.filter(|(name, _)| !["__name__", "job"].contains(&&name[..]));
                let cells: String = labels.map(|(_, value)| format!("{value} ")).collect();
                format!("{cells}{}", sample.number())
            });
            sorted(rows)
        };
        until_equal(panel, rows, expected);
    }

    /// Waits until a variable's `label_values(selector, label)` offers exactly these.
    #[track_caller]
    pub fn offers(&self, name: &str, expected: &[&str]) {
        let mut variables = items(&self.dashboard["templating"]["list"]);
        let query = &variables.find(|variable| variable["name"] == name).unwrap()["query"];
        let arguments = query.as_str().unwrap().strip_prefix("label_values(");
        let arguments = arguments.and_then(|rest| rest.strip_suffix(')'));
        let (selector, label) = arguments.unwrap().rsplit_once(", ").unwrap();
        let choices = || {
            let samples = self.prometheus.query(selector);
            let mut choices = sorted(samples.iter().map(|sample| sample.labels[label].clone()));
            choices.dedup();
            choices
        };
        until_equal(name, choices, expected);
    }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn sorted(rows: impl Iterator<Item = String>) -> Vec<String> {
    let mut rows: Vec<_> = rows.collect();
    rows.sort();
    rows
}
