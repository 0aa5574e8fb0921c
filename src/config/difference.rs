//! Which keys differ between two configurations, and whether a running router can follow.

use super::{Config, GracefulRestart, Labels, Routing};

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Difference {
    pub reloadable: Vec<&'static str>,
    pub needing_restart: Vec<&'static str>,
}

impl Config {
    pub fn difference(&self, other: &Self) -> Difference {
        let mut difference = Difference::default();
        // The pattern has no `..`, so a new key does not compile until it has its place here.
        macro_rules! compare {
            (
                $type:ident, $ours:expr, $theirs:expr, apart: [$($apart:ident),*],
                $($list:ident: [$($field:ident $key:literal),*]),*
            ) => {
                let $type { $($apart: _,)* $($($field,)*)* } = $ours;
                $($(difference.$list.extend((*$field != $theirs.$field).then_some($key));)*)*
            };
        }
        compare!(
            Config, self, other, apart: [labels, graceful_restart, routing],
            reloadable: [
                transport_address "transport-address", transport_address_v6 "transport-address-v6",
                families "address-families", policy "policy", timers "timers",
                discovery "discovery", interfaces "interface", targets "target",
                neighbors "neighbor", lsps "lsp", routes "route", ping "ping"
            ],
            needing_restart: [
                router_id "router-id", port "port", switch "switch",
                control "control", metrics "metrics", web "web", runtime "runtime", limits "limits"
            ]
        );
        compare!(
            Labels, &self.labels, other.labels, apart: [],
            reloadable: [
                advertisement "labels.advertisement", control "labels.control",
                retention "labels.retention", loop_detection "labels.loop-detection",
                max_hops "labels.max-hops", egress "labels.egress", repair "labels.repair",
                queue_requests "labels.queue-requests"
            ],
            needing_restart: [
                merge "labels.merge", range "labels.range", longest_match "labels.longest-match"
            ]
        );
        compare!(
            Routing, &self.routing, other.routing, apart: [],
            reloadable: [ignore_protocols "routing.ignore-protocols"],
            needing_restart: [source "routing", table "routing", deaggregate "routing"]
        );
        difference.needing_restart.dedup();
        let (ours, theirs) = (&self.graceful_restart, &other.graceful_restart);
        compare!(
            GracefulRestart, ours, theirs, apart: [state_dir],
            reloadable: [
                reconnect_time "graceful-restart.reconnect-time",
                recovery_time "graceful-restart.recovery-time",
                max_reconnect_time "graceful-restart.max-reconnect-time",
                max_recovery_time "graceful-restart.max-recovery-time"
            ],
            needing_restart: [enabled "graceful-restart.enabled"]
        );
        if ours.enabled && ours.state_dir != theirs.state_dir {
            difference
                .needing_restart
                .push("graceful-restart.state-dir");
        }
        difference
    }
}
