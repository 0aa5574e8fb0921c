//! What one kind of work costs lsrd, as a multiple of another kind that is measured beside it.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use crate::daemon::{Mode, Product::Lsrd};
use crate::peer::{MAPPING, Seen, WITHDRAW};
use crate::run::{DOWN, Run};
use crate::testbed::Testbed;
use crate::workloads::{Figures, map, on_demand, ready};
use crate::{VIA, best, consecutive};

/// Withdrawing a million labels, and setting a million up on demand, against mapping them.
pub fn against_transit(repeats: usize) {
    let testbed = Testbed::new(consecutive(1_000_000), VIA);
    let mut mapped: Figures = (f64::MAX, f64::MAX);
    let withdrawn = best(repeats, || {
        let mut run = ready(Lsrd, Mode::Ordered, &testbed, 1);
        let (seconds, memory) = map(&mut run);
        mapped = (mapped.0.min(seconds), mapped.1.min(memory));
        let began = run.burst(DOWN, WITHDRAW);
        let seconds = run.time(began, run.upstream(), Seen::Withdrawn);
        (seconds, run.settle())
    });
    let asked = best(repeats, || on_demand::<true>(Lsrd, &testbed, 1));
    for (name, (seconds, memory)) in [("withdrawing", withdrawn), ("on demand", asked)] {
        println!(
            "against-transit: {name}, 1M take {seconds:.3} s, {:.2} times as long as mapping, \
             and {memory:.0} MiB against {:.0}",
            seconds / mapped.0,
            mapped.1
        );
    }
}

/// Writes a part of the configuration that has this many entries.
type Settings = fn(&Testbed, usize) -> String;

/// Each rule denies one prefix among the FECs' own, but none that has a route. So the rules lie as
/// deep in a trie as they can, and every FEC passes them all.
fn rules(testbed: &Testbed, count: usize) -> String {
    let rule = |number| {
        let (address, _) = testbed.fecs.prefix(number * (testbed.fecs.count / count));
        format!("'deny {}/31',", Ipv4Addr::from_bits(address.to_bits() & !1))
    };
    let rules = String::from_iter((0..count).map(rule));
    format!("policy.advertise = [{rules} 'any']")
}

/// None of these neighbors is a peer, and each has a filter, so that each FEC needs a look-up.
fn neighbors(_: &Testbed, count: usize) -> String {
    let neighbor = |number| {
        let lsr = Ipv4Addr::from_bits(0xac10_0001 + number as u32);
        format!("{{ lsr-id = '{lsr}', advertise = ['deny any'] }},")
    };
    format!(
        "neighbor = [{}]",
        String::from_iter((0..count).map(neighbor))
    )
}

/// The CPU time in which a new peer gets 100k labels, under few and under many entries.
pub fn filters(repeats: usize) {
    let testbed = Testbed::new(consecutive(100_000), VIA);
    let kinds: [(&str, Settings); 2] = [("rules", rules), ("neighbors", neighbors)];
    for (name, settings) in kinds {
        let [few, many] = [100, 10_000].map(|count| {
            let mode = Mode::OrderedWith(settings(&testbed, count).leak());
            let seconds = (0..repeats).map(|_| cpu_for_new_peer(mode, &testbed));
            seconds.min().unwrap_or_default()
        });
        println!(
            "filters: a new peer takes {many:.1?} of CPU under 10,000 {name}, {:.2} times what it takes under 100",
            many.div_duration_f64(few)
        );
    }
}

fn cpu_for_new_peer(mode: Mode, testbed: &Testbed) -> Duration {
    let mut run = Run::start(Lsrd, mode, testbed, 1);
    run.connect(DOWN);
    run.burst(DOWN, MAPPING);
    run.settle();
    let (before, _) = run.daemon.cpu();
    let began = run.connect(run.upstream());
    run.time(began, run.upstream(), Seen::Mapped);
    run.daemon.cpu().0 - before
}

/// How the CPU time of mapping a million FECs divides among the threads.
pub fn threads(repeats: usize) {
    let testbed = Testbed::new(consecutive(1_000_000), VIA);
    for shards in [1, 2, 4] {
        let mode = Mode::OrderedWith(format!("runtime.shards = {shards}").leak());
        let runs = (0..repeats).map(|_| {
            let mut run = ready(Lsrd, mode, &testbed, 1);
            let before = run.daemon.cpu_by_thread();
            let (seconds, _) = map(&mut run);
            let mut used: BTreeMap<String, Duration> = run.daemon.cpu_by_thread();
            for (name, time) in &mut used {
                *time = time.saturating_sub(before.get(name).copied().unwrap_or_default());
            }
            (Duration::from_secs_f64(seconds), used)
        });
        let (took, used) = runs.min().unwrap_or_default();
        let total: Duration = used.values().sum();
        let shares = used.iter().filter(|(_, time)| **time >= total / 100);
        let shares = shares
            .map(|(name, time)| format!("{name} {:.0}%", 100.0 * time.div_duration_f64(total)));
        println!(
            "threads: with {shards} shards, 1M take {took:.2?} and {total:.2?} of CPU: {}",
            Vec::from_iter(shares).join(", ")
        );
    }
}
