//! Bytes and allocations for each LSP, in the shard and the VC table. Unlike times, they are the
//! same on every run.

use std::net::Ipv4Addr;

use super::bench::{Bench, route};
use super::text::our;
use crate::switch::{Operation, VcTable};
use crate::wire::{Attributes, Body, Label, Mapping, Message, Prefix, Request};

const COUNT: u32 = 16_000;

/// Returns the bytes kept and the allocations made, for each LSP from `up` to `down`.
fn footprint(settings: &str, on_demand: bool) -> (i64, u64) {
    let mut bench = Bench::new(settings);
    ["up", "down"]
        .into_iter()
        .for_each(|peer| bench.join(peer, None));
    let [up, down] = ["up", "down"].map(|peer| bench.session(peer).unwrap());
    bench.fecs.ctx.observer = None;
    let (fecs, mut table, route) = (&mut bench.fecs, VcTable::default(), route(&["down"]));
    let used = allocation_counter::measure(|| {
        for number in 1..=COUNT {
            let fec = Prefix::host(Ipv4Addr::from_bits(0x6400_0000 + number).into());
            fecs.prefixes.set_route(fec, route.as_ref(), &mut fecs.ctx);
            let attributes = Attributes::default();
            if on_demand {
                let request = Request {
                    fec: fec.into(),
                    attributes: attributes.clone(),
                    queue: false,
                };
                fecs.receive(
                    up,
                    Message {
                        id: number,
                        body: Body::Request(request),
                    },
                );
            }
            let (label, request_id) = (
                Label::generic(16 + number).unwrap(),
                on_demand.then(|| our(number)),
            );
            fecs.receive(
                down,
                Body::Mapping(Mapping {
                    fec: fec.into(),
                    label,
                    request_id,
                    attributes,
                })
                .into(),
            );
            if number % 125 == 0 {
                fecs.ctx.services.outbox.take();
                let operations = std::mem::take(&mut fecs.ctx.services.operations);
                operations
                    .iter()
                    .filter_map(Operation::entry)
                    .for_each(|entry| table.set(entry));
            }
        }
    });
    assert_eq!(table.len(), COUNT as usize * if on_demand { 1 } else { 2 });
    (
        used.bytes_current / i64::from(COUNT),
        used.count_total / u64::from(COUNT),
    )
}

#[test]
fn an_lsp_stays_small_in_every_mode() {
    for (settings, on_demand, most) in [
        ("labels.control = 'ordered'", false, (195, 1)),
        ("labels.advertisement = 'on-demand'", true, (295, 2)),
        ("labels.merge = false", true, (245, 1)),
    ] {
        let used = footprint(settings, on_demand);
        assert!(used.0 <= most.0 && used.1 <= most.1, "{settings}: {used:?}");
    }
}
