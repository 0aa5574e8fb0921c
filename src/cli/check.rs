//! `lsrd check`: whether a router's configuration, or a lab's topology, can be used.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::{Failure, counted, warn};
use crate::config::{Config, ConfigError, Document};
use crate::lab::Scenario;
use crate::telemetry::logging;

#[derive(Args)]
pub struct Arguments {
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn check(Arguments { file, json }: Arguments) -> Result<(), Failure> {
    let text = Document::read(&file)?;
    let (mut harms, mut warnings) = (Vec::new(), Vec::new());
    let mut verdict = "ok".to_owned();
    if is_topology(&text, &file)? {
        Scenario::check(&text, &file)?;
        verdict += ", as a lab's topology";
    } else {
        let document = Document::parse(&text, &file)?;
        for finding in Config::read(&document)?.review(&document) {
            match finding.is_harmful {
                true => harms.push(finding.to_string()),
                false => warnings.push(finding.to_string()),
            }
        }
    }
    if !warnings.is_empty() {
        verdict += &format!(", with {}", counted(warnings.len(), "warning"));
    }
    let outcome = judge(&harms, &warnings);
    let text = match json {
        true => json!({ "ok": outcome.is_ok(), "harms": harms, "warnings": warnings }).to_string(),
        false if outcome.is_ok() => format!("{}: {verdict}", file.display()),
        false => return outcome,
    };
    writeln!(io::stdout(), "{text}").map_err(Failure::Output)?;
    outcome
}

/// Prints the findings in a file, and fails if any is harmful.
pub fn judge(harms: &[String], warnings: &[String]) -> Result<(), Failure> {
    warnings.iter().for_each(warn);
    for harm in harms {
        logging::report_failure(&format!("lsrd: {harm}"));
    }
    harms.is_empty().then_some(()).ok_or(Failure::HarmfulFile)
}

fn is_topology(text: &str, file: &Path) -> Result<bool, ConfigError> {
    let document = Document::parse(text, file)?;
    let key = |name| document.root().value()?.get(name);
    let has_routers = key("router").is_some_and(|routers| routers.get_ref().is_array());
    Ok(has_routers && key("router-id").is_none())
}
