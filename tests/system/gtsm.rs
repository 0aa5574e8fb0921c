//! GTSM (RFC 6720), with lsrd on `near` and FRR on `far`.

use crate::harness::Family::{Ipv4, Ipv6};
use crate::harness::Role::{Active, Passive};
use crate::harness::{FAMILIES_AND_ROLES, Host, Triangle, side_by_side, until};

/// How many segments the host's kernel has dropped for their TTL.
fn drops(host: &Host) -> u64 {
    let text = host.run(&["nstat", "-asz", "TcpExtTCPMinTTLDrop"]);
    let mut words = text.split_whitespace();
    words.nth_back(1).unwrap().parse().expect(&text)
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn both_ends_enforce_it_by_default() {
    side_by_side(FAMILIES_AND_ROLES, |(family, role)| {
        let hosts = Triangle::new(role);
        let (lsrd, frr) = (hosts.lsrd(&[family], ""), hosts.frr(&[family], "", ""));
        hosts.await_session(&lsrd, &frr);
        assert_eq!(lsrd.neighbor()["gtsm"], true);
        assert_eq!([drops(&hosts.near), drops(&hosts.far)], [0, 0]);

        // A new address gives each something to say.
        hosts.divert();
        for (host, new) in [(&hosts.near, 1), (&hosts.far, 2)] {
            let address = match family {
                Ipv4 => format!("10.9.0.{new}"),
                Ipv6 => format!("2001:db8:9::{new}"),
            };
            host.ip(&format!("address add {address} dev lo"));
        }
        until("our drops", || drops(&hosts.near), |&count| count > 0);
        // FRR 8.4 enforces it only on a connection that it has opened.
        if role == Passive {
            until("FRR's drops", || drops(&hosts.far), |&count| count > 0);
        }
    });
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn a_route_through_a_router_allows_no_session_and_explain_says_why() {
    side_by_side(FAMILIES_AND_ROLES, |(family, role)| {
        let hosts = Triangle::new(role);
        hosts.divert();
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
        hosts.divert();
        let lsrd = hosts.lsrd(&[Ipv4], "");
        let frr = hosts.frr(&[Ipv4], "", "ttl-security disable");
        hosts.await_session(&lsrd, &frr);
        assert_eq!(lsrd.neighbor()["gtsm"], false);
    });
}
