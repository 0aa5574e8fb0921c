//! A TCP MD5 key, from the configuration or from a file of its own.

use std::fmt;
use std::sync::Arc;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::document::read_at_most;
use super::{Field, Result};

/// Linux's `TCP_MD5SIG_MAXKEYLEN`.
const MAX_BYTES: usize = 80;

/// A TCP MD5 key (RFC 5036 2.9) of 1 to 80 bytes. Neither `Debug` nor `Serialize` shows the key.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(Arc<[u8]>);

impl Password {
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    fn new(key: &[u8]) -> Result<Self, String> {
        match key.len() {
            0 => Err("the password is empty; give one, or remove the key".into()),
            length if length > MAX_BYTES => Err(format!(
                "TCP MD5 takes at most {MAX_BYTES} bytes; \
                 shorten the password at both ends of the session"
            )),
            _ if key.contains(&b'\n') || key.contains(&b'\r') => {
                Err("the password has a line break; write it on one line".into())
            }
            _ => Ok(Self(key.into())),
        }
    }

    /// Reads the `password-file` of a section into its `password`, if the section names a file.
    pub(super) fn resolve(password: &mut Option<Self>, section: &Field) -> Result<()> {
        let file = section.key("password-file");
        if file.is_set() {
            let message = "password is set too; keep one of the two";
            file.refuse_if(password.is_some(), message)?;
            *password = Some(Self::read_file(&file)?);
        }
        Ok(())
    }

    /// Reads the file whose path is the value of `field`.
    fn read_file(field: &Field) -> Result<Self> {
        let path = field.path()?;
        // Opening a pipe would wait for its writer.
        field.refuse_if(
            path.exists() && !path.is_file(),
            "not a regular file; name the file that holds the password",
        )?;
        let bytes = read_at_most(&path, 2 * MAX_BYTES).map_err(|error| {
            field.error(format!(
                "cannot read the file: {error}; a relative path starts at this file's directory"
            ))
        })?;
        field.refuse_if(
            bytes.contains(&0),
            "the file is UTF-16, or not text; save it as UTF-8",
        )?;
        // What an editor adds around the line is no part of the key.
        let key = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        let key = key.strip_suffix(b"\n").unwrap_or(key);
        Self::new(key.strip_suffix(b"\r").unwrap_or(key)).map_err(|error| field.error(error))
    }
}

impl<'de> Deserialize<'de> for Password {
    fn deserialize<D: Deserializer<'de>>(value: D) -> Result<Self, D::Error> {
        Self::new(String::deserialize(value)?.as_bytes()).map_err(Error::custom)
    }
}

impl Serialize for Password {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_bool(true)
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}
