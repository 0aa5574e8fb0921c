//! Keeps a line that repeats, or a place in the code that floods, from filling the log.

use std::collections::HashMap;
use std::fmt::{Debug, Write};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use tracing::field::Field;
use tracing::{Event, Subscriber, warn};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Context;

const PERIOD: Duration = Duration::from_secs(10);
/// The limits for one period, on equal lines and on all lines from one place in the code. The
/// second limit leaves room for every session of a large router to come up at once.
const MAX_REPEATS: u32 = 5;
const MAX_PER_CALL_SITE: u32 = 2000;

#[derive(Default)]
pub struct RepeatLimiter(Mutex<Period>);

#[derive(Default)]
struct Period {
    began: Option<Instant>,
    /// The number of lines so far, by the hash of a place in the code or of a line.
    counts: HashMap<u64, u32>,
    dropped: u64,
}

impl Period {
    /// If the period is over, begins another, and returns how many lines the old one dropped.
    fn renew(&mut self, now: Instant) -> u64 {
        if self.began.is_some_and(|began| now < began + PERIOD) {
            return 0;
        }
        let ended = std::mem::take(self);
        self.began = Some(now);
        ended.dropped
    }

    fn admit(&mut self, place: u64, line: u64) -> bool {
        let count = |key| self.counts.get(&key).copied().unwrap_or(0);
        let admitted = count(line) < MAX_REPEATS && count(place) < MAX_PER_CALL_SITE;
        if admitted {
            *self.counts.entry(place).or_default() += 1;
            *self.counts.entry(line).or_default() += 1;
        }
        self.dropped += u64::from(!admitted);
        admitted
    }
}

impl<S: Subscriber> Layer<S> for RepeatLimiter {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        if event.metadata().target() == module_path!() {
            return true;
        }
        let mut text = String::new();
        event.record(&mut |_: &Field, value: &dyn Debug| _ = write!(text, "{value:?} "));
        let mut hasher = DefaultHasher::new();
        event.metadata().callsite().hash(&mut hasher);
        let place = hasher.finish();
        text.hash(&mut hasher);

        let mut period = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let dropped = period.renew(Instant::now());
        let admitted = period.admit(place, hasher.finish());
        let is_first_drop = !admitted && period.dropped == 1;
        drop(period);
        if dropped > 0 {
            warn!(lines = dropped, "repeats were left out of the log");
        } else if is_first_drop {
            warn!(
                "repeats are left out of the log for up to {} s",
                PERIOD.as_secs()
            );
        }
        admitted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeat_is_dropped_for_the_rest_of_its_period_and_counted() {
        let (mut period, start) = (Period::default(), Instant::now());
        period.renew(start);
        assert_eq!((0..8).filter(|_| period.admit(1, 2)).count(), 5);
        assert!(period.admit(1, 3), "another line from the same place");
        assert_eq!(period.renew(start + PERIOD / 2), 0);
        assert_eq!(period.renew(start + PERIOD), 3);
        assert!(period.admit(1, 2));
    }

    #[test]
    fn a_flood_of_different_lines_is_bounded_and_silences_no_other_place() {
        let mut period = Period::default();
        assert_eq!(
            (10..9000).filter(|&line| period.admit(1, line)).count(),
            2000
        );
        assert_eq!(period.counts.len(), 2001);
        assert!(period.admit(2, 3));
    }
}
