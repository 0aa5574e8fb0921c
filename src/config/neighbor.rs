//! `[[neighbor]]`: settings for one LSR.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::ops::Deref;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::discovery::protection;
use super::limits::Count;
use super::timers::{HelloInterval, HoldTime, KeepAliveTime, fit_interval};
use super::{Config, Field, Filter, Guards, Password, Result, value};
use crate::wire::Family;

/// A timer, limit or guard that the entry does not set is inherited from its general section.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Neighbor {
    #[serde(deserialize_with = "value::ipv4_host")]
    pub lsr_id: Ipv4Addr,
    #[serde(default, deserialize_with = "value::description")]
    pub description: Option<String>,
    #[serde(rename(serialize = "password-set"))]
    pub(super) password: Option<Password>,
    /// [`resolve`] reads this file into `password`, and forgets its name.
    #[serde(skip_serializing)]
    password_file: Option<String>,
    #[serde(default, with = "KeepAliveTime")]
    pub keepalive: Duration,
    #[serde(default, with = "HelloInterval")]
    pub targeted_hello_interval: Duration,
    #[serde(default, with = "HoldTime")]
    pub targeted_hello_hold: Duration,
    #[serde(default, with = "Count")]
    pub max_bindings: usize,
    /// A filter is kept only if it differs from the filter of `[policy]`, which may be too long to
    /// be copied, compared or shown once for each neighbor.
    pub advertise: Option<Filter>,
    pub accept: Option<Filter>,
    pub request: Option<Filter>,
    /// This preference overrides those of the interface and of `[discovery]`.
    pub transport_preference: Option<Family>,
    gtsm: Option<bool>,
    #[serde(default, with = "protection")]
    session_protection: Option<Duration>,
    /// The two keys above.
    #[serde(skip)]
    pub guards: Guards,
}

/// The entries in the order of the file, with an index, since the sender of each Hello is looked up.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Neighbors {
    entries: Vec<Neighbor>,
    #[serde(skip)]
    positions: BTreeMap<Ipv4Addr, usize>,
    #[serde(skip)]
    gtsm_exceptions: Vec<Ipv4Addr>,
}

impl Neighbors {
    /// The LSRs that are offered GTSM while others are not, or the reverse.
    pub fn gtsm_exceptions(&self) -> &[Ipv4Addr] {
        &self.gtsm_exceptions
    }

    pub(super) fn find(&self, lsr_id: Ipv4Addr) -> Option<&Neighbor> {
        self.entries.get(*self.positions.get(&lsr_id)?)
    }
}

impl Deref for Neighbors {
    type Target = Vec<Neighbor>;

    fn deref(&self) -> &Self::Target {
        &self.entries
    }
}

pub(super) fn resolve(config: &mut Config, root: &Field) -> Result<()> {
    let mut entries = std::mem::take(&mut config.neighbors.entries);
    let mut seen = BTreeSet::new();
    for (neighbor, section) in entries.iter_mut().zip(root.key("neighbor").items()?) {
        section.key("lsr-id").unique(neighbor.lsr_id, &mut seen)?;
        neighbor.inherit(&section, config)?;
        // A router need not have the password file that the others use for it.
        if neighbor.password_file.take().is_some() && neighbor.lsr_id != config.router_id {
            Password::resolve(&mut neighbor.password, &section)?;
        }
    }
    // A file that serves a whole fleet may have an entry for this router too.
    entries.retain(|entry| entry.lsr_id != config.router_id);
    let usual = config.discovery.guards.offers_gtsm();
    let exceptions = (entries.iter()).filter(|entry| entry.guards.offers_gtsm() != usual);
    config.neighbors = Neighbors {
        positions: entries.iter().map(|entry| entry.lsr_id).zip(0..).collect(),
        gtsm_exceptions: exceptions.map(|entry| entry.lsr_id).collect(),
        entries,
    };
    Ok(())
}

impl Neighbor {
    fn inherit(&mut self, section: &Field, config: &Config) -> Result<()> {
        let Config { timers, policy, .. } = config;
        let (guards, key) = (config.discovery.guards, |name| section.key(name));
        key("keepalive").inherit(&mut self.keepalive, timers.keepalive);
        key("max-bindings").inherit(&mut self.max_bindings, config.limits.bindings);
        key("gtsm").inherit(&mut self.gtsm, guards.gtsm);
        key("session-protection").inherit(&mut self.session_protection, guards.session_protection);
        self.guards = Guards {
            gtsm: self.gtsm,
            session_protection: self.session_protection,
        };
        self.advertise.take_if(|own| *own == policy.advertise);
        self.accept.take_if(|own| *own == policy.accept);
        self.request.take_if(|own| *own == policy.request);
        let interval = &mut self.targeted_hello_interval;
        let hold = &mut self.targeted_hello_hold;
        key("targeted-hello-hold").inherit(hold, timers.targeted_hello_hold);
        let field = key("targeted-hello-interval");
        field.inherit(interval, timers.targeted_hello_interval);
        fit_interval(&field, interval, *hold)
    }
}
