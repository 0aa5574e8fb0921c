//! The commands of docs/guide.md, docs/bird.md and docs/pseudowires.md, as they are written there.

use std::path::Path;

use crate::harness::{DEBIAN_13, Host, link, until};
use crate::support::{BINARY, assert_has};

const FRR_GUIDE: &str = include_str!("../../../docs/guide.md");
const BIRD_GUIDE: &str = include_str!("../../../docs/bird.md");
const PSEUDOWIRE_GUIDE: &str = include_str!("../../../docs/pseudowires.md");

/// The host gets its own copy of what a guide writes to, and keeps its shell's variables from one
/// block to the next. Its namespaces have no systemd, so a function starts each service as its unit
/// would.
const PRELUDE: &str = r#"
systemctl() {
    case "$*" in
    'restart frr') /usr/lib/frr/frrinit.sh start ;;
    'restart bird')
        [ ! -e /run/bird/bird.ctl ] || birdc down
        while [ -e /run/bird/bird.ctl ]; do sleep 0.2; done
        install -d -o bird /run/bird && "${bird:-/usr/sbin/bird}" -u bird -g bird ;;
    'enable lsrd') ;;
    'restart lsrd') lsrd run & ;;
    *) return 1 ;;
    esac
}
if [ ! -e "$HOME/etc" ]; then
    mkdir "$HOME/etc" "$HOME/work"
    mount -t overlay -o "lowerdir=/etc,upperdir=$HOME/etc,workdir=$HOME/work" etc /etc
    mkdir -p /etc/lsrd
else
    . "$HOME/variables"
fi
trap 'export -p >"$HOME/variables"' EXIT
set -ax
"#;

/// Runs a block of commands to its end.
fn run(host: &Host, commands: &str) {
    let programs = Path::new(BINARY).parent().unwrap().display();
    let script = format!("PATH='{programs}':$PATH:/usr/sbin HOME=/run\n{PRELUDE}{commands}");
    let mut shell = host.spawn("guide", &["sh", "-ec", &script]);
    let status = until("the commands to end", || shell.exit(), Option::is_some);
    assert!(
        status.unwrap().success(),
        "one of these failed:\n{commands}"
    );
}

/// Runs each block of `text` on the routers that its first line names.
fn follow(text: &str, hosts: &[Host]) {
    for block in text.split("```sh\n").skip(1) {
        let commands = block.split("```").next().unwrap();
        let names = commands.lines().next().unwrap().strip_prefix("# On ");
        let names = names.expect("a block does not name its routers");
        for name in names.replace(" and ", ", ").split(", ") {
            run(
                hosts.iter().find(|host| host.name == name).expect(name),
                commands,
            );
        }
    }
}

/// Takes away what the harness has set up, and gives the links their names in the guide.
fn make_bare(host: &Host, links: &[(&str, &str)]) {
    let rename = |(old, new): &(&str, &str)| {
        [
            format!("address flush dev {old}"),
            format!("link set dev {old} down"),
            format!("link set dev {old} name {new}"),
        ]
    };
    let loopback = format!("address delete {}/32 dev lo", host.address);
    assert_eq!(
        host.ip_batch(links.iter().flat_map(rename).chain([loopback])),
        ""
    );
}

/// Waits until `explain` has these words, and returns all that it says.
#[track_caller]
fn await_explanation(host: &Host, subject: &str, words: &str) -> String {
    let explanation = || {
        let (Ok(text) | Err(text)) = host.try_run(&[BINARY, "explain", subject]);
        text
    };
    until(words, explanation, |text| text.contains(words))
}

#[test]
#[ignore = "needs root, FRR and a kernel with MPLS: use tests/system/run"]
fn two_bare_routers_get_a_vpn_with_frr() {
    let hosts = [Host::new("r1", "192.0.2.1"), Host::new("r2", "192.0.2.2")];
    let [r1, r2] = &hosts;
    link((r1, "10.0.0.1/24"), (r2, "10.0.0.2/24"));
    make_bare(r1, &[("r2", "eth0")]);
    make_bare(r2, &[("r1", "eth0")]);

    follow(FRR_GUIDE, &hosts);
    let printed = r1.read("guide.log");
    for expected in [
        "lsrd_session_up{peer=\"192.0.2.2:0\"} 1",
        "192.0.2.2/32: this router's part of the LSP is up",
        "172.16.2.0/24%red: carried by the LSP to 192.0.2.2/32",
        "given the labels, so BGP can use the LSP",
    ] {
        assert_has(&printed, expected);
    }
    assert_has(&r1.ip("route show vrf red 172.16.2.0/24"), "encap mpls");
    await_explanation(r1, "192.0.2.2", "to 192.0.2.2/32: this router's part");
    await_explanation(r1, "172.16.9.1%red", "VRF red has no route");
    await_explanation(r1, "172.16.2.1%blue", "no VRF is named");
}

#[test]
#[ignore = "needs root, BIRD and a kernel with MPLS: use tests/system/run"]
fn bird_gets_a_bgp_free_core_and_a_vpn() {
    let routers = [
        ("pe1", "192.0.2.1"),
        ("p", "192.0.2.9"),
        ("pe2", "192.0.2.2"),
    ];
    let hosts = routers.map(|(name, address)| Host::new(name, address));
    let [pe1, p, pe2] = &hosts;
    link((pe1, "10.0.1.1/24"), (p, "10.0.1.9/24"));
    link((pe2, "10.0.2.2/24"), (p, "10.0.2.9/24"));
    make_bare(pe1, &[("p", "eth1")]);
    make_bare(p, &[("pe1", "eth1"), ("pe2", "eth2")]);
    make_bare(pe2, &[("p", "eth2")]);

    let (core, vpn) = BIRD_GUIDE.split_once("## An L3VPN").unwrap();
    follow(core, &hosts);
    let printed = pe1.read("guide.log");
    assert_has(
        &printed,
        "172.16.2.0/24: carried by the LSP to 192.0.2.2/32",
    );
    assert_has(&printed, "has metric 1000, which is ignored");
    assert!(!p.ip("route show table all").contains("172.16."));

    for edge in [pe1, pe2] {
        run(edge, &format!("bird='{DEBIAN_13}/run-with-libraries/bird'"));
    }
    follow(vpn, &hosts);
    assert_has(
        &pe1.read("guide.log"),
        "172.17.2.0/24%red: carried by the LSP to 192.0.2.2/32",
    );
    await_explanation(pe1, "172.16.2.1", "has metric 1000, which is ignored");

    p.run(&[BINARY, "stop"]);
    await_explanation(pe1, "172.16.2.1", "while its next hop has no LSP");
    await_explanation(pe1, "172.17.2.1%red", "or an unreachable one");
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn two_bare_routers_get_a_pseudowire() {
    let hosts = [Host::new("r1", "192.0.2.1"), Host::new("r2", "192.0.2.2")];
    let customers = [Host::new("c1", "10.9.0.1"), Host::new("c2", "10.9.0.2")];
    let ([r1, r2], [c1, c2]) = (&hosts, &customers);
    link((r1, "10.0.0.1/24"), (r2, "10.0.0.2/24"));
    link((c1, "172.16.0.1/24"), (r1, "10.9.1.1/24"));
    link((c2, "172.16.0.2/24"), (r2, "10.9.2.1/24"));
    make_bare(r1, &[("r2", "eth0"), ("c1", "eth1")]);
    make_bare(r2, &[("r1", "eth0"), ("c2", "eth1")]);

    follow(PSEUDOWIRE_GUIDE, &hosts);
    c1.run(&["ping", "-c1", "-w30", "-Mdo", "-s1472", "172.16.0.2"]);
}
