//! Every series that a router exports, and the recorder that holds them.
//!
//! Each router has a recorder of its own, since a lab runs many routers in one process. Callers
//! keep the handles that they get, because looking a handle up costs ten times as much as using it.

use std::fmt::Write;
use std::marker::PhantomData;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use metrics::{Counter, Gauge, Histogram, Key, Label, Level, Metadata, Recorder};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};

use super::queue::Queue;

/// A family of series of kind `T`, told apart by `N` labels.
pub struct Family<T, const N: usize> {
    name: &'static str,
    labels: [&'static str; N],
    help: &'static str,
    /// The name of the type `T`, which in lower case is Prometheus's name for the kind.
    kind: &'static str,
    series: PhantomData<fn() -> T>,
}

macro_rules! families {
    ($($constant:ident: $kind:ident $name:literal [$($label:literal),*] $help:literal;)*) => {$(
        pub const $constant: Family<$kind, { <[&str]>::len(&[$($label),*]) }> =
            Family {
                name: $name, labels: [$($label),*], help: $help,
                kind: stringify!($kind), series: PhantomData
            };
    )*};
}

families! {
    BUILD_INFO: Gauge "lsrd_build_info" ["version"] "Always 1; the label gives the version.";
    ADJACENCIES: Gauge "lsrd_adjacencies" ["interface"] "Hello adjacencies.";
    HELLOS_REJECTED: Counter "lsrd_hellos_rejected_total" ["interface", "reason"]
        "Hellos that were dropped.";
    SESSION_UP: Gauge "lsrd_session_up" ["peer"] "1 while the session is operational, else 0.";
    SESSION_FLAPS: Counter "lsrd_session_flaps_total" ["peer"] "Operational sessions that ended.";
    RESTARTING_PEERS: Gauge "lsrd_restarting_peers" []
        "Peers whose labels are kept through their graceful restart.";
    MESSAGES: Counter "lsrd_messages_total" ["peer", "direction", "type"]
        "LDP messages on sessions.";
    NOTIFICATIONS: Counter "lsrd_notifications_total" ["peer", "direction", "status"]
        "Notification messages on sessions.";
    FECS: Gauge "lsrd_fecs" [] "FECs that have a route, a label or a request.";
    LSPS_BROKEN: Gauge "lsrd_lsps_broken" []
        "FECs with an advertised label that leads nowhere, or a wanted LSP that is not up.";
    CROSS_CONNECTS: Gauge "lsrd_cross_connects" [] "Entries in the VC table.";
    CONTROL_BLOCKS: Gauge "lsrd_control_blocks" ["machine", "state"] "Live control blocks.";
    TRANSITIONS: Counter "lsrd_transitions_total" ["machine", "state", "event"]
        "Events handled by control blocks, by the state that they met.";
    PROTOCOL_ERRORS: Counter "lsrd_protocol_errors_total" []
        "Label messages from peers that did not fit the state of their LSP.";
    TIMERS: Gauge "lsrd_timers" [] "Retry timers and repair deadlines that are running.";
    LABELS_IN_USE: Gauge "lsrd_labels_in_use" ["space"] "Local labels allocated.";
    LABELS_QUARANTINED: Gauge "lsrd_labels_quarantined" []
        "Labels in use that are only waiting out a graceful restart.";
    LABELS_CAPACITY: Gauge "lsrd_labels_capacity" ["space"] "Local labels in the label space.";
    SETUP_DURATION: Histogram "lsrd_lsp_setup_duration_seconds" []
        "Time from a request, or from a new route, to the next hop's label.";
    REPAIR_DURATION: Histogram "lsrd_lsp_repair_duration_seconds" []
        "Time from a change or loss of the next hop to the new one's label.";
    SWITCH_ERRORS: Counter "lsrd_switch_errors_total" [] "Entries that the driver refused.";
    STATE_FILE_ERRORS: Counter "lsrd_state_file_errors_total" []
        "Failed writes of the state file, after which the next start is cold.";
    ZEBRA_CONNECTED: Gauge "lsrd_zebra_connected" [] "1 while FRR's zebra takes our labels, else 0.";
    ZEBRA_FAULT: Gauge "lsrd_zebra_fault" ["cause"]
        "1 while this cause keeps our labels from a zebra that is there or is required, else 0.";
    IGP_SYNC: Gauge "lsrd_igp_sync" ["interface"]
        "1 while LDP is ready on the link and it is not drained, else 0.";
    DRAINED: Gauge "lsrd_drained" ["interface"] "1 while the link is drained, else 0.";
    PSEUDOWIRE_UP: Gauge "lsrd_pseudowire_up" ["name", "peer"] "1 while the pseudowire is up, else 0.";
    PSEUDOWIRE_PACKETS: Counter "lsrd_pseudowire_packets_total" ["name", "peer", "direction"]
        "Frames sent to a pseudowire's peer, or received from it.";
    PSEUDOWIRE_BYTES: Counter "lsrd_pseudowire_bytes_total" ["name", "peer", "direction"]
        "The bytes of those frames, without their labels.";
    PACKETS_DROPPED: Counter "lsrd_packets_dropped_total" ["reason"]
        "Packets, frames or stray cells that the software driver dropped.";
    ECHO_ANSWERED: Counter "lsrd_echo_requests_answered_total" [] "LSP pings that were answered.";
    ECHO_DROPPED: Counter "lsrd_echo_requests_dropped_total" ["reason"]
        "LSP pings that were not answered.";
    QUEUE_DEPTH: Gauge "lsrd_queue_depth" ["actor"]
        "Messages or switch operations that wait for actors of this kind.";
    ACTOR_RESTARTS: Counter "lsrd_actor_restarts_total" ["actor"]
        "Actors that were started again after a failure.";
    LIMIT_REFUSALS: Counter "lsrd_limit_refusals_total" ["limit"]
        "What was refused for passing a key of [limits].";
    LOG_LINES_DROPPED: Counter "lsrd_log_lines_dropped_total" []
        "Log lines that were dropped because their reader had fallen behind.";
    RELOAD_SUCCESSFUL: Gauge "lsrd_config_last_reload_successful" []
        "0 if the last attempt to reload the configuration failed, else 1.";
}

const METADATA: Metadata<'static> = Metadata::new("lsrd", Level::INFO, None);

/// The histograms' buckets in seconds, from one round trip on a LAN to the longest back-off.
const BUCKETS: [f64; 14] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 30.0, 120.0,
];

