//! `lsrd ping` and `lsrd traceroute` over virtual links, and the responder as others meet it.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::process::Command;

use etherparse::{Ipv4Header, PacketBuilder, UdpHeader};
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::ldp::{MAPPING, split};
use crate::support::speaker::{Daemon, bulk};
use crate::support::{
    KeptLab, PATIENCE, Ports, Running, assert_has, finish, get, json, lsrd, run, wait_until, write,
};

const CHAIN: &str =
    r#"link = [{ between = ["a", "b"] }, { between = ["b", "c"] }, { between = ["c", "d"] }]"#;

fn at_a(lab: &KeptLab, words: &str) -> Command {
    let mut command = lsrd(&Vec::from_iter(words.split(' ')));
    command.arg("--socket").arg(lab.router("a").0);
    command
}

#[track_caller]
fn record(lab: &KeptLab, words: &str) -> Value {
    serde_json::from_str(&finish(at_a(lab, words).arg("--json")).succeeded()).unwrap()
}

/// For each probe, the number of the router that answered and its return code.
fn answers(record: &Value) -> Vec<String> {
    let answer = |probe: &Value| match probe["reply"]["from"].as_str() {
        Some(from) => format!(
            "{}:{}",
            from.rsplit('.').next().unwrap(),
            probe["reply"]["code"]
        ),
        None => "*".into(),
    };
    record["probes"]
        .as_array()
        .unwrap()
        .iter()
        .map(answer)
        .collect()
}

#[test]
fn both_families_are_pinged_and_traced_in_each_label_mode() {
    for labels in [
        "egress = 'implicit-null'",
        "egress = 'explicit-null', control = 'ordered'",
        "egress = 'label', advertisement = 'on-demand'",
        "merge = false",
    ] {
        let lab = KeptLab::start(&format!(
            r#"router = [
                {{ name = "a", lsp = [{{ fec = "192.0.2.4/32" }}, {{ fec = "2001:db8:d::/48" }}] }},
                "b", "c", {{ name = "d", prefixes = ["2001:db8:d::/48"] }},
            ]
            labels = {{ {labels} }}
            {CHAIN}"#
        ));
        for fec in ["192.0.2.4", "2001:db8:d::/48"] {
            let ping = record(&lab, &format!("ping {fec} -c 2 -i 0.01 -W 60"));
            assert_eq!(answers(&ping), ["4:3", "4:3"], "{labels}: {ping}");
            assert_eq!(ping["summary"]["loss_percent"], 0.0);
            let trace = record(&lab, &format!("traceroute {fec} -W 60"));
            assert_eq!(answers(&trace), ["2:8", "3:8", "4:3"], "{labels}: {trace}");
            let entries = json(
                &lab.router("b").0,
                &["switch", trace["fec"].as_str().unwrap()],
            );
            let hop = &trace["probes"][0];
            let is_used = |entry: &&Value| entry["in"]["label"] == hop["via"]["labels"][0];
            let out = &entries.as_array().unwrap().iter().find(is_used).unwrap()["out"][0];
            let told = json!([{ "address": out["next_hop"], "labels": [out["label"]] }]);
            assert_eq!(hop["reply"]["downstream"], told);
        }
    }
}

#[test]
fn a_silent_hop_is_a_star_and_a_silent_egress_a_failure() {
    let routers = r#"router = ["a", { name = "b", ping.respond = false }, "c", "d"]"#;
    let lab = KeptLab::start(&format!("{routers}\n{CHAIN}"));
    let trace = finish(&mut at_a(&lab, "traceroute 192.0.2.4/32")).succeeded();
    assert_has(&trace, "\n  1  *\n  2  127.");
    assert_has(&trace, "label switched, to 127.");
    assert_has(
        &trace,
        "[implicit-null]  egress for the FEC\nThe LSP reaches its egress at hop 3",
    );

    let ping = finish(&mut at_a(&lab, "ping 192.0.2.2 -c 2 -i 10ms -W 0.1")).failed(1, "");
    assert_has(&ping, "  2  no reply via 127.");
    assert_has(&ping, "2 sent, 0 received, 100% loss\n");
    let short = finish(&mut at_a(&lab, "traceroute 192.0.2.4 -m 1 -W 0.1")).failed(1, "");
    assert_has(&short, "No hop answered");

    finish(&mut at_a(&lab, "ping 203.0.113.1")).failed(1, "`lsrd explain 203.0.113.1/32`");
    finish(&mut at_a(&lab, "ping 192.0.2.4 -i 0")).failed(2, "from 0.01 to 60 seconds");
    finish(&mut at_a(&lab, "traceroute 192.0.2.4 -m 256")).failed(2, "from 1 to 255");
    finish(&mut at_a(&lab, "ping west")).failed(2, "west");
}

