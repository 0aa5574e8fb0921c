//! Giving a running router a new configuration: all of it, or none.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;
use tracing::{info, warn};

use super::{Handle, LoadError, Loaded, Losses, losses};
use crate::config::{Config, ConfigError};
use crate::peer::{Drains, PreviewResets, Reset, State};
use crate::routing::AwaitRoutes;
use crate::runtime::reload::{Prepare, Reconfigure};
use crate::telemetry::metrics::RELOAD_SUCCESSFUL;
use crate::wire::LdpId;

/// How long a reload waits for the routes of a family that it turns on.
const DUMP_TIME: Duration = Duration::from_secs(20);

/// What a reload did, or would do.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Reloaded {
    pub dry_run: bool,
    /// The keys and sections that changed.
    pub changed: Vec<String>,
    pub resets: Vec<Reset>,
    /// The peers whose sessions stay up while they move to a new password.
    #[serde(default)]
    pub password_changes: Vec<LdpId>,
    /// What the reload would take away. Only a dry run counts it.
    pub losses: Option<Losses>,
    /// The harm in the file, for which `lsrd check` fails. A reload applies the file all the same.
    #[serde(default)]
    pub harms: Vec<String>,
    /// What else is doubtful, such as an `[[interface]]` that matches no device.
    #[serde(default)]
    pub warnings: Vec<String>,
}

/// Why a reload was refused. The router keeps its old configuration.
#[derive(Debug, thiserror::Error)]
pub enum ReloadError {
    #[error("this router was not started from a file")]
    NoFile,
    #[error(transparent)]
    File(#[from] ConfigError),
    #[error(
        "a change to {} needs a restart; undo it, or restart the daemon{}",
        .0.join(", "),
        if .0.iter().any(|key| key == "labels.range") { "; a reload can only widen the range" } else { "" }
    )]
    NeedsRestart(Vec<String>),
    #[error("{0}")]
    Unprepared(String),
    #[error("the router has stopped")]
    Stopped,
}

impl From<actix::MailboxError> for ReloadError {
    fn from(_: actix::MailboxError) -> Self {
        Self::Stopped
    }
}

impl From<LoadError> for ReloadError {
    fn from(error: LoadError) -> Self {
        match error {
            LoadError::File(error) => Self::File(error),
            other => Self::Unprepared(other.to_string()),
        }
    }
}

impl Handle {
    /// Reads the router's file again, and logs the outcome. The reload goes on even if the caller
    /// stops waiting.
    pub async fn reload(&self, dry_run: bool) -> Result<Reloaded, ReloadError> {
        let router = self.clone();
        let reload = tokio::spawn(async move {
            let file = router.file.lock().await;
            let path = file.clone().ok_or(ReloadError::NoFile)?;
            let outcome = router.reload_from(path, dry_run).await;
            if !dry_run {
                router.report(&outcome);
            }
            outcome
        });
        reload.await.unwrap_or(Err(ReloadError::Stopped))
    }

    async fn reload_from(&self, path: PathBuf, dry_run: bool) -> Result<Reloaded, ReloadError> {
        let router_id = Some(self.config().router_id);
        let loaded = spawn_blocking(move || Loaded::read(&path, router_id)).await;
        let loaded = loaded.or(Err(ReloadError::Stopped))??;
        if !dry_run {
            loaded.log_warnings();
        }
        let mut reloaded = self.reconfigure(loaded.config, dry_run).await?;
        for finding in loaded.findings {
            match finding.is_harmful {
                true => reloaded.harms.push(finding.to_string()),
                false => reloaded.warnings.push(finding.to_string()),
            }
        }
        (reloaded.warnings).extend(loaded.unmatched.iter().map(ToString::to_string));
        Ok(reloaded)
    }

