//! The pseudowires as signalling and the switch see them together, and their metrics.

use std::collections::BTreeMap;

use super::{Error, Handle};
use crate::lsp::{ListPseudowires, PseudowireState, PseudowireView, TrafficView};
use crate::switch::ReadPseudowireTraffic;
use crate::telemetry::metrics::{PSEUDOWIRE_BYTES, PSEUDOWIRE_PACKETS, PSEUDOWIRE_UP};

impl Handle {
    /// Every pseudowire in the order of its name and peer, without its traffic.
    pub async fn pseudowire_states(&self) -> Result<Vec<PseudowireView>, Error> {
        if self.config().pseudowire_peers().next().is_none() {
            return Ok(Vec::new());
        }
        let mut views = self.shards[0].send(ListPseudowires).await?;
        views.sort_by(|a, b| (&a.name, a.peer).cmp(&(&b.name, b.peer)));
        Ok(views)
    }

    /// The same list with the traffic, which the driver has to read from the kernel.
    pub async fn pseudowires(&self) -> Result<Vec<PseudowireView>, Error> {
        let mut views = self.pseudowire_states().await?;
        if !views.is_empty() {
            let traffic = BTreeMap::from_iter(self.switch.send(ReadPseudowireTraffic).await?);
            for view in &mut views {
                view.traffic = traffic.get(&view.key()).copied().unwrap_or_default().into();
            }
        }
        Ok(views)
    }
}

/// Returns the series of these pseudowires in Prometheus's format. They are made at each scrape, so
/// that a pseudowire's series go when a reload removes it.
pub fn pseudowire_series(views: &[PseudowireView]) -> String {
    type Counts = fn(&TrafficView) -> [u64; 2];
    let packets: Counts = |it| [it.sent_packets, it.received_packets];
    let bytes: Counts = |it| [it.sent_bytes, it.received_bytes];
    let mut text = String::new();
    PSEUDOWIRE_UP.write_head(&mut text);
    for view in views {
        let is_up = u8::from(view.state == PseudowireState::Up);
        PSEUDOWIRE_UP.write_series(&mut text, [&view.name, &view.peer.to_string()], is_up);
    }
    for (family, counts) in [(PSEUDOWIRE_PACKETS, packets), (PSEUDOWIRE_BYTES, bytes)] {
        family.write_head(&mut text);
        for view in views {
            let peer = view.peer.to_string();
            for (direction, count) in ["sent", "received"].into_iter().zip(counts(&view.traffic)) {
                family.write_series(&mut text, [&view.name, &peer, direction], count);
            }
        }
    }
    text
}
