//! Each line is a rule of a prefix list. Whatever matches the first rule is decided by it.

use super::config::check;
use crate::config::{Config, Filter};

const PREFIXES: [&str; 5] = [
    "0.0.0.0/0",
    "10.0.0.0/8",
    "10.1.0.0/24",
    "10.1.0.1/32",
    "2001:db8::/32",
];

pub fn run(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let rules: Vec<_> = text.lines().collect();
    check(configure("discovery.accept-targeted", &rules));
    let Some(all) = filter(&rules) else { return };
    let first = filter(&rules[..rules.len().min(1)]).unwrap();
    for prefix in PREFIXES.map(|text| text.parse().unwrap()) {
        assert!(all.permits(prefix) || !first.permits(prefix), "{prefix}");
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "deny 10.1.0.1\npermit 10.0.0.0/8 ge 16 le 24\nany",
        "10.0.0.0/8 le 32\n2001:db8::/32 ge 48\ndeny any",
    ];
    seeds.map(Vec::from).into()
}

fn filter(rules: &[&str]) -> Option<Filter> {
    Some(check(configure("policy.request", rules))?.policy.request)
}

fn configure(key: &str, rules: &[&str]) -> Result<Config, crate::config::ConfigError> {
    let rules = toml::Value::from(rules.to_vec());
    Config::parse(
        &format!("router-id = '192.0.2.1'\n{key} = {rules}"),
        "lsrd.toml",
    )
}
