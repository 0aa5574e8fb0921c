//! The seeds that a random test runs with.

use std::ops::Range;

/// `cargo test` runs the first `quick` seeds, and `LSRD_SEEDS=full` runs the first `full`.
/// The variable may also name one seed, such as `17`, or a range, such as `0..2000`.
pub fn seeds(quick: u64, full: u64) -> Range<u64> {
    let number = |text: &str| (text.parse()).expect("LSRD_SEEDS is full, N or FIRST..END");
    match std::env::var("LSRD_SEEDS").as_deref() {
        Err(_) => 0..quick,
        Ok("full") => 0..full,
        Ok(seeds) => match seeds.split_once("..") {
            Some((first, end)) => number(first)..number(end),
            None => number(seeds)..number(seeds) + 1,
        },
    }
}
