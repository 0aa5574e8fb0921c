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
mod port;
mod random;
mod reloads;
mod restarts;
mod scenes;
mod text;
mod wildcards;

/// For an observer: panics as `fuse` goes from 1 to 0.
pub fn burn(fuse: &std::sync::atomic::AtomicU64) {
    let order = std::sync::atomic::Ordering::Relaxed;
    if fuse.fetch_update(order, order, |left| left.checked_sub(1)) == Ok(1) {
        std::panic::resume_unwind(Box::new("a test asked for this panic"));
    }
}
