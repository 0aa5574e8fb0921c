//! IPv6 and dual stack (RFC 7552), with lsrd on `near` and FRR on `far`.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddrV6};

use serde_json::json;
use socket2::{Domain, Socket, Type};

use crate::harness::Family::{self, Ipv4, Ipv6};
use crate::harness::Role::{Active, Passive};
use crate::harness::{
    CS6, Capture, FAMILIES_AND_ROLES, Frr, Host, IMPLICIT_NULL, Lsrd, Packet, SHUTDOWN, Triangle,
    side_by_side, until, until_equal,
};
use crate::support::ldp::{HELLO, HELLO_PARAMETERS, message, pdu, tlv};

const BOTH: &[Family] = &[Ipv4, Ipv6];
const FRR_PREFERS_IPV4: &str = "dual-stack transport-connection prefer ipv4";

/// Both run both families, and agree on the one that carries the session.
fn preferring(hosts: &Triangle, family: Family) -> (Lsrd<'_>, Frr<'_>) {
    let ours = format!("discovery.transport-preference = '{family}'");
    let theirs = if family == Ipv4 { FRR_PREFERS_IPV4 } else { "" };
    (hosts.lsrd(BOTH, &ours), hosts.frr(BOTH, theirs, ""))
}

/// Waits until each side uses the other's label for its transport addresses, and holds labels in
/// no other family.
fn converge(hosts: &Triangle, lsrd: &Lsrd, frr: &Frr, families: &[Family]) {
    hosts.await_session(lsrd, frr);
    for &family in families {
        let way = format!("{IMPLICIT_NULL} via {} on far", family.on_link(1, 2));
        until_equal(
            "lsrd's way out",
            || lsrd.ingress_ways(&family.fec(frr.host)),
            [way],
        );
        let used = || frr.labels_in_use().remove(&family.fec(lsrd.host));
        until_equal("the label that FRR uses", used, Some(IMPLICIT_NULL));
    }
    let (sent, _) = until(
        "FRR to hold lsrd's labels",
        || (lsrd.labels_to(frr.host), frr.labels_from(lsrd.host)),
        |(sent, held)| sent == held,
    );
    for fec in sent.keys().chain(lsrd.labels_from(frr.host).keys()) {
        let family = if fec.contains(':') { Ipv6 } else { Ipv4 };
        assert!(families.contains(&family), "{fec} has a label");
    }
    let names = Vec::from_iter(families.iter().map(Family::to_string));
    assert_eq!(lsrd.neighbor()["address_families"], json!(names));
}

/// The sources of the Hellos that it accepts.
fn sources(lsrd: &Lsrd) -> Vec<String> {
    let rows = lsrd.show("discovery");
    Vec::from_iter(
        rows.iter()
            .map(|row| row["source"].as_str().unwrap().into()),
    )
}

/// Stops lsrd, and returns all that it has sent.
fn whole_capture(mut lsrd: Lsrd, capture: &Capture) -> Vec<Packet> {
    assert!(lsrd.stop().success());
    capture.sent(|sent| sent.iter().any(|p| p.status_codes.contains(&SHUTDOWN)))
}

