//! The standard `process_*` series, read from /proc at each scrape. They are written here because
//! the recorder's counters are whole numbers, and CPU time is not.

use std::fmt::Write;

use nix::sys::resource::{Resource, getrlimit};
use procfs::process::Process;

/// Returns the series, or an empty string if /proc cannot be read.
pub fn render() -> String {
    let mut text = String::new();
    for (name, help, value) in read().into_iter().flatten() {
        let is_counter = name.ends_with("_total");
        let kind = if is_counter { "counter" } else { "gauge" };
        let _ = writeln!(text, "# HELP process_{name} {help}");
        let _ = writeln!(text, "# TYPE process_{name} {kind}");
        let _ = writeln!(text, "process_{name} {value}\n");
    }
    text
}

fn read() -> Option<[(&'static str, &'static str, f64); 7]> {
    let process = Process::myself().ok()?;
    let stat = process.stat().ok()?;
    let seconds = |ticks: u64| ticks as f64 / procfs::ticks_per_second() as f64;
    let started = procfs::boot_time_secs().ok()? as f64 + seconds(stat.starttime);
    let resident = stat.rss * procfs::page_size();
    let (most, _) = getrlimit(Resource::RLIMIT_NOFILE).ok()?;
    let (cpu, open) = (seconds(stat.utime + stat.stime), process.fd_count().ok()?);
    let start_help = "When the process started, since the Unix epoch.";
    Some([
        ("cpu_seconds_total", "User and system CPU time.", cpu),
        ("resident_memory_bytes", "Resident memory.", resident as f64),
        ("virtual_memory_bytes", "Virtual memory.", stat.vsize as f64),
        ("open_fds", "Open file descriptors.", open as f64),
        ("max_fds", "The limit on file descriptors.", most as f64),
        ("threads", "Threads.", stat.num_threads as f64),
        ("start_time_seconds", start_help, started),
    ])
}
