//! Keys that are understood but not honoured. Each is refused unless its value changes nothing.

use super::timers::read_wait;
use super::{Field, Result};

fn refuse_if(field: &Field, asked: bool, feature: &str, mend: &str) -> Result<()> {
    field.refuse_if(
        asked,
        format_args!("this version does not support {feature}; {mend}"),
    )
}

fn refuse_true(field: &Field, feature: &str) -> Result<()> {
    let asked = field.or(false, Field::boolean)?;
    refuse_if(field, asked, feature, "write false")
}

pub(super) fn graceful_restart(graceful_restart: &Field) -> Result<()> {
    let [enabled, reconnect_time, recovery_time, state_dir] =
        graceful_restart.fields(["enabled", "reconnect-time", "recovery-time", "state-dir"])?;
    refuse_true(&enabled, "graceful restart")?;
    reconnect_time.optional(read_wait)?;
    recovery_time.optional(read_wait)?;
    state_dir.optional(Field::path)?;
    Ok(())
}