/// Sends an IPv6 link Hello to `near`, in the name of `far`.
fn send_hello(far: &Host, source: &str, hop_limit: u32, preference: Family) {
    const IPV6_TRANSPORT_ADDRESS: u16 = 0x0403;
    const DUAL_STACK: u16 = 0x8701;
    let lsr: Ipv4Addr = far.address.parse().unwrap();
    let transport: Ipv6Addr = Ipv6.address(far).parse().unwrap();
    let preference = if preference == Ipv4 { 0x40 } else { 0x60 };
    let hello = [
        tlv(HELLO_PARAMETERS, &[0, 60, 0, 0]),
        tlv(IPV6_TRANSPORT_ADDRESS, &transport.octets()),
        tlv(DUAL_STACK, &[preference, 0, 0, 0]),
    ];
    let pdu = pdu(lsr.octets(), &message(HELLO, 1, &hello.concat()));
    far.within(|| {
        let link = nix::net::if_::if_nametoindex("near").unwrap();
        let end = |host: &str, port| SocketAddrV6::new(host.parse().unwrap(), port, 0, link).into();
        let socket = Socket::new(Domain::IPV6, Type::DGRAM, None).unwrap();
        socket.set_multicast_hops_v6(hop_limit).unwrap();
        socket.set_multicast_loop_v6(false).unwrap();
        socket.bind(&end(source, 0)).unwrap();
        socket.send_to(&pdu, &end("ff02::2", 646)).unwrap();
    });
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn one_session_carries_both_families_with_either_preference_in_either_role() {
    side_by_side(FAMILIES_AND_ROLES, |(preferred, role)| {
        let hosts = Triangle::new(role);
        let (lsrd, frr) = preferring(&hosts, preferred);
        converge(&hosts, &lsrd, &frr, BOTH);
        until_equal(
            "the adjacencies",
            || sources(&lsrd),
            ["10.1.0.2", "fe80::2"],
        );
        let neighbor = lsrd.neighbor();
        assert_eq!(neighbor["transport_address"], preferred.address(&hosts.far));
        assert_eq!(neighbor["flaps"], 0);
        let connections = hosts.near.run(&["ss", "-Htn", "state", "established"]);
        assert_eq!(connections.lines().count(), 1, "{connections}");

        // A FEC that FRR only passes on has a real label, which comes and goes with its route.
        let fec = "2001:db8:9::/48";
        hosts
            .far
            .ip(&format!("route add {fec} via fe80::1 dev near"));
        until(
            "FRR's label",
            || {
                (
                    frr.local_labels().remove(fec),
                    lsrd.labels_from(&hosts.far).remove(fec),
                )
            },
            |(sent, held)| sent == held && *held >= Some(16),
        );
        hosts.far.ip(&format!("route delete {fec}"));
        until_equal("a trace of the route", || lsrd.knows(fec), false);
    });
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn ipv6_runs_alone_at_either_end_or_both() {
    let alone: &[Family] = &[Ipv6];
    let cases = [
        (alone, alone, Active),
        (alone, alone, Passive),
        (BOTH, alone, Passive),
        (alone, BOTH, Active),
    ];
    side_by_side(cases, |(ours, theirs, role)| {
        let hosts = Triangle::new(role);
        let (lsrd, frr) = (hosts.lsrd(ours, ""), hosts.frr(theirs, "", ""));
        converge(&hosts, &lsrd, &frr, alone);
        assert_eq!(sources(&lsrd), ["fe80::2"]);
    });
}

#[test]
#[ignore = "needs root, FRR and tshark: use tests/system/run"]
fn an_ipv4_peer_is_sent_nothing_of_ipv6() {
    let hosts = Triangle::new(Active);
    let capture = Capture::start(&hosts.near);
    let (lsrd, frr) = (hosts.lsrd(BOTH, ""), hosts.frr(&[Ipv4], "", ""));
    converge(&hosts, &lsrd, &frr, &[Ipv4]);

    // Nor of what comes later.
    hosts.near.ip("address add 2001:db8:9::1/128 dev lo");
    until_equal("the new FEC", || lsrd.knows("2001:db8:9::1/128"), true);
    hosts.near.ip("address add 10.9.0.1/32 dev lo");
    let held = || frr.labels_from(&hosts.near);
    until("the new label", held, |held| {
        held.contains_key("10.9.0.1/32")
    });

    whole_capture(lsrd, &capture);
    for family in ["ldp.msg.tlv.fec.af", "ldp.msg.tlv.addrl.addr_family"] {
        assert_eq!(
            capture.values("tcp", family),
            ["1"],
            "{}",
            capture.dissect("tcp")
        );
    }
}

#[test]
#[ignore = "needs root, FRR and tshark: use tests/system/run"]
fn tshark_reads_our_hellos_and_a_signed_ipv6_session() {
    side_by_side([Active, Passive], |role| {
        let hosts = Triangle::new(role);
        let (near, far) = (&hosts.near, &hosts.far);
        let capture = Capture::start(near);
        let lsrd = hosts.lsrd(
            BOTH,
            &format!("[[neighbor]]\nlsr-id = '{}'\npassword = 'key'", far.address),
        );
        let frr = hosts.frr(BOTH, &format!("neighbor {} password key", near.address), "");
        converge(&hosts, &lsrd, &frr, BOTH);

        for packet in whole_capture(lsrd, &capture) {
            assert!(!packet.malformed, "{}", capture.dissect("ldp"));
            if !packet.message_types.is_empty() {
                assert_eq!(packet.dscp, CS6, "{packet:?}");
                assert_eq!(
                    packet.has_md5_signature,
                    packet.tcp_flags.is_some(),
                    "{packet:?}"
                );
            }
        }
        for (filter, field, values) in [
            ("udp && ipv6", "ipv6.src", &["fe80::1"][..]),
            ("udp && ipv6", "ipv6.dst", &["ff02::2"]),
            ("ldp && ipv6", "ipv6.hlim", &["255"]),
            (
                "udp && ipv6",
                "ldp.msg.tlv.ipv6.taddr",
                &[&Ipv6.address(near)],
            ),
            ("udp && ipv6", "ldp.msg.tlv.ipv4.taddr", &[]),
            ("udp && ip", "ldp.msg.tlv.ipv6.taddr", &[]),
            ("tcp", "ldp.msg.tlv.fec.af", &["1", "2"]),
            ("tcp", "ldp.msg.tlv.addrl.addr_family", &["1", "2"]),
        ] {
            assert_eq!(capture.values(filter, field), values, "{field} of {filter}");
        }
        // The Dual-Stack TLV, with its U bit and a preference for IPv6.
        let dual_stack = "ldp.msg.tlv.type == 0x0701 && ldp contains 87:01:00:04:60:00:00:00";
        let hellos = capture.values("udp", "frame.number");
        assert_eq!(
            capture.values(dual_stack, "frame.number"),
            hellos,
            "{}",
            capture.dissect("udp")
        );
    });
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn preferences_that_differ_allow_no_session_and_say_so() {
    let hosts = Triangle::new(Active);
    let (lsrd, frr) = (hosts.lsrd(BOTH, ""), hosts.frr(BOTH, FRR_PREFERS_IPV4, ""));
    let rejected =
        || lsrd.show("interfaces")[0]["hellos_rejected"]["transport-preference"].as_u64();
    until("rejected Hellos", rejected, |count| *count >= Some(4));
    assert_eq!(lsrd.adjacencies(), [""; 0]);
    assert_eq!(frr.peers(), [""; 0]);
    assert_eq!(lsrd.neighbor()["last_error"]["cause"], "hello-rejected");
    let told = lsrd.explain(hosts.far.address);
    assert!(told.contains("transport-preference"), "{told}");

    frr.configure(&["mpls ldp", &format!("no {FRR_PREFERS_IPV4}")]);
    converge(&hosts, &lsrd, &frr, BOTH);
}

/// FRR closes its sessions before it changes its preference, so the Hello is not FRR's own.
#[test]
#[ignore = "needs root, FRR and tshark: use tests/system/run"]
fn a_preference_that_changes_ends_the_session_with_a_notification() {
    const TRANSPORT_CONNECTION_MISMATCH: u16 = 0x32;
    let hosts = Triangle::new(Active);
    let capture = Capture::start(&hosts.near);
    let (lsrd, frr) = (hosts.lsrd(BOTH, ""), hosts.frr(BOTH, "", ""));
    converge(&hosts, &lsrd, &frr, BOTH);

    send_hello(&hosts.far, "fe80::2", 255, Ipv4);
    let tells = |packet: &Packet| packet.status_codes.contains(&TRANSPORT_CONNECTION_MISMATCH);
    capture.sent(|sent| sent.iter().any(tells));
    let fatal = capture.values("ldp.msg.tlv.status.ebit == 1", "ldp.msg.tlv.status.data");
    assert_eq!(fatal, ["0x00000032"]);
    converge(&hosts, &lsrd, &frr, BOTH);
    assert_eq!(lsrd.neighbor()["flaps"], 1);
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn the_session_outlives_the_other_familys_last_adjacency() {
    side_by_side([(Ipv4, Ipv6), (Ipv6, Ipv4)], |(preferred, other)| {
        let hosts = Triangle::new(Passive);
        let (lsrd, frr) = preferring(&hosts, preferred);
        converge(&hosts, &lsrd, &frr, BOTH);
        until("both adjacencies", || sources(&lsrd), |all| all.len() == 2);

        frr.configure(&[
            "mpls ldp",
            &format!("address-family {other}"),
            "no interface near",
        ]);
        until_equal(
            "the adjacencies",
            || sources(&lsrd),
            [preferred.on_link(1, 2)],
        );
        hosts.await_session(&lsrd, &frr);
        assert_eq!(lsrd.neighbor()["flaps"], 0);
    });
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn the_session_ends_with_the_preferred_familys_last_adjacency() {
    let hosts = Triangle::new(Active);
    let (lsrd, frr) = (hosts.lsrd(BOTH, ""), hosts.frr(BOTH, "", ""));
    converge(&hosts, &lsrd, &frr, BOTH);

    // FRR still hears us, so it is not the one to close.
    let silence = "pref 1 iif lo ipproto udp blackhole";
    hosts.far.ip("-6 rule add pref 2 lookup local");
    hosts.far.ip("-6 rule delete pref 0");
    hosts.far.ip(&format!("-6 rule add {silence}"));
    until_equal("lsrd's peers", || lsrd.peers(), [""; 0]);
    assert_eq!(sources(&lsrd), ["10.1.0.2"]);
    assert_eq!(lsrd.neighbor()["last_error"]["cause"], "hold-expired");
    let told = lsrd.explain(hosts.far.address);
    assert!(told.contains("no IPv6 Hello"), "{told}");

    hosts.far.ip(&format!("-6 rule delete {silence}"));
    converge(&hosts, &lsrd, &frr, BOTH);
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn a_link_hello_needs_a_link_local_source_and_the_highest_hop_limit() {
    let hosts = Triangle::new(Passive);
    let lsrd = hosts.lsrd(BOTH, "");
    let joined = || hosts.near.run(&["cat", "/proc/net/igmp6"]);
    until("lsrd to listen", joined, |groups| {
        groups.contains("ff020000000000000000000000000002")
    });
    let rejected = || lsrd.show("interfaces")[0]["hellos_rejected"].take();

    send_hello(&hosts.far, &Ipv6.address(&hosts.far), 255, Ipv6);
    until_equal(
        "the rejections",
        rejected,
        json!({ "bad-source-address": 1 }),
    );
    send_hello(&hosts.far, "fe80::2", 254, Ipv6);
    until_equal(
        "the rejections",
        rejected,
        json!({ "bad-source-address": 1, "bad-hop-limit": 1 }),
    );
    assert_eq!(sources(&lsrd), [""; 0]);
    let shown = lsrd.command("show interfaces --wide");
    assert!(
        shown.contains("bad-source-address") && shown.contains("bad-hop-limit"),
        "{shown}"
    );

    send_hello(&hosts.far, "fe80::2", 255, Ipv6);
    until_equal("the adjacencies", || sources(&lsrd), ["fe80::2"]);
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn a_peer_that_writes_its_preference_as_cisco_does_needs_no_setting() {
    side_by_side([Active, Passive], |role| {
        let hosts = Triangle::new(role);
        let (lsrd, frr) = (
            hosts.lsrd(BOTH, ""),
            hosts.frr(BOTH, "dual-stack cisco-interop", ""),
        );
        converge(&hosts, &lsrd, &frr, BOTH);
    });
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn a_preference_may_be_that_of_one_neighbor() {
    let hosts = Triangle::new(Passive);
    let entry = format!(
        "[[neighbor]]\nlsr-id = '{}'\ntransport-preference = 'ipv4'",
        hosts.far.address
    );
    let (lsrd, frr) = (
        hosts.lsrd(BOTH, &entry),
        hosts.frr(BOTH, FRR_PREFERS_IPV4, ""),
    );
    converge(&hosts, &lsrd, &frr, BOTH);
    assert_eq!(lsrd.neighbor()["transport_address"], hosts.far.address);
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn turning_ipv6_on_leaves_the_session_of_an_ipv4_interface_whatever_its_peer_prefers() {
    side_by_side(["", FRR_PREFERS_IPV4], |theirs| {
        let hosts = Triangle::new(Active);
        let (lsrd, frr) = (hosts.lsrd(&[Ipv4], ""), hosts.frr(BOTH, theirs, ""));
        hosts.await_session(&lsrd, &frr);
        let config = lsrd.config().replace("[\"ipv4\"]", "['ipv4', 'ipv6']");
        lsrd.reload(&(config + "address-families = ['ipv4']"));
        until_equal("an IPv6 FEC", || lsrd.knows(&Ipv6.fec(&hosts.near)), true);
        assert_eq!(lsrd.neighbor()["flaps"], 0);

        lsrd.command(&format!("clear neighbor {}", hosts.far.address));
        converge(&hosts, &lsrd, &frr, &[Ipv4]);
    });
}
