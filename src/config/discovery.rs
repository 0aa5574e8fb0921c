//! `[discovery]` and `[[target]]`: whose Hellos count, and what guards the sessions that follow.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize};
use smart_default::SmartDefault;

use super::{Config, Driver, Egress, Field, Filter, Password, Result, families, value};
use crate::wire::Family;

#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Discovery {
    /// The sources whose targeted Hellos are answered, besides the configured targets.
    #[serde(deserialize_with = "Filter::for_hosts")]
    pub accept_targeted: Filter,
    /// The TCP MD5 key of every LSR that has none of its own.
    #[serde(rename(serialize = "password-set"))]
    pub(super) password: Option<Password>,
    /// [`resolve`] reads this file into `password`, and forgets its name.
    #[serde(skip_serializing)]
    password_file: Option<String>,
    /// Whether Hellos count only from neighbors that have a password (RFC 5036 2.9.2).
    pub require_password: bool,
    /// The family that carries a session between two dual-stack LSRs (RFC 7552 6.1.1).
    #[default(Family::Ipv6)]
    pub transport_preference: Family,
    gtsm: Option<bool>,
    #[serde(with = "protection")]
    session_protection: Option<Duration>,
    /// The two keys above, which a neighbor's entry may override.
    #[serde(skip)]
    pub guards: Guards,
}

/// The settings for GTSM and for session protection, which depend on each other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Guards {
    pub gtsm: Option<bool>,
    /// How long a targeted adjacency keeps a session whose links have gone.
    pub session_protection: Option<Duration>,
}

impl Guards {
    /// Most peers go on enforcing GTSM when a protected session becomes multi-hop. So with session
    /// protection, GTSM is offered only if the file asks for it (RFC 6720 1.2).
    pub fn offers_gtsm(self) -> bool {
        self.gtsm.unwrap_or(self.session_protection.is_none())
    }
}

/// The value of `session-protection`: "off", or a duration of up to a week.
pub(super) mod protection {
    use std::time::Duration;

    use serde::de::IntoDeserializer;
    use serde::{Deserializer, Serializer};

    use crate::config::value::{DURATION, Time, text};

    type Hold = Time<1000, { 7 * 24 * 3600 }, false>;

    pub fn deserialize<'de, D: Deserializer<'de>>(value: D) -> Result<Option<Duration>, D::Error> {
        match &*text(value, DURATION)? {
            "off" => Ok(None),
            time => Hold::deserialize(time.into_deserializer()).map(Some),
        }
    }

    pub fn serialize<S: Serializer>(time: &Option<Duration>, out: S) -> Result<S::Ok, S::Error> {
        match time {
            Some(time) => Hold::serialize(time, out),
            None => out.serialize_str("off"),
        }
    }
}

/// An address to which targeted Hellos are sent (RFC 5036 2.4.2).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Target {
    #[serde(deserialize_with = "target_address")]
    pub address: IpAddr,
}

fn target_address<'de, D: Deserializer<'de>>(value: D) -> Result<IpAddr, D::Error> {
    value::host(value, r#"an IP address, such as "192.0.2.1""#)
}

pub(super) fn resolve(config: &mut Config, root: &Field) -> Result<()> {
    let (discovery, section) = (&mut config.discovery, root.key("discovery"));
    discovery.password_file = None;
    Password::resolve(&mut discovery.password, &section)?;
    // A virtual link carries Hellos only in the family of its ends.
    let mut links = config.interfaces.iter().flat_map(|each| each.udp);
    if links.any(|udp| udp.local.is_ipv4()) {
        let preference = section.key("transport-preference");
        preference.inherit(&mut discovery.transport_preference, Family::Ipv4);
    }
    // A peer may label its TCP segments to us, and the kernel lowers their TTL when it pops.
    if config.switch.driver == Driver::Linux && config.labels.egress != Egress::ImplicitNull {
        discovery.gtsm.get_or_insert(false);
    }
    discovery.guards = Guards {
        gtsm: discovery.gtsm,
        session_protection: discovery.session_protection,
    };
    resolve_targets(config, &root.key("target"))
}

/// Leaves out a target that is this router, so that one file can list all the routers of a mesh.
fn resolve_targets(config: &mut Config, list: &Field) -> Result<()> {
    let mut seen = BTreeSet::new();
    for (target, section) in config.targets.iter().zip(list.items()?) {
        let field = section.key("address");
        let address = field.unique(target.address, &mut seen)?;
        families::require(&field, Family::of(address), config.families)?;
    }
    config.targets.retain(|target| match target.address {
        IpAddr::V4(address) => ![config.router_id, config.transport_address].contains(&address),
        IpAddr::V6(address) => config.transport_address_v6 != Some(address),
    });
    Ok(())
}
