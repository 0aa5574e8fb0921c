//! The parts of the lab. Only `packets` and `settle` need running routers.

mod file;
mod follow;
mod packets;
mod routes;
mod settle;

use std::path::Path;
use std::time::Duration;

use tokio::time::timeout;

use super::plan::AddressPlan;
use super::{Lab, Reservation, Scenario};
use crate::config::ConfigError;

fn parse(text: &str) -> Result<Scenario, ConfigError> {
    let plan = AddressPlan {
        block: [127, 40],
        ldp_port: 5000,
        data_port: 5001,
        metrics_port: 5002,
    };
    Scenario::parse(text, Path::new("lab.toml"), plan)
}

const LIMIT: Duration = Duration::from_secs(30);

/// Starts the network, and leaves its steps to `test`.
fn with_lab(text: &str, test: impl AsyncFnOnce(&mut Lab<Vec<u8>>)) {
    actix_rt::System::new().block_on(async {
        let reservation = Reservation::take().unwrap();
        let scenario = Scenario::parse(text, Path::new("lab.toml"), reservation.plan()).unwrap();
        let mut lab = Lab::new(scenario, reservation, Vec::new(), None);
        let steps = std::mem::take(&mut lab.steps);
        lab.play().await.unwrap();
        lab.steps = steps;
        timeout(LIMIT, test(&mut lab)).await.expect("in time");
        lab.stop().await;
    });
}

const A: usize = 0;
const B: usize = 1;
const C: usize = 2;
const D: usize = 3;

const PAIR: &str = "router = ['a', 'b']\nlink = [{ between = ['a', 'b'] }]";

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
