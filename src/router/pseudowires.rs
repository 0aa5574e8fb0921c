//! The metrics of pseudowires.

use crate::lsp::{PseudowireState, PseudowireView, TrafficView};
use crate::telemetry::metrics::{PSEUDOWIRE_BYTES, PSEUDOWIRE_PACKETS, PSEUDOWIRE_UP};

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