/// One router's metrics.
#[derive(Clone)]
pub struct Metrics(Arc<PrometheusRecorder>, Arc<OnceLock<ExtraFamilies>>);

type ExtraFamilies = Box<dyn Fn(&mut String) + Send + Sync>;

impl Default for Metrics {
    fn default() -> Self {
        let builder = PrometheusBuilder::new().set_buckets(&BUCKETS);
        let metrics = Self(
            Arc::new(builder.expect("there are buckets").build_recorder()),
            Arc::default(),
        );
        let version = env!("CARGO_PKG_VERSION");
        metrics.gauge(&BUILD_INFO, [version]).set(1);
        metrics.gauge(&RELOAD_SUCCESSFUL, []).set(1);
        metrics.counter(&SWITCH_ERRORS, []).increment(0);
        metrics.counter(&STATE_FILE_ERRORS, []).increment(0);
        for actor in ["fec", "session", "discovery", "routing"] {
            metrics.counter(&ACTOR_RESTARTS, [actor]).increment(0);
        }
        metrics
    }
}

impl Metrics {
    pub fn counter<const N: usize>(
        &self,
        family: &Family<Counter, N>,
        values: [&str; N],
    ) -> Counter {
        self.0
            .describe_counter(family.name.into(), None, family.help.into());
        self.0.register_counter(&family.key(values), &METADATA)
    }

