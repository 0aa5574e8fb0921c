//! The lab's file gives a scenario or an error of one line. Its last line is also parsed as a step.

use std::path::Path;

use super::config::{check, text};
use crate::lab::{AddressPlan, EXAMPLE, Scenario, parse_step};

const PLAN: AddressPlan = AddressPlan {
    block: [127, 40],
    ldp_port: 5000,
    data_port: 5001,
    metrics_port: 5002,
};

pub fn run(input: &[u8]) {
    let Some(text) = text(input) else { return };
    if let Some(scenario) = check(Scenario::parse(text, Path::new("lab.toml"), PLAN)) {
        let typed = text.lines().last().unwrap_or_default();
        check(parse_step(
            typed.trim_start_matches('#'),
            &scenario.topology,
        ));
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        EXAMPLE,
        include_str!("../../../config/labs/merge-limit.toml"),
        include_str!("../../../config/labs/repair.toml"),
        include_str!("../../../config/labs/routing-loop.toml"),
        "router = ['a', 'b']\nlink = [{ between = ['a', 'b'] }]\n# link = ['a', 'b'], cost = 7",
    ];
    seeds.map(Vec::from).into()
}
