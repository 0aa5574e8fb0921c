//! Studies of pseudowires, which need a kernel with MPLS.
//!
//! ```text
//! c1 ── pe1 ── p ── pe2 ── c2
//! ```
//!
//! Each customer has two links to its edge router. One is attached to a pseudowire. The other is
//! routed, so its packets cross the same LSP as plain labelled IP.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sched::{CloneFlags, setns};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::daemon::lsrd_binary;
use crate::testbed::batch;

const HOSTS: [&str; 5] = ["c1", "pe1", "p", "pe2", "c2"];
const TRANSFER_TIME: Duration = Duration::from_secs(3);
const PATIENCE: Duration = Duration::from_secs(600);

/// TCP through a pseudowire, against TCP over the same LSP without one.
pub fn tcp(repeats: usize) {
    let Some(mut network) = Network::new("pseudowire-tcp") else {
        return;
    };
    network.start("p", "");
    for (edge, peer) in [("pe1", 2), ("pe2", 1)] {
        network.start(edge, &(pseudowires(peer, 1) + "attach = 'ac'"));
    }
    wait_until(|| count_up("pe1") == 1 && count_up("pe2") == 1);
    for (edge, far) in [("pe1", "10.2.1.2"), ("pe2", "10.1.1.2")] {
        wait_until(|| output(edge, "ip", &["route", "get", far]).contains("encap mpls"));
    }
    // A veth passes a large packet on whole, which no wire can. A limit of one segment makes the
    // core's links send each packet by itself, as a network card without MPLS offloads does.
    for (segments, core) in [(1, "sends single packets"), (65535, "passes 64 KB at once")] {
        for (host, link) in [("pe1", "p"), ("p", "pe1"), ("p", "pe2"), ("pe2", "p")] {
            ip(
                host,
                &format!("link set dev to-{link} gso_max_segs {segments}"),
            );
        }
        let mut best = [0f64; 2];
        for _ in 0..repeats {
            for (best, address) in best.iter_mut().zip(["10.9.0.2:0", "10.2.1.2:0"]) {
                *best = best.max(rate(address));
            }
        }
        let [pseudowire, plain] = best;
        println!(
            "pseudowire-tcp: where the core {core}, {pseudowire:.0} Mbit/s, {:.2} times the {plain:.0} of labelled IP",
            pseudowire / plain
        );
    }
}

/// From the start of one router until its 1,000 pseudowires are up, and from its stop until they
/// are gone. The far end runs already, and uses the software driver, so that it takes little of
/// the machine.
pub fn thousand(_: usize) {
    const COUNT: usize = 1000;
    let Some(mut network) = Network::new("pseudowire-thousand") else {
        return;
    };
    network.start("p", "");
    network.start(
        "pe2",
        &format!("switch.driver = 'software'\n{}", pseudowires(1, COUNT)),
    );
    let neighbors = ["show", "neighbors", "--json", "--socket", "/run/p.sock"];
    wait_until(|| output("p", &lsrd_binary(), &neighbors).contains("operational"));
    let began = Instant::now();
    network.start("pe1", &pseudowires(2, COUNT));
    wait_until(|| count_up("pe1") == COUNT);
    let up = began.elapsed().as_secs_f64();
    let ports = || output("pe1", "ip", &["-brief", "link"]);
    let has_carrier = |line: &&str| line.starts_with("pw") && line.contains("LOWER_UP");
    assert_eq!(ports().lines().filter(has_carrier).count(), COUNT);

    let (began, mut daemon) = (Instant::now(), network.daemons.pop().unwrap());
    kill(Pid::from_raw(daemon.id().cast_signed()), Signal::SIGTERM).unwrap();
    assert!(daemon.wait().unwrap().success());
    let gone = began.elapsed().as_secs_f64();
    assert!(!ports().contains("lsrd-"));
    println!(
        "pseudowire-thousand: {COUNT} are up {up:.1} s after the start, and gone {gone:.1} s after the stop"
    );
}

struct Network {
    daemons: Vec<Child>,
}

