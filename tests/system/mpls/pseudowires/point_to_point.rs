//! Pseudowires of each kind, from the west to the east, and how they follow their LSP.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use super::frames::{BROADCAST, Station};
use super::{add_attachments, await_all_up, await_carrier, await_explanation};
use super::{pseudowire, roomy_row, row_of};
use crate::harness::{Host, Lsrd, link, until, until_equal};
use crate::mpls::row::{EAST, Row, WEST};
use crate::mpls::stream::Stream;

/// Each pseudowire's name and settings. Blue and red have attachments, and the others have none.
const KINDS: [(&str, &str); 4] = [
    ("blue", "attach = 'ac'"),
    (
        "red",
        "attach = 'vlan'\ntype = 'ethernet-tagged'\ncontrol-word = false",
    ),
    ("cyan", "control-word = false"),
    ("gold", "type = 'ethernet-tagged'"),
];

#[test]
#[ignore = "needs root, tshark and a kernel with MPLS: use tests/system/run"]
fn every_frame_crosses_and_follows_the_lsp() {
    let row = roomy_row();
    let customers = [Host::new("one", "10.9.0.1"), Host::new("two", "10.9.0.2")];
    for (number, edge, customer) in [(1, &row.west, &customers[0]), (2, &row.east, &customers[1])] {
        connect_customer(number, edge, customer);
    }
    let settings = |peer| {
        let all = (1..).zip(KINDS);
        String::from_iter(all.map(|(id, (name, more))| pseudowire(name, peer, id, more)))
    };
    let [west, _hub, east] = row.start([&settings(EAST), "", &settings(WEST)]);
    await_all_up(&[&west, &east]);

    each_kind_is_as_tshark_expects(&row, &west, &customers);
    an_attachment_carries_every_frame(&customers);
    tcp_crosses_a_link_that_cannot_segment(&row, &customers);
    for direction in ["direction=\"sent\"", "direction=\"received\""] {
        let bytes = || west.metric("lsrd_pseudowire_bytes_total", direction);
        until("the counters", bytes, |&bytes| bytes > 1e6);
    }
    the_lsp_is_followed(&row, [&west, &east], &customers[0]);
    faults_are_found_and_end(&row, [&west, &east], &customers);
}

/// Gives an edge router a customer on `ac`, and another in a VLAN whose ID differs at each edge.
fn connect_customer(number: u8, edge: &Host, customer: &Host) {
    add_attachments(edge, &["ac", "trunk"]);
    edge.move_link("ac-end", customer);
    let vlan = |on, name| format!("link add link {on} name {name} up type vlan id 7{number}");
    assert_eq!(
        edge.ip_batch([vlan("trunk", "vlan"), vlan("trunk-end", "vlan-end")]),
        ""
    );
    let commands = [
        "link set dev ac-end up".to_owned(),
        "link add link ac-end name own up type vlan id 5".to_owned(),
        format!("address add 198.18.0.{number}/24 dev ac-end"),
        format!("address add 198.18.1.{number}/24 dev own"),
    ];
    assert_eq!(customer.ip_batch(commands), "");
}

fn each_kind_is_as_tshark_expects(row: &Row, west: &Lsrd, [one, two]: &[Host; 2]) {
    let file = row.hub.path("frames.pcapng");
    let path = file.to_str().unwrap();
    // The hosts' own frames cross too, and are shorter.
    let filter = "ether proto 0x8847 and greater 1500";
    let command = [
        "dumpcap", "-q", "-c4", "-i", "west", "-f", filter, "-w", path,
    ];
    let mut dumpcap = row.hub.spawn("dumpcap", &command);
    until_equal("the capture file's existence", || file.exists(), true);
    let (near, far) = (&row.west, &row.east);
    let ends = [
        (one, two, "ac-end"),
        (near, far, "vlan-end"),
        (near, far, "cyan"),
        (near, far, "gold"),
    ];
    for (near, far, device) in ends {
        let (near, far) = (Station::new(near, device, 1), Station::new(far, device, 2));
        far.expect(&[near.send_as(far.address, 0x88b5, 1500)]);
        near.expect(&[far.send(near.address)]);
    }
    until("the capture to end", || dumpcap.exit(), Option::is_some);

    let tunnel = west.labels_from(&row.hub)[&format!("{EAST}/32")];
    let mut tshark = Command::new("tshark");
    let mut expected = String::new();
    // A frame keeps the tag of its attachment's VLAN, or else gets a dummy tag.
    let headers = [
        (1540, "0", ""),
        (1540, "", "71"),
        (1536, "", ""),
        (1544, "0", "0"),
    ];
    for ((name, _), (length, sequence, vlan)) in KINDS.into_iter().zip(headers) {
        let label = &row_of(west, name)["remote_label"];
        let kind = if sequence.is_empty() {
            "pwethnocw"
        } else {
            "pwethcw"
        };
        tshark.args(["-d", &format!("mpls.label=={label},{kind}")]);
        expected += &format!("{length};{tunnel},{label};0,1;{sequence};{vlan};1500;\n");
    }
    let fields =
        "frame.len mpls.label mpls.bottom pweth.cw.sequence_number vlan.id data.len _ws.expert";
    tshark.args(["-n", "-r", path, "-T", "fields", "-E", "separator=;"]);
    let output = tshark
        .args(fields.split(' ').flat_map(|field| ["-e", field]))
        .output()
        .unwrap();
    assert_eq!(
        String::from_utf8_lossy(&output.stdout),
        expected,
        "{output:?}"
    );
}

