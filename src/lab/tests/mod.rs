//! The parts of the lab. Only `packets` needs running routers.

mod file;
mod follow;
mod packets;
mod routes;
mod settle;

use std::path::Path;

use super::Scenario;
use super::plan::Plan;
use crate::config::ConfigError;

fn parse(text: &str) -> Result<Scenario, ConfigError> {
    let plan = Plan {
        block: [127, 40],
        ldp_port: 5000,
        data_port: 5001,
        metrics_port: 5002,
    };
    Scenario::parse(text, Path::new("lab.toml"), plan)
}

const A: usize = 0;
const B: usize = 1;
const C: usize = 2;
const D: usize = 3;

/// Two equal ways from a to d, through b and through c.
const SQUARE: &str = r#"router = ["a", "b", "c", "d"]
link = [
    { between = ["a", "b"] }, { between = ["a", "c"] },
    { between = ["b", "d"] }, { between = ["c", "d"] },
]
"#;

fn square() -> super::topology::Topology {
    parse(SQUARE).unwrap().topology
}

fn fec(text: &str) -> crate::wire::Prefix {
    text.parse().unwrap()
}