    fn report(&self, outcome: &Result<Reloaded, ReloadError>) {
        self.metrics
            .gauge(&RELOAD_SUCCESSFUL, [])
            .set(u8::from(outcome.is_ok()));
        (self.reload_error).send_replace(outcome.as_ref().err().map(ToString::to_string));
        match outcome {
            Ok(done) => info!(
                changed = done.changed.join(","),
                resets = done.resets.len(),
                "reloaded"
            ),
            Err(error) => warn!(%error, "reload refused; nothing changed"),
        }
    }

    /// Applies a new configuration. The caller must wait for one call to end before the next.
    pub async fn reconfigure(&self, new: Config, dry_run: bool) -> Result<Reloaded, ReloadError> {
        let (old, new) = (self.config(), Arc::new(new));
        let difference = old.difference(&new);
        if !difference.needing_restart.is_empty() {
            return Err(ReloadError::NeedsRestart(difference.needing_restart));
        }
        // The next start would look for the drains in the new directory.
        if old.graceful_restart.state_dir != new.graceful_restart.state_dir
            && *self.drainer.lock().await.drains() != Drains::default()
        {
            let error = "graceful-restart.state-dir cannot change while something is drained";
            return Err(ReloadError::Unprepared(error.into()));
        }
        let resets = self.discovery.send(PreviewResets(new.clone())).await?;
        let password_changes = self.password_changes(&new, &resets);
        let mut losses = None;
        if old == new {
            losses = dry_run.then(Losses::default);
        } else if dry_run {
            let counted = losses::count(self, &new, &resets).await;
            losses = Some(counted.or(Err(ReloadError::Stopped))?);
        } else {
            self.apply(new).await?;
        }
        Ok(Reloaded {
            dry_run,
            changed: difference.reloadable,
            resets,
            password_changes,
            losses,
            harms: Vec::new(),
            warnings: Vec::new(),
        })
    }

    fn password_changes(&self, new: &Config, resets: &[Reset]) -> Vec<LdpId> {
        let (old, reset) = (
            self.config(),
            BTreeSet::from_iter(resets.iter().map(|it| it.peer)),
        );
        let up = (self.neighbors().into_iter()).filter(|it| it.state == State::Operational);
        let staying = up.map(|it| it.peer).filter(|peer| !reset.contains(peer));
        (staying.filter(|peer| old.password(peer.lsr) != new.password(peer.lsr))).collect()
    }

    /// Gives all actors the configuration, or none of them.
    pub(super) async fn apply(&self, new: Arc<Config>) -> Result<(), ReloadError> {
        if let Err(error) = self.prepare(&new).await {
            self.prepare(&self.config()).await?;
            return Err(error);
        }
        self.commit(new).await
    }

    async fn prepare(&self, config: &Arc<Config>) -> Result<(), ReloadError> {
        let prepare = || Prepare(config.clone());
        let mut outcomes = vec![
            self.routing.send(prepare()).await?,
            self.discovery.send(prepare()).await?,
        ];
        if let Some(forwarder) = &self.forwarder {
            outcomes.push(forwarder.send(prepare()).await?);
        }
        Result::from_iter(outcomes).map_err(ReloadError::Unprepared)
    }

    /// Tells the actors from the lowest layer up, so that each finds the layers below it ready.
    async fn commit(&self, config: Arc<Config>) -> Result<(), ReloadError> {
        let reconfigure = || Reconfigure(config.clone());
        self.switch.send(reconfigure()).await?;
        if let Some(forwarder) = &self.forwarder {
            forwarder.send(reconfigure()).await?;
        }
        let old = self.config.send_replace(config.clone());
        for shard in &*self.shards {
            shard.send(reconfigure()).await?;
        }
        self.responder.send(reconfigure()).await?;
        self.routing.send(reconfigure()).await?;
        self.zebra.send(reconfigure()).await?;
        if old.families != config.families {
            // Without this wait, End-of-LIB would go out before the new family's labels.
            let (waiter, routed) = tokio::sync::oneshot::channel();
            self.routing.send(AwaitRoutes(waiter)).await?;
            tokio::time::timeout(DUMP_TIME, routed).await.ok();
        }
        Ok(self.discovery.send(reconfigure()).await?)
    }
}
