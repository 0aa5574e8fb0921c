//! `lsrd reload`, SIGHUP and `lsrd clear neighbor`, on daemons A, B and C in a row.

use std::net::UdpSocket;
use std::path::PathBuf;

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{
    Ended, Ports, Running, assert_has, control, finish, json, lsrd, run, wait_until, write,
};

const A: u8 = 1;
const B: u8 = 2;
const C: u8 = 3;
/// Behind C.
const P: &str = "203.0.113.1/32";

struct Row {
    directory: TempDir,
    ports: Ports,
    daemons: Vec<Running>,
}

impl Row {
    /// `b` is B's file. A and C have LDP on their links.
    fn start(b: impl Fn(&Self) -> String) -> Self {
        let mut row = Self {
            directory: TempDir::new().unwrap(),
            ports: Ports::hold(),
            daemons: Vec::new(),
        };
        let accepting = "discovery.accept-targeted = ['any']\n";
        let files = [
            format!(
                "{accepting}{}{}",
                row.link(A, B),
                route("via = '127.9.1.21'")
            ),
            b(&row),
            row.link(C, B) + &route(""),
        ];
        for (own, text) in [A, B, C].into_iter().zip(files) {
            let daemon = Running::daemon(&mut run(&row.write(own, &text)));
            row.daemons.push(daemon);
        }
        row
    }

    fn whole() -> Self {
        let row = Self::start(Self::b);
        row.await_label_at_a(|label| label.as_u64() >= Some(16));
        row
    }

    fn b(&self) -> String {
        self.link(B, A) + &self.link(B, C) + &route("via = '127.9.1.32'")
    }

    fn link(&self, own: u8, other: u8) -> String {
        let port = self.ports.data();
        let (local, remote) = (
            format!("127.9.1.{own}{other}"),
            format!("127.9.1.{other}{own}"),
        );
        format!(
            "[[interface]]\nname = 'to-{other}'\n\
             udp = {{ local = '{local}:{port}', remote = '{remote}:{port}' }}\n"
        )
    }

    fn write(&self, own: u8, text: &str) -> PathBuf {
        let port = self.ports.ldp();
        let transport = match text.contains("transport-address") {
            true => String::new(),
            false => format!("transport-address = '127.9.0.{own}'"),
        };
        let head = format!(
            "router-id = '192.0.2.{own}'\n{transport}\nport = {port}\nrouting.source = 'static'\n\
             switch.driver = 'software'\ncontrol.socket = '{own}.sock'\nmetrics.listen = 'off'\n"
        );
        write(&self.directory, &format!("{own}.toml"), &(head + text))
    }

    fn socket(&self, own: u8) -> PathBuf {
        self.directory.path().join(format!("{own}.sock"))
    }

    fn tell(&self, own: u8, words: &[&str]) -> Ended {
        finish(lsrd(words).arg("--socket").arg(self.socket(own)))
    }

    fn reload(&self, own: u8, text: &str) -> Ended {
        self.write(own, text);
        self.tell(own, &["reload"])
    }

    #[track_caller]
    fn await_label_at_a(&self, is_right: impl Fn(&Value) -> bool) {
        wait_until("A imposes the right label", || {
            is_right(&json(&self.socket(A), &["switch", P])[0]["out"][0]["label"])
        });
    }

    /// Waits until B's sessions with A and with C are up, and have ended this often.
    #[track_caller]
    fn await_flaps(&self, expected: [u64; 2]) {
        wait_until("the sessions are as expected", || {
            let peers = json(&self.socket(B), &["neighbors"]);
            (0..2).all(|n| peers[n]["state"] == "operational" && peers[n]["flaps"] == expected[n])
        });
    }

    fn metrics(&self) -> String {
        control(&self.socket(B), "GET /metrics")
    }
}

fn route(way: &str) -> String {
    format!("[[route]]\nprefix = '{P}'\n{way}\n")
}

#[test]
fn interfaces_that_come_later_give_a_real_label() {
    let row = Row::start(|row| row.link(B, A) + &route(""));
    row.await_label_at_a(|label| label == 3);
    let said = row.reload(B, &row.b()).succeeded();
    assert_eq!(said, "Changed interface, route.\nReset no session.\n");
    row.await_label_at_a(|label| label.as_u64() >= Some(16));
    row.await_flaps([0, 0]);
}

