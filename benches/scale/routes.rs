//! Studies of changing routes, of large tables, and of a restart. Each prints its own answer.

use std::fs::File;
use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{scope, sleep, spawn};
use std::time::{Duration, Instant};

use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;
use nix::sched::{CloneFlags, setns};
use nix::sys::socket::{setsockopt, sockopt};

use crate::daemon::{Mode, Product, has_mpls};
use crate::peer::{MAPPING, Seen};
use crate::run::{DOWN, Run, SPARE};
use crate::testbed::Testbed;
use crate::workloads::{map, ready};
use crate::{VIA, best, consecutive};

const BGP_ROUTES: u32 = 1_000_000;

/// The routes of 5,000 FECs move, one by one, to a next hop whose labels are retained.
pub fn reroute(repeats: usize) {
    if !has_mpls() {
        return println!("reroute: not run, since this kernel has no MPLS");
    }
    let testbed = Testbed::new(consecutive(5000), VIA);
    testbed.sysctl("mpls/platform_labels", 100_000);
    let (alone, _) = best(repeats, || {
        let took = ["10.1.0.3", "10.1.0.2"].map(|gateway| move_routes(&testbed, gateway));
        (took[0].min(took[1]), 0.0)
    });
    println!("reroute: `ip` alone moves 5,000 routes in {alone:.3} s");
    for product in [Product::Lsrd, Product::Frr]
        .into_iter()
        .filter(|it| it.is_installed())
    {
        let mut run = ready(product, Mode::Forwarding, &testbed, 1);
        run.connect(SPARE);
        run.burst(SPARE, MAPPING);
        map(&mut run);
        let (took, cpu) = best(repeats, || {
            let [there, back] = ["10.1.0.3", "10.1.0.2"].map(|it| move_entries(&mut run, it));
            (there.0.min(back.0), there.1.min(back.1))
        });
        println!(
            "reroute: with {product}, their label entries have moved after {took:.3} s and {cpu:.3} s of its CPU"
        );
    }
}

/// Returns the seconds that `ip` takes.
fn move_routes(testbed: &Testbed, gateway: &str) -> f64 {
    let began = Instant::now();
    testbed.for_each_fec(|prefix, _| format!("route replace {prefix} via {gateway}"));
    began.elapsed().as_secs_f64()
}

/// Returns the seconds until the kernel has announced the last moved entry, and the daemon's CPU
/// seconds.
fn move_entries(run: &mut Run, gateway: &str) -> (f64, f64) {
    let (testbed, notices) = (run.testbed, label_notices());
    let octets = gateway.parse::<Ipv4Addr>().unwrap().octets();
    run.settle();
    let (before, began) = (run.daemon.cpu().0, Instant::now());
    let took = scope(|scope| {
        let watcher = scope.spawn(|| {
            let (mut buffer, mut moved) = ([0; 1024], 0);
            while moved < testbed.fecs.count {
                let length = notices.recv(&mut &mut buffer[..], 0).unwrap();
                let is_new = buffer[4..6] == libc::RTM_NEWROUTE.to_ne_bytes();
                moved += usize::from(is_new && buffer[..length].windows(4).any(|it| it == octets));
            }
            began.elapsed().as_secs_f64()
        });
        // The peers must go on sending Hellos, however long `ip` takes.
        scope.spawn(|| move_routes(testbed, gateway));
        run.until("the entries", |_| watcher.is_finished());
        watcher.join().unwrap()
    });
    run.settle();
    (took, (run.daemon.cpu().0 - before).as_secs_f64())
}

/// Returns a socket that gets a datagram for each change to the daemon's label entries.
fn label_notices() -> Socket {
    let opening = spawn(|| {
        let namespace = File::open("/run/netns/daemon").unwrap();
        setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
        Socket::new(NETLINK_ROUTE).unwrap()
    });
    let mut socket = opening.join().unwrap();
    setsockopt(&socket, sockopt::RcvBufForce, &(100 << 20)).unwrap();
    socket.bind_auto().unwrap();
    socket.add_membership(libc::RTNLGRP_MPLS_ROUTE).unwrap();
    socket
}

/// Every route is deleted, and returns within a second.
pub fn flap(_: usize) {
    let testbed = Testbed::new(consecutive(1000), VIA);
    for product in [Product::Lsrd, Product::Frr]
        .into_iter()
        .filter(|it| it.is_installed())
    {
        let mut run = ready(product, Mode::Ordered, &testbed, 1);
        map(&mut run);
        testbed.for_each_fec(|prefix, _| format!("route delete {prefix}"));
        run.pass(Duration::from_millis(900));
        testbed.for_each_fec(|prefix, _| format!("route add {prefix} {VIA}"));
        run.pass(Duration::from_secs(3));
        let withdrawn = run.peers[SPARE.end].count(Seen::Withdrawn);
        println!(
            "flap: {product} withdraws {withdrawn} of 1,000 labels whose routes are gone for 0.9 s"
        );
    }
}

