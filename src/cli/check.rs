//! `lsrd check`: whether a router's configuration, or a lab's topology, can be used.

use std::io::{self, Write};
use std::path::Path;

use super::Failure;
use crate::config::{Config, Document};
use crate::lab::Scenario;

pub fn check(file: &Path) -> Result<(), Failure> {
    let text = Document::read(file)?;
    let verdict = match is_topology(&text) {
        true => Scenario::check(&text, file).map(|()| "ok, as a lab's topology")?,
        false => Config::parse(&text, file).map(|_| "ok")?,
    };
    writeln!(io::stdout(), "{}: {verdict}", file.display()).map_err(Failure::Output)
}

fn is_topology(text: &str) -> bool {
    let table = text.trim_start_matches('\u{feff}').parse::<toml::Table>();
    table.is_ok_and(|keys| {
        keys.get("router").is_some_and(toml::Value::is_array) && !keys.contains_key("router-id")
    })
}
