//! What ordinary hosts and links do to sessions: lost large frames, and addresses that come late.

use crate::harness::Family::{Ipv4, Ipv6};
use crate::harness::Role::Active;
use crate::harness::{Host, Lsrd, Triangle, side_by_side, until, until_equal};
use crate::support::get;

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn a_link_that_loses_large_frames_is_blamed_while_the_session_is_stalled() {
    let hosts = Triangle::new(Active);
    let add = "for n in $(seq 200); do echo address add 10.8.0.$n dev lo; done | ip -batch -";
    hosts.near.run(&["sh", "-ec", add]);
    // A veth passes a batch of segments whatever its size.
    hosts.near.ip("link set dev far gso_max_segs 1");
    let near = hosts.lsrd(&[Ipv4], "policy.advertise = ['10.0.0.0/24 le 32']");
    let far = hosts.far_lsrd(&[Ipv4], "");
    until_equal(
        "the labels",
        || far.labels_from(&hosts.near).is_empty(),
        false,
    );

    hosts.far.ip("link set dev near mtu 1280");
    near.change("10.0.0.0/24 le 32", "any");
    let stall = || near.neighbor()["stall"]["seconds"].as_u64();
    until("a stall", stall, Option::is_some);
    let explained = near.try_command(&format!("explain {}", hosts.far.address));
    for told in [
        explained.unwrap_err(),
        near.command("show neighbors --wide"),
    ] {
        assert!(told.contains("have been unacknowledged for"), "{told}");
        assert!(told.contains("the path MTU is the likely cause"), "{told}");
    }

    hosts.far.ip("link set dev near mtu 1500");
    until_equal("the stall", stall, None);
    until(
        "all labels",
        || far.labels_from(&hosts.near).len(),
        |&count| count > 200,
    );
    assert_eq!(near.neighbor()["flaps"], 0);
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn a_listener_answers_once_its_address_is_up() {
    side_by_side(
        [
            (Ipv4, "10.7.0.1", "10.7.0.1"),
            (Ipv6, "2001:db8:7::1", "[2001:db8:7::1]"),
        ],
        |(family, address, host)| {
            let router = Host::new("router", "10.0.0.1");
            let settings = format!("metrics.listen = '{host}:9646'\nweb.listen = '{host}:9647'");
            let _lsrd = Lsrd::start(&router, &[], &settings);
            let flags = if family == Ipv6 { " nodad" } else { "" };
            router.ip(&format!("address add {address} dev lo{flags}"));
            for port in [9646, 9647] {
                let path = if port == 9646 { "/healthz" } else { "/" };
                let answer = router.within(|| get(&format!("{host}:{port}"), path));
                assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
            }
        },
    );
}