/// A million of BGP's routes, which lsrd ignores, lie beside 1,000 FECs.
pub fn full_table(_: usize) {
    let testbed = Testbed::new(consecutive(1000), VIA);
    let mode = if has_mpls() {
        Mode::Forwarding
    } else {
        Mode::Ordered
    };
    let (_, without) = map(&mut ready(Product::Lsrd, mode, &testbed, 1));
    write_bgp_routes(&testbed, "10.1.0.2");
    let (_, with) = map(&mut ready(Product::Lsrd, mode, &testbed, 1));
    println!(
        "table: 1,000 FECs take {without:.0} MiB alone, and {with:.0} MiB beside 1M BGP routes"
    );

    testbed.for_each_fec(|prefix, _| format!("route delete {prefix}"));
    let mut run = ready(Product::Lsrd, mode, &testbed, 1);
    run.burst(DOWN, MAPPING);
    run.settle();
    let quiet = time_new_lsps(&mut run, |count| count < 100);
    let done = AtomicBool::new(false);
    let churning = scope(|scope| {
        scope.spawn(|| {
            write_bgp_routes(&testbed, "10.1.0.3");
            done.store(true, Ordering::Relaxed);
        });
        let delays = time_new_lsps(&mut run, |count| {
            count < 900 && !done.load(Ordering::Relaxed)
        });
        run.until("the churn's end", |_| done.load(Ordering::Relaxed));
        delays
    });
    println!("table: a new route's Mapping takes {quiet}; while every BGP route moves, {churning}");
    println!("table: lsrd has {:.0} MiB after that", run.settle());
}

/// The routes are every fifth /24 from 128.0.0.0.
fn write_bgp_routes(testbed: &Testbed, gateway: &str) {
    const CHUNK: u32 = 50_000;
    for first in (0..BGP_ROUTES).step_by(CHUNK as usize) {
        testbed.ip((first..first + CHUNK).map(|number| {
            let address = Ipv4Addr::from_bits((1 << 31) + 5 * 256 * number);
            format!("route replace {address}/24 via {gateway} proto bgp")
        }));
    }
}

/// Adds the routes of further FECs while `goes_on`, which is told how many it has added. Describes
/// the time from the end of each `ip` until the upstream peer has the label.
fn time_new_lsps(run: &mut Run, goes_on: impl Fn(usize) -> bool) -> String {
    let mut delays = Vec::new();
    while goes_on(delays.len()) {
        let number = run.peers[SPARE.end].count(Seen::Mapped);
        let (address, length) = run.testbed.fecs.prefix(number);
        run.testbed
            .ip([format!("route add {address}/{length} {VIA}")]);
        let began = Instant::now();
        run.until("a Mapping", |peers| {
            peers[SPARE.end].count(Seen::Mapped) > number
        });
        delays.push(began.elapsed());
        sleep(Duration::from_millis(20));
    }
    delays.sort();
    let (median, worst) = (delays[delays.len() / 2], delays[delays.len() - 1]);
    format!(
        "{median:.1?} as the median of {}, and at worst {worst:.1?}",
        delays.len()
    )
}

/// lsrd is killed with this many labels in the kernel, and restarts gracefully.
pub fn restart<const FECS: usize>(_: usize) {
    if !has_mpls() {
        return println!("restart: not run, since this kernel has no MPLS");
    }
    let testbed = Testbed::new(consecutive(FECS), VIA);
    let labels = || {
        testbed
            .command("ip")
            .args(["-M", "route"])
            .output()
            .unwrap()
            .stdout
    };
    let start = || {
        let began = Instant::now();
        let mut run = Run::start(Product::Lsrd, Mode::Restarting, &testbed, 1);
        let hello = began.elapsed();
        run.connect(DOWN);
        run.connect(run.upstream());
        run.burst(DOWN, MAPPING);
        // Each step has the patience of a whole workload.
        for goal in (0..=FECS).step_by(FECS / 20) {
            run.until("labels", |peers| {
                peers[SPARE.end].count(Seen::Mapped) >= goal
            });
        }
        let advertised = began.elapsed();
        format!(
            "says Hello after {hello:.1?}, and has advertised every label after {advertised:.1?}, with {:.0} MiB",
            run.settle()
        )
    };
    println!("restart: with {FECS} FECs, a cold start {}", start());
    let before = labels();
    assert_eq!(before.iter().filter(|&&it| it == b'\n').count(), FECS);
    println!("restart: with {FECS} FECs, a warm start {}", start());
    assert!(labels() == before, "the restart changed a label");
    std::fs::remove_dir_all("/run/lsrd").unwrap();
}