#[test]
fn a_link_leaves_ldp_and_a_targeted_adjacency_keeps_the_session() {
    let row = Row::whole();
    let target = "[[target]]\naddress = '127.9.0.1'\n";
    row.reload(B, &(row.b() + target)).succeeded();
    wait_until("there are two adjacencies", || {
        json(&row.socket(A), &["discovery"])[1].is_object()
    });
    let said = row
        .reload(A, "discovery.accept-targeted = ['any']")
        .succeeded();
    assert_has(&said, "Reset no session");
    row.await_label_at_a(Value::is_null);
    row.await_flaps([0, 0]);
    let peer = &json(&row.socket(A), &["neighbors"])[0];
    assert_eq!(
        [&peer["state"], &peer["flaps"]],
        [&json!("operational"), &json!(0)]
    );
}

#[test]
fn a_filter_applies_by_sighup_with_no_reset() {
    let mut row = Row::whole();
    row.write(
        B,
        &format!("policy.advertise = ['deny {P}', 'any']\n{}", row.b()),
    );
    row.daemons[1].signal(Signal::SIGHUP);
    assert_has(&row.daemons[1].line_with("reloaded"), "policy");
    row.await_label_at_a(Value::is_null);
    row.reload(B, &row.b()).succeeded();
    row.await_label_at_a(Value::is_number);
    row.await_flaps([0, 0]);
}

#[test]
fn a_negotiated_parameter_resets_only_its_session_as_the_dry_run_says() {
    let row = Row::whole();
    row.await_flaps([0, 0]);
    row.write(
        B,
        &(row.b() + "[[neighbor]]\nlsr-id = '192.0.2.3'\nkeepalive = '30s'"),
    );
    let said = row.tell(B, &["reload", "--dry-run"]).succeeded();
    assert_has(
        &said,
        "Would change neighbor.\nWould reset 192.0.2.3:0: a negotiated parameter changes.\nWould withdraw",
    );
    row.await_flaps([0, 0]);
    let done: Value =
        serde_json::from_str(&row.tell(B, &["reload", "--json"]).succeeded()).unwrap();
    assert_eq!(done["resets"][0]["peer"], "192.0.2.3:0");
    row.await_flaps([0, 1]);
    assert_eq!(
        json(&row.socket(B), &["neighbors"])[1]["keepalive_seconds"],
        30
    );
    assert_eq!(row.tell(B, &["reload"]).succeeded(), "Changed nothing.\n");
}

#[test]
fn a_dry_run_counts_what_would_be_lost_and_fails_for_a_harmful_file() {
    let row = Row::whole();
    row.await_flaps([0, 0]);
    let given = || {
        let fecs = json(&row.socket(B), &["bindings"]);
        let labels = fecs
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["local"].as_array().unwrap().len());
        labels.sum::<usize>()
    };
    let dry_run = |text: &str, flags: &[&str]| {
        row.write(B, text);
        row.tell(B, &[&["reload", "--dry-run"], flags].concat())
    };
    let links = row.link(B, A) + &row.link(B, C);
    let lost = format!("Would withdraw 1 label and end 1 LSP, such as for {P}.");
    for text in [
        format!("policy.accept = ['deny {P}', 'any']\n{}", row.b()),
        links,
    ] {
        assert_has(&dry_run(&text, &[]).succeeded(), &lost);
    }
    let said = dry_run(&format!("ping.rate = 9\n{}", row.b()), &[]).succeeded();
    assert_has(&said, "Would withdraw no label, and end no LSP.");

    let harmful = format!("policy.advertise = ['deny {P}']\n{}", row.b());
    let said = dry_run(&harmful, &["--json"]).failed(2, "denies everything");
    let losses = &serde_json::from_str::<Value>(&said).unwrap()["losses"];
    assert_eq!([&losses["labels"], &losses["lsps"]], [given(), 0]);
    assert_has(&row.reload(B, &harmful).stderr, "denies everything");
    wait_until("B has withdrawn its labels", || given() == 0);
}

