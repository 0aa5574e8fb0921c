//! Message sequence charts: a column for each router, and an arrow for each label message.

use std::collections::{BTreeMap, BTreeSet};

use super::history::Recorded;
use super::topology::{RouterIndex, Topology};
use crate::wire::Prefix;

/// A chart has at most this many arrows, so that a kept lab's charts take bounded memory.
const MOST_ARROWS: usize = 10_000;
/// The least distance between two routers' lines.
const MIN_WIDTH: usize = 6;
const MARGIN: &str = "    ";

struct Arrow {
    from: RouterIndex,
    to: RouterIndex,
    text: String,
}

/// The messages that have been sent since the charts were last drawn.
#[derive(Default)]
pub struct Charts {
    arrows: BTreeMap<Prefix, Vec<Arrow>>,
    count: usize,
}

impl Charts {
    pub fn add(&mut self, Recorded { router, record, .. }: &Recorded, topology: &Topology) {
        for sent in &record.sent {
            let Some(to) = topology.router_with_id(sent.peer.lsr) else {
                continue;
            };
            self.count += 1;
            if self.count <= MOST_ARROWS {
                let mut text = sent.to_string().replace("label-", "");
                text.extend(record.reason.map(|reason| format!(": {reason}")));
                let arrow = Arrow {
                    from: *router,
                    to,
                    text,
                };
                self.arrows.entry(record.fec).or_default().push(arrow);
            }
        }
    }

    /// Returns a chart for each FEC that has had messages.
    pub fn draw(self, topology: &Topology) -> String {
        let charts = self.arrows.iter();
        let mut text = String::from_iter(charts.map(|(fec, arrows)| chart(*fec, arrows, topology)));
        if self.count > MOST_ARROWS {
            text += &format!(
                "  {} more messages are not drawn.\n",
                self.count - MOST_ARROWS
            );
        }
        text
    }
}

/// Draws only the routers that take part. Each arrow's text stands to the right of the last router.
fn chart(fec: Prefix, arrows: &[Arrow], topology: &Topology) -> String {
    let routers = BTreeSet::from_iter(arrows.iter().flat_map(|it| [it.from, it.to]));
    let names = routers.iter().map(|&router| topology.name(router));
    let width = (names.clone().map(|name| name.len() + 2)).fold(MIN_WIDTH, usize::max);
    let header = String::from_iter(names.map(|name| format!("{name:width$}")));
    let mut text = format!("  {fec}\n{MARGIN}{}\n", header.trim_end());
    let place = |router| width * routers.range(..router).count();
    for arrow in arrows {
        let (from, to) = (place(arrow.from), place(arrow.to));
        let draw = |at: usize| match at {
            _ if from < to && at + 1 == to => '>',
            _ if to < from && at == to + 1 => '<',
            _ if from.min(to) < at && at < from.max(to) => '-',
            _ if at.is_multiple_of(width) => '|',
            _ => ' ',
        };
        let line = String::from_iter((0..=width * (routers.len() - 1)).map(draw));
        text += &format!("{MARGIN}{line}  {}\n", arrow.text);
    }
    text
}
