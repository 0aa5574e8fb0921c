//! A TOML file as people save it: its size, its encoding and its syntax.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};
use toml_parser::Source;
use toml_parser::lexer::TokenKind;

use super::{ConfigError, Field};

/// A file cannot set the limit of its own size, so the environment does.
const SIZE_VARIABLE: &str = "LSRD_MAX_FILE_MIB";
const DEFAULT_MEBIBYTES: usize = 4;

/// Reading may take this many bytes for each byte of the limit on a file's size.
const MEMORY_FACTOR: usize = 100;
/// The measured bytes of memory that parsing takes for a token, a value, a list and a table. Each
/// takes only one or two bytes to write.
const TOKEN_COST: usize = 50;
const VALUE_COST: usize = 170;
const LIST_COST: usize = 250;
const TABLE_COST: usize = 2400;

/// Well-formed TOML that remembers where each value came from. Read it through [`Document::root`].
///
/// A document has no `Debug`, since it may hold passwords.
pub struct Document<'a> {
    pub(super) path: &'a Path,
    pub(super) text: &'a str,
    root: DeValue<'a>,
}

impl<'a> Document<'a> {
    /// The text of the file at `path`.
    pub fn read(path: &Path) -> Result<String, ConfigError> {
        let bytes = read_text_bytes(path)?;
        String::from_utf8(bytes).map_err(|error| {
            ConfigError::new(path, "this line is not UTF-8; save the file as UTF-8")
                .at(error.as_bytes(), error.utf8_error().valid_up_to())
        })
    }

    /// Like [`read`](Self::read), but a byte that is not UTF-8 becomes a replacement character.
    pub fn read_any_encoding(path: &Path) -> Result<String, ConfigError> {
        Ok(String::from_utf8_lossy(&read_text_bytes(path)?).into_owned())
    }

    /// `path` names the text in errors, and relative paths in the text start at its directory.
    pub fn parse(text: &'a str, path: &'a Path) -> Result<Self, ConfigError> {
        Self::parse_for_copies(text, path, 1)
    }

    /// Like [`parse`](Self::parse), for a caller that will hold `copies` copies of the settings.
    pub fn parse_for_copies(
        text: &'a str,
        path: &'a Path,
        copies: usize,
    ) -> Result<Self, ConfigError> {
        check_size(text.len(), path)?;
        let text = text.trim_start_matches('\u{feff}');
        check_memory(text, path, copies)?;
        let table = DeTable::parse(text).map_err(|error| syntax_error(text, path, &error))?;
        let root = DeValue::Table(Spanned::into_inner(table));
        Ok(Self { path, text, root })
    }

    /// The most bytes that a file may have.
    pub fn max_size(path: &Path) -> Result<usize, ConfigError> {
        Ok(max_mebibytes(path)? << 20)
    }

    /// The text of the file at `path`, cut short and repaired where `read` would refuse it.
    pub(super) fn read_lossy(path: &Path) -> Result<String, ConfigError> {
        Ok(String::from_utf8_lossy(&read_bytes(path)?).into_owned())
    }

    /// The same file with other values. An error in a value whose span lies beyond the file's text
    /// has no line.
    pub fn with_root(&self, table: DeTable<'a>) -> Self {
        let root = DeValue::Table(table);
        Self { root, ..*self }
    }

    pub fn root(&self) -> Field<'_> {
        Field::root(self, &self.root)
    }
}

fn read_text_bytes(path: &Path) -> Result<Vec<u8>, ConfigError> {
    let bytes = read_bytes(path)?;
    check_size(bytes.len(), path)?;
    if bytes.contains(&0) {
        let message = "the file is UTF-16, or not text; save it as UTF-8";
        return Err(ConfigError::new(path, message));
    }
    Ok(bytes)
}

/// Reads one byte more than the limit, so that the caller can tell that the file is too large.
fn read_bytes(path: &Path) -> Result<Vec<u8>, ConfigError> {
    read_at_most(path, Document::max_size(path)? + 1)
        .map_err(|error| ConfigError::new(path, format!("cannot read the file: {error}")))
}

