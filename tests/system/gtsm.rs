//! GTSM (RFC 6720), with lsrd on `near` and FRR on `far`.

use crate::harness::Family::{self, Ipv4, Ipv6};
use crate::harness::Role::{Active, Passive};
use crate::harness::{
    FAMILIES_AND_ROLES, Host, Labels, Triangle, side_by_side, until, until_equal,
};

/// How many segments the host's kernel has dropped for their TTL.
fn drops(host: &Host) -> u64 {
    let text = host.run(&["nstat", "-asz", "TcpExtTCPMinTTLDrop"]);
    let mut words = text.split_whitespace();
    words.nth_back(1).unwrap().parse().expect(&text)
}

/// Gives the host a new FEC, whose label its peer must come to hold.
#[track_caller]
fn carry(host: &Host, family: Family, number: u8, held: impl Fn() -> Labels) {
    let fec = match family {
        Ipv4 => format!("10.9.0.{number}/32"),
        Ipv6 => format!("2001:db8:9::{number}/128"),
    };
    host.ip(&format!("address add {fec} dev lo"));
    until(&format!("a label for {fec}"), held, |held| {
        held.contains_key(&fec)
    });
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn it_is_enforced_by_default_and_yields_when_it_stalls_the_session() {
    side_by_side(FAMILIES_AND_ROLES, |(family, role)| {
        let hosts = Triangle::new(role);
        let (lsrd, frr) = (hosts.lsrd(&[family], ""), hosts.frr(&[family], "", ""));
        hosts.await_session(&lsrd, &frr);
        assert_eq!(lsrd.neighbor()["gtsm"], true);
        assert_eq!([drops(&hosts.near), drops(&hosts.far)], [0, 0]);

        hosts.divert_one_way(&hosts.far, &hosts.near);
        carry(&hosts.far, family, 2, || lsrd.labels_from(&hosts.far));
        assert!(drops(&hosts.near) > 0);
        let neighbor = lsrd.neighbor();
        assert!(
            neighbor["gtsm"] == false && neighbor["flaps"] == 0,
            "{neighbor:#}"
        );
    });
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn a_link_to_frr_that_is_costed_out_stalls_nothing() {
    side_by_side(FAMILIES_AND_ROLES, |(family, role)| {
        let hosts = Triangle::new(role);
        let (lsrd, frr) = (hosts.lsrd(&[family], ""), hosts.frr(&[family], "", ""));
        hosts.await_session(&lsrd, &frr);
        hosts.divert();
        // FRR 8.4 enforces it only on a connection that it has opened.
        if role == Passive {
            let cause = || lsrd.neighbor()["last_loss"]["cause"].take();
            until_equal("the cause", cause, "route-not-direct");
            assert!(drops(&hosts.far) > 0);
        }
        if (family, role) == (Ipv6, Passive) {
            // IPv6 has no flag that would have FRR connect without it.
            until_equal("FRR's peers", || frr.peers(), [""; 0]);
            assert!(lsrd.explain(hosts.far.address).contains("GTSM"));
            return;
        }
        carry(&hosts.near, family, 1, || frr.labels_from(&hosts.near));
        carry(&hosts.far, family, 2, || lsrd.labels_from(&hosts.far));
        assert_eq!(lsrd.neighbor()["flaps"], u8::from(role == Passive));
    });
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn two_lsrd_keep_their_session_while_its_link_is_costed_out_and_guard_it_again_afterwards() {
    side_by_side([Ipv4, Ipv6], |family| {
        let hosts = Triangle::new(Active);
        let (near, far) = (hosts.lsrd(&[family], ""), hosts.far_lsrd(&[family], ""));
        let guarded = || [&near, &far].map(|lsrd| lsrd.neighbor()["gtsm"].take());
        until_equal("the peers", || near.peers(), [hosts.far.address]);
        assert_eq!(guarded(), [true; 2]);
        hosts.divert();
        until_equal("GTSM", guarded, [false; 2]);
        carry(&hosts.far, family, 1, || near.labels_from(&hosts.far));
        hosts.route_directly();
        until_equal("GTSM", guarded, [true; 2]);

        hosts.divert_one_way(&hosts.near, &hosts.far);
        carry(&hosts.near, family, 2, || far.labels_from(&hosts.near));
        assert_eq!(near.neighbor()["flaps"], 0);
    });
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn a_session_with_frr_comes_up_over_a_link_that_is_costed_out() {
    side_by_side([Active, Passive], |role| {
        let hosts = Triangle::new(role);
        hosts.divert();
        let frr = hosts.frr(&[Ipv4], "", "");
        frr.await_discovery();
        hosts.await_session(&hosts.lsrd(&[Ipv4], ""), &frr);
    });
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn a_peer_from_afar_gets_no_session_while_our_route_is_direct_and_explain_says_why() {
    side_by_side(FAMILIES_AND_ROLES, |(family, role)| {
        let hosts = Triangle::new(role);
        hosts.divert_one_way(&hosts.far, &hosts.near);
        let (lsrd, frr) = (hosts.lsrd(&[family], ""), hosts.frr(&[family], "", ""));
        let explain = || lsrd.explain(hosts.far.address);
        let told = until("a mention of GTSM", explain, |told| told.contains("GTSM"));
        assert!(told.contains("gtsm = false"), "{told}");
        assert_eq!(lsrd.peers(), [""; 0]);
        assert_eq!(frr.peers(), [""; 0]);
    });
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn a_neighbor_may_be_excused() {
    side_by_side(FAMILIES_AND_ROLES, |(family, role)| {
        let hosts = Triangle::new(role);
        hosts.divert();
        // IPv6 has no flag by which to tell FRR. It starts first, to act on our very first Hello.
        let of_family = if family == Ipv6 {
            "ttl-security disable"
        } else {
            ""
        };
        let frr = hosts.frr(&[family], "", of_family);
        frr.await_discovery();
        let excuse = format!(
            "[[neighbor]]\nlsr-id = '{}'\ngtsm = false",
            hosts.far.address
        );
        let lsrd = hosts.lsrd(&[family], &excuse);
        hosts.await_session(&lsrd, &frr);
        assert_eq!(lsrd.neighbor()["gtsm"], false);
    });
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn excusing_one_neighbor_leaves_the_others_guarded() {
    side_by_side([Active, Passive], |role| {
        let hosts = Triangle::new(role);
        let frr = hosts.frr(&[Ipv4], "", "");
        frr.await_discovery();
        let lsrd = hosts.lsrd(&[Ipv4], "[[neighbor]]\nlsr-id = '10.0.0.9'\ngtsm = false");
        hosts.await_session(&lsrd, &frr);
        assert_eq!(lsrd.neighbor()["gtsm"], true);
    });
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn a_peer_that_does_not_offer_it_is_not_held_to_it() {
    side_by_side([Active, Passive], |role| {
        let hosts = Triangle::new(role);
        hosts.divert_one_way(&hosts.far, &hosts.near);
        let lsrd = hosts.lsrd(&[Ipv4], "");
        let frr = hosts.frr(&[Ipv4], "", "ttl-security disable");
        hosts.await_session(&lsrd, &frr);
        assert_eq!(lsrd.neighbor()["gtsm"], false);
    });
}
