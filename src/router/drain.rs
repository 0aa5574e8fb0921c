//! Draining a link or the router: the IGP is told that LDP is not ready, while nothing else changes.

use std::time::Duration;

use actix::MailboxError;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use super::drain_file::DrainFile;
use super::{Error, Handle};
use crate::config::{Config, printable, suggestion};
use crate::peer::{Drains, IgpState, SetDrains, SyncState, SyncView};
use crate::zebra::{AnnounceSync, State};

/// How long the first IGP may take to answer an announcement.
const ANSWER_TIME: Duration = Duration::from_secs(3);
/// The IGPs have finished asking when no request has come for this long.
const ANSWER_PAUSE: Duration = Duration::from_millis(200);

/// What `drain` or `undrain` did.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct DrainOutcome {
    pub changed: bool,
    /// The interface that was named, or else every interface with LDP.
    pub links: Vec<SyncView>,
    /// Why no IGP is listening, if that is so on all of `links`.
    pub no_igp: Option<String>,
    /// Why the next start will not know of this, if so. The command has taken effect regardless.
    pub not_saved: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum DrainError {
    #[error("\"{name}\" is not an interface that is configured for LDP; {advice}")]
    UnknownInterface { name: String, advice: String },
    #[error(transparent)]
    Router(#[from] Error),
}

/// What is drained now. Its lock is held for the length of a command.
pub(super) struct Drainer {
    drains: Drains,
    /// Whether the drains are kept in a file. A lab's routers keep none.
    is_lasting: bool,
}

impl Drainer {
    pub fn load(config: &Config, is_lasting: bool) -> Self {
        let drains = is_lasting.then(|| DrainFile::of(config).load());
        Self {
            drains: drains.unwrap_or_default(),
            is_lasting,
        }
    }

    pub fn drains(&self) -> &Drains {
        &self.drains
    }

    async fn set(
        &mut self,
        router: &Handle,
        interface: Option<&str>,
        is_drained: bool,
    ) -> Result<DrainOutcome, DrainError> {
        let (config, old) = (router.config(), self.drains.clone());
        if let Some(name) = interface {
            self.check_name(name, &config)?;
        }
        self.drains.set(interface, is_drained, &config);
        let changed = self.drains != old;
        if changed {
            info!(
                interface,
                "{}",
                if is_drained { "drained" } else { "undrained" }
            );
        }
        // The file comes first, so that a crash cannot undo a drain that the IGP has acted on.
        let not_saved = self.save(&config).await.err();
        let sent = router.discovery.send(SetDrains(self.drains.clone()));
        sent.await.map_err(Error::from)?;
        if is_drained && interface.is_none() {
            ask_igps(router).await?;
        }
        let mut links = router.igp_sync().await?;
        links.retain(|it| match interface {
            Some(name) => it.interface == name,
            None => it.state != SyncState::NoLdp,
        });
        let is_unheard = links.iter().all(|it| it.igp == IgpState::NotListening);
        let zebra = router.zebra_status().await?.state;
        Ok(DrainOutcome {
            changed,
            links,
            no_igp: is_unheard.then(|| why_unheard(zebra)),
            not_saved,
        })
    }

    fn check_name(&self, name: &str, config: &Config) -> Result<(), DrainError> {
        let configured = config.interfaces.iter().map(|it| &*it.name);
        let mut known = Vec::from_iter(configured.chain(self.drains.names()));
        known.sort_unstable();
        known.dedup();
        let advice = match &*known {
            known if known.contains(&name) => return Ok(()),
            [] => "the configuration has no [[interface]]".into(),
            known => suggestion(name, known),
        };
        let name = printable(name);
        Err(DrainError::UnknownInterface { name, advice })
    }

    async fn save(&self, config: &Config) -> Result<(), String> {
        if !self.is_lasting {
            return Ok(());
        }
        let (file, drains) = (DrainFile::of(config), self.drains.clone());
        let saved = spawn_blocking(move || file.save(&drains)).await;
        let saved = saved.unwrap_or_else(|error| Err(error.to_string()));
        saved.inspect_err(|error| warn!(%error, "the next start will not know what is drained"))
    }
}

/// Drains or undrains one interface, or the whole router. The command goes on even if the caller
/// stops waiting.
pub async fn set_drained(
    router: Handle,
    interface: Option<String>,
    is_drained: bool,
) -> Result<DrainOutcome, DrainError> {
    let command = tokio::spawn(async move {
        let mut drainer = router.drainer.lock().await;
        drainer.set(&router, interface.as_deref(), is_drained).await
    });
    let stopped = |_| Err(Error::from(MailboxError::Closed).into());
    command.await.unwrap_or_else(stopped)
}

/// Learns which links the IGPs follow now. That costs out every link, so it is done only when the
/// whole router is drained.
async fn ask_igps(router: &Handle) -> Result<(), Error> {
    router.zebra.send(AnnounceSync).await?;
    let (deadline, mut asked) = (Instant::now() + ANSWER_TIME, 0);
    loop {
        let status = router.zebra_status().await?;
        let has_settled = asked > 0 && status.sync_asked.len() == asked;
        if !status.sync_announced || has_settled || Instant::now() >= deadline {
            return Ok(());
        }
        asked = status.sync_asked.len();
        sleep(ANSWER_PAUSE).await;
    }
}

fn why_unheard(zebra: State) -> String {
    match zebra {
        State::Off => {
            "lsrd reaches the IGP through FRR's zebra, and its settings rule zebra out".into()
        }
        State::Absent => "lsrd reaches the IGP through FRR's zebra, and none runs here".into(),
        State::Faulty(fault) => format!("{fault}; {}", fault.advice()),
        State::Connected(_) => {
            "OSPF or IS-IS needs `mpls ldp-sync`, and follows only point-to-point links".into()
        }
    }
}