#[test]
fn runs_are_few_and_end_with_their_clients() {
    let lab = KeptLab::start(&format!("router = ['a', 'b', 'c', 'd']\n{CHAIN}"));
    let start = |_| {
        let mut ping = Running::start(&mut at_a(&lab, "ping 192.0.2.4 -c 1000 -i 60 -W 60"));
        ping.line_with("egress for the FEC");
        ping
    };
    let mut pings = Vec::from_iter((0..16).map(start));
    let another = || finish(&mut at_a(&lab, "ping 192.0.2.4 -c 1"));
    another().failed(1, "running already");
    assert_eq!(pings[0].end_with(Signal::SIGINT), Some(0));
    pings[0].line_with("1 sent, 1 received, 0% loss, min/avg/max ");
    wait_until("there is room", || another().status == Some(0));
}

#[test]
fn flows_take_each_equal_cost_path() {
    let lab = KeptLab::start(
        r#"router = ["a", "b", "c", "d", "e"]
        link = [
            { between = ["a", "b"] }, { between = ["b", "c"] }, { between = ["b", "d"] },
            { between = ["c", "e"] }, { between = ["d", "e"] },
        ]"#,
    );
    let (mut paths, mut flow) = (BTreeSet::new(), 0);
    wait_until("both paths are seen", || {
        flow += 1;
        let trace = record(&lab, &format!("traceroute 192.0.2.5 --flow {flow} -W 60"));
        paths.insert(answers(&trace).join(" "));
        paths.len() == 2
    });
    assert_eq!(Vec::from_iter(paths), ["2:8 3:8 5:3", "2:8 4:8 5:3"]);
}

#[test]
fn a_segment_of_circuits_is_seen_from_its_edges() {
    for circuits in [
        "atm = { vpi = [1, 1], vci = [33, 99] }",
        "frame-relay = { dlci = [16, 99] }",
    ] {
        let lab = KeptLab::start(&format!(
            r#"router = [{{ name = "a", lsp = [{{ fec = "192.0.2.5/32" }}] }}, "b", "c", "d", "e"]
            labels.advertisement = "on-demand"
            link = [
                {{ between = ["a", "b"] }}, {{ between = ["b", "c"], {circuits} }},
                {{ between = ["c", "d"], {circuits} }}, {{ between = ["d", "e"] }},
            ]"#
        ));
        assert_eq!(answers(&record(&lab, "ping 192.0.2.5 -c 1 -W 60")), ["5:3"]);
        let mut hops = answers(&record(&lab, "traceroute 192.0.2.5 -W 60"));
        hops.dedup();
        assert_eq!(hops, ["2:8", "4:8", "5:3"], "{circuits}");
    }
}

#[test]
fn a_hop_that_knows_only_the_old_downstream_mapping_is_asked_again_with_that() {
    const TARGET: u16 = 1;
    const OLD: u16 = 2;
    const DETAILED: u16 = 20;
    let daemon = Daemon::start(1);
    let (next_hop, data) = (daemon.peer(1), daemon.data_socket(1));
    next_hop.send(bulk(MAPPING, 1..2, &[]));
    wait_until("there is an LSP", || {
        json(&daemon.socket, &["switch", "10.0.0.1/32"]) != json!([])
    });
    let words = ["traceroute", "10.0.0.1", "-W", "60", "--socket"];
    let mut trace = Running::start(lsrd(&words).arg(&daemon.socket));
    for (form, code) in [(DETAILED, 2), (OLD, 3)] {
        let mut frame = [0; 256];
        let length = data.recv(&mut frame).unwrap();
        let (ip, udp) = Ipv4Header::from_slice(&frame[4..length]).unwrap();
        let (udp, message) = UdpHeader::from_slice(udp).unwrap();
        let (header, tlvs) = message.split_at(32);
        let kinds = Vec::from_iter(split(tlvs).map(|(kind, _)| kind));
        assert_eq!(kinds, [TARGET, form]);
        let reply = [&header[..4], &[2, 2, code, 0], &header[8..]].concat();
        let sender = (Ipv4Addr::from(ip.source), udp.source_port);
        data.send_to(&reply, sender).unwrap();
    }
    trace.line_with("The LSP reaches its egress at hop 1 (127.8.1.2)");
}

/// A daemon on one virtual link, whose far end is the test.
struct Facing {
    daemon: Running,
    far_end: UdpSocket,
    _directory: TempDir,
}

