//! `[discovery]` and `[[target]]`: whose Hellos count, and what guards the sessions that follow.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use serde_json::{Value, json};

use super::effective::Shown;
use super::families::Addresses;
use super::field::let_fields;
use super::{Config, Driver, Egress, Field, Filter, Interface, Result, families};
use crate::wire::Family;

/// A week.
const LONGEST_PROTECTION: Duration = Duration::from_secs(7 * 24 * 3600);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Discovery {
    /// Sources of targeted Hellos, as host prefixes, that are answered besides the targets.
    pub accept_targeted: Filter,
    /// RFC 5036 2.9.2.
    pub require_password: bool,
    /// What carries a session between two dual-stack LSRs (RFC 7552 6.1.1).
    pub transport_preference: Family,
    pub guards: Guards,
}

/// What a neighbor's entry may override.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Guards {
    pub gtsm: Option<bool>,
    /// How long a targeted adjacency keeps a session whose links have gone.
    pub session_protection: Option<Duration>,
}

/// Where targeted Hellos are sent (RFC 5036 2.4.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    pub address: IpAddr,
}

impl Discovery {
    pub(super) fn read(
        section: &Field,
        interfaces: &[Interface],
        driver: Driver,
        egress: Egress,
    ) -> Result<Self> {
        let_fields!(section {
            accept_targeted: "accept-targeted",
            require_password: "require-password",
            preference: "transport-preference",
            gtsm: "gtsm",
            protection: "session-protection",
        });
        // A virtual link carries Hellos only in the family of its ends.
        let needs_ipv4 =
            |interface: &Interface| interface.udp.is_some_and(|udp| udp.local.is_ipv4());
        let usual = match interfaces.iter().any(needs_ipv4) {
            true => Family::Ipv4,
            false => Family::Ipv6,
        };
        // A peer may label its segments to us, and the kernel lowers their TTL as it pops.
        let kernel_pops = driver == Driver::Linux && egress != Egress::ImplicitNull;
        let guards = Guards {
            gtsm: kernel_pops.then_some(false),
            session_protection: None,
        };
        Ok(Self {
            accept_targeted: Filter::read_for_hosts(&accept_targeted)?,
            require_password: require_password.or(false, Field::boolean)?,
            transport_preference: preference.or(usual, families::read_family)?,
            guards: guards.overridden(&gtsm, &protection)?,
        })
    }
}

impl Guards {
    pub(super) fn overridden(self, gtsm: &Field, protection: &Field) -> Result<Self> {
        let read_protection = |field: &Field| match field.text() {
            Ok("off") => Ok(None),
            _ => field
                .duration(Duration::from_secs(1)..=LONGEST_PROTECTION)
                .map(Some),
        };
        Ok(Self {
            gtsm: gtsm.optional(Field::boolean)?.or(self.gtsm),
            session_protection: protection.or(self.session_protection, read_protection)?,
        })
    }

    /// Most peers go on enforcing GTSM when a protected session becomes multi-hop, so with
    /// protection it is offered only on demand (RFC 6720 1.2).
    pub fn offers_gtsm(self) -> bool {
        self.gtsm.unwrap_or(self.session_protection.is_none())
    }
}

impl Config {
    pub fn guards(&self, lsr_id: Ipv4Addr) -> Guards {
        let own = self.neighbor(lsr_id).map(|neighbor| neighbor.guards);
        own.unwrap_or(self.discovery.guards)
    }
}

pub(super) fn read_targets(list: &Field, own: &Addresses) -> Result<Vec<Target>> {
    let mut seen = BTreeSet::new();
    list.list(|section| {
        let [field] = section.fields(["address"])?;
        let address = field.parsed(r#"an IP address, such as "192.0.2.1""#)?;
        field.check_remote_host(field.unique(address, &mut seen)?)?;
        families::require(&field, Family::of(address), own.families)?;
        field.refuse_if(
            own.contains(address),
            "this is our own address; write the peer's",
        )?;
        Ok(Target { address })
    })
}

impl Shown for Discovery {
    fn shown(&self) -> Value {
        let Self {
            accept_targeted,
            require_password,
            transport_preference,
            guards,
        } = self;
        guards.added_to(json!({
            "accept-targeted": accept_targeted.shown(),
            "require-password": require_password,
            "transport-preference": transport_preference,
        }))
    }
}

impl Guards {
    pub(super) fn added_to(self, mut table: Value) -> Value {
        let Self {
            gtsm,
            session_protection,
        } = self;
        table["gtsm"] = json!(gtsm);
        table["session-protection"] = session_protection.map_or("off".into(), |time| time.shown());
        table
    }
}

impl Shown for Target {
    fn shown(&self) -> Value {
        let Self { address } = self;
        json!({ "address": address })
    }
}
