//! The general settings that cannot apply to an ATM or Frame Relay interface.

use super::{Config, ConfigError, Document, Egress, Merge};
use crate::wire::Advertisement;

/// Returns a warning for each such setting in `document`, from which `config` was read.
pub fn unfit_for_circuits(config: &Config, document: &Document) -> Vec<ConfigError> {
    let root = document.root();
    let sections = root.key("interface").items().unwrap_or_default();
    let entries = config.interface_entries.iter().zip(&sections);
    let mut circuits = entries.filter(|(interface, _)| interface.circuits.is_some());
    let any = circuits.clone().next();
    let inheriting = circuits.find(|(_, section)| !section.key("advertisement").is_set());
    let (labels, key) = (&config.labels, |section, name| root.key(section).key(name));
    let cannot_merge_all =
        labels.advertisement == Advertisement::Unsolicited && labels.merge != Merge::Unlimited;
    let candidates = [
        (
            key("labels", "advertisement"),
            inheriting.filter(|_| cannot_merge_all),
            "stays on-demand, since labels.merge has a limit",
        ),
        (
            key("labels", "egress"),
            any.filter(|_| labels.egress != Egress::Label),
            "gets real labels, since no circuit is a null",
        ),
        (
            key("discovery", "session-protection"),
            any.filter(|_| config.discovery.guards.session_protection.is_some()),
            "has a session that ends with its link",
        ),
    ];
    let in_file = candidates.into_iter().filter(|(field, ..)| field.is_set());
    let warnings = in_file.filter_map(|(field, entry, instead)| {
        let name = &entry?.0.name;
        Some(field.error(format!(
            "does not apply to ATM and Frame Relay; {name} {instead}"
        )))
    });
    warnings.collect()
}
