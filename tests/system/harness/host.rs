//! A host: network, mount and PID namespaces of its own, and the processes in them.
//!
//! The namespaces have no names. Their first process reads a pipe from the test, so however the
//! test ends, that process exits, and the kernel removes the daemons, links and mounts with it.

use std::fs::{self, File, Permissions};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::until;

/// FRR keeps its sockets under /run and its crash logs under /var/tmp/frr.
const FIRST_PROCESS: &str = "
    mkdir -p /var/tmp/frr
    mount -t tmpfs tmpfs /var/tmp/frr
    mount -t tmpfs tmpfs /run
    echo ready
    exec cat";

pub struct Host {
    pub name: &'static str,
    /// On its loopback interface, and so its router ID and transport address.
    pub address: &'static str,
    holder: Child,
    directory: TempDir,
}

impl Host {
    pub fn new(name: &'static str, address: &'static str) -> Self {
        let mut holder = Command::new("unshare")
            .args([
                "--net",
                "--mount",
                "--pid",
                "--fork",
                "sh",
                "-ec",
                FIRST_PROCESS,
            ])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .expect("cannot run unshare");
        let ready = BufReader::new(holder.stdout.take().unwrap()).lines().next();
        let directory = TempDir::with_prefix("lsrd-").unwrap();
        let host = Self {
            name,
            address,
            holder,
            directory,
        };
        assert!(ready.is_some(), "cannot make namespaces: is this root?");
        // FRR reads its configuration as a user of its own.
        fs::set_permissions(&host.directory, Permissions::from_mode(0o755)).unwrap();
        host.ip_all([
            "link set lo up".into(),
            format!("address add {address}/32 dev lo"),
        ]);
        host
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.directory.path().join(file)
    }

    pub fn read(&self, file: &str) -> String {
        fs::read_to_string(self.path(file)).unwrap()
    }

    pub fn write(&self, file: &str, text: &str) -> PathBuf {
        let path = self.path(file);
        fs::write(&path, text).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o644)).unwrap();
        path
    }

    /// Runs `action` in the host's network namespace, where any socket that it makes then stays.
    pub fn within<T: Send>(&self, action: impl FnOnce() -> T + Send) -> T {
        let namespace = File::open(format!("/proc/{}/ns/net", self.holder.id())).unwrap();
        let entered = || {
            setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
            action()
        };
        std::thread::scope(|scope| scope.spawn(entered).join().unwrap())
    }

    /// Returns what a short command prints, or its complaint if it fails. A thread enters the
    /// namespaces in place of nsenter, because each process is slow to start in User Mode Linux.
    pub fn try_run(&self, command: &[&str]) -> Result<String, String> {
        let mounts = File::open(format!("/proc/{}/ns/mnt", self.holder.id())).unwrap();
        let output = self.within(|| {
            unshare(CloneFlags::CLONE_FS).unwrap();
            setns(mounts, CloneFlags::CLONE_NEWNS).unwrap();
            Command::new(command[0]).args(&command[1..]).output()
        });
        let output = output.map_err(|error| format!("cannot run {}: {error}", command[0]))?;
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        if output.status.success() {
            Ok(text(&output.stdout))
        } else {
            Err(text(&output.stderr) + &text(&output.stdout))
        }
    }

    #[track_caller]
    pub fn run(&self, command: &[&str]) -> String {
        match self.try_run(command) {
            Ok(output) => output,
            Err(complaint) => panic!("{command:?} failed on {}: {complaint}", self.name),
        }
    }

    #[track_caller]
    pub fn ip(&self, arguments: &str) -> String {
        let command: Vec<_> = ["ip"].into_iter().chain(arguments.split(' ')).collect();
        self.run(&command)
    }

    /// Runs one `ip` for many commands, and goes on past those that fail. Returns its complaints.
    pub fn ip_batch(&self, commands: impl IntoIterator<Item = String>) -> String {
        let file = tempfile::NamedTempFile::new_in(&self.directory).unwrap();
        fs::write(&file, Vec::from_iter(commands).join("\n") + "\n").unwrap();
        let command = ["ip", "-force", "-batch", file.path().to_str().unwrap()];
        self.try_run(&command).err().unwrap_or_default()
    }

    #[track_caller]
    fn ip_all<const N: usize>(&self, commands: [String; N]) {
        assert_eq!(self.ip_batch(commands), "", "ip failed on {}", self.name);
    }

    /// `setting` is a path under /proc/sys/net.
    pub fn sysctl(&self, setting: &str, value: u32) {
        let path = format!("/proc/sys/net/{setting}");
        self.within(|| fs::write(&path, value.to_string()).expect(&path));
    }

    /// Adds a link to nowhere, whose other end is `<interface>-end`.
    /// Not every kernel has dummy links.
    pub fn stub(&self, interface: &str, address: &str) {
        self.ip(&format!(
            "link add name {interface} type veth peer name {interface}-end"
        ));
        self.ip(&format!("link set dev {interface}-end up"));
        self.raise(interface, address);
    }

    pub fn move_link(&self, interface: &str, to: &Self) {
        self.ip(&format!("link set {interface} netns {}", to.holder.id()));
    }

    fn raise(&self, interface: &str, address: &str) {
        self.ip_all([
            format!("address add {address} dev {interface}"),
            format!("link set dev {interface} up"),
        ]);
    }

    /// Starts a daemon, whose output is added to `<name>.log`.
    pub fn spawn(&self, name: &str, command: &[&str]) -> Daemon {
        let path = self.path(&format!("{name}.log"));
        let log = File::options()
            .create(true)
            .append(true)
            .open(path)
            .unwrap();
        let mut nsenter = Command::new("nsenter");
        let holder = self.holder.id().to_string();
        nsenter.args(["--net", "--mount", "--target", &holder]);
        nsenter.stdin(Stdio::null());
        nsenter.arg(format!(
            "--pid=/proc/{}/ns/pid_for_children",
            self.holder.id()
        ));
        nsenter
            .args(command)
            .stdout(log.try_clone().unwrap())
            .stderr(log);
        Daemon {
            nsenter: nsenter.spawn().expect("cannot run nsenter"),
        }
    }

    fn print_logs(&self) {
        for file in fs::read_dir(&self.directory)
            .into_iter()
            .flatten()
            .flatten()
        {
            if file.path().extension().is_some_and(|end| end == "log") {
                let log = fs::read_to_string(file.path()).unwrap_or_default();
                eprintln!(
                    "---- {} on {}\n{log}",
                    file.file_name().display(),
                    self.name
                );
            }
        }
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        // Waiting closes the pipe first.
        let _ = self.holder.wait();
        if std::thread::panicking() {
            self.print_logs();
        }
    }
}

