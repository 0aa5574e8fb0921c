//! `lsrd check`: whether a router's configuration, or a lab's topology, can be used.

use std::io::{self, Write};
use std::path::Path;

use super::Failure;
use crate::config::{Config, ConfigError, Document};
use crate::lab::Scenario;

pub fn check(file: &Path) -> Result<(), Failure> {
    let text = Document::read(file)?;
    let verdict = match is_topology(&text, file)? {
        true => Scenario::check(&text, file).map(|()| "ok, as a lab's topology")?,
        false => Config::parse(&text, file).map(|_| "ok")?,
    };
    writeln!(io::stdout(), "{}: {verdict}", file.display()).map_err(Failure::Output)
}

fn is_topology(text: &str, file: &Path) -> Result<bool, ConfigError> {
    let document = Document::parse(text, file)?;
    let key = |name| document.root().value()?.get(name);
    let has_routers = key("router").is_some_and(|routers| routers.get_ref().is_array());
    Ok(has_routers && key("router-id").is_none())
}
