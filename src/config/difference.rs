//! Which keys differ between two configurations, and whether a reload can change them.

use super::{Config, GracefulRestart, Labels, Routing};

/// The dotted names of the keys and sections that differ.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Difference {
    pub reloadable: Vec<String>,
    pub needing_restart: Vec<String>,
}

impl Config {
    pub fn difference(&self, other: &Self) -> Difference {
        let mut difference = Difference::default();
        // The pattern has no `..`, so a new field does not compile until it is listed here. A field
        // is reported under its own name, unless `as` gives another.
        macro_rules! compare {
            (
                $type:ident $(.$section:ident)?, apart: [$($apart:ident),*],
                $($list:ident: [$($field:ident $(as $key:literal)?),*]),*
            ) => {
                let (ours, theirs) = (&(*self)$(.$section)?, &(*other)$(.$section)?);
                let $type { $($apart: _,)* $($($field,)*)* } = ours;
                let section = concat!($(stringify!($section), ".")?);
                $($(if *$field != theirs.$field {
                    let names = [$($key.to_owned(),)? format!("{section}{}", stringify!($field))];
                    difference.$list.push(names[0].replace('_', "-"));
                })*)*
            };
        }
        compare!(
            Config,
            apart: [
                labels, graceful_restart, routing, interfaces, is_router_id_in_file, peer_addresses
            ],
            reloadable: [
                transport_address, transport_address_v6, families as "address-families", policy,
                timers, discovery, interface_entries as "interface", targets as "target",
                neighbors as "neighbor", lsps as "lsp", routes as "route", ping, watch, zebra,
                pseudowires as "pseudowire", vpls
            ],
            needing_restart: [router_id, port, switch, control, metrics, web, runtime, limits]
        );
        compare!(
            Labels.labels, apart: [range],
            reloadable: [
                advertisement, control, retention, loop_detection, max_hops, egress, repair,
                repair_scope, queue_requests
            ],
            needing_restart: [merge, longest_match]
        );
        if self.labels.range != other.labels.range {
            let (old, new) = (self.labels.bounds(), other.labels.bounds());
            match new.contains(old.start()) && new.contains(old.end()) {
                true => difference.reloadable.push("labels.range".into()),
                false => difference.needing_restart.push("labels.range".into()),
            }
        }
        compare!(
            Routing.routing, apart: [],
            reloadable: [ignore_protocols, ignore_metrics],
            needing_restart: [source as "routing", table as "routing", deaggregate as "routing"]
        );
        difference.needing_restart.dedup();
        compare!(
            GracefulRestart.graceful_restart, apart: [state_dir],
            reloadable: [reconnect_time, recovery_time, max_reconnect_time, max_recovery_time],
            needing_restart: [enabled]
        );
        let (ours, theirs) = (&self.graceful_restart, &other.graceful_restart);
        if ours.enabled && ours.state_dir != theirs.state_dir {
            let key = "graceful-restart.state-dir";
            difference.needing_restart.push(key.into());
        }
        difference
    }
}
