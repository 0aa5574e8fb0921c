//! The names that iproute2 gives to routing tables and to routing protocols.

use std::fs;
use std::path::Path;

/// Where iproute2 keeps its lists of names. The administrator's directory comes first.
const DIRECTORIES: [&str; 2] = ["/etc/iproute2", "/usr/share/iproute2"];
const TABLES: [(&str, u32); 2] = [("main", 254), ("default", 253)];
/// These are the protocols of linux/rtnetlink.h that routers meet.
const PROTOCOLS: [(&str, u8); 14] = [
    ("kernel", 2),
    ("boot", 3),
    ("static", 4),
    ("ra", 9),
    ("zebra", 11),
    ("bird", 12),
    ("dhcp", 16),
    ("keepalived", 18),
    ("babel", 42),
    ("bgp", 186),
    ("isis", 187),
    ("ospf", 188),
    ("rip", 189),
    ("eigrp", 192),
];

/// The text of a list such as `rt_tables`, and of `rt_tables.d/*.conf`. Missing files are skipped.
pub fn listing(list: &str) -> String {
    let files = DIRECTORIES.iter().map(Path::new).flat_map(|directory| {
        let extras = fs::read_dir(directory.join(format!("{list}.d")));
        let mut paths: Vec<_> = (extras.into_iter().flatten().flatten())
            .map(|entry| entry.path())
            .filter(|path| path.extension().is_some_and(|end| end == "conf"))
            .chain([directory.join(list)])
            .collect();
        paths.sort();
        paths
    });
    Vec::from_iter(files.flat_map(fs::read_to_string)).join("\n")
}

pub fn table_names(listing: &str) -> Vec<(&str, u32)> {
    names(&TABLES, listing)
}

pub fn protocol_names(listing: &str) -> Vec<(&str, u8)> {
    names(&PROTOCOLS, listing)
}

/// The name that a protocol has on every host, if it has one.
pub fn protocol_name(number: u8) -> Option<&'static str> {
    let found = PROTOCOLS.iter().find(|(_, known)| *known == number);
    found.map(|(name, _)| *name)
}

/// The kernel's own names, and then the names on the `NUMBER NAME` lines of a listing.
fn names<'a, T: Copy + TryFrom<u32>>(own: &[(&'a str, T)], listing: &'a str) -> Vec<(&'a str, T)> {
    let mut names = own.to_vec();
    for line in listing.lines() {
        let mut words = line.split_whitespace();
        let number = words.next().and_then(|word| match word.strip_prefix("0x") {
            Some(digits) => u32::from_str_radix(digits, 16).ok(),
            None => word.parse().ok(),
        });
        if let (Some(number @ 1..), Some(name)) = (number, words.next())
            && let Ok(number) = T::try_from(number)
            && names.iter().all(|(known, _)| *known != name)
        {
            names.push((name, number));
        }
    }
    names
}
