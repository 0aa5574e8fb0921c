//! Keys that are understood but not honoured. Each is refused unless its value changes nothing.

use std::net::Ipv6Addr;

use super::timers::read_wait;
use super::{Field, Result};

fn refuse_if(field: &Field, asked: bool, feature: &str, mend: &str) -> Result<()> {
    field.refuse_if(
        asked,
        format_args!("this version does not support {feature}; {mend}"),
    )
}

fn refuse_key(field: &Field, feature: &str) -> Result<()> {
    refuse_if(field, field.is_set(), feature, "remove the key")
}

fn refuse_true(field: &Field, feature: &str) -> Result<()> {
    let asked = field.or(false, Field::boolean)?;
    refuse_if(field, asked, feature, "write false")
}

pub(super) fn ipv6(field: &Field, is_ipv6: bool) -> Result<()> {
    refuse_if(field, is_ipv6, "IPv6", "use IPv4")
}

pub(super) fn gtsm(field: &Field) -> Result<()> {
    refuse_true(field, "GTSM")
}

pub(super) fn top_level([address_v6, graceful_restart]: [Field; 2]) -> Result<()> {
    let wanted = r#"an IPv6 address, such as "2001:db8::1""#;
    address_v6.optional(|field| field.parsed::<Ipv6Addr>(wanted))?;
    refuse_key(&address_v6, "IPv6")?;

    let [enabled, reconnect_time, recovery_time, state_dir] =
        graceful_restart.fields(["enabled", "reconnect-time", "recovery-time", "state-dir"])?;
    refuse_true(&enabled, "graceful restart")?;
    reconnect_time.optional(read_wait)?;
    recovery_time.optional(read_wait)?;
    state_dir.optional(Field::path)?;
    Ok(())
}
