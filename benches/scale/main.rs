//! lsrd at scale, beside FRR if that is installed. It needs root: see docs/performance.md.

mod costs;
mod daemon;
#[expect(dead_code, unused_imports, reason = "the system tests use the rest")]
#[path = "../../tests/system/harness/mod.rs"]
mod harness;
#[path = "../../tests/system/mpls/l3vpn.rs"]
mod l3vpn;
mod peer;
mod pseudowires;
mod ring;
mod routes;
mod run;
mod studies;
#[expect(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/support/mod.rs"]
mod support;
mod testbed;
mod workloads;

use std::os::unix::process::CommandExt;
use std::process::Command;

use clap::Parser;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::daemon::Product;
use crate::testbed::{Fecs, Testbed};
use crate::workloads::*;

const VIA: &str = "via 10.1.0.2";

/// Name, FECs, upstream peers, and whether FRR can do it. Rows of one size share their routes.
const ROWS: [(&str, usize, u32, Workload, bool); 9] = [
    ("transit", 10_000, 100, transit, true),
    ("dump", 10_000, 100, dump, true),
    ("transit", 100_000, 1, transit, true),
    ("dump", 100_000, 1, dump, true),
    ("request", 100_000, 1, request, true),
    ("transit", 1_000_000, 1, transit, true),
    ("coldstart", 1_000_000, 1, coldstart, true),
    ("ondemand-merge", 1_000_000, 1, on_demand::<true>, false),
    ("ondemand-nonmerge", 1_000_000, 1, on_demand::<false>, false),
];

type Study = fn(usize);

const STUDIES: &[(&str, Study)] = &[
    ("against-transit", costs::against_transit),
    ("filters", costs::filters),
    ("threads", costs::threads),
    ("shuffled", studies::shuffled),
    ("repair", studies::repair),
    ("million", studies::million),
    ("sessions", studies::sessions),
    ("install", studies::install),
    ("reroute", routes::reroute),
    ("flap", routes::flap),
    ("ring-0", ring::ring::<0>),
    ("ring-500", ring::ring::<500>),
    ("table", routes::full_table),
    ("restart-100k", routes::restart::<100_000>),
    ("restart-1m", routes::restart::<1_000_000>),
    ("pseudowire-tcp", pseudowires::tcp),
    ("pseudowire-thousand", pseudowires::thousand),
];

/// Whatever happens to the benchmark, its daemons, links and files end with its namespaces.
const ISOLATE: &str = r#"mount -t tmpfs tmpfs /run
mkdir -m 777 /run/frr
[ ! -d /var/tmp/frr ] || mount -t tmpfs tmpfs /var/tmp/frr
"$@" --isolated"#;

#[derive(Parser)]
struct Arguments {
    /// Only the workloads and studies whose names start so, such as `dump` or `transit-100000-`
    only: Vec<String>,
    /// How many runs each figure is the best of
    #[arg(long, default_value_t = 3)]
    repeats: usize,
    #[arg(long)]
    without_frr: bool,
    #[arg(long, hide = true)]
    isolated: bool,
    /// cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

fn consecutive(count: usize) -> Fecs {
    let shuffled = false;
    Fecs { count, shuffled }
}

fn best(repeats: usize, mut run: impl FnMut() -> Figures) -> Figures {
    let least = |a: Figures, b: Figures| (a.0.min(b.0), a.1.min(b.1));
    (1..repeats).fold(run(), |best, _| least(best, run()))
}

fn main() {
    let arguments = Arguments::parse();
    if !arguments.bench {
        return println!("not run: use cargo bench");
    } else if !arguments.isolated {
        let mut unshare = Command::new("unshare");
        unshare.args([
            "--net",
            "--pid",
            "--mount-proc",
            "--kill-child",
            "sh",
            "-ec",
            ISOLATE,
            "sh",
        ]);
        panic!(
            "cannot run unshare: {}",
            unshare.args(std::env::args()).exec()
        );
    }
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    let only = &arguments.only;
    let is_wanted =
        |name: &str| only.is_empty() || only.iter().any(|start| name.starts_with(start));

    println!(
        "| Workload | FECs | Peers | FRR s | lsrd s | Times faster | ldpd MiB | lsrd MiB | Share of memory | Bytes per FEC |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|");
    let rows = Vec::from_iter(
        ROWS.iter()
            .filter(|row| is_wanted(&format!("{}-{}-", row.0, row.1))),
    );
    for rows in rows.chunk_by(|a, b| a.1 == b.1) {
        let testbed = Testbed::new(consecutive(rows[0].1), VIA);
        for &&(name, fecs, peers, workload, frr_can) in rows {
            let measure = |product| best(arguments.repeats, || workload(product, &testbed, peers));
            let with_frr = frr_can && !arguments.without_frr && Product::Frr.is_installed();
            let (frr, (seconds, memory)) = (
                with_frr.then(|| measure(Product::Frr)),
                measure(Product::Lsrd),
            );
            let [frr_seconds, speed, frr_memory, share] = frr.map_or(Default::default(), |frr| {
                [
                    format!("{:.3}", frr.0),
                    format!("{:.1}", frr.0 / seconds),
                    format!("{:.0}", frr.1),
                    format!("{:.2}", memory / frr.1),
                ]
            });
            let bytes = memory * f64::from(1 << 20) / fecs as f64;
            println!(
                "| {name} | {fecs} | {peers} | {frr_seconds} | {seconds:.3} | {speed} | {frr_memory} | {memory:.0} | {share} | {bytes:.0} |"
            );
        }
    }
    println!();
    for (_, study) in STUDIES.iter().filter(|(name, _)| is_wanted(name)) {
        study(arguments.repeats);
    }
}