fn an_attachment_carries_every_frame([one, two]: &[Host; 2]) {
    let (near, far) = (
        Station::new(one, "ac-end", 1),
        Station::new(two, "ac-end", 2),
    );
    let link_local = |last| [1, 0x80, 0xc2, 0, 0, last];
    let _pause = near.send_as(link_local(1), 0x8808, 46);
    let stp = near.send_as(link_local(0), 38, 38);
    let lacp = near.send_as(link_local(2), 0x8809, 110);
    let lldp = near.send_as(link_local(0xe), 0x88cc, 60);
    let labelled = near.send_as(far.address, 0x8847, 60);
    let runt = near.send_as(BROADCAST, 0x88b5, 4);
    far.expect(&[stp, lacp, lldp, labelled, runt]);
    one.run(&["ping", "-c1", "-w30", "-Mdo", "-s1472", "198.18.1.2"]);
}

/// A network card cannot segment a labelled frame, whereas a veth passes it on whole.
fn tcp_crosses_a_link_that_cannot_segment(row: &Row, [one, two]: &[Host; 2]) {
    for edge in [&row.west, &row.east] {
        edge.ip("link set hub gso_max_segs 1");
    }
    let listener = two.within(|| TcpListener::bind("198.18.0.2:9").unwrap());
    let near = one.within(|| TcpStream::connect("198.18.0.2:9").unwrap());
    let (far, _) = listener.accept().unwrap();
    let sent = Vec::from_iter((0..1_100_000).map(|number: u32| (number % 251) as u8));
    for (mut from, mut to) in [(&near, &far), (&far, &near)] {
        let mut received = vec![0; sent.len()];
        std::thread::scope(|scope| {
            scope.spawn(|| from.write_all(&sent).unwrap());
            to.read_exact(&mut received).unwrap();
        });
        assert!(received == sent);
    }
    let dropped = row.west.ip("-json -stats link show dev hub");
    let dropped: serde_json::Value = serde_json::from_str(&dropped).unwrap();
    assert_eq!(dropped[0]["stats64"]["tx"]["dropped"], 0);
}

/// The LSP moves to a direct link, where its label is implicit null, and then ends otherwise.
fn the_lsp_is_followed(row: &Row, [west, east]: [&Lsrd; 2], customer: &Host) {
    let stream = Stream::start(customer, "198.18.0.1", "198.18.0.2");
    link((&row.west, "10.3.0.1/24"), (&row.east, "10.3.0.3/24"));
    for (daemon, interface) in [(west, "east"), (east, "west")] {
        daemon.host.ip(&format!("link set {interface} mtu 1600"));
        daemon.reload(&format!(
            "{}[[interface]]\nname = '{interface}'\n",
            daemon.config()
        ));
    }
    let ways = || west.ingress_ways(&format!("{EAST}/32"));
    // There is one for each family on each of two links, and the pseudowires' targeted one.
    for daemon in [west, east] {
        until_equal("the adjacencies", || daemon.adjacencies().len(), 5);
    }
    row.west.ip(&format!("route replace {EAST} via 10.3.0.3"));
    until_equal("the LSP", ways, ["3 via 10.3.0.3 on east"]);
    stream.flows_without_loss();

    let config = east.config();
    east.reload(&format!("labels.egress = 'explicit-null'\n{config}"));
    until_equal("the LSP", ways, ["0 via 10.3.0.3 on east"]);
    stream.resumes();
    east.reload(&format!("labels.egress = 'label'\n{config}"));
    until("a real label", ways, |ways| {
        ways.iter().any(|way| way.find(' ') > Some(1))
    });
    stream.resumes();
}

fn faults_are_found_and_end(row: &Row, [west, east]: [&Lsrd; 2], [one, two]: &[Host; 2]) {
    let is_up = |daemon| row_of(daemon, "blue")["state"] == "up";
    row.west.ip("link set east mtu 1500");
    await_explanation(
        west,
        "blue",
        "an MTU of 1500, and the largest frames need 1530",
    );
    row.west.ip("link set east mtu 1600");

    two.ip("link set ac-end down");
    await_explanation(east, "blue", "ac is down");
    until_equal("the far end", || is_up(west), false);
    await_carrier(&row.west, "blue", false);
    row.east.ip("link set ac mtu 1400");
    await_explanation(east, "blue", "the MTU of ac is 1400");
    row.east.ip("link set ac mtu 1500");
    two.ip("link set ac-end up");

    row.west.ip("link add name other type bridge");
    row.west.ip("link set dev vlan master other");
    await_explanation(west, "red", "the frames of vlan already go to other");
    row.west.ip("link delete dev other");
    row.west.ip("link set dev gold down");
    await_carrier(&row.east, "gold", false);
    row.west.ip("link set dev gold up");

    // The session stays, over a route that has no label.
    let config = west.config();
    west.reload(&format!(
        "policy.accept = ['deny {EAST}/32', 'any']\n{config}"
    ));
    await_explanation(west, "blue", "no LSP to 10.0.0.3/32");
    until_equal("the far end", || is_up(east), false);
    await_carrier(&row.west, "cyan", false);
    west.reload(&config);
    await_all_up(&[west, east]);
    Station::new(one, "ac-end", 1).reaches(&Station::new(two, "ac-end", 2));
}