#[test]
fn a_wider_range_brings_the_labels_that_were_lacking() {
    let row = Row::start(|row| format!("labels.range = [20, 20]\n{}", row.b()));
    row.await_label_at_a(|label| label == 20);
    // Without implicit null, each of B's own addresses needs a label too.
    let with = |range| {
        format!(
            "labels = {{ range = {range}, egress = 'label' }}\n{}",
            row.b()
        )
    };
    let own =
        || json(&row.socket(B), &["bindings", "192.0.2.2/32"])[0]["local"][0]["label"].clone();
    row.reload(B, &with("[20, 20]")).succeeded();
    wait_until("B has run out of labels", || own().is_null());
    assert_eq!(
        row.reload(B, &with("[16, 99]")).succeeded(),
        "Changed labels.range.\nReset no session.\n"
    );
    wait_until("B has labels again", || own().as_u64() > Some(20));
    row.await_label_at_a(|label| label == 20);
    row.await_flaps([0, 0]);
    row.reload(B, &with("[20, 99]"))
        .failed(2, "a reload can only widen the range");
}

#[test]
fn a_refused_file_changes_nothing() {
    let row = Row::whole();
    let filter = "policy.advertise = []\n";
    let taken = UdpSocket::bind("127.9.1.99:0").unwrap();
    let busy = format!(
        "[[interface]]\nname = 'x'\nudp = {{ local = '{}', remote = '127.9.1.98:9' }}",
        taken.local_addr().unwrap()
    );
    for (head, tail, status, message) in [
        ("labels.egres = 'label'\n", "", 2, "did you mean \"egress\""),
        (
            "labels.range = [99, 999]\n",
            "",
            2,
            "labels.range needs a restart",
        ),
        ("", &busy, 1, "127.9.1.99"),
    ] {
        row.reload(B, &format!("{filter}{head}{}{tail}", row.b()))
            .failed(status, message);
        assert_has(&row.metrics(), "lsrd_config_last_reload_successful 0");
    }
    assert_eq!(row.reload(B, &row.b()).succeeded(), "Changed nothing.\n");
    assert_has(&row.metrics(), "lsrd_config_last_reload_successful 1");
    row.await_label_at_a(Value::is_number);
    row.await_flaps([0, 0]);
}

#[test]
fn a_wrong_transport_address_is_warned_of_and_mended_without_a_restart() {
    let mut row = Row::start(|row| format!("transport-address = '198.51.100.77'\n{}", row.b()));
    row.daemons[1].line_with("our transport address 198.51.100.77 is on no interface");
    row.reload(B, &row.b()).succeeded();
    row.await_label_at_a(Value::is_number);
}

#[test]
fn clearing_a_neighbor_resets_its_session_alone() {
    let row = Row::whole();
    row.await_flaps([0, 0]);
    row.tell(B, &["clear", "neighbor", "192.0.2.1"]).succeeded();
    row.await_flaps([1, 0]);
    let said = row.tell(B, &["clear", "neighbor", "192.0.2.9"]).succeeded();
    assert_eq!(said, "Nothing changed: 192.0.2.9 has no adjacency.\n");
}

#[test]
fn a_peer_that_is_gone_for_good_leaves_the_metrics() {
    let mut row = Row::whole();
    let absent = "[[neighbor]]\nlsr-id = '192.0.2.9'\n";
    row.reload(B, &(row.b() + absent)).succeeded();
    let said = row.tell(B, &["clear", "neighbor", "192.0.2.9"]).succeeded();
    assert_has(&said, "has no adjacency");
    assert_has(&row.metrics(), "lsrd_session_up{peer=\"192.0.2.9:0\"} 0");
    row.reload(B, &row.b()).succeeded();
    assert!(!row.metrics().contains("192.0.2.9:0"));

    row.await_flaps([0, 0]);
    row.daemons[0].end_with(Signal::SIGTERM);
    // Until its hold time is over, it is only reset.
    wait_until("it is forgotten", || {
        row.tell(B, &["clear", "neighbor", "192.0.2.1"]).succeeded();
        !row.metrics().contains("192.0.2.1:0")
    });
    let shown = row.tell(B, &["show", "neighbors"]).succeeded();
    assert!(!shown.contains("192.0.2.1:0"), "{shown}");
    assert_has(&row.metrics(), "lsrd_session_up{peer=\"192.0.2.3:0\"} 1");
}
