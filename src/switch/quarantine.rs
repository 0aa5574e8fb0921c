//! The quarantine of freed labels. With graceful restart, a neighbor may go on sending a label that
//! has been freed. So the label waits before it is given for another FEC (RFC 3478 3.3).

use std::collections::VecDeque;
use std::task;
use std::time::Duration;

use metrics::Gauge;
use tokio::time::Instant;

use super::LocalLabel;
use crate::runtime::poll::WakeTimer;
use crate::telemetry::Metrics;
use crate::telemetry::metrics::LABELS_QUARANTINED;

/// Makes labels that are freed from now on wait at least this long. The time never shrinks, because
/// a peer's labels are freed only after the peer has gone.
#[derive(actix::Message)]
#[rtype(result = "()")]
pub struct LengthenQuarantine(pub Duration);

pub struct Quarantine {
    time: Duration,
    /// The waiting labels, each with the end of its quarantine, earliest first.
    labels: VecDeque<(Instant, LocalLabel)>,
    timer: WakeTimer,
    count: Gauge,
}

impl Quarantine {
    pub fn new(metrics: &Metrics) -> Self {
        Self {
            time: Duration::ZERO,
            labels: VecDeque::new(),
            timer: WakeTimer::default(),
            count: metrics.gauge(&LABELS_QUARANTINED, []),
        }
    }

    pub fn lengthen(&mut self, time: Duration) {
        self.time = self.time.max(time);
    }

    /// Takes labels that were just freed, and returns those that may be used again.
    pub fn release(&mut self, mut freed: Vec<LocalLabel>) -> Vec<LocalLabel> {
        if self.time.is_zero() {
            return freed;
        }
        let now = Instant::now();
        // ATM and Frame Relay labels need no quarantine, because no circuit outlives its session.
        let generic = freed.extract_if(.., |label| label.space == 0);
        (self.labels).extend(generic.map(|label| (now + self.time, label)));
        let due = self.labels.partition_point(|&(until, _)| until <= now);
        freed.extend(self.labels.drain(..due).map(|(_, label)| label));
        self.labels.shrink_to(4 * self.labels.len());
        self.count.set(self.labels.len() as f64);
        freed
    }

    pub fn wake_when_due(&mut self, task: &mut task::Context<'_>) {
        if let Some(&(until, _)) = self.labels.front() {
            self.timer.wake_by(until, task);
        }
    }
}
