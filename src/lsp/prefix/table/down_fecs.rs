//! A summary of the FECs that are down, whose size does not grow with their number.

use std::rc::Rc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::lsp::prefix::fec::Fec;
use crate::wire::Prefix;

/// How many FECs a summary names one by one, and in how many groups it counts the rest.
const MAX_NAMED: usize = 32;
const MAX_GROUPS: usize = 64;

/// A FEC that is down, which may stand for others that have the same route.
pub struct DownFec {
    pub fec: Prefix,
    /// How long the FEC has been down.
    pub duration: Duration,
    /// How many FECs this one stands for, itself included.
    pub count: usize,
}

#[derive(Default)]
pub struct DownFecs {
    pub examples: Vec<DownFec>,
    /// The number of FECs that no example stands for.
    pub others: usize,
}

impl DownFecs {
    /// FECs that share a route and are down in the same way nearly always share the cause.
    pub(super) fn summarize<'a>(
        down: impl Iterator<Item = (usize, Prefix, &'a Fec)>,
        duration: impl Fn(usize) -> Duration,
    ) -> Self {
        let (mut summary, mut groups) = (Self::default(), FxHashMap::<_, usize>::default());
        for (position, fec, state) in down {
            let key = (state.route().map(Rc::as_ptr), state.is_broken());
            let index = summary.examples.len();
            if let Some(&group) = groups.get(&key) {
                summary.examples[group].count += 1;
            } else if index < MAX_NAMED + MAX_GROUPS {
                groups.extend((index >= MAX_NAMED).then_some((key, index)));
                summary.examples.push(DownFec {
                    fec,
                    duration: duration(position),
                    count: 1,
                });
            } else {
                summary.others += 1;
            }
        }
        summary
    }
}
