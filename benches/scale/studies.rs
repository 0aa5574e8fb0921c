//! Questions about lsrd alone. Each prints its own answer.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::daemon::{Mode, Product::Lsrd, SOCKET, has_mpls};
use crate::peer::{MAPPING, REQUEST, Seen, WITHDRAW};
use crate::run::{DOWN, Run, SPARE};
use crate::testbed::{Fecs, Testbed};
use crate::workloads::{ask, map, ready, transit};
use crate::{VIA, best, consecutive};

pub fn shuffled(repeats: usize) {
    let [kind, unkind] = [false, true].map(|shuffled| {
        let testbed = Testbed::new(
            Fecs {
                count: 100_000,
                shuffled,
            },
            VIA,
        );
        best(repeats, || transit(Lsrd, &testbed, 1)).0
    });
    println!(
        "shuffled: transit of 100k mixed prefixes takes {unkind:.3} s, {:.2} times consecutive ones",
        unkind / kind
    );
}

/// One change to a nexthop object moves every route.
pub fn repair(repeats: usize) {
    let testbed = Testbed::new(consecutive(100_000), "nhid 1");
    for merge in [true, false] {
        let (set_up, repair) = best(repeats, || {
            testbed.ip(["nexthop replace id 1 via 10.1.0.2 dev down0"]);
            let mut run = ready(Lsrd, Mode::OnDemand { merge }, &testbed, 1);
            run.connect(SPARE);
            let (set_up, _) = ask(&mut run);
            let began = Instant::now();
            testbed.ip(["nexthop replace id 1 via 10.1.0.3 dev down0"]);
            (set_up, run.time(began, DOWN, Seen::Released))
        });
        println!(
            "repair: 100k LSPs with merge = {merge} take {repair:.3} s, {:.2} times their set-up",
            repair / set_up
        );
    }
}

/// The life of a million LSPs after their set-up.
pub fn million(_: usize) {
    let testbed = Testbed::new(consecutive(1_000_000), VIA);
    let mut run = ready(Lsrd, Mode::OnDemand { merge: true }, &testbed, 2);
    let (large, small) = (SPARE.end, SPARE.end + 1);
    let began = run.burst(large..small, REQUEST);
    run.time(began, large..small, Seen::Answered);
    run.peers[small].burst(REQUEST, &Vec::from_iter(0..1000));
    run.until("answers", |peers| {
        peers[small].count(Seen::Answered) == 1000
    });
    for (peer, held) in [(small, "1k"), (large, "1M")] {
        run.settle();
        let (before, _) = run.daemon.cpu();
        run.peers[peer].hang_up();
        run.settle();
        println!(
            "million: losing a peer with {held} LSPs takes {:.1?} of CPU",
            run.daemon.cpu().0 - before
        );
    }
    drop(run);

    let mut run = ready(Lsrd, Mode::Ordered, &testbed, 1);
    let (_, full) = map(&mut run);
    run.pass(Duration::from_secs(12));
    let (before, _) = run.daemon.cpu();
    run.pass(Duration::from_secs(5));
    println!(
        "million: 5 idle seconds take {:.1?} of CPU",
        run.daemon.cpu().0 - before
    );
    let (listed, slowest) = watched(&mut run, |_| get("/v1/bindings"));
    println!("million: show bindings takes {listed:.1?}; meanwhile {slowest}");

    let began = run.burst(DOWN, WITHDRAW);
    run.time(began, run.upstream(), Seen::Withdrawn);
    // The link's only address takes every route with it.
    testbed.ip(["address flush dev down0"]);
    run.settle();
    run.pass(Duration::from_secs(15));
    println!(
        "million: memory falls from {full:.0} MiB to {:.0} MiB, 15 s after teardown",
        run.daemon.memory()
    );
}

/// A session that fails ends the benchmark.
pub fn sessions(_: usize) {
    let testbed = Testbed::new(consecutive(1000), VIA);
    let mut run = Run::start(Lsrd, Mode::Ordered, &testbed, 1000);
    run.keepalive = 3;
    run.connect(DOWN);
    run.connect(run.upstream());
    run.pass(Duration::from_secs(1));
    let (took, slowest) = watched(&mut run, |run| {
        let began = run.burst(DOWN, MAPPING);
        let took = run.time(began, run.upstream(), Seen::Mapped);
        run.pass(Duration::from_secs(4));
        took
    });
    println!(
        "sessions: 1,000 with a 3 s KeepAlive Time stay up through 1M mappings in {took:.2} s; meanwhile {slowest}"
    );
}

/// Each FEC has two entries: its label's, and the one that imposes a label.
pub fn install(_: usize) {
    if !has_mpls() {
        return println!("install: not run, since this kernel has no MPLS");
    }
    let testbed = Testbed::new(consecutive(50_000), VIA);
    testbed.sysctl("mpls/platform_labels", 1_048_575);
    let mut run = ready(Lsrd, Mode::Forwarding, &testbed, 1);
    let (took, _) = map(&mut run);
    for (list, mark) in [
        ("route show table 646", "encap mpls"),
        ("-M route", " as to "),
    ] {
        let list = testbed.command("ip").args(list.split(' ')).output();
        let list = String::from_utf8(list.unwrap().stdout).unwrap();
        assert_eq!(list.matches(mark).count(), 50_000, "{mark}");
    }
    drop(run);

    let began = Instant::now();
    testbed.for_each_fec(|prefix, number| {
        let label = 500_000 + number;
        format!("route add {prefix} encap mpls {label} {VIA} table 9")
    });
    let swaps = (500_000..550_000)
        .map(|label| format!("route add {label} as {label} via inet 10.1.0.2 dev down0\n"));
    fs::write("/run/swaps", String::from_iter(swaps)).unwrap();
    assert!(
        testbed
            .command("ip")
            .args(["-M", "-batch", "/run/swaps"])
            .status()
            .unwrap()
            .success()
    );
    let by_ip = began.elapsed().as_secs_f64();
    println!(
        "install: 100k entries take {took:.2} s with their LDP, and {by_ip:.2} s by ip -batch"
    );
}

/// Does `work` while another thread asks for the neighbors and the metrics, ten times a second.
fn watched<T>(run: &mut Run, work: impl FnOnce(&mut Run) -> T) -> (T, String) {
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let watcher = scope.spawn(|| {
            let (mut neighbors, mut scrape) = (Duration::ZERO, Duration::ZERO);
            while !done.load(Ordering::Relaxed) {
                neighbors = neighbors.max(get("/v1/neighbors"));
                scrape = scrape.max(get("/metrics"));
                std::thread::sleep(Duration::from_millis(100));
            }
            format!("neighbors answer within {neighbors:.0?} and a scrape within {scrape:.0?}")
        });
        let outcome = work(run);
        done.store(true, Ordering::Relaxed);
        (outcome, watcher.join().unwrap())
    })
}

fn get(path: &str) -> Duration {
    let began = Instant::now();
    let mut stream = UnixStream::connect(SOCKET).unwrap();
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
    let mut status = [0; 12];
    stream.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.0 200");
    std::io::copy(&mut stream, &mut std::io::sink()).unwrap();
    began.elapsed()
}
