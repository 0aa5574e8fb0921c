//! Histograms of durations. The exporter's own histogram keeps every sample, and sorts the samples
//! under a lock that all shards would share.

use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// The upper bounds in milliseconds, from one round trip on a LAN to the longest back-off.
const BOUNDS: [f64; 14] = [
    1.0, 2.5, 5.0, 10.0, 25.0, 100.0, 250.0, 500.0, 1e3, 2.5e3, 5e3, 15e3, 30e3, 120e3,
];

/// The last bucket is for what exceeds all bounds.
const BUCKETS: usize = BOUNDS.len() + 1;

/// What all contributors have published.
#[derive(Default)]
pub struct Buckets {
    counts: [AtomicU64; BUCKETS],
    total_milliseconds: AtomicU64,
}

impl Buckets {
    /// Writes the series in Prometheus's text format.
    pub fn write(&self, name: &str, text: &mut String) {
        let bounds = BOUNDS.iter().map(|bound| (bound / 1e3).to_string());
        let mut total = 0;
        for (bound, count) in bounds.chain(["+Inf".into()]).zip(&self.counts) {
            total += count.load(Relaxed);
            let _ = writeln!(text, "{name}_bucket{{le=\"{bound}\"}} {total}");
        }
        let sum = self.total_milliseconds.load(Relaxed) as f64 / 1e3;
        let _ = writeln!(text, "{name}_sum {sum}\n{name}_count {total}");
    }
}

/// One contributor's samples, which a scrape sees once they are published.
pub struct Durations {
    published: Arc<Buckets>,
    counts: [u64; BUCKETS],
    total_milliseconds: u64,
}

impl Durations {
    pub(super) fn new(published: Arc<Buckets>) -> Self {
        Self {
            published,
            counts: [0; BUCKETS],
            total_milliseconds: 0,
        }
    }

    pub fn record(&mut self, milliseconds: u32) {
        self.counts[BOUNDS.partition_point(|&bound| bound < milliseconds.into())] += 1;
        self.total_milliseconds += u64::from(milliseconds);
    }

    pub fn publish(&mut self) {
        let Buckets {
            counts,
            total_milliseconds,
        } = &*self.published;
        let counts = self.counts.iter_mut().zip(counts);
        for (new, published) in counts.chain([(&mut self.total_milliseconds, total_milliseconds)]) {
            if *new > 0 {
                published.fetch_add(std::mem::take(new), Relaxed);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_are_cumulative_and_include_their_bounds() {
        let buckets = Arc::new(Buckets::default());
        for samples in [[1, 2], [120_000, 120_001]] {
            let mut durations = Durations::new(buckets.clone());
            samples.into_iter().for_each(|it| durations.record(it));
            durations.publish();
            durations.publish();
        }
        let mut text = String::new();
        buckets.write("t", &mut text);
        for (bound, count) in [
            ("0.001", 1),
            ("0.0025", 2),
            ("30", 2),
            ("120", 3),
            ("+Inf", 4),
        ] {
            let line = format!("t_bucket{{le=\"{bound}\"}} {count}\n");
            assert!(text.contains(&line), "{line} is not in {text}");
        }
        assert!(text.ends_with("t_sum 240.004\nt_count 4\n"), "{text}");
    }
}
