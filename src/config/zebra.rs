//! `[zebra]`: giving our labels to FRR's zebra, so that BGP can use the LSPs.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use super::daemon::check_socket_path;
use super::value::FilePath;
use super::{Config, Field, Result};

#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Zebra {
    #[default(ZebraMode::Auto)]
    pub mode: ZebraMode,
    #[default("/run/frr/zserv.api")]
    #[serde(with = "FilePath")]
    pub socket: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ZebraMode {
    /// zebra is used whenever it is there.
    Auto,
    /// As `Auto`, but zebra's absence is reported as a fault.
    Required,
    Off,
}

pub(super) fn resolve(config: &mut Config, root: &Field) -> Result<()> {
    root.key("zebra").key("mode").refuse_if(
        config.zebra.mode == ZebraMode::Required && !config.uses_zebra(),
        "zebra needs the linux driver and the routes of the kernel's main table; \
         change [switch] or [routing], or write \"auto\"",
    )?;
    check_socket_path(&root.key("zebra").key("socket"), &config.zebra.socket)
}
