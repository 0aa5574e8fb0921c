//! What the histograms of set-up and repair measure.

use std::time::Duration;

use super::bench::Bench;
use super::text::fec;

/// Returns the count and the sum of the set-up histogram, and then those of the repair histogram.
fn measured(bench: &mut Bench) -> [f64; 4] {
    bench.fecs.ctx.services.end_batch();
    let text = bench.metrics.render();
    let series = [
        "setup_duration_seconds_count",
        "setup_duration_seconds_sum",
        "repair_duration_seconds_count",
        "repair_duration_seconds_sum",
    ];
    series.map(|name| {
        let value = text
            .lines()
            .find_map(|line| line.strip_prefix(&format!("lsrd_lsp_{name} ")));
        value.unwrap().parse().unwrap()
    })
}

#[test]
fn each_mode_times_a_set_up_and_a_repair_once() {
    for settings in [
        "labels.merge = false",
        "labels.advertisement = 'on-demand'",
        "",
    ] {
        let mut bench = Bench::new(settings);
        let on_demand = !settings.is_empty();
        let answer = |request| {
            if on_demand {
                format!("mapping 30 #{request}")
            } else {
                "mapping 30".into()
            }
        };
        ["up", "down", "down2"]
            .into_iter()
            .for_each(|peer| bench.join(peer, None));
        assert_eq!(measured(&mut bench), [0.0; 4]);

        bench.set_route(fec(), &["down"]);
        bench.receive("up", "request #7");
        bench.wait(Duration::from_millis(250));
        bench.receive("down", &answer(1));
        assert_eq!(measured(&mut bench), [1.0, 0.25, 0.0, 0.0], "{settings}");

        bench.set_route(fec(), &["down2"]);
        bench.wait(Duration::from_secs(3));
        bench.receive("down2", &answer(2));
        bench.receive("down2", &answer(2));
        assert_eq!(measured(&mut bench), [1.0, 0.25, 1.0, 3.0], "{settings}");
    }
}
