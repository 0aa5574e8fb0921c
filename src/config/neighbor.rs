//! `[[neighbor]]`: settings for one LSR, and its TCP MD5 key.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::Ipv4Addr;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use super::document::read_at_most;
use super::effective::Shown;
use super::families::read_family;
use super::field::let_fields;
use super::limits::read_count;
use super::timers::{read_hello, read_keepalive};
use super::{Field, Filter, Guards, Limits, Policy, Result, Timers};
use crate::wire::Family;

/// Stands in for a neighbor's password. It is no key of the file.
pub(super) const PASSWORD_SET: &str = "password-set";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Neighbor {
    pub lsr_id: Ipv4Addr,
    pub password: Option<Password>,
    /// Its own, or else that of `[timers]`.
    pub keepalive: Duration,
    /// Likewise.
    pub targeted_hello_interval: Duration,
    pub targeted_hello_hold: Duration,
    /// Its own, or else that of `[limits]`.
    pub max_bindings: usize,
    /// A filter is here only if it differs from that of `[policy]`, which may be too long to be
    /// copied, compared or shown once for each neighbor.
    pub advertise: Option<Filter>,
    pub accept: Option<Filter>,
    pub request: Option<Filter>,
    /// It overrides those of the interface and of `[discovery]`.
    pub transport_preference: Option<Family>,
    /// Its own, or else those of `[discovery]`.
    pub guards: Guards,
}

/// The entries in the order of the file, with an index, since each Hello looks its sender up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Neighbors {
    entries: Vec<Neighbor>,
    positions: BTreeMap<Ipv4Addr, usize>,
}

impl Neighbors {
    fn new(entries: Vec<Neighbor>) -> Self {
        let positions = entries.iter().map(|entry| entry.lsr_id).zip(0..).collect();
        Self { entries, positions }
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

/// A TCP MD5 key (RFC 5036 2.9) of 1 to 80 bytes. It cannot be printed.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(Arc<[u8]>);

impl Password {
    /// Linux's `TCP_MD5SIG_MAXKEYLEN`.
    const MAX_BYTES: usize = 80;

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    fn new(key: &[u8], field: &Field) -> Result<Self> {
        let most = Self::MAX_BYTES;
        field.refuse_if(
            key.is_empty(),
            "the password is empty; give one, or remove the key",
        )?;
        field.refuse_if(
            key.len() > most,
            format_args!(
                "TCP MD5 takes at most {most} bytes; \
                 shorten the password at both ends of the session"
            ),
        )?;
        field.refuse_if(
            key.contains(&b'\n') || key.contains(&b'\r'),
            "the password has a line break; write it on one line",
        )?;
        Ok(Self(key.into()))
    }

    fn read_file(field: &Field) -> Result<Self> {
        let path = field.path()?;
        // Opening a pipe would wait for its writer.
        field.refuse_if(
            path.exists() && !path.is_file(),
            "not a regular file; name the file that holds the password",
        )?;
        let bytes = read_at_most(&path, 2 * Self::MAX_BYTES).map_err(|error| {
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
        Self::new(key.strip_suffix(b"\r").unwrap_or(key), field)
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

/// What the rest of the file says that a neighbor's entry may override.
pub(super) struct Usual<'a> {
    pub timers: &'a Timers,
    pub limits: &'a Limits,
    pub policy: &'a Policy,
    pub guards: Guards,
}

pub(super) fn read_all(list: &Field, router_id: Ipv4Addr, usual: &Usual) -> Result<Neighbors> {
    let Usual {
        timers,
        limits,
        policy,
        guards,
    } = usual;
    let mut seen = BTreeSet::new();
    let entries = list.list(|section| {
        let_fields!(section {
            id: "lsr-id",
            password: "password",
            file: "password-file",
            keepalive: "keepalive",
            interval: "targeted-hello-interval",
            hold: "targeted-hello-hold",
            max_bindings: "max-bindings",
            advertise: "advertise",
            accept: "accept",
            request: "request",
            preference: "transport-preference",
            gtsm: "gtsm",
            protection: "session-protection",
        });
        let lsr_id = id.unique(id.ipv4_host()?, &mut seen)?;
        id.refuse_if(
            lsr_id == router_id,
            "this is our own router-id; write the neighbor's",
        )?;

        let hello = (timers.targeted_hello_interval, timers.targeted_hello_hold);
        let (targeted_hello_interval, targeted_hello_hold) = read_hello(&interval, &hold, hello)?;
        Ok(Neighbor {
            targeted_hello_interval,
            targeted_hello_hold,
            lsr_id,
            password: read_password(&password, &file)?,
            keepalive: keepalive.or(timers.keepalive, read_keepalive)?,
            max_bindings: max_bindings.or(limits.bindings, read_count)?,
            advertise: read_filter(&advertise, &policy.advertise)?,
            accept: read_filter(&accept, &policy.accept)?,
            request: read_filter(&request, &policy.request)?,
            transport_preference: preference.optional(read_family)?,
            guards: guards.overridden(&gtsm, &protection)?,
        })
    });
    entries.map(Neighbors::new)
}

fn read_filter(field: &Field, usual: &Filter) -> Result<Option<Filter>> {
    Ok(field.optional(Filter::read)?.filter(|own| own != usual))
}

fn read_password(password: &Field, file: &Field) -> Result<Option<Password>> {
    if password.is_set() {
        file.refuse_if(file.is_set(), "password is set too; keep one of the two")?;
        return Password::new(password.text()?.as_bytes(), password).map(Some);
    }
    file.optional(Password::read_file)
}

impl Shown for Neighbor {
    fn shown(&self) -> Value {
        let Self {
            lsr_id,
            password,
            keepalive,
            targeted_hello_interval,
            targeted_hello_hold,
            max_bindings,
            advertise,
            accept,
            request,
            transport_preference,
            guards,
        } = self;
        guards.added_to(json!({
            "lsr-id": lsr_id,
            PASSWORD_SET: password.is_some().then_some(true),
            "keepalive": keepalive.shown(),
            "targeted-hello-interval": targeted_hello_interval.shown(),
            "targeted-hello-hold": targeted_hello_hold.shown(),
            "max-bindings": max_bindings,
            "advertise": advertise.shown(),
            "accept": accept.shown(),
            "request": request.shown(),
            "transport-preference": transport_preference,
        }))
    }
}