pub(super) fn read_at_most(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut file = File::open(path)?.take(limit as u64);
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn max_mebibytes(path: &Path) -> Result<usize, ConfigError> {
    let Some(text) = std::env::var_os(SIZE_VARIABLE) else {
        return Ok(DEFAULT_MEBIBYTES);
    };
    let number = text.to_str().and_then(|text| text.trim().parse().ok());
    let number = number.filter(|number| (1..=1024).contains(number));
    let message = format_args!("{SIZE_VARIABLE} is not a number from 1 to 1024");
    number.ok_or_else(|| ConfigError::new(path, message))
}

fn check_size(size: usize, path: &Path) -> Result<(), ConfigError> {
    let most = max_mebibytes(path)?;
    if size > most << 20 {
        let message =
            format!("the file is larger than the limit of {most} MiB; {SIZE_VARIABLE} sets it");
        return Err(ConfigError::new(path, message));
    }
    Ok(())
}

/// Refuses a text if `copies` of it would take too much memory to parse. Lexing takes no memory.
fn check_memory(text: &str, path: &Path, copies: usize) -> Result<(), ConfigError> {
    use TokenKind::*;
    let most = max_mebibytes(path)?;
    let (mut cost, mut previous) = (0, Newline);
    for token in Source::new(text).lex() {
        cost += TOKEN_COST;
        cost += match (previous, token.kind()) {
            (_, Whitespace) => continue,
            (_, Dot | LeftCurlyBracket) | (Newline, LeftSquareBracket) => TABLE_COST,
            (_, LeftSquareBracket) => LIST_COST,
            (_, Comma | Equals) => VALUE_COST,
            _ => 0,
        };
        previous = token.kind();
        if cost * copies > (most << 20) * MEMORY_FACTOR {
            let message = format!(
                "the file has more tables, dotted keys and values than the limit of {most} MiB \
                 allows; {SIZE_VARIABLE} sets it"
            );
            return Err(ConfigError::new(path, message).at(text.as_bytes(), token.span().start()));
        }
    }
    Ok(())
}

fn syntax_error(text: &str, path: &Path, error: &toml::de::Error) -> ConfigError {
    let mut fault = ConfigError::new(path, format!("not valid TOML: {}", error.message()));
    let Some(span) = error.span() else {
        return fault;
    };
    let before = text.get(..span.start).unwrap_or(text);
    let (above, rest) = text.split_at(before.rfind('\n').map_or(0, |end| end + 1));
    let line = rest.lines().next().unwrap_or_default();
    // Inside a multi-line string, what looks like a key may be part of a password.
    let in_string = ["\"\"\"", "'''"].map(|quotes| above.matches(quotes).count() % 2 == 1);
    let assignment = assignment(line).filter(|_| in_string == [false; 2]);
    let value = assignment.map(|(_, value)| value);
    if let Some(fix) = syntax_fix(line, value, error.message()) {
        fault.message = format!("{}; {fix}", fault.message);
    }
    fault.key = assignment.map(|(key, _)| key.to_owned());
    fault.at(text.as_bytes(), span.start)
}

/// The two sides of a line that plainly reads `key = value`.
fn assignment(line: &str) -> Option<(&str, &str)> {
    let (key, value) = line.split_once('=')?;
    let (key, value) = (key.trim(), value.trim());
    let in_key = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || "-_.".contains(c);
    let is_key = (1..=40).contains(&key.len()) && key.chars().all(in_key);
    (is_key && !value.is_empty() && !value.starts_with('=')).then_some((key, value))
}

fn syntax_fix(line: &str, value: Option<&str>, message: &str) -> Option<&'static str> {
    let code = line.split('#').next().unwrap_or_default();
    let invisible = |c: char| {
        !c.is_ascii() && (c.is_whitespace() || matches!(c, '\u{200b}'..='\u{200f}' | '\u{feff}'))
    };
    let unquoted = |value: &str| !value.starts_with(['"', '\'', '[', '{']);
    Some(if message.contains("duplicate") {
        "give each key and each [section] once"
    } else if line.trim_start().starts_with("```") {
        "remove the lines of Markdown's code fence"
    } else if line.contains('\r') {
        "end lines with LF or CRLF, not with a bare CR"
    } else if code.contains(['“', '”', '„', '‘', '’']) {
        "replace the curly quotes with straight ones"
    } else if code.contains(invisible) {
        "remove the no-break space or invisible character on this line"
    } else if value.is_some_and(unquoted) {
        "put text, addresses and durations in quotes; write true, false and numbers plainly"
    } else if !code.contains(['=', '[', ']', '"']) {
        "write key = value, and start a comment with #"
    } else {
        return None;
    })
}
