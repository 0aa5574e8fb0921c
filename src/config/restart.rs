//! `[graceful-restart]`: our own restart, and how long we wait for a peer's (RFC 3478).

use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Value, json};

use super::effective::Shown;
use super::field::let_fields;
use super::timers::read_wait;
use super::{Driver, Field, Result};

pub(super) const DEFAULT_STATE_DIR: &str = "/var/lib/lsrd";
pub(super) const DEFAULT_TIME: Duration = Duration::from_secs(120);
const DEFAULT_PATIENCE: Duration = Duration::from_secs(600);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GracefulRestart {
    /// Whether our entries outlive the process. Peers are helped either way.
    pub enabled: bool,
    /// The FT Reconnect Timeout that we announce.
    pub reconnect_time: Duration,
    /// The MPLS Forwarding State Holding time.
    pub recovery_time: Duration,
    /// The Neighbor Liveness time.
    pub max_reconnect_time: Duration,
    pub max_recovery_time: Duration,
    pub state_dir: PathBuf,
}

impl GracefulRestart {
    pub(super) fn read(section: &Field, driver: Driver) -> Result<Self> {
        let_fields!(section {
            enabled: "enabled",
            reconnect: "reconnect-time",
            recovery: "recovery-time",
            max_reconnect: "max-reconnect-time",
            max_recovery: "max-recovery-time",
            state_dir: "state-dir",
        });
        let restart = Self {
            enabled: enabled.or(false, Field::boolean)?,
            reconnect_time: reconnect.or(DEFAULT_TIME, read_wait)?,
            recovery_time: recovery.or(DEFAULT_TIME, read_wait)?,
            max_reconnect_time: max_reconnect.or(DEFAULT_PATIENCE, read_wait)?,
            max_recovery_time: max_recovery.or(DEFAULT_PATIENCE, read_wait)?,
            state_dir: state_dir.or(DEFAULT_STATE_DIR.into(), Field::path)?,
        };
        enabled.refuse_if(
            restart.enabled && driver != Driver::Linux,
            "the software driver's entries end with the process; \
             set switch.driver = \"linux\", or write false",
        )?;
        Ok(restart)
    }
}

impl Shown for GracefulRestart {
    fn shown(&self) -> Value {
        let Self {
            enabled,
            reconnect_time,
            recovery_time,
            max_reconnect_time,
            max_recovery_time,
            state_dir,
        } = self;
        json!({
            "enabled": enabled,
            "reconnect-time": reconnect_time.shown(),
            "recovery-time": recovery_time.shown(),
            "max-reconnect-time": max_reconnect_time.shown(),
            "max-recovery-time": max_recovery_time.shown(),
            "state-dir": state_dir.shown(),
        })
    }
}
