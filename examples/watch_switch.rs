//! Mirrors a daemon's VC table, and prints what an agent would do to its hardware.
//!
//! `cargo run --example watch_switch /run/lsrd/lsrd.sock`

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use serde_json::Value;

fn main() {
    let socket = std::env::args()
        .nth(1)
        .unwrap_or("/run/lsrd/lsrd.sock".into());
    let mut hardware = BTreeMap::new();
    loop {
        // The hardware goes on forwarding while we are away, and the next snapshot corrects it.
        if let Err(error) = follow(&socket, &mut hardware) {
            eprintln!("{socket}: {error}");
        }
        std::thread::sleep(Duration::from_secs(1));
    }
}

/// `hardware` holds the ways out, by what an entry matches.
fn follow(socket: &str, hardware: &mut BTreeMap<String, Value>) -> io::Result<()> {
    let mut stream = UnixStream::connect(socket)?;
    stream.set_read_timeout(Some(Duration::from_secs(30)))?;
    // An answer in HTTP/1.0 is not chunked.
    stream.write_all(b"GET /v1/switch/watch HTTP/1.0\r\n\r\n")?;
    let mut stale: BTreeSet<String> = hardware.keys().cloned().collect();
    for line in BufReader::new(stream).lines() {
        let line = line?;
        if !line.starts_with('{') {
            continue; // a header, or a heartbeat
        }
        let mut change: Value = serde_json::from_str(&line)?;
        let key = change[if change["in"].is_null() { "fec" } else { "in" }].to_string();
        let gone = match change["op"].as_str() {
            Some("set") => {
                println!("set {key} to {}", change["out"]);
                stale.remove(&key);
                hardware.insert(key, change["out"].take());
                continue;
            }
            Some("remove") => [key].into(),
            Some("synced") => std::mem::take(&mut stale),
            _ => return Err(io::Error::other(line)),
        };
        for key in gone.iter().filter(|key| hardware.remove(*key).is_some()) {
            println!("remove {key}");
        }
    }
    Ok(())
}