impl Facing {
    /// `net` sets its addresses apart from other tests'.
    fn start(ports: &Ports, net: u8, settings: &str) -> Self {
        let far_end = UdpSocket::bind(format!("127.10.{net}.2:0")).unwrap();
        far_end.set_read_timeout(Some(PATIENCE)).unwrap();
        let remote = far_end.local_addr().unwrap();
        let local = format!("127.10.{net}.1:{}", remote.port());
        let text = format!(
            "router-id = '192.0.2.1'
            transport-address = '127.10.{net}.1'
            port = {}
            routing.source = 'static'
            switch.driver = 'software'
            control.socket = 'lsrd.sock'
            metrics.listen = '127.0.0.1:0'
            interface = [{{ name = 'link', udp = {{ local = '{local}', remote = '{remote}' }} }}]
            {settings}",
            ports.ldp()
        );
        let _directory = TempDir::new().unwrap();
        let file = write(&_directory, "lsrd.toml", &text);
        let daemon = Running::daemon(&mut run(&file));
        far_end.connect(local).unwrap();
        Self {
            daemon,
            far_end,
            _directory,
        }
    }

    /// A request for 192.0.2.9/32, under label 99 with a TTL of 1.
    fn ask(&self, source: &UdpSocket, reply_mode: u8, tlvs: &[u8]) {
        let SocketAddr::V4(source) = source.local_addr().unwrap() else {
            unreachable!()
        };
        let target = [0, 1, 0, 12, 0, 1, 0, 5, 192, 0, 2, 9, 32, 0, 0, 0];
        let message = [
            &[0, 1, 0, 0, 1, reply_mode, 0, 0][..],
            &[7; 24],
            &target,
            tlvs,
        ]
        .concat();
        let mut packet = Vec::from((99 << 12 | 0x101_u32).to_be_bytes());
        let ip = PacketBuilder::ipv4(source.ip().octets(), [127, 0, 0, 1], 1);
        ip.udp(source.port(), 3503)
            .write(&mut packet, &message)
            .unwrap();
        self.far_end.send(&packet).unwrap();
    }

    fn dropped(&self, reason: &str) -> f64 {
        let series = format!("lsrd_echo_requests_dropped_total{{reason='{reason}'}}");
        self.daemon.metric(&series).unwrap()
    }
}

#[test]
fn the_responder_answers_whom_it_may_at_its_rate() {
    let ports = Ports::hold();
    let router = Facing::start(&ports, 1, "ping = { rate = 4, accept = ['127.10.1.3'] }");
    let [known, stranger] = ["127.10.1.3:0", "127.10.1.4:0"].map(|at| UdpSocket::bind(at).unwrap());
    known.set_read_timeout(Some(PATIENCE)).unwrap();
    wait_until("the link is known, and the stranger refused", || {
        router.ask(&stranger, 2, &[]);
        router.dropped("source") > 0.
    });

    let cases: [(u8, &[u8], u8, &[u8]); 4] = [
        (2, &[0, 10, 0, 4, 0xb8, 0, 0, 0, 0x80, 0, 0, 0], 11, &[]),
        (3, &[0, 3, 0, 4, 2, 9, 9, 9], 11, &[0, 3, 0, 4, 2, 9, 9, 9]),
        (2, &[0, 99, 0, 0], 2, &[0, 9, 0, 4, 0, 99, 0, 0]),
        (2, &[0, 3, 0, 9], 1, &[]),
    ];
    router.ask(&known, 1, &[]);
    for (mode, tlvs, code, returned) in cases {
        router.ask(&known, mode, tlvs);
        let mut reply = [0; 100];
        let (length, from) = known.recv_from(&mut reply).unwrap();
        assert_eq!(from.to_string(), "127.10.1.1:3503");
        assert_eq!(reply[4..7], [2, mode, code]);
        assert_eq!(
            (&reply[8..24], &reply[32..length]),
            (&[7; 16][..], returned)
        );
    }
    assert_eq!(router.dropped("unwanted"), 1.);
    assert_eq!(
        router.daemon.metric("lsrd_echo_requests_answered_total"),
        Some(4.)
    );

    (0..100).for_each(|_| router.ask(&known, 2, &[]));
    wait_until("the excess is dropped", || router.dropped("rate") > 0.);
}

#[test]
fn a_daemon_starts_although_the_echo_port_is_taken() {
    let (ports, _holder) = (Ports::hold(), UdpSocket::bind("127.10.2.1:3503").unwrap());
    let mut router = Facing::start(&ports, 2, "");
    let warning = router.daemon.line_with("LSP pings will not be answered");
    assert_has(&warning, "cannot bind UDP 127.10.2.1:3503");
    assert_has(&get(router.daemon.address("metrics"), "/healthz"), "200 OK");
}
