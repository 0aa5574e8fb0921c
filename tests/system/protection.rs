//! Session protection: the link of a triangle goes, and the session takes the way round.

use crate::harness::Family::{Ipv4, Ipv6};
use crate::harness::Role::Active;
use crate::harness::{
    FAMILIES_AND_ROLES, Host, Labels, Lsrd, Triangle, side_by_side, until, until_equal,
};

/// More than a link's going and coming cost in Label Mappings.
const BYSTANDERS: u64 = 40;

#[track_caller]
fn await_standing(lsrd: &Lsrd, protection: &str, gtsm: bool) {
    let what = format!("protection to be {protection}, and GTSM {gtsm}");
    let row = until(
        &what,
        || lsrd.neighbor(),
        |row| row["session_protection"] == protection && row["gtsm"] == gtsm,
    );
    assert!(
        row["state"] == "operational" && row["flaps"] == 0,
        "{row:#}"
    );
}

/// Gives the host a new FEC, whose label its peer must come to hold.
#[track_caller]
fn carry(host: &Host, fec: &str, held: impl Fn() -> Labels) {
    host.ip(&format!("address add {fec} dev lo"));
    until(&format!("a label for {fec}"), held, |held| {
        held.contains_key(fec)
    });
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn frr_keeps_the_session_by_answering_targeted_hellos() {
    side_by_side(FAMILIES_AND_ROLES, |(family, role)| {
        let hosts = Triangle::new(role);
        // Over IPv4 our Hellos turn FRR's GTSM off. Over IPv6 they cannot.
        let gtsm = if family == Ipv6 {
            "ttl-security disable"
        } else {
            ""
        };
        let families: &[_] = if family == Ipv6 {
            &[Ipv4, Ipv6]
        } else {
            &[Ipv4]
        };
        let frr = hosts.frr(families, "", gtsm);
        frr.await_discovery();
        let protect = format!(
            "[[neighbor]]\nlsr-id = '{}'\nsession-protection = '60s'",
            hosts.far.address
        );
        let lsrd = hosts.lsrd(&[Ipv4, Ipv6], &protect);
        hosts.await_session(&lsrd, &frr);
        await_standing(&lsrd, "unanswered", false);
        frr.configure(&[
            "mpls ldp",
            &format!("address-family {family}"),
            "discovery targeted-hello accept",
        ]);
        await_standing(&lsrd, "ready", false);

        hosts.cut_link();
        await_standing(&lsrd, "holding", false);
        carry(&hosts.near, "10.9.0.1/32", || frr.labels_from(&hosts.near));
        carry(&hosts.far, "10.9.0.2/32", || lsrd.labels_from(&hosts.far));

        hosts.mend_link();
        await_standing(&lsrd, "ready", false);
        let way = format!("3 via {} on far", family.on_link(1, 2));
        until_equal(
            "the way out",
            || lsrd.ingress_ways(&family.fec(&hosts.far)),
            [way],
        );
    });
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn gtsm_yields_while_the_link_is_gone_and_the_session_ends_when_its_time_is_up() {
    side_by_side([Ipv4, Ipv6], |family| {
        let hosts = Triangle::new(Active);
        for number in 0..BYSTANDERS {
            hosts.far.ip(&format!("address add 10.8.0.{number} dev lo"));
        }
        let settings = format!(
            "discovery = {{ transport-preference = '{family}', gtsm = true, session-protection = '8s' }}"
        );
        let near = hosts.lsrd(&[Ipv4, Ipv6], &settings);
        let far = hosts.far_lsrd(&[Ipv4, Ipv6], &settings);
        let both_stand = |protection, gtsm| {
            await_standing(&near, protection, gtsm);
            await_standing(&far, protection, gtsm);
        };
        both_stand("ready", true);
        until(
            "all labels",
            || (far.labels_to(&hosts.near), near.labels_from(&hosts.far)),
            |(sent, held)| sent == held && held.len() as u64 > BYSTANDERS,
        );
        let mappings = || {
            near.neighbor()["received"]["messages"]["label-mapping"]
                .as_u64()
                .unwrap()
        };
        let learned = mappings();

        hosts.cut_link();
        both_stand("holding", false);
        carry(&hosts.far, "2001:db8:9::2/128", || {
            near.labels_from(&hosts.far)
        });
        carry(&hosts.near, "10.9.0.1/32", || far.labels_from(&hosts.near));

        hosts.mend_link();
        both_stand("ready", true);
        let way = format!("3 via {} on far", family.on_link(1, 2));
        until_equal(
            "the way out",
            || near.ingress_ways(&family.fec(&hosts.far)),
            [way],
        );
        carry(&hosts.far, "10.9.0.2/32", || near.labels_from(&hosts.far));
        assert!(mappings() < learned + BYSTANDERS, "{:#}", near.neighbor());

        hosts.cut_link();
        both_stand("holding", false);
        for lsrd in [&near, &far] {
            until_equal("the peers", || lsrd.peers(), [""; 0]);
            until_equal("the adjacencies", || lsrd.adjacencies(), [""; 0]);
        }
    });
}
