//! The daemon's namespace, its two links and its routes. The peers live in ours.
//!
//! ```text
//! downstream 10.1.0.2, 10.1.0.3 ── down0 ── 10.0.0.1 ── up0 ── upstream 10.2.128.1, …
//! ```

use std::io::Write;
use std::net::Ipv4Addr;
use std::process::{Command, Stdio};

pub const ROUTER_ID: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
const FIRST_FEC: u32 = Ipv4Addr::new(64, 0, 0, 0).to_bits();

/// The FECs of a workload, each known by its number.
#[derive(Clone, Copy)]
pub struct Fecs {
    pub count: usize,
    /// Lengths from 28 to 32, sent in random order. Otherwise consecutive hosts, in order.
    pub shuffled: bool,
}

impl Fecs {
    fn shift(self) -> u32 {
        if self.shuffled { 4 } else { 0 }
    }

    pub fn prefix(self, number: usize) -> (Ipv4Addr, u8) {
        let address = FIRST_FEC + ((number as u32) << self.shift());
        let length = if self.shuffled { 28 + number % 5 } else { 32 };
        (address.into(), length as u8)
    }

    pub fn number(self, address: Ipv4Addr, length: u8) -> Option<usize> {
        let number = (address.to_bits().checked_sub(FIRST_FEC)? >> self.shift()) as usize;
        (number < self.count && self.prefix(number) == (address, length)).then_some(number)
    }

    pub fn in_sending_order(self) -> Vec<usize> {
        let mut numbers = Vec::from_iter(0..self.count);
        if self.shuffled {
            fastrand::Rng::with_seed(1).shuffle(&mut numbers);
        }
        numbers
    }
}

pub struct Testbed {
    pub fecs: Fecs,
}

impl Testbed {
    /// Every FEC is routed `way`, which is `via 10.1.0.2` or `nhid 1`.
    pub fn new(fecs: Fecs, way: &str) -> Self {
        ours(
            "netns add daemon
            link set lo up
            link add down0 type veth peer name down0 netns daemon
            link add up0 type veth peer name up0 netns daemon
            address add 10.1.0.2/24 dev down0
            address add 10.1.0.3/24 dev down0
            address add 10.2.0.2/16 dev up0
            link set dev down0 up
            link set dev up0 up
            route replace local 10.2.128.0/17 dev lo
            route add 10.0.0.1 via 10.2.0.1"
                .lines(),
        );
        let testbed = Self { fecs };
        // One gateway for all upstream peers, since the kernel keeps only about 1,000 neighbors.
        testbed.ip("link set lo up
            address add 10.0.0.1/32 dev lo
            address add 10.1.0.1/24 dev down0
            address add 10.2.0.1/16 dev up0
            link set dev down0 up
            link set dev up0 up
            route add 10.2.128.0/17 via 10.2.0.2"
            .lines());
        if way.starts_with("nhid") {
            // Otherwise the kernel announces a change to the object once for each of its routes.
            testbed.sysctl("ipv4/nexthop_compat_mode", 0);
            testbed.ip(["nexthop add id 1 via 10.1.0.2 dev down0"]);
        }
        testbed.for_each_fec(|prefix, _| format!("route add {prefix} {way}"));
        testbed
    }

    pub fn for_each_fec(&self, line: impl Fn(String, usize) -> String) {
        // `ip` keeps memory for each line.
        for numbers in Vec::from_iter(0..self.fecs.count).chunks(50_000) {
            self.ip(numbers.iter().map(|&number| {
                let (address, length) = self.fecs.prefix(number);
                line(format!("{address}/{length}"), number)
            }));
        }
    }

    /// Runs `ip` commands in the daemon's namespace.
    pub fn ip(&self, lines: impl IntoIterator<Item = impl AsRef<str>>) {
        batch(&["-n", "daemon"], lines);
    }

    pub fn sysctl(&self, setting: &str, value: u32) {
        let set = self
            .command("sh")
            .args(["-c", &format!("echo {value} >/proc/sys/net/{setting}")])
            .status();
        assert!(set.unwrap().success());
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net=/run/netns/daemon", program]);
        command
    }
}

impl Drop for Testbed {
    fn drop(&mut self) {
        ours([
            "link delete down0",
            "link delete up0",
            "netns delete daemon",
        ]);
    }
}

fn ours(lines: impl IntoIterator<Item = impl AsRef<str>>) {
    batch(&[], lines);
}

pub fn batch(options: &[&str], lines: impl IntoIterator<Item = impl AsRef<str>>) {
    let text: String = lines
        .into_iter()
        .map(|line| format!("{}\n", line.as_ref()))
        .collect();
    let mut ip = Command::new("ip");
    let mut ip = ip
        .args(options)
        .args(["-batch", "-"])
        .stdin(Stdio::piped())
        .spawn()
        .expect("cannot run ip");
    ip.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
    assert!(ip.wait().unwrap().success(), "ip failed");
}
