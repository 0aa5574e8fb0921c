//! `lsrd import`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::{Failure, counted, warn};
use crate::config::{Config, ConfigError, Document};
use crate::import::translate;

#[derive(clap::Args)]
pub struct Arguments {
    /// An frr.conf, or the output of `show running-config`; `-` is the standard input
    file: PathBuf,
}

pub fn import(Arguments { file }: Arguments) -> Result<(), Failure> {
    let file = if file == Path::new("-") {
        "/dev/stdin".into()
    } else {
        file
    };
    // Descriptions and comments may be in any encoding, and none of them matters here.
    let text = Document::read_any_encoding(&file)?;
    let no_ldp =
        "there is no `mpls ldp`; give FRR's frr.conf, or the output of `show running-config`";
    let translation = translate(&text).ok_or_else(|| ConfigError::new(&file, no_ldp))?;
    (io::stdout().write_all(translation.text.as_bytes())).map_err(Failure::Output)?;
    translation.untranslated.iter().for_each(warn);
    if let count @ 1.. = translation.untranslated.len() {
        let lines = counted(count, "line");
        warn(format_args!(
            "{lines} not translated; see NOT TRANSLATED in the output"
        ));
    }
    // ldpd takes some values that lsrd refuses, such as one PW ID twice for the same peer.
    Config::parse(&translation.text, "the output")?;
    Ok(())
}