/// Joins two hosts, giving each an address. Each interface is named for the host that it leads to.
pub fn link((a, a_address): (&Host, &str), (b, b_address): (&Host, &str)) {
    a.ip(&format!(
        "link add name {} type veth peer name {} netns {}",
        b.name,
        a.name,
        b.holder.id()
    ));
    a.raise(b.name, a_address);
    b.raise(a.name, b_address);
}

/// Links two hosts by these addresses in a /24, and routes each to the other's loopback over it.
pub fn join((a, a_address): (&Host, &str), (b, b_address): (&Host, &str)) {
    link(
        (a, &format!("{a_address}/24")),
        (b, &format!("{b_address}/24")),
    );
    a.ip(&format!("route add {} via {b_address}", b.address));
    b.ip(&format!("route add {} via {a_address}", a.address));
}

/// A process on a host. Dropping it is a crash.
pub struct Daemon {
    /// It forks to enter the PID namespace, and exits as its child does.
    nsenter: Child,
}

impl Daemon {
    /// Sends SIGTERM, and waits for the exit.
    pub fn stop(&mut self) -> ExitStatus {
        self.signal(Signal::SIGTERM);
        until("an exit", || self.exit(), Option::is_some).unwrap()
    }

    /// Holds the process still while `action` runs.
    pub fn paused(&self, action: impl FnOnce()) {
        self.signal(Signal::SIGSTOP);
        // A stopped process cannot be ended, so it goes on even if the test has failed.
        let outcome = catch_unwind(AssertUnwindSafe(action));
        self.signal(Signal::SIGCONT);
        // nsenter stops along with its child.
        kill(Pid::from_raw(self.nsenter.id() as i32), Signal::SIGCONT).unwrap();
        outcome.unwrap_or_else(|panic| resume_unwind(panic));
    }

    fn signal(&self, signal: Signal) {
        for process in children(self.nsenter.id() as i32) {
            kill(Pid::from_raw(process), signal).unwrap();
        }
    }

    pub fn exit(&mut self) -> Option<ExitStatus> {
        self.nsenter.try_wait().unwrap()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        // More than once only if nsenter had yet to fork.
        while self.exit().is_none() {
            let daemon = children(self.nsenter.id() as i32);
            let workers: Vec<_> = daemon.iter().copied().flat_map(children).collect();
            for process in workers.into_iter().chain(daemon) {
                let _ = kill(Pid::from_raw(process), Signal::SIGKILL);
            }
            std::thread::yield_now();
        }
    }
}

fn children(parent: i32) -> Vec<i32> {
    let processes = procfs::process::all_processes().unwrap();
    let stats = processes.filter_map(|process| process.ok()?.stat().ok());
    stats
        .filter(|stat| stat.ppid == parent)
        .map(|stat| stat.pid)
        .collect()
}