impl Network {
    fn new(study: &str) -> Option<Self> {
        if !Path::new("/proc/sys/net/mpls").exists() {
            println!("{study}: not run, since this kernel has no MPLS");
            return None;
        }
        batch(&[], HOSTS.map(|host| format!("netns add {host}")));
        for host in HOSTS {
            ip(host, "link set dev lo up");
            within(host, || {
                fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap()
            });
        }
        ip("p", "address add 10.0.0.9/32 dev lo");
        for (n, other) in [(1, 2), (2, 1)] {
            let edge = format!(
                "link add name to-p up mtu 1600 type veth peer name to-pe{n} mtu 1600 netns p
                link add name ac up type veth peer name bridged netns c{n}
                link add name to-c up type veth peer name routed netns c{n}
                address add 10.0.0.{n}/32 dev lo
                address add 10.{n}.0.1/24 dev to-p
                address add 10.{n}.1.1/24 dev to-c
                route add 10.0.0.9 via 10.{n}.0.9
                route add 10.0.0.{other} via 10.{n}.0.9
                route add 10.{other}.1.0/24 via 10.{n}.0.9"
            );
            let core = format!(
                "link set dev to-pe{n} up
                address add 10.{n}.0.9/24 dev to-pe{n}
                route add 10.0.0.{n} via 10.{n}.0.1
                route add 10.{n}.1.0/24 via 10.{n}.0.1"
            );
            let customer = format!(
                "link set dev bridged up
                link set dev routed up
                address add 10.9.0.{n}/24 dev bridged
                address add 10.{n}.1.2/24 dev routed
                route add default via 10.{n}.1.1"
            );
            ip(&format!("pe{n}"), &edge);
            ip("p", &core);
            ip(&format!("c{n}"), &customer);
        }
        Some(Self {
            daemons: Vec::new(),
        })
    }

    fn start(&mut self, host: &str, settings: &str) {
        let (number, interfaces) = match host.strip_prefix("pe") {
            Some(number) => (number, "{ name = 'to-p' }"),
            None => ("9", "{ name = 'to-pe1' }, { name = 'to-pe2' }"),
        };
        let config = format!(
            "router-id = '10.0.0.{number}'
            timers = {{ hello-interval = '1s', targeted-hello-interval = '1s' }}
            control.socket = '/run/{host}.sock'
            interface = [{interfaces}]
            {settings}"
        );
        let file = format!("/run/{host}.toml");
        fs::write(&file, config).unwrap();
        let mut daemon = command(host, &lsrd_binary(), &["run", "--config", &file]);
        let daemon = daemon.env("RUST_LOG", "error").stdout(Stdio::null());
        self.daemons.push(daemon.spawn().unwrap());
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        for daemon in &mut self.daemons {
            _ = daemon.kill();
            _ = daemon.wait();
        }
        batch(&[], HOSTS.map(|host| format!("netns delete {host}")));
    }
}

fn pseudowires(peer: u8, count: usize) -> String {
    let section =
        |id| format!("[[pseudowire]]\nname = 'pw{id}'\npeer = '10.0.0.{peer}'\nid = {id}\n");
    (1..=count).map(section).collect()
}

fn count_up(host: &str) -> usize {
    let socket = format!("/run/{host}.sock");
    let rows = output(
        host,
        &lsrd_binary(),
        &["show", "pseudowires", "--json", "--socket", &socket],
    );
    let rows: Vec<serde_json::Value> = serde_json::from_str(&rows).unwrap_or_default();
    rows.iter().filter(|row| row["state"] == "up").count()
}

/// Returns the Mbit/s of one connection from the first customer to this address of the second.
fn rate(address: &str) -> f64 {
    let listener = within("c2", || TcpListener::bind(address).unwrap());
    let mut sender = within("c1", || {
        TcpStream::connect(listener.local_addr().unwrap()).unwrap()
    });
    let (mut receiver, _) = listener.accept().unwrap();
    let began = Instant::now();
    std::thread::spawn(move || {
        let block = vec![0; 1 << 20];
        while began.elapsed() < TRANSFER_TIME {
            sender.write_all(&block).unwrap();
        }
    });
    let (mut buffer, mut bytes) = (vec![0; 1 << 20], 0);
    while let count @ 1.. = receiver.read(&mut buffer).unwrap() {
        bytes += count;
    }
    bytes as f64 * 8e-6 / began.elapsed().as_secs_f64()
}

fn wait_until(is_done: impl Fn() -> bool) {
    let began = Instant::now();
    while !is_done() {
        assert!(
            began.elapsed() < PATIENCE,
            "the pseudowires did not come up"
        );
        std::thread::sleep(Duration::from_millis(200));
    }
}

fn ip(host: &str, lines: &str) {
    batch(&["-n", host], lines.lines());
}

fn command(host: &str, program: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new("nsenter");
    command
        .args([&format!("--net=/run/netns/{host}"), program])
        .args(arguments);
    command
}

fn output(host: &str, program: &str, arguments: &[&str]) -> String {
    String::from_utf8(command(host, program, arguments).output().unwrap().stdout).unwrap()
}

/// Runs `action` in a host's namespace, where any socket that it makes then stays.
fn within<T: Send>(host: &str, action: impl FnOnce() -> T + Send) -> T {
    let namespace = File::open(format!("/run/netns/{host}")).unwrap();
    let entered = || {
        setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
        action()
    };
    std::thread::scope(|scope| scope.spawn(entered).join().unwrap())
}
