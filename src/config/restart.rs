//! `[graceful-restart]`: our own restart, and how long we wait for a peer's (RFC 3478).

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use super::value::{FilePath, Wait, seconds};
use super::{Config, Driver, Field, Result};

#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct GracefulRestart {
    /// Whether our entries outlive the process. Restarting peers are helped either way.
    pub enabled: bool,
    /// The FT Reconnect Timeout that we announce.
    #[default(seconds(120))]
    #[serde(with = "Wait")]
    pub reconnect_time: Duration,
    /// The MPLS Forwarding State Holding time.
    #[default(seconds(120))]
    #[serde(with = "Wait")]
    pub recovery_time: Duration,
    /// The Neighbor Liveness time.
    #[default(seconds(600))]
    #[serde(with = "Wait")]
    pub max_reconnect_time: Duration,
    #[default(seconds(600))]
    #[serde(with = "Wait")]
    pub max_recovery_time: Duration,
    #[default("/var/lib/lsrd")]
    #[serde(with = "FilePath")]
    pub state_dir: PathBuf,
}

pub(super) fn resolve(config: &mut Config, root: &Field) -> Result<()> {
    root.key("graceful-restart").key("enabled").refuse_if(
        config.graceful_restart.enabled && config.switch.driver != Driver::Linux,
        "the software driver's entries end with the process; \
         set switch.driver = \"linux\", or write false",
    )
}
