//! `lsrd show config`: the settings that a daemon runs with, as a file.

use std::io::{self, Write};

use super::Failure;
use crate::api::{Answer, ClientError};
use crate::config::file_text;

pub fn print(answer: Answer) -> Result<(), Failure> {
    let effective =
        serde_json::from_reader(io::BufReader::new(answer)).map_err(ClientError::from)?;
    let text = file_text(&effective)
        .map_err(|error| ClientError::Unintelligible(serde::de::Error::custom(error)))?;
    io::stdout()
        .write_all(text.as_bytes())
        .map_err(Failure::Output)
}
