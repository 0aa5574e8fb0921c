//! A real systemd, as the first process of a container on a host, with the packaged units.

use std::fs;

use super::{Daemon, Host, until};
use crate::support::BINARY;

const PACKAGING: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/packaging");

/// The arguments are a directory of the test's, the binary and the packaging. The container writes
/// only to layers in memory and to a control group of its own, and it knows no other service.
const BOOT: &str = r#"
    mkdir /run/layers /run/units
    for directory in /etc /usr/bin /var/lib; do
        layer=/run/layers$directory
        mkdir -p $layer/upper $layer/work
        mount -t overlay -o lowerdir=$directory,upperdir=$layer/upper,workdir=$layer/work layer $directory
    done
    rm -rf /etc/lsrd /var/lib/lsrd /usr/bin/lsrd
    cp "$2" /usr/bin/lsrd
    systemd-sysusers "$3/sysusers.d/lsrd.conf"
    systemd-tmpfiles --create "$3/tmpfiles.d/lsrd.conf"
    cp "$3"/*.service "$3"/*.socket /run/units
    for target in sysinit basic test; do
        printf '[Unit]\nDefaultDependencies=no\n' >/run/units/$target.target
    done
    mount -t tmpfs none /lib/systemd/system-generators

    mkdir /run/groups
    mount -t cgroup2 none /run/groups
    group=/run/groups/$(basename "$1")
    mkdir $group
    echo 0 >$group/cgroup.procs
    exec unshare --cgroup --pid --mount --fork sh -ec '
        read -r pid _ </proc/self/stat
        mount -t proc proc /proc
        mount --bind -o ro /proc/sys/fs /proc/sys/fs
        mount --bind -o ro /proc/sys/kernel /proc/sys/kernel
        mount -t tmpfs none /tmp
        mount -t tmpfs none /sys/fs
        mkdir /sys/fs/cgroup
        mount -t cgroup2 none /sys/fs/cgroup
        echo $pid >/run/systemd.pid
        exec env -i container=other SYSTEMD_UNIT_PATH=/run/units /lib/systemd/systemd \
            --unit=test.target --log-target=null --show-status=no
    '
"#;

pub struct Systemd<'a> {
    host: &'a Host,
    pid: String,
    init: Option<Daemon>,
}

impl<'a> Systemd<'a> {
    pub fn boot(host: &'a Host) -> Self {
        let directory = host.path("").display().to_string();
        let command = ["sh", "-ec", BOOT, "boot", &directory, BINARY, PACKAGING];
        let mut init = host.spawn("systemd", &command);
        let is_listening = || {
            assert_eq!(init.exit(), None, "systemd exited");
            host.try_run(&["test", "-S", "/run/systemd/private"])
        };
        until("systemd", is_listening, Result::is_ok).unwrap();
        let pid = host.run(&["cat", "/run/systemd.pid"]).trim().into();
        let init = Some(init);
        Self { host, pid, init }
    }

    pub fn configure(&self, text: &str) {
        let file = format!("/proc/{}/root/etc/lsrd/lsrd.toml", self.pid);
        fs::write(file, text).unwrap();
        self.host.run(&["chmod", "644", "/etc/lsrd/lsrd.toml"]);
    }

    pub fn try_systemctl(&self, words: &str) -> Result<String, String> {
        let enter = ["nsenter", "--mount", "--pid", "--target", &self.pid];
        let command = enter.into_iter().chain(["systemctl"]);
        (self.host).try_run(&Vec::from_iter(command.chain(words.split(' '))))
    }

    #[track_caller]
    pub fn systemctl(&self, words: &str) -> String {
        self.try_systemctl(words).expect(words).trim().into()
    }
}

impl Drop for Systemd<'_> {
    /// A control group outlives its processes, so it is removed here once they have ended.
    fn drop(&mut self) {
        self.init.take();
        let directory = self.host.path("");
        let group = format!("/run/groups/{}", directory.file_name().unwrap().display());
        let remove = ["find", &group, "-depth", "-type", "d", "-delete"];
        _ = (0..100).find(|_| self.host.try_run(&remove).is_ok());
    }
}
