//! The quarantine of freed labels. With graceful restart, a neighbor may go on sending a label that
//! has been freed. So the label waits before it is given for another FEC (RFC 3478 3.3).
//! A peer also sends its labels until it hears that their session has ended.

use std::collections::VecDeque;
use std::task;
use std::time::Duration;

use metrics::Gauge;
use tokio::time::Instant;

use super::LocalLabel;
use crate::runtime::poll::WakeTimer;
use crate::telemetry::Metrics;
use crate::telemetry::metrics::LABELS_QUARANTINED;

/// The time that a peer is given to hear of the end of its session, and to remove its entries.
const NOTICE: Duration = Duration::from_secs(1);

/// Says that labels are about to be freed without a Release, since their session has ended.
#[derive(actix::Message)]
#[rtype(result = "()")]
pub struct SessionEnded;

/// Makes labels that are freed from now on wait at least this long. The time never shrinks, because
/// a peer's labels are freed only after the peer has gone.
#[derive(actix::Message)]
#[rtype(result = "()")]
pub struct LengthenQuarantine(pub Duration);

pub struct Quarantine {
    time: Duration,
    /// No label is given out again before this time.
    not_before: Instant,
    /// The waiting labels, each with the end of its quarantine, earliest first.
    labels: VecDeque<(Instant, LocalLabel)>,
    timer: WakeTimer,
    count: Gauge,
}

impl Quarantine {
    pub fn new(metrics: &Metrics) -> Self {
        Self {
            time: Duration::ZERO,
            not_before: Instant::now(),
            labels: VecDeque::new(),
            timer: WakeTimer::default(),
            count: metrics.gauge(&LABELS_QUARANTINED, []),
        }
    }

    pub fn lengthen(&mut self, time: Duration) {
        self.time = self.time.max(time);
    }

    pub fn note_session_end(&mut self) {
        self.not_before = Instant::now() + NOTICE;
    }

    /// Takes labels that were just freed, and returns those that may be used again.
    pub fn release(&mut self, mut freed: Vec<LocalLabel>) -> Vec<LocalLabel> {
        let now = Instant::now();
        let end = self.not_before.max(now + self.time);
        if end == now && self.labels.is_empty() {
            return freed;
        }
        // ATM and Frame Relay labels need no quarantine, because no circuit outlives its session.
        let generic = freed.extract_if(.., |label| label.space == 0);
        (self.labels).extend(generic.map(|label| (end, label)));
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Label;

    #[tokio::test(start_paused = true)]
    async fn labels_wait_for_a_second_after_the_end_of_a_session() {
        let label = Label::generic(16).unwrap();
        let freed = vec![LocalLabel { space: 0, label }];
        let mut quarantine = Quarantine::new(&Metrics::default());
        assert_eq!(quarantine.release(freed.clone()), freed);
        quarantine.note_session_end();
        tokio::time::advance(Duration::from_millis(999)).await;
        assert_eq!(quarantine.release(freed.clone()), []);
        tokio::time::advance(Duration::from_millis(1)).await;
        assert_eq!(quarantine.release(Vec::new()), freed);
        assert_eq!(quarantine.release(freed.clone()), freed);
    }
}
