//! FRR on a host: zebra and ospfd for routes, and ldpd as a peer.

use serde_json::Value;

use super::host::Daemon;
use super::{EXPLICIT_NULL, Family, Host, IMPLICIT_NULL, Labels, until};

/// tests/system/run unpacks Debian 13's FRR and BIRD there.
pub const DEBIAN_13: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/frr-debian-13");

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Release {
    Installed,
    Debian13,
}

impl Release {
    /// `directory` is where the installed program is.
    fn program(self, directory: &str, name: &str) -> String {
        match self {
            Self::Installed => format!("{directory}/{name}"),
            Self::Debian13 => format!("{DEBIAN_13}/run-with-libraries/{name}"),
        }
    }

    fn vtysh(self, host: &Host, arguments: &[&str]) -> Result<String, String> {
        host.try_run(&[&[&*self.program("/usr/bin", "vtysh")], arguments].concat())
    }
}

pub struct Frr<'a> {
    pub host: &'a Host,
    interfaces: &'a [&'a str],
    release: Release,
    others: Vec<Daemon>,
    ldpd: Option<Daemon>,
    ospfd: Option<Daemon>,
    zebra: Option<Daemon>,
}

impl<'a> Frr<'a> {
    /// Runs only zebra, and so has the routes that are added with `ip`.
    pub fn new(host: &'a Host, interfaces: &'a [&'a str]) -> Self {
        Self::of_release(Release::Installed, host, interfaces)
    }

    pub fn of_release(release: Release, host: &'a Host, interfaces: &'a [&'a str]) -> Self {
        host.run(&["install", "-d", "-o", "frr", "-g", "frr", "/run/frr"]);
        Self {
            host,
            interfaces,
            release,
            others: Vec::new(),
            ldpd: None,
            ospfd: None,
            zebra: Some(start(release, host, "zebra", "")),
        }
    }

    /// Runs OSPF on `interfaces`, announcing the loopback's addresses and routes added with `ip`.
    pub fn ospf(host: &'a Host, interfaces: &'a [&'a str]) -> Self {
        let mut frr = Self::new(host, interfaces);
        frr.start_ospfd();
        frr
    }

    pub fn start_ospfd(&mut self) {
        let mut config = String::new();
        for interface in self.interfaces {
            config += &format!(
                "interface {interface}
                  ip ospf area 0
                  ip ospf network point-to-point
                  ip ospf hello-interval 1
                  ip ospf dead-interval 20
                  ip ospf retransmit-interval 1
                "
            );
        }
        config += &format!(
            "interface lo
              ip ospf area 0
            router ospf
              ospf router-id {}
              redistribute kernel
              timers throttle spf 0 50 200
              timers throttle lsa all 0
              timers lsa min-arrival 0
            ",
            self.host.address
        );
        self.ospfd = Some(start(self.release, self.host, "ospfd", &config));
    }

    /// Starts a further daemon, such as bgpd, which runs until this is dropped.
    pub fn start_daemon(&mut self, name: &str, config: &str) {
        (self.others).push(start(self.release, self.host, name, config));
    }

    pub fn with_zebra_paused(&self, action: impl FnOnce()) {
        let zebra = self.zebra.as_ref().expect("zebra is not running");
        zebra.paused(action);
    }

    #[track_caller]
    pub fn vtysh(&self, command: &str) -> String {
        self.release.vtysh(self.host, &["-c", command]).unwrap()
    }

    /// Ends ospfd and zebra in good order, which takes their routes out of the kernel.
    pub fn stop(mut self) {
        for daemon in self.ospfd.iter_mut().chain(&mut self.zebra) {
            daemon.stop();
        }
    }

    /// Its routes stay in the kernel, and ospfd goes on flooding.
    pub fn crash_zebra(&mut self) {
        drop(self.zebra.take().expect("zebra is not running"));
    }

    /// Enters `lines` in the running daemons' configuration.
    pub fn configure(&self, lines: &[&str]) {
        let lines = lines.iter().flat_map(|line| ["-c", line]);
        let command = Vec::from_iter(["-c", "configure"].into_iter().chain(lines));
        self.release.vtysh(self.host, &command).unwrap();
    }

    /// `settings` are lines of the `mpls ldp` section.
    pub fn start_ldpd(&mut self, settings: &str) {
        self.start_ldpd_in(&[Family::Ipv4], settings, "");
    }

    /// `of_family` are lines of each `address-family` section.
    pub fn start_ldpd_in(&mut self, families: &[Family], settings: &str, of_family: &str) {
        let address = self.host.address;
        let interfaces = self
            .interfaces
            .iter()
            .map(|name| format!("interface {name}\nexit\n"));
        let interfaces: String = interfaces.collect();
        let section = |family: &Family| {
            format!(
                "address-family {family}
                  discovery transport-address {}
                  {of_family}
                  {interfaces}
                exit-address-family
                ",
                family.address(self.host)
            )
        };
        let sections: String = families.iter().map(section).collect();
        let config = format!(
            "mpls ldp
              router-id {address}
              discovery hello interval 1
              {settings}
              {sections}
            exit
            "
        );
        self.start_ldpd_from(&config);
    }

    pub fn start_ldpd_from(&mut self, config: &str) {
        self.ldpd = Some(start(self.release, self.host, "ldpd", config));
    }

    pub fn stop_ldpd(&mut self) {
        self.ldpd.take().expect("ldpd is not running").stop();
    }

    pub fn crash_ldpd(&mut self) {
        drop(self.ldpd.take().expect("ldpd is not running"));
    }

    /// The rows that `show mpls ldp <subject>` lists under `key`.
    fn show(&self, subject: &str, key: &str) -> Vec<Value> {
        let command = format!("show mpls ldp {subject} json");
        let text = self.host.run(&["vtysh", "-d", "ldpd", "-c", &command]);
        let json: Value = serde_json::from_str(&text).expect(&text);
        json[key].as_array().cloned().unwrap_or_default()
    }

    /// Returns once it sends and hears Hellos.
    pub fn await_discovery(&self) {
        let command = ["vtysh", "-d", "ldpd", "-c", "show mpls ldp interface"];
        until(
            "an active interface",
            || self.host.run(&command),
            |table| table.contains("ACTIVE"),
        );
    }

    /// The LSRs whose Hellos it hears.
    pub fn adjacencies(&self) -> Vec<String> {
        self.show("discovery", "adjacencies")
            .iter()
            .map(neighbor)
            .collect()
    }

    /// The LSRs with which it has an operational session.
    pub fn peers(&self) -> Vec<String> {
        let rows = self.show("neighbor", "neighbors");
        rows.iter()
            .filter(|row| row["state"] == "OPERATIONAL")
            .map(neighbor)
            .collect()
    }

    /// The labels that it has assigned, which are the same for every peer.
    pub fn local_labels(&self) -> Labels {
        self.labels("localLabel", |_| true)
    }

    pub fn labels_from(&self, peer: &Host) -> Labels {
        self.labels("remoteLabel", |row| row["neighborId"] == peer.address)
    }

    /// The labels that it would forward with, having found their sender to be the next hop.
    pub fn labels_in_use(&self) -> Labels {
        self.labels("remoteLabel", |row| row["inUse"] == 1)
    }

    fn labels(&self, column: &str, wanted: impl Fn(&Value) -> bool) -> Labels {
        let binding = |row: Value| {
            let label = match row[column].as_str().unwrap() {
                "-" => return None,
                "imp-null" => IMPLICIT_NULL,
                "exp-null" => EXPLICIT_NULL,
                number => number.parse().expect(number),
            };
            Some((row["prefix"].as_str().unwrap().to_owned(), label))
        };
        self.show("binding", "bindings")
            .into_iter()
            .filter(wanted)
            .filter_map(binding)
            .collect()
    }
}

fn neighbor(row: &Value) -> String {
    row["neighborId"].as_str().unwrap().to_owned()
}

/// Returns once the daemon answers its console.
fn start(release: Release, host: &Host, name: &str, config: &str) -> Daemon {
    let program = release.program("/usr/lib/frr", name);
    let file = host.write(&format!("{name}.conf"), config);
    let file = file.to_str().unwrap();
    let command = [&program, "-f", file, "--vty_port", "0", "--log", "stdout"];
    let mut daemon = host.spawn(name, &command);
    let answer = || {
        assert_eq!(daemon.exit(), None, "{name} exited");
        release.vtysh(host, &["-d", name, "-c", "show version"])
    };
    until(&format!("{name} to start"), answer, Result::is_ok).unwrap();
    // The daemons of FRR 10 take their configuration from vtysh.
    if release == Release::Debian13 && !config.is_empty() {
        release.vtysh(host, &["-d", name, "-f", file]).unwrap();
    }
    daemon
}
