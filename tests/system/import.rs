//! A router runs ldpd, and then lsrd from the same file. Its peer must get the same bindings.
//!
//! ```text
//!   peer ─────────────── router ─── core ─── 198.51.100.0/24, 203.0.113.0/24 and the default
//! 10.0.0.1  10.1.0.0/24  10.0.0.2
//! ```

use std::collections::BTreeMap;

use crate::harness::{EXPLICIT_NULL, Frr, Host, Lsrd, Release, join, side_by_side, until_equal};
use crate::support::BINARY;

/// The list denies what lsrd advertises and ldpd does not, and the reverse: the addresses of the
/// router's links, and the FEC whose next hop is the peer.
const FRR_CONF: &str = "\
access-list FECS seq 5 deny 203.0.113.128/25
access-list FECS seq 10 permit 10.0.0.2/32
access-list FECS seq 15 permit 10.3.0.0/24 exact-match
access-list FECS seq 20 deny 10.0.0.0/8
access-list FECS seq 25 permit any
access-list PEERS seq 5 permit 10.0.0.1/32
!
mpls ldp
 router-id 10.0.0.2
 discovery hello interval 1
 neighbor 10.0.0.1 password secret
 !
 address-family ipv4
  discovery transport-address 10.0.0.2
  label local advertise to PEERS for FECS
  label local advertise explicit-null
  !
  interface core
  exit
  !
  interface peer
  exit
  !
 exit-address-family
 !
exit
";

/// Whether each FEC has explicit null, or else a label of its own.
fn bindings(peer: &Lsrd, router: &Host) -> BTreeMap<String, bool> {
    let labels = peer.labels_from(router).into_iter();
    (labels.map(|(fec, label)| (fec, label == EXPLICIT_NULL))).collect()
}

fn import(host: &Host, text: &str) -> String {
    let file = host.write("frr.conf", text);
    host.run(&[BINARY, "import", file.to_str().unwrap()])
}

#[test]
#[ignore = "needs root and FRR"]
fn a_peer_gets_the_same_bindings_from_ldpd_and_from_the_imported_file() {
    side_by_side([Release::Installed, Release::Debian13], |release| {
        let (near, router) = (
            Host::new("peer", "10.0.0.1"),
            Host::new("router", "10.0.0.2"),
        );
        join((&near, "10.1.0.1"), (&router, "10.1.0.2"));
        router.stub("core", "10.3.0.2/24");
        for prefix in [
            "default",
            "198.51.100.0/24",
            "203.0.113.0/24",
            "203.0.113.128/25",
        ] {
            router.ip(&format!("route add {prefix} via 10.3.0.9"));
        }
        let peer = Lsrd::start(&near, &["router"], "discovery.password = 'secret'");
        let expected = BTreeMap::from([
            ("10.0.0.2/32".to_owned(), true),
            ("10.3.0.0/24".to_owned(), true),
            ("198.51.100.0/24".to_owned(), false),
            ("203.0.113.0/24".to_owned(), false),
        ]);

        let mut frr = Frr::of_release(release, &router, &[]);
        frr.start_ldpd_from(FRR_CONF);
        until_equal(
            "ldpd's bindings",
            || bindings(&peer, &router),
            expected.clone(),
        );
        let imported = import(&router, &frr.vtysh("show running-config"));
        assert_eq!(imported, import(&router, FRR_CONF));
        assert!(!imported.contains("NOT TRANSLATED"), "{imported}");
        frr.stop_ldpd();
        until_equal("the bindings", || bindings(&peer, &router), BTreeMap::new());

        let of_this_host = "switch.driver = 'software'\ncontrol.socket = '/run/lsrd.sock'";
        let _lsrd = Lsrd::from_file(&router, &format!("{of_this_host}\n{imported}"));
        until_equal("lsrd's bindings", || bindings(&peer, &router), expected);
    });
}
