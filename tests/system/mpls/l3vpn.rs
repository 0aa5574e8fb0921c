//! An L3VPN between two of FRR's edge routers, each of which has one address in the VRF `red`.

use crate::harness::{Frr, Host};

/// The edge's address in the VPN.
pub fn site(edge: &Host) -> String {
    edge.address.replace("10.0.0.", "203.0.113.")
}

/// The edge's route to the site of `far`, on one line.
pub fn vpn_route(edge: &Host, far: &Host) -> String {
    edge.ip(&format!("-oneline route show vrf red {}", site(far)))
}

/// Adds the VRF, and starts bgpd with a session to `far`.
pub fn start_edge(frr: &mut Frr, far: &Host) {
    let complaints = frr.host.ip_batch([
        "link add red up type vrf table 10".into(),
        format!("address add {}/32 dev red", site(frr.host)),
    ]);
    assert_eq!(complaints, "");
    let (own, far) = (frr.host.address, far.address);
    let config = format!(
        "router bgp 64496
          bgp router-id {own}
          neighbor {far} remote-as 64496
          neighbor {far} update-source {own}
          neighbor {far} timers connect 1
          address-family ipv4 vpn
            neighbor {far} activate
          exit-address-family
        exit
        router bgp 64496 vrf red
          bgp router-id {own}
          address-family ipv4 unicast
            redistribute connected
            label vpn export auto
            rd vpn export {own}:1
            rt vpn both 64496:1
            export vpn
            import vpn
          exit-address-family
        exit
        "
    );
    frr.start_daemon("bgpd", &config);
}