    /// Returns a counter for each variant of `E`, in order, with the variant's name as its label.
    pub fn counter_for_each<E>(&self, family: &Family<Counter, 1>) -> Vec<Counter>
    where
        E: strum::IntoEnumIterator + Into<&'static str>,
    {
        Vec::from_iter(E::iter().map(|it| self.counter(family, [it.into()])))
    }

    pub fn gauge<const N: usize>(&self, family: &Family<Gauge, N>, values: [&str; N]) -> Gauge {
        self.0
            .describe_gauge(family.name.into(), None, family.help.into());
        self.0.register_gauge(&family.key(values), &METADATA)
    }

    pub fn histogram(&self, family: &Family<Histogram, 0>) -> Durations {
        (self.0).describe_histogram(family.name.into(), None, family.help.into());
        Durations {
            histogram: self.0.register_histogram(&family.key([]), &METADATA),
            metrics: self.clone(),
            unsorted: 0,
        }
    }

    /// Returns all series in Prometheus's text format.
    pub fn render(&self) -> String {
        let dropped = Queue::running().map_or(0, Queue::dropped);
        (self.counter(&LOG_LINES_DROPPED, [])).absolute(dropped as u64);
        let mut text = self.0.handle().render();
        self.1.get().inspect(|append| append(&mut text));
        text
    }

    /// Registers a function that writes further families at each scrape. This is for per-peer
    /// series: the recorder cannot remove a series, and takes a quarter of a second for the
    /// messages of 1,000 peers.
    pub fn append_to_scrapes(&self, write: impl Fn(&mut String) + Send + Sync + 'static) {
        self.1.get_or_init(|| Box::new(write));
    }
}

impl<T, const N: usize> Family<T, N> {
    pub fn write_head(&self, text: &mut String) {
        let (Self { name, help, .. }, kind) = (self, self.kind.to_lowercase());
        let _ = writeln!(text, "# HELP {name} {help}\n# TYPE {name} {kind}");
    }

    /// Writes one series. The values must need no escaping.
    pub fn write_series(&self, text: &mut String, values: [&str; N], count: u64) {
        text.push_str(self.name);
        for (index, (label, value)) in self.labels.into_iter().zip(values).enumerate() {
            let separator = if index == 0 { "{" } else { "," };
            text.extend([separator, label, "=\"", value, "\""]);
        }
        let _ = writeln!(text, "}} {count}");
    }

    fn key(&self, values: [&str; N]) -> Key {
        let pairs = self.labels.into_iter().zip(values);
        let labels = pairs.map(|(name, value)| Label::new(name, value.to_owned()));
        Key::from_parts(self.name, labels.collect::<Vec<_>>())
    }
}

/// A histogram whose memory is bounded even if nobody scrapes it.
pub struct Durations {
    histogram: Histogram,
    metrics: Metrics,
    /// The samples since the last upkeep. The exporter keeps each sample until upkeep sorts it into
    /// a bucket.
    unsorted: usize,
}

impl Durations {
    pub fn record(&mut self, duration: Duration) {
        self.histogram.record(duration);
        self.unsorted += 1;
        if self.unsorted == 4096 {
            self.unsorted = 0;
            self.metrics.0.handle().run_upkeep();
        }
    }
}

/// One contributor's part of a gauge that is a sum. The part is subtracted when this is dropped.
pub struct Share(Gauge, usize);

impl From<Gauge> for Share {
    fn from(gauge: Gauge) -> Self {
        Self(gauge, 0)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.set(0);
    }
}

impl Share {
    pub fn of(gauge: &Gauge, part: usize) -> Self {
        let mut share = Self::from(gauge.clone());
        share.set(part);
        share
    }

    /// Sets this contributor's part, and returns the previous value.
    pub fn set(&mut self, part: usize) -> usize {
        if part != self.1 {
            self.0.increment(part as f64 - self.1 as f64);
        }
        std::mem::replace(&mut self.1, part)
    }
}
