//! The Debian package in a scratch root, and its service, run as the unit tells systemd to.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use super::{Daemon, Host};

/// tests/system/run puts it there.
const DEB: &str = concat!(env!("CARGO_BIN_EXE_lsrd"), ".deb");

pub struct Package<'a> {
    host: &'a Host,
    pub root: String,
}

impl<'a> Package<'a> {
    pub fn install(host: &'a Host) -> Self {
        let root = host.path("root").display().to_string();
        let package = Self { host, root };
        for directory in ["/var/lib/dpkg", "/etc"] {
            fs::create_dir_all(package.path(directory)).unwrap();
        }
        package.unpack_and_configure();
        // The root is not running, so this is left to its next boot.
        host.run(&["systemd-tmpfiles", "--create", "--root", &package.root]);
        package
    }

    pub fn unpack_and_configure(&self) {
        self.dpkg(&["--install", DEB]);
    }

    /// The root has no shell, so the package's scripts run outside it and heed `DPKG_ROOT`. On a
    /// host they see no running systemd, since its /run is its own.
    pub fn dpkg(&self, action: &[&str]) {
        let root = format!("--root={}", self.root);
        let force = "--force-depends,script-chrootless,unsafe-io";
        let dpkg = ["dpkg", &root, "--log=/dev/null", force];
        self.host.run(&[&dpkg, action].concat());
    }

    pub fn path(&self, file: &str) -> PathBuf {
        format!("{}{file}", self.root).into()
    }

    pub fn read(&self, file: &str) -> String {
        fs::read_to_string(self.path(file)).expect(file)
    }

    /// `settings` follow the router ID.
    pub fn configure(&self, settings: &str) {
        let text = format!("router-id = '{}'\n{settings}", self.host.address);
        fs::write(self.path("/etc/lsrd/lsrd.toml"), text).unwrap();
    }

    /// A value in the installed unit.
    pub fn setting(&self, key: &str) -> String {
        let unit = self.read("/usr/lib/systemd/system/lsrd.service");
        let mut lines = unit.lines();
        let value = lines.find_map(|line| line.strip_prefix(key)?.strip_prefix('='));
        value.expect(key).into()
    }

    /// The number of the user or group that the unit's `key` names.
    pub fn id(&self, key: &str) -> String {
        let database = if key == "User" { "passwd" } else { "group" };
        let entries = self.read(&format!("/etc/{database}"));
        let start = format!("{}:x:", self.setting(key));
        let rest = entries.lines().find_map(|line| line.strip_prefix(&start));
        rest.expect(&start).split(':').next().unwrap().into()
    }

    /// The unit's command `key`, within the root, with the unit's user, groups and capabilities.
    fn command(&self, key: &str) -> String {
        let [user, group, groups] = ["User", "Group", "SupplementaryGroups"].map(|it| self.id(it));
        let [ambient, bounding] = ["AmbientCapabilities", "CapabilityBoundingSet"].map(|key| {
            let names = self.setting(key).replace("CAP_", "+").replace(' ', ",");
            format!("-all,{}", names.to_lowercase())
        });
        let command = format!(" {}", self.setting(key)).replace(" /", &format!(" {}/", self.root));
        format!(
            "setpriv --reuid {user} --regid {group} --groups {groups} --no-new-privs \
             --inh-caps {ambient} --ambient-caps {ambient} --bounding-set {bounding}{command}"
        )
    }

    /// Returns once the daemon says that it is ready. Its watchdog is quicker than the unit's.
    pub fn start(&self) -> Service {
        let (user, group) = (self.id("User"), self.id("Group"));
        let runtime = format!("/run/{}", self.setting("RuntimeDirectory"));
        let state = format!("{}/var/lib/{}", self.root, self.setting("StateDirectory"));
        let install = ["install", "-d", "-o", &user, "-g", &group, &runtime, &state];
        self.host.run(&install);

        let path = self.host.path("notify");
        let notices = listen(&path);
        let command = format!(
            "env NOTIFY_SOCKET={} WATCHDOG_USEC=400000 {}",
            path.display(),
            self.command("ExecStart")
        );
        let daemon = self.host.spawn("lsrd", &Vec::from_iter(command.split(' ')));
        let service = Service { daemon, notices };
        assert_eq!(service.notice(), "READY=1");
        service
    }

    pub fn reload(&self) -> Result<String, String> {
        self.run(&self.command("ExecReload"))
    }

    /// Runs a program of the root or the host, as a user who has no group but `group`.
    pub fn run_in_group(&self, group: &str, command: &str) -> Result<String, String> {
        let user = "setpriv --reuid 65534 --clear-groups";
        self.run(&format!("{user} --regid {group} {command}"))
    }

    /// Runs `lsrd` as an operator without root.
    pub fn operate(&self, words: &str) -> Result<String, String> {
        let command = format!("{}/usr/bin/lsrd {words}", self.root);
        self.run_in_group(&self.id("Group"), &command)
    }

    fn run(&self, command: &str) -> Result<String, String> {
        self.host.try_run(&Vec::from_iter(command.split(' ')))
    }
}

pub struct Service {
    daemon: Daemon,
    notices: Receiver<String>,
}

impl Service {
    /// The next thing that the daemon tells its manager.
    pub fn notice(&self) -> String {
        self.notices.recv().expect("no notice")
    }

    pub fn stop(mut self) {
        assert!(self.daemon.stop().success());
        while self.notice() != "STOPPING=1" {}
    }
}

/// Reads the socket all the time, as systemd does, until it has been silent for a minute.
fn listen(path: &Path) -> Receiver<String> {
    _ = fs::remove_file(path);
    let socket = UnixDatagram::bind(path).unwrap();
    let patience = Duration::from_secs(60);
    socket.set_read_timeout(Some(patience)).unwrap();
    fs::set_permissions(path, Permissions::from_mode(0o666)).unwrap();
    let (sender, notices) = mpsc::channel();
    std::thread::spawn(move || {
        let mut notice = [0; 64];
        while let Ok(length) = socket.recv(&mut notice) {
            _ = sender.send(String::from_utf8_lossy(&notice[..length]).trim().into());
        }
    });
    notices
}
