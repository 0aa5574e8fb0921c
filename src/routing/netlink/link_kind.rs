//! What kind of device a link is, as its `RTM_NEWLINK` message says.

use libc::{ARPHRD_ETHER, ARPHRD_IPGRE, ARPHRD_LOOPBACK, IFLA_INFO_DATA, IFLA_INFO_KIND};
use libc::{IFLA_INFO_SLAVE_DATA, IFLA_INFO_SLAVE_KIND};

use netlink_packet_route::link::LinkFlags;

use crate::net::Medium;
use crate::net::netlink::{find, number};

const ARPHRD_IP6GRE: u16 = 823;
const IFLA_IPTUN_PROTO: u16 = 9;
/// `IFLA_VRF_TABLE` and `IFLA_VRF_PORT_TABLE` have the same number.
const IFLA_VRF_TABLE: u16 = 1;
const ANY_PROTOCOL: u8 = 0;
const MPLS_IN_IP: u8 = libc::IPPROTO_MPLS as u8;

pub struct LinkKind<'a> {
    hardware: u16,
    /// The name that `ip link add ... type` takes. It is empty for a physical device.
    driver: &'a [u8],
    settings: &'a [u8],
    /// The table of the VRF that the link is, or that it is a member of.
    pub vrf: Option<u32>,
}

impl<'a> LinkKind<'a> {
    /// `hardware` is the link's `ARPHRD_` type, and `info` is the value of `IFLA_LINKINFO`.
    pub fn new(hardware: u16, info: &'a [u8]) -> Self {
        let driver = find(info, IFLA_INFO_KIND).unwrap_or_default();
        let vrf = |kind, settings| match find(info, kind)? {
            b"vrf\0" => number(find(find(info, settings)?, IFLA_VRF_TABLE)?),
            _ => None,
        };
        Self {
            vrf: vrf(IFLA_INFO_KIND, IFLA_INFO_DATA)
                .or_else(|| vrf(IFLA_INFO_SLAVE_KIND, IFLA_INFO_SLAVE_DATA)),
            hardware,
            driver: driver.strip_suffix(b"\0").unwrap_or(driver),
            settings: find(info, IFLA_INFO_DATA).unwrap_or_default(),
        }
    }

    /// The kernel accepts an MPLS route over any device, and then drops the packets that the
    /// device cannot frame. An unknown device therefore counts as one that carries only IP.
    pub fn carries_mpls(&self) -> bool {
        match self.driver {
            b"ipip" | b"sit" | b"ip6tnl" => matches!(
                find(self.settings, IFLA_IPTUN_PROTO),
                Some([ANY_PROTOCOL | MPLS_IN_IP])
            ),
            // These devices look like Ethernet, but they switch packets by their IP addresses.
            b"ipvlan" | b"ipvtap" | b"vrf" => false,
            _ => matches!(
                self.hardware,
                ARPHRD_ETHER | ARPHRD_LOOPBACK | ARPHRD_IPGRE | ARPHRD_IP6GRE
            ),
        }
    }

    /// A link that cannot carry labels counts as `Broadcast`, so that nothing is assumed of it.
    pub fn medium(&self, flags: LinkFlags) -> Medium {
        // A GRE tunnel to a multicast group has both flags.
        let ends = flags & (LinkFlags::Pointopoint | LinkFlags::Broadcast);
        match self.hardware {
            _ if !self.carries_mpls() => Medium::Broadcast,
            _ if ends == LinkFlags::Pointopoint => Medium::PointToPoint,
            // Other tunnels without a `remote` find the far end in an IP header, so they can send
            // no labelled packet.
            ARPHRD_IPGRE | ARPHRD_IP6GRE if ends.is_empty() => Medium::Multipoint,
            ARPHRD_ETHER if !flags.contains(LinkFlags::Multicast) => Medium::Multipoint,
            _ => Medium::Broadcast,
        }
    }
}

#[cfg(test)]
mod tests {
    use libc::{ARPHRD_NONE, ARPHRD_SIT, ARPHRD_TUNNEL};

    use super::*;

    #[test]
    fn a_link_is_point_to_point_or_multipoint_only_if_labels_can_cross_it_so() {
        let [one, all, groups] = [
            LinkFlags::Pointopoint,
            LinkFlags::Broadcast,
            LinkFlags::Multicast,
        ];
        let none = LinkFlags::empty();
        for (hardware, driver, flags, expected) in [
            (ARPHRD_ETHER, "veth", all | groups, Medium::Broadcast),
            (ARPHRD_ETHER, "vxlan", all, Medium::Multipoint),
            (ARPHRD_IPGRE, "gre", one, Medium::PointToPoint),
            (ARPHRD_IPGRE, "gre", one | all, Medium::Broadcast),
            (ARPHRD_IPGRE, "gre", none, Medium::Multipoint),
            (ARPHRD_IP6GRE, "ip6gre", groups, Medium::Multipoint),
            (ARPHRD_TUNNEL, "ipip", one, Medium::PointToPoint),
            (ARPHRD_TUNNEL, "ipip", none, Medium::Broadcast),
            (ARPHRD_NONE, "wireguard", one, Medium::Broadcast),
            (ARPHRD_LOOPBACK, "", none, Medium::Broadcast),
        ] {
            let [length, kind] = [5, IFLA_IPTUN_PROTO].map(u16::to_ne_bytes);
            let link = LinkKind {
                hardware,
                driver: driver.as_bytes(),
                vrf: None,
                settings: &[length, kind, [ANY_PROTOCOL, 0], [0, 0]].concat(),
            };
            assert_eq!(link.medium(flags), expected, "{driver} {flags:?}");
        }
    }

    #[test]
    fn only_a_device_that_can_frame_mpls_carries_it() {
        for (hardware, driver, protocol, expected) in [
            (ARPHRD_ETHER, "", None, true),
            (ARPHRD_ETHER, "veth", None, true),
            (ARPHRD_ETHER, "tun", None, true),
            (ARPHRD_IPGRE, "gre", None, true),
            (ARPHRD_TUNNEL, "ipip", Some(0), true),
            (ARPHRD_TUNNEL, "ipip", Some(137), true),
            (ARPHRD_TUNNEL, "ipip", Some(4), false),
            (ARPHRD_SIT, "sit", Some(41), false),
            (ARPHRD_TUNNEL, "vti", None, false),
            (ARPHRD_ETHER, "ipvlan", None, false),
            (ARPHRD_NONE, "tun", None, false),
            (ARPHRD_NONE, "wireguard", None, false),
        ] {
            let [length, kind] = [5, IFLA_IPTUN_PROTO].map(u16::to_ne_bytes);
            let settings = protocol.map(|it| [length, kind, [it, 0], [0, 0]].concat());
            let link = LinkKind {
                hardware,
                driver: driver.as_bytes(),
                vrf: None,
                settings: settings.as_deref().unwrap_or_default(),
            };
            assert_eq!(link.carries_mpls(), expected, "{driver} {protocol:?}");
        }
    }
}
