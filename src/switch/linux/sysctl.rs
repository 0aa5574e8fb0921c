//! The kernel's MPLS settings, which belong to the network namespace.

use std::fs;
use std::io::{self, ErrorKind};

const PLATFORM_LABELS: &str = "/proc/sys/net/mpls/platform_labels";

/// How many labels the kernel has room for. Not found if it has no MPLS.
pub fn platform_labels() -> io::Result<u32> {
    let text = fs::read_to_string(PLATFORM_LABELS)?;
    text.trim().parse().map_err(io::Error::other)
}

/// Never lowers it, which would delete other programs' routes.
pub fn raise_platform_labels(count: u32) -> io::Result<()> {
    if platform_labels()? < count {
        fs::write(PLATFORM_LABELS, count.to_string())?;
    }
    Ok(())
}

/// Has an interface accept labelled packets, if it exists.
pub fn enable_input(interface: &str) -> io::Result<()> {
    let path = format!("/proc/sys/net/mpls/conf/{interface}/input");
    match fs::read_to_string(&path) {
        Ok(value) if value.trim() == "0" => fs::write(path, "1"),
        Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
        _ => Ok(()),
    }
}
