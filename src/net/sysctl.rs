//! The kernel's numeric settings under /proc/sys/net, which belong to the network namespace.

use std::{fs, io};

/// The values of `rp_filter` that turn the reverse-path filter on (RFC 3704 2.2 and 2.4).
pub const STRICT_FILTER: u32 = 1;
pub const LOOSE_FILTER: u32 = 2;

pub fn read(setting: &str) -> io::Result<u32> {
    let text = fs::read_to_string(format!("/proc/sys/net/{setting}"))?;
    text.trim().parse().map_err(io::Error::other)
}

pub fn write(setting: &str, value: u32) -> io::Result<()> {
    fs::write(format!("/proc/sys/net/{setting}"), value.to_string())
}

/// The reverse-path filter in force on a device: the greater of its own value and that of `all`.
pub fn rp_filter(device: &str) -> u32 {
    let value = |device| read(&format!("ipv4/conf/{device}/rp_filter")).unwrap_or(0);
    value("all").max(value(device))
}
