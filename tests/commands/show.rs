//! `lsrd show` and the metrics, on the middle router of a lab that is kept running.

use std::fs::{self, File, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::thread;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{
    BINARY, CHAIN, KeptLab, Pair, assert_has, control, finish, get, json, lsrd, show, words,
};

const C: &str = "192.0.2.3/32";

/// The table's rows. Every cell must start under its heading.
#[track_caller]
fn table(socket: &Path, arguments: &[&str]) -> Vec<String> {
    let narrow = finish(&mut show(socket, arguments)).succeeded();
    assert!(
        narrow.lines().all(|line| line.chars().count() <= 80),
        "{narrow}"
    );
    let text = finish(show(socket, arguments).arg("--wide")).succeeded();
    let starts = |line: &str| -> Vec<usize> {
        let indent = line.len() - line.trim_start().len();
        let is_start = |&at: &usize| line[..at].ends_with("  ") && !line[at..].starts_with(' ');
        (indent + 1..line.len()).filter(is_start).collect()
    };
    let (header, rows) = text.split_once('\n').unwrap();
    for row in rows.lines() {
        assert!(starts(header).starts_with(&starts(row)), "{text}");
    }
    rows.lines().map(|row| words(row).join(" ")).collect()
}

fn column(list: &Value, key: &str) -> Value {
    let items = list.as_array().unwrap().iter();
    items.map(|item| item[key].clone()).collect()
}

#[test]
fn neighbors_discovery_and_interfaces() {
    let lab = KeptLab::start(CHAIN);
    let (socket, _) = lab.router("b");
    let peers = json!(["192.0.2.1:0", "192.0.2.3:0"]);

    let neighbors = json(&socket, &["neighbors"]);
    assert_eq!(column(&neighbors, "peer"), peers);
    assert_eq!(neighbors[0]["state"], "operational");
    assert_eq!(neighbors[0]["advertisement"], "unsolicited");
    assert!(table(&socket, &["neighbors"])[1].starts_with("192.0.2.3:0 operational 127."));

    assert_eq!(column(&json(&socket, &["discovery"]), "peer"), peers);
    assert!(table(&socket, &["discovery"])[0].starts_with("192.0.2.1:0 to-a 127."));

    let interfaces = json(&socket, &["interfaces"]);
    assert_eq!(column(&interfaces, "name"), json!(["to-a", "to-c"]));
    let row = &table(&socket, &["interfaces"])[1];
    assert!(row.starts_with("to-c up 127."), "{row}");
    assert_has(row, "generic unsolicited 5s/15s 1 - -");
}

#[test]
fn each_list_has_filters() {
    let mut lab = KeptLab::start(CHAIN);
    let (socket, _) = lab.router("b");
    let select = |arguments, key| column(&json(&socket, &words(arguments)), key);
    let (a, c) = (json!(["192.0.2.1:0"]), json!(["192.0.2.3:0"]));
    assert_eq!(select("neighbors --interface to-a", "peer"), a);
    assert_eq!(select("discovery --interface to-a", "peer"), a);
    assert_eq!(select("discovery --peer 192.0.2.3", "peer"), c);
    assert_eq!(select("igp-sync to-a", "interface"), json!(["to-a"]));
    assert_eq!(select("switch --interface to-c", "fec"), json!([C, C]));
    let label = &json(&socket, &["switch", C])[1]["in"]["label"];
    let entries = json(&socket, &["switch", "--label", &label.to_string()]);
    assert_eq!(column(&entries, "fec"), json!([C]));
    let within = json!(["192.0.2.2/32", C]);
    assert_eq!(select("lsps 192.0.2.2/31 --longer", "fec"), within);

    lab.step("cut = ['b', 'c']");
    assert_eq!(select("neighbors --down", "peer"), c);
    assert_eq!(select("interfaces --down", "name"), json!(["to-c"]));
    assert_eq!(select("lsps --peer 192.0.2.3", "fec"), json!([]));
}

#[test]
fn pseudowires_can_be_selected() {
    let pair = Pair::new();
    let entry = |name, peer| format!("[[pseudowire]]\nname = '{name}'\npeer = '{peer}'\nid = 1\n");
    let entries = entry("blue", "127.9.0.2") + &entry("red", "127.9.0.3");
    let _daemon = pair.start(1, &format!("listen = 'off'\n{entries}"));
    let names = |arguments| column(&json(&pair.socket(1), &words(arguments)), "name");
    assert_eq!(names("pseudowires blue --down"), json!(["blue"]));
    assert_eq!(names("pseudowires --peer 127.9.0.3"), json!(["red"]));
    assert_eq!(table(&pair.socket(1), &["pseudowires"]).len(), 2);
}

#[test]
fn lsps_has_a_line_for_each_equal_cost_next_hop_and_each_block_once() {
    let lab = KeptLab::start(
        "router = ['a', 'b', 'c', 'd']
        link = [{ between = ['a', 'b'] }, { between = ['b', 'c'] },
            { between = ['a', 'd'] }, { between = ['d', 'c'] }]",
    );
    let (socket, _) = lab.router("a");
    let remote = &json(&socket, &["bindings", C])[0]["remote"];
    let sides = [0, 1].map(|hop| format!("{} {}", remote[hop]["peer"], remote[hop]["label"]));
    let sides = sides.map(|side| side.replace('"', ""));
    let rows = table(&socket, &["lsps", C]);
    assert_has(&rows[1], "unsolicited-downstream");
    assert_has(&rows[1], &sides[0]);
    assert_eq!(
        rows[2],
        format!("equal-cost next hop - - - - {} -", sides[1])
    );
    let through_d = json(&socket, &["lsps", C, "--peer", "192.0.2.4"]);
    assert_eq!(column(&through_d, "fec"), json!([C]));
    let blocks = &json(&socket, &["lsps", C])[0]["blocks"];
    assert_eq!(rows.len(), 2 + blocks.as_array().unwrap().len());
    assert_eq!(
        column(&blocks[0]["next_hops"], "interface"),
        json!(["to-b", "to-d"])
    );
}

#[test]
fn bindings_lsps_and_switch_agree_on_a_label() {
    let lab = KeptLab::start(CHAIN);
    let (socket, _) = lab.router("b");
    let at_a = &json(&lab.router("a").0, &["bindings", C])[0]["remote"];
    let label = &at_a[0]["label"];
    assert_has(&lab.process.said, &format!("a -{label}-> b -pop-> c"));

    let fecs = json!(["192.0.2.1/32", "192.0.2.2/32", C]);
    assert_eq!(column(&json(&socket, &["bindings"]), "fec"), fecs);
    let binding = &json(&socket, &["bindings", C])[0];
    let given = json!({"peer": "192.0.2.1:0", "label": label});
    assert_eq!(binding["local"][0], given);
    let received = json!({"peer": "192.0.2.3:0", "label": 3, "in_use": true});
    assert_eq!(binding["remote"], json!([received]));
    let rows = [
        format!("{C} 192.0.2.1:0 {label} - -"),
        format!("{C} 192.0.2.3:0 - implicit-null yes"),
    ];
    assert_eq!(table(&socket, &["bindings", C]), rows);

    assert_eq!(column(&json(&socket, &["lsps"]), "fec"), fecs);
    let blocks = &json(&socket, &["lsps", C])[0]["blocks"];
    let rows = table(&socket, &["lsps", C]);
    assert_eq!(rows[0], C);
    assert_eq!(rows.len(), 1 + 2, "one downstream block, one upstream");
    for (row, block) in rows[1..].iter().zip(blocks.as_array().unwrap()) {
        let machine = block["machine"].as_str().unwrap();
        assert_has(row, &format!("{machine} {} established", block["id"]));
    }
    assert_has(
        &table(&socket, &["lsps"]).join("\n"),
        "192.0.2.2/32 (egress)",
    );

    let entries = json(&socket, &["switch", C]);
    let incoming = json!([null, {"interface": null, "label": label}]);
    assert_eq!(column(&entries, "in"), incoming);
    let next_hop = entries[1]["out"][0]["next_hop"].as_str().unwrap();
    // The lab's four probes from a have passed.
    let row = format!("{C} {label} implicit-null to-c {next_hop} 4 296 0 yes");
    assert_eq!(table(&socket, &["switch", C])[1], row);

    for list in ["bindings", "lsps", "switch"] {
        assert_eq!(json(&socket, &[list, "10.0.0.0/8"]), json!([]));
        assert!(table(&socket, &[list, "10.0.0.0/8"]).is_empty());
    }
}

#[test]
fn each_router_has_its_own_metrics_and_tcp_serves_nothing_else() {
    let lab = KeptLab::start(CHAIN);
    let (_, address) = lab.router("b");
    let scrape = get(&address, "/metrics");
    assert_has(&scrape, "\nlsrd_session_up{peer=\"192.0.2.3:0\"} 1\n");
    assert_has(&scrape, "\nlsrd_fecs 3\n");
    assert_has(&scrape, "\nlsrd_control_blocks{machine=\"unsolicited-");
    assert!(!get(&lab.router("a").1, "/metrics").contains("192.0.2.3:0"));
    assert!(get(&address, "/healthz").starts_with("HTTP/1.1 200"));
    assert!(get(&address, "/v1/neighbors").starts_with("HTTP/1.1 404"));
}

#[test]
fn a_wrong_query_is_refused_in_json() {
    let lab = KeptLab::start(CHAIN);
    for query in ["fec=192.0.2", "peer=1"] {
        let response = control(&lab.router("b").0, &format!("GET /v1/bindings?{query}"));
        assert!(response.starts_with("HTTP/1.1 400"), "{response}");
        assert_has(&response, "{\"error\":");
    }
}

#[test]
fn the_socket_may_be_named_first_or_by_the_environment() {
    let lab = KeptLab::start(CHAIN);
    let (socket, _) = lab.router("a");
    let by_variable = finish(lsrd(&["show", "neighbors"]).env("LSRD_SOCKET", &socket));
    assert_has(&by_variable.succeeded(), "192.0.2.2:0");
    let mut first = lsrd(&["--socket", socket.to_str().unwrap(), "show", "neighbors"]);
    let first = finish(first.env("LSRD_SOCKET", lab.router("b").0));
    assert_has(&first.succeeded(), "192.0.2.2:0");
}

#[test]
fn a_closed_pipe_is_no_error() {
    let lab = KeptLab::start(CHAIN);
    for arguments in [&["lsps"][..], &["lsps", "--json"]] {
        let (_, writer) = std::io::pipe().unwrap();
        let ended = finish(show(&lab.router("b").0, arguments).stdout(writer));
        assert_eq!((ended.status, &*ended.stderr), (Some(0), ""));
    }
}

#[test]
fn an_absent_or_dead_daemon_is_named() {
    let directory = TempDir::new().unwrap();
    let socket = directory.path().join("lsrd.sock");
    let message = format!("no daemon answers at {}", socket.display());
    finish(&mut show(&socket, &["neighbors"])).failed(1, &message);
    fs::write(&socket, "").unwrap();
    finish(&mut show(&socket, &["neighbors"])).failed(1, &message);
}

#[test]
fn an_answer_that_breaks_off_is_a_failure() {
    let directory = TempDir::new().unwrap();
    let socket = directory.path().join("lsrd.sock");
    let listener = UnixListener::bind(&socket).unwrap();
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            assert_ne!(stream.read(&mut [0; 1024]).unwrap(), 0);
            let part = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n[\r\n";
            stream.write_all(part).unwrap();
        }
    });
    for arguments in [&["lsps"][..], &["lsps", "--json"]] {
        finish(&mut show(&socket, arguments)).failed(1, "answer broke off");
    }
}

#[test]
fn a_socket_that_is_not_ours_to_open_is_explained() {
    const NOBODY: u32 = 65534;
    let directory = TempDir::new().unwrap();
    let socket = directory.path().join("lsrd.sock");
    let _listener = UnixListener::bind(&socket).unwrap();
    fs::set_permissions(&socket, Permissions::from_mode(0o000)).unwrap();
    // By its descriptor, since another user may have no way to the build directory.
    let mut command = Command::new("/proc/self/fd/0");
    command.stdin(File::open(BINARY).unwrap());
    if fs::metadata(&socket).unwrap().uid() == 0 {
        command.uid(NOBODY);
    }
    command.args(["show", "neighbors", "--socket"]).arg(&socket);
    finish(&mut command).failed(1, "permission denied on");
}
