//! An error in a file: its line, its key and how to fix it.
//!
//! No line of the file is ever quoted, since any line may hold a password.

use std::fmt;
use std::path::{Path, PathBuf};

/// Displays as `FILE:LINE: KEY: what is wrong; how to fix it`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct ConfigError {
    pub path: PathBuf,
    pub line: Option<usize>,
    /// The byte of the text at which the wrong value starts.
    pub offset: Option<usize>,
    /// The dotted key, such as `labels.range`.
    pub key: Option<String>,
    pub message: String,
}

impl ConfigError {
    /// An error about the file as a whole.
    pub fn new(path: &Path, message: impl fmt::Display) -> Self {
        Self {
            path: path.to_owned(),
            line: None,
            offset: None,
            key: None,
            message: message.to_string(),
        }
    }

    /// Places the error on the line of `text` that holds the byte at `offset`.
    pub(super) fn at(mut self, text: &[u8], offset: usize) -> Self {
        let breaks = text.iter().take(offset).filter(|&&byte| byte == b'\n');
        (self.line, self.offset) = (Some(breaks.count() + 1), Some(offset));
        self
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.path.display())?;
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        if let Some(key) = &self.key {
            write!(f, ": {key}")?;
        }
        write!(f, ": {}", self.message)
    }
}

/// A user's text, fit for a message: short, on one line, with invisible characters spelled out.
pub fn printable(text: &str) -> String {
    let first_line = text.lines().next().unwrap_or_default();
    let shown: String = first_line.chars().take(64).collect();
    let rest = if shown.len() < text.len() { "..." } else { "" };
    format!("{}{rest}", shown.escape_debug())
}

/// Suggests the word of `known` that is nearest to `word`, or lists them all if none is near.
pub fn suggestion(word: &str, known: &[&str]) -> String {
    let word = printable(word.trim()).to_lowercase();
    let likeness = |known: &str| strsim::jaro_winkler(&word, &known.to_lowercase());
    let scores = known.iter().map(|known| (likeness(known), known));
    match scores.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((score, nearest)) if score > 0.8 => format!("did you mean {nearest:?}?"),
        _ => format!("use one of: {}", known.join(", ")),
    }
}

pub(super) fn unknown_value(word: &str, known: &[&str]) -> String {
    let (shown, fix) = (printable(word), suggestion(word, known));
    format!("unknown value \"{shown}\"; {fix}")
}
