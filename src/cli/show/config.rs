//! `lsrd show config`: the settings that a daemon runs with, as a file.

use std::io::{self, Write};

use crate::api::{Answer, ClientError};
use crate::cli::Failure;
use crate::config::file_text;

pub fn print(answer: Answer) -> Result<(), Failure> {
    let text = file_text(&answer.whole()?)
        .map_err(|error| ClientError::Unintelligible(serde::de::Error::custom(error)))?;
    io::stdout()
        .write_all(text.as_bytes())
        .map_err(Failure::Output)
}
