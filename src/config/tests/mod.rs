//! Reading whole configuration files.

mod files;
mod fixes;
mod fleet;
mod passwords;
mod refusals;
mod review;
mod values;

use std::fs;

use super::{Config, Result};

const EVERY_KEY: &str = include_str!("../every-key.toml");
const EXAMPLE: &str = include_str!("../../../config/lsrd.toml");

/// Parses `rest`, which starts on line 2.
fn parse(rest: &str) -> Result<Config> {
    Config::parse(&format!("router-id = '192.0.2.1'\n{rest}"), "lsrd.toml")
}

fn load(file: &[u8], password_file: &[u8]) -> Result<Config> {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("lsrd.toml"), file).unwrap();
    fs::write(directory.path().join("key"), password_file).unwrap();
    Config::load(directory.path().join("lsrd.toml"))
}
