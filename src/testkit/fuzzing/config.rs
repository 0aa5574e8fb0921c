//! The daemon's file gives a configuration, or an error of one line.

use crate::config::{Config, ConfigError};

pub fn run(input: &[u8]) {
    if let Some(text) = text(input) {
        check(Config::parse(text, "lsrd.toml"));
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let example = include_str!("../../../config/lsrd.toml");
    let lines = example
        .lines()
        .map(|line| line.trim_start_matches(['#', ' ']));
    let settings = lines.filter(|line| line.starts_with('[') || line.contains(" = "));
    let uncommented = settings.collect::<Vec<_>>().join("\n");
    let uncommented = uncommented.replace("password-file", "password");
    let seeds = [
        example,
        &uncommented,
        super::switch::CONFIG,
        &super::session::config(0),
    ];
    seeds.map(Vec::from).into()
}

/// Returns the input as text, unless it is not UTF-8 or would make lsrd read one of the host's
/// files.
pub(super) fn text(input: &[u8]) -> Option<&str> {
    let text = str::from_utf8(input).ok()?;
    let mut code = text.lines().filter(|line| !line.starts_with('#'));
    (!code.any(|line| line.contains("password-file"))).then_some(text)
}

pub(super) fn check<T>(outcome: Result<T, ConfigError>) -> Option<T> {
    let is_plain = |error: &ConfigError| {
        assert!(!error.to_string().contains(char::is_control), "{error:?}");
    };
    outcome.inspect_err(is_plain).ok()
}
