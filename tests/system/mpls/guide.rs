//! The commands of docs/guide.md, as they are written there.

use std::path::Path;

use crate::harness::{Host, link, until};
use crate::support::BINARY;

const GUIDE: &str = include_str!("../../../docs/guide.md");

/// The host gets its own copy of what the guide writes to. Its namespaces have no systemd, so a
/// function starts each service as its unit would.
const PRELUDE: &str = r#"
systemctl() {
    case "$*" in
    'restart frr') /usr/lib/frr/frrinit.sh start ;;
    'restart bird') mkdir -p /run/bird && /usr/sbin/bird -u bird -g bird ;;
    'enable lsrd') ;;
    'restart lsrd') lsrd run & ;;
    *) return 1 ;;
    esac
}
if [ ! -e "$HOME/etc" ]; then
    mkdir "$HOME/etc" "$HOME/work"
    mount -t overlay -o "lowerdir=/etc,upperdir=$HOME/etc,workdir=$HOME/work" etc /etc
    mkdir -p /etc/lsrd
fi
set -x
"#;

/// Runs a block of commands to its end, and returns all that the host has printed.
fn follow(host: &Host, commands: &str) -> String {
    let programs = Path::new(BINARY).parent().unwrap();
    let script = format!(
        "PATH='{}':$PATH HOME=/run\n{PRELUDE}{commands}",
        programs.display()
    );
    let mut shell = host.spawn("guide", &["sh", "-ec", &script]);
    let status = until("the commands to end", || shell.exit(), Option::is_some);
    assert!(
        status.unwrap().success(),
        "one of these failed:\n{commands}"
    );
    host.read("guide.log")
}

#[test]
#[ignore = "needs root, FRR, BIRD and a kernel with MPLS: use tests/system/run"]
fn its_commands_bring_up_lsps_beside_frr_and_bird() {
    let (r1, r2) = (Host::new("r1", "192.0.2.1"), Host::new("r2", "192.0.2.2"));
    link((&r1, "10.0.0.1/24"), (&r2, "10.0.0.2/24"));
    for (host, interface) in [(&r1, "r2"), (&r2, "r1")] {
        host.ip(&format!("address delete {}/32 dev lo", host.address));
        host.ip(&format!("address flush dev {interface}"));
        host.ip(&format!("link set dev {interface} down"));
        host.ip(&format!("link set dev {interface} name eth0"));
    }

    let mut printed = [String::new(), String::new()];
    for block in GUIDE.split("```sh\n").skip(1) {
        let commands = block.split("```").next().unwrap();
        match commands.lines().next().unwrap() {
            "# On r1" => printed[0] = follow(&r1, commands),
            "# On r2" => printed[1] = follow(&r2, commands),
            other => panic!("a block opens with {other:?}, and not with its router"),
        }
    }
    for (printed, expected) in [
        (&printed[0], "lsrd_session_up{peer=\"192.0.2.2:0\"} 1"),
        (
            &printed[0],
            "192.0.2.2/32: this router's part of the LSP is up",
        ),
        (
            &printed[1],
            "192.0.2.1/32: this router's part of the LSP is up",
        ),
    ] {
        assert!(printed.contains(expected), "no {expected:?} in:\n{printed}");
    }
    assert!(r1.ip("route show 192.0.2.2").contains("proto ospf"));
    assert!(r2.ip("route show 192.0.2.1").contains("proto bird"));
}
