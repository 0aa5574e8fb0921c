//! One LSR's label distribution, tested as conversations with its peers. `script` has the language.

#[macro_use]
mod script;

mod actors;
mod bench;
mod cells;
mod durations;
mod failed_entries;
mod footprint;
mod harms;
mod limits;
mod modes;
mod panics;
mod random;
mod reloads;
mod restarts;
mod scenes;
mod sender;
mod text;
mod wildcards;

/// Counts one transition down, and panics as `countdown` goes from 1 to 0. An observer calls this.
pub fn count_down_to_panic(countdown: &std::sync::atomic::AtomicU64) {
    let order = std::sync::atomic::Ordering::Relaxed;
    if countdown.fetch_update(order, order, |left| left.checked_sub(1)) == Ok(1) {
        std::panic::resume_unwind(Box::new("a test asked for this panic"));
    }
}
