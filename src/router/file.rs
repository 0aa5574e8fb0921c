//! Reading a daemon's file for this host, which supplies the router ID and the devices.

use std::net::Ipv4Addr;
use std::path::Path;

use tracing::warn;

use super::{devices, router_id};
use crate::config::{Config, ConfigError, Document, Finding, Unmatched};
use crate::routing;

/// A file's settings on this host, and what is doubtful about them.
pub struct Loaded {
    pub config: Config,
    pub(super) findings: Vec<Finding>,
    pub(super) unmatched: Vec<Unmatched>,
}

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error(transparent)]
    File(#[from] ConfigError),
    #[error(transparent)]
    RouterId(#[from] router_id::Error),
    #[error(transparent)]
    Devices(#[from] routing::Error),
}

impl Loaded {
    /// A router that is running already has a `router_id`, and keeps it if the file has none.
    pub fn read(path: &Path, router_id: Option<Ipv4Addr>) -> Result<Self, LoadError> {
        let text = Document::read(path)?;
        let document = Document::parse(&text, path)?;
        let mut config = Config::read_as(&document, router_id.unwrap_or(Ipv4Addr::UNSPECIFIED))?;
        if config.router_id.is_unspecified() {
            config = Config::read_as(&document, router_id::choose(&config)?)?;
        }
        let findings = config.review(&document);
        let devices = devices::among(&routing::read_interfaces(&config)?);
        config.interfaces = config.interfaces_among(&devices);
        Ok(Self {
            findings,
            unmatched: config.unmatched(&devices),
            config,
        })
    }

    pub fn log_warnings(&self) {
        for finding in &self.findings {
            warn!(%finding, "the file may not do what is meant");
        }
        for Unmatched { name, nearest } in &self.unmatched {
            let nearest = nearest.as_deref();
            warn!(
                interface = &**name,
                nearest, "no device matches this [[interface]]"
            );
        }
    }
}
