//! Every series that a router exports, and the recorder that holds them.
//!
//! Each router has a recorder of its own, since a lab runs many routers in one process. Callers
//! keep the handles that they get, because looking a handle up costs ten times as much as using it.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use metrics::{Counter, Gauge, Histogram, Key, Label, Level, Metadata, Recorder};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};
use parking_lot::Mutex;

use super::durations::Buckets;
pub use super::durations::Durations;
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
    PROBLEM: Gauge "lsrd_problem"
        ["kind", "severity", "cause", "peer", "interface", "fec", "name", "description"]
        "1 for each problem that `lsrd status` shows.";
    LSPS_DOWN: Gauge "lsrd_lsps_down" ["cause"] "LSPs that should be up, and are not.";
    WATCHED_UP: Gauge "lsrd_watched_lsp_up" ["fec"] "1 while the watched LSP is up, else 0.";
    WATCHED_PROBES: Counter "lsrd_watched_lsp_probes_total" ["fec", "result"]
        "Pings of the watched LSP.";
    WATCHED_RTT: Gauge "lsrd_watched_lsp_rtt_seconds" ["fec"]
        "The latest round-trip time of the watched LSP, on its slowest path.";
    PEER_INFO: Gauge "lsrd_peer_info" ["peer", "description"]
        "Always 1; the label gives the peer's description.";
    INTERFACE_INFO: Gauge "lsrd_interface_info" ["interface", "description"]
        "Always 1; the label gives the interface's description.";
    ROUTER_DRAINED: Gauge "lsrd_router_drained" ["router_id"]
        "1 while the whole router is drained, else 0.";
    SESSION_DRAINED: Gauge "lsrd_session_drained" ["peer", "ends"]
        "1 while every link to the peer is drained here, else 0.";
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
        "Labels in use that are only waiting until no peer can send them.";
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

/// One router's metrics.
#[derive(Clone)]
pub struct Metrics {
    recorder: Arc<PrometheusRecorder>,
    extras: Arc<Mutex<Extras>>,
}

/// The counters that the router itself reads, which the recorder does not allow.
const READABLE: [&str; 3] = [ACTOR_RESTARTS.name, LIMIT_REFUSALS.name, SWITCH_ERRORS.name];

/// What is kept outside the recorder.
#[derive(Default)]
struct Extras {
    readable: BTreeMap<Key, Arc<AtomicU64>>,
    histograms: Vec<NamedHistogram>,
    writers: Vec<ExtraFamilies>,
}

type NamedHistogram = (&'static Family<Histogram, 0>, Arc<Buckets>);
type ExtraFamilies = Box<dyn Fn(&mut String) + Send + Sync>;

impl Default for Metrics {
    fn default() -> Self {
        let metrics = Self {
            recorder: Arc::new(PrometheusBuilder::new().build_recorder()),
            extras: Arc::default(),
        };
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
        self.recorder
            .describe_counter(family.name.into(), None, family.help.into());
        let key = family.key(values);
        match READABLE.contains(&family.name) {
            true => Counter::from_arc(self.extras.lock().readable.entry(key).or_default().clone()),
            false => self.recorder.register_counter(&key, &METADATA),
        }
    }

    /// Returns each series of a family in `READABLE`: the value of its first label, and its count.
    pub fn read<const N: usize>(&self, family: &Family<Counter, N>) -> Vec<(Option<String>, u64)> {
        let extras = self.extras.lock();
        let series = (extras.readable.iter()).filter(|(key, _)| key.name() == family.name);
        Vec::from_iter(series.map(|(key, count)| {
            let label = key.labels().next().map(|it| it.value().to_owned());
            (label, count.load(Ordering::Relaxed))
        }))
    }

    /// Returns a counter for each variant of `E`, in order, with the variant's name as its label.
    pub fn counter_for_each<E>(&self, family: &Family<Counter, 1>) -> Vec<Counter>
    where
        E: strum::IntoEnumIterator + Into<&'static str>,
    {
        Vec::from_iter(E::iter().map(|it| self.counter(family, [it.into()])))
    }

    pub fn gauge<const N: usize>(&self, family: &Family<Gauge, N>, values: [&str; N]) -> Gauge {
        self.recorder
            .describe_gauge(family.name.into(), None, family.help.into());
        self.recorder.register_gauge(&family.key(values), &METADATA)
    }

    pub fn histogram(&self, family: &'static Family<Histogram, 0>) -> Durations {
        let all = &mut self.extras.lock().histograms;
        let known = all.iter().position(|(other, _)| other.name == family.name);
        let index = known.unwrap_or_else(|| {
            all.push((family, Arc::default()));
            all.len() - 1
        });
        Durations::new(all[index].1.clone())
    }

    /// Returns all series in Prometheus's text format.
    pub fn render(&self) -> String {
        let dropped = Queue::running().map_or(0, Queue::dropped);
        (self.counter(&LOG_LINES_DROPPED, [])).absolute(dropped as u64);
        let extras = self.extras.lock();
        for (key, count) in &extras.readable {
            (self.recorder.register_counter(key, &METADATA))
                .absolute(count.load(Ordering::Relaxed));
        }
        let mut text = self.recorder.handle().render();
        for (family, buckets) in &extras.histograms {
            family.write_head(&mut text);
            buckets.write(family.name, &mut text);
        }
        extras.writers.iter().for_each(|append| append(&mut text));
        text
    }

    /// Registers a function that writes further families at each scrape. This is for per-peer
    /// series: the recorder cannot remove a series, and takes a quarter of a second for the
    /// messages of 1,000 peers.
    pub fn append_to_scrapes(&self, write: impl Fn(&mut String) + Send + Sync + 'static) {
        self.extras.lock().writers.push(Box::new(write));
    }
}

impl<T, const N: usize> Family<T, N> {
    pub fn write_head(&self, text: &mut String) {
        let (Self { name, help, .. }, kind) = (self, self.kind.to_lowercase());
        let _ = writeln!(text, "# HELP {name} {help}\n# TYPE {name} {kind}");
    }

    pub fn write_series(&self, text: &mut String, values: [&str; N], number: impl Display) {
        text.push_str(self.name);
        for (index, (label, value)) in self.labels.into_iter().zip(values).enumerate() {
            text.extend([if index == 0 { "{" } else { "," }, label, "=\""]);
            for letter in value.chars() {
                match letter {
                    '"' | '\\' | '\n' => text.extend(letter.escape_default()),
                    _ => text.push(letter),
                }
            }
            text.push('"');
        }
        let _ = writeln!(text, "}} {number}");
    }

    fn key(&self, values: [&str; N]) -> Key {
        let pairs = self.labels.into_iter().zip(values);
        let labels = pairs.map(|(name, value)| Label::new(name, value.to_owned()));
        Key::from_parts(self.name, labels.collect::<Vec<_>>())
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
