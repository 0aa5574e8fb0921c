//! A soak, run by hand: `cargo test --test commands soak -- --ignored --nocapture`.

use std::time::{Duration, Instant};

use crate::support::{KeptLab, assert_has, get};

const LENGTH: Duration = Duration::from_secs(20 * 60);
/// Every kind of step, ending where they began.
const CYCLE: [&str; 8] = [
    "cut = ['access1', 'aggregation1']",
    "restore = ['access1', 'aggregation1']",
    "stop = 'service'",
    "start = 'service'",
    "link = ['access2', 'aggregation2'], cost = 90",
    "stop = 'aggregation1'",
    "start = 'aggregation1'",
    "link = ['access2', 'aggregation2'], cost = 10",
];

/// The access ring, with 200 more FECs that the access nodes ask for.
fn topology() -> String {
    let prefixes = Vec::from_iter((0..200).map(|number| format!("10.0.{number}.0/24")));
    include_str!("../../config/labs/access-ring.toml")
        .replace(
            r#"prefixes = ["198.51.100.0/24"]"#,
            &format!("prefixes = {prefixes:?}"),
        )
        .replace(
            r#"lsp = [{ fec = "198.51.100.0/24" }]"#,
            "policy.request = ['10.0.0.0/16 ge 24']",
        )
        // Small, so that the list of freed labels soon has its full length.
        .replace("[labels]", "[labels]\nrange = [16, 4000]")
}

fn total(lab: &KeptLab, router: &str, family: &str) -> u64 {
    let scrape = get(&lab.router(router).1, "/metrics");
    let series = scrape.lines().filter(|line| line.starts_with(family));
    series
        .map(|line| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap())
        .sum()
}

#[test]
#[ignore = "takes 20 minutes"]
fn memory_descriptors_and_actors_stay_flat_under_churn() {
    let mut lab = KeptLab::start(&topology());
    let (began, mut samples) = (Instant::now(), Vec::new());
    while began.elapsed() < LENGTH {
        for step in CYCLE {
            let report = lab.step(step);
            assert_has(&report, "Settled in");
            assert!(!report.contains(" ! "), "{report}");
        }
        let blocks = ["access2", "aggregation2", "core"]
            .map(|router| total(&lab, router, "lsrd_control_blocks"));
        let of_process = |family| total(&lab, "core", family);
        let sample = [
            of_process("process_resident_memory_bytes"),
            of_process("process_open_fds"),
            blocks.iter().sum(),
        ];
        println!(
            "{:5} s: bytes, descriptors and blocks are {sample:?}",
            began.elapsed().as_secs()
        );
        samples.push(sample);
    }
    // The first quarter warms up. A leak raises the least that a quarter needs.
    let quarter = samples.len() / 4;
    let least = |part: &[[u64; 3]]| {
        [0, 1, 2].map(|kind| part.iter().map(|sample| sample[kind]).min().unwrap())
    };
    let (early, late) = (
        least(&samples[quarter..2 * quarter]),
        least(&samples[3 * quarter..]),
    );
    assert!(
        late[0] <= early[0] + early[0] / 20,
        "{early:?} grew to {late:?}"
    );
    assert_eq!(late[1..], early[1..]);
}
