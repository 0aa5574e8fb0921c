//! The daemon under test: lsrd, or FRR's ldpd with its zebra.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use procfs::process::{Process, all_processes};

use crate::testbed::{ROUTER_ID, Testbed};

pub const SOCKET: &str = "/run/lsrd.sock";
const LDPD: &str = "/usr/lib/frr/ldpd";

/// The lsrd to measure: the one that `LSRD_BIN` names, or else this build's.
pub fn lsrd_binary() -> String {
    std::env::var("LSRD_BIN").unwrap_or_else(|_| env!("CARGO_BIN_EXE_lsrd").into())
}

pub fn has_mpls() -> bool {
    Path::new("/proc/sys/net/mpls").exists()
}

#[derive(Clone, Copy, PartialEq, strum::Display)]
pub enum Product {
    #[strum(to_string = "FRR")]
    Frr,
    #[strum(to_string = "lsrd")]
    Lsrd,
}

impl Product {
    pub fn is_installed(self) -> bool {
        self == Self::Lsrd || Path::new(LDPD).exists()
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Independent,
    Ordered,
    /// Ordered, with further lines of configuration.
    OrderedWith(&'static str),
    /// Ordered, with the `linux` driver.
    Forwarding,
    /// As `Forwarding`, with graceful restart.
    Restarting,
    OnDemand {
        merge: bool,
    },
}

/// The last of its children speaks LDP.
pub struct Daemon(Vec<Child>);

impl Daemon {
    pub fn start(product: Product, mode: Mode, testbed: &Testbed) -> Self {
        let mut daemon = Self(Vec::new());
        let mut spawn = |program: &str, options: &[&str], config: String| {
            let file = format!("/run/{}.conf", daemon.0.len());
            fs::write(&file, config).unwrap();
            let mut command = testbed.command(program);
            command.args(options).arg(file).env("RUST_LOG", "error");
            if product == Product::Frr {
                command.stderr(Stdio::null());
            }
            daemon
                .0
                .push(command.stdout(Stdio::null()).spawn().unwrap());
        };
        if product == Product::Lsrd {
            spawn(&lsrd_binary(), &["run", "--config"], lsrd_config(mode));
            return daemon;
        }
        let _ = fs::remove_file("/run/frr/zserv.api");
        let quiet = ["--vty_port", "0", "--log", "stdout", "-f"];
        // The netlink buffer that Debian's service gives it.
        spawn(
            "/usr/lib/frr/zebra",
            &[&["-s", "90000000"], &quiet[..]].concat(),
            String::new(),
        );
        // ldpd sleeps for a second if it comes too early.
        let mut looks = (0..60_000).map(|_| std::thread::sleep(Duration::from_millis(1)));
        assert!(
            looks.any(|()| Path::new("/run/frr/zserv.api").exists()),
            "zebra did not start"
        );
        spawn(LDPD, &quiet, frr_config(mode));
        daemon
    }

    /// In MiB of proportional set size. zebra is left out, since lsrd's users run it too.
    pub fn memory(&self) -> f64 {
        let size = |process: Process| {
            let rollup = process.smaps_rollup().unwrap().memory_map_rollup;
            rollup
                .iter()
                .map(|map| map.extension.map["Pss"])
                .sum::<u64>()
        };
        family(self.0.last().unwrap())
            .into_iter()
            .map(size)
            .sum::<u64>() as f64
            / f64::from(1 << 20)
    }

    /// The CPU time of the threads of each name.
    pub fn cpu_by_thread(&self) -> BTreeMap<String, Duration> {
        let mut times = BTreeMap::new();
        let processes = self.0.iter().flat_map(family);
        for task in processes.flat_map(|process| process.tasks().unwrap().flatten()) {
            if let (Ok(stat), Ok(schedule)) = (task.stat(), task.schedstat()) {
                *times.entry(stat.comm).or_default() +=
                    Duration::from_nanos(schedule.sum_exec_runtime);
            }
        }
        times
    }

    /// Of all its threads, and whether any wants a CPU now.
    pub fn cpu(&self) -> (Duration, bool) {
        let tasks = self
            .0
            .iter()
            .flat_map(family)
            .flat_map(|process| process.tasks().unwrap().flatten());
        tasks.fold((Duration::ZERO, false), |(time, busy), task| {
            let ran =
                Duration::from_nanos(task.schedstat().map_or(0, |stat| stat.sum_exec_runtime));
            (
                time + ran,
                busy || task.stat().is_ok_and(|stat| "RD".contains(stat.state)),
            )
        })
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        for child in self.0.iter_mut().rev() {
            for process in family(child) {
                let _ = kill(Pid::from_raw(process.pid), Signal::SIGKILL);
            }
            let _ = child.wait();
        }
    }
}

fn family(child: &Child) -> Vec<Process> {
    let id = child.id().cast_signed();
    let belongs =
        |process: &Process| process.pid == id || process.stat().is_ok_and(|stat| stat.ppid == id);
    all_processes().unwrap().flatten().filter(belongs).collect()
}

fn lsrd_config(mode: Mode) -> String {
    let labels = match mode {
        Mode::Independent => "control = 'independent'".into(),
        Mode::Ordered | Mode::OrderedWith(_) | Mode::Forwarding | Mode::Restarting => {
            "control = 'ordered'".into()
        }
        Mode::OnDemand { merge } => {
            format!("advertisement = 'on-demand', retention = 'conservative', merge = {merge}")
        }
    };
    let driver = if matches!(mode, Mode::Forwarding | Mode::Restarting) {
        "linux"
    } else {
        "software"
    };
    let further = match mode {
        Mode::OrderedWith(lines) => lines,
        _ => "",
    };
    let restarts = mode == Mode::Restarting;
    format!(
        "router-id = '{ROUTER_ID}'
        {further}
        labels = {{ {labels} }}
        timers = {{ hello-interval = '1s', next-hop-retry = '1ms' }}
        interface = [{{ name = 'down0' }}, {{ name = 'up0' }}]
        graceful-restart = {{ enabled = {restarts}, state-dir = '/run/lsrd', recovery-time = '1h' }}
        switch.driver = '{driver}'
        control.socket = '{SOCKET}'"
    )
}

fn frr_config(mode: Mode) -> String {
    let control = if mode == Mode::Ordered {
        "ordered-control"
    } else {
        ""
    };
    format!(
        "mpls ldp
         router-id {ROUTER_ID}
         {control}
         discovery hello interval 1
         address-family ipv4
          discovery transport-address {ROUTER_ID}
          interface down0
          exit
          interface up0
        "
    )
}
