//! A random tree of routers, and random routing tables for them.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fastrand::Rng;
use ipnet::IpNet;

use crate::harness::{Host, link};

const ROUTERS: [(&str, &str); 4] = [
    ("r1", "10.0.0.1"),
    ("r2", "10.0.0.2"),
    ("r3", "10.0.0.3"),
    ("r4", "10.0.0.4"),
];
const SITES: usize = 10;
const BLACKHOLE: &str = "blackhole";

/// For each router, its prefixes, each with the further arguments of `ip route add`.
pub type Table = Vec<BTreeSet<(IpNet, String)>>;

/// A router is an index into `hosts`.
pub struct Network {
    pub hosts: Vec<Host>,
    /// Each router but the first is linked to an earlier one, by a link that has its own number. A
    /// second link beside it has IPv4 and no LDP.
    parents: Vec<usize>,
    /// Addresses that lie close together, each with the router that has it.
    sites: Vec<(IpAddr, usize)>,
    installed: RefCell<Table>,
}

/// The site addresses differ only in four bits, so that their prefixes nest often.
fn site_address(is_ipv6: bool, bits: u8) -> IpAddr {
    match is_ipv6 {
        true => Ipv6Addr::new(0x2001, 0xdb8, 0xf00 + u16::from(bits), 0, 0, 0, 0, 1).into(),
        false => Ipv4Addr::new(198, 18, bits, 1).into(),
    }
}

fn loopbacks(router: usize) -> [IpAddr; 2] {
    let texts = [
        ROUTERS[router].1.into(),
        format!("2001:db8::{}", router + 1),
    ];
    texts.map(|text: String| text.parse().unwrap())
}

/// The next hop on the link without LDP.
fn plain_way(router: usize, neighbor: usize) -> String {
    format!("via 10.{}.1.{}", router.max(neighbor), neighbor + 1)
}

impl Network {
    pub fn new(rng: &mut Rng) -> Self {
        let count = rng.usize(3..=4);
        let hosts = ROUTERS[..count]
            .iter()
            .map(|&(name, id)| Host::new(name, id));
        let parent = |router: usize| router.saturating_sub(1 + usize::from(rng.u8(..4) == 0));
        let parents = (0..count).map(parent).collect();
        let sites = [false, true].into_iter().flat_map(|is_ipv6| {
            let chosen = rng.choose_multiple(0..16, SITES).into_iter();
            Vec::from_iter(chosen.map(|bits| (site_address(is_ipv6, bits), rng.usize(..count))))
        });
        let this = Self {
            sites: sites.collect(),
            hosts: hosts.collect(),
            parents,
            installed: RefCell::new(vec![BTreeSet::new(); count]),
        };
        for host in &this.hosts {
            let settings = "cd /proc/sys/net
                echo 1 | tee ipv4/ip_forward ipv6/conf/all/forwarding ipv4/udp_l3mdev_accept
                echo 0 >ipv6/conf/default/accept_dad";
            let filter = [0, 1, 1, 2][rng.usize(..4)];
            let settings = format!("{settings}\necho {filter} >ipv4/conf/all/rp_filter");
            host.run(&["sh", "-ec", &settings]);
        }
        for (router, &parent) in this.parents.iter().enumerate().skip(1) {
            let address = |end: usize| format!("10.{router}.0.{}/24", end + 1);
            let (near, far) = (&this.hosts[router], &this.hosts[parent]);
            link((near, &address(router)), (far, &address(parent)));
            let address = |end: usize| format!("10.{router}.1.{}/24", end + 1);
            let far_end = format!("plain{router}-end");
            near.stub(&format!("plain{router}"), &address(router));
            near.move_link(&far_end, far);
            far.ip(&format!("address add {} dev {far_end}", address(parent)));
            far.ip(&format!("link set {far_end} up"));
        }
        (0..count).for_each(|router| this.configure(router, rng));
        this
    }

    /// Gives the router its addresses and nexthop objects, its routes to the other routers, and a
    /// VRF that has addresses which belong to other routers.
    fn configure(&self, router: usize, rng: &mut Rng) {
        let mut commands = vec![
            format!("address add {} dev lo", loopbacks(router)[1]),
            "link add stub up type dummy".into(),
            "link add red up type vrf table 10".into(),
            "link add customer up master red type dummy".into(),
        ];
        for neighbor in self.neighbors(router) {
            let (name, link, own) = (ROUTERS[neighbor].0, router.max(neighbor), router + 1);
            let [ipv4, ipv6] = [false, true].map(|it| self.way(router, neighbor, it, 0));
            commands.extend([
                format!("address add 10.{link}.0.1{own}/24 dev {name}"),
                format!("address add fe80::{own}/64 dev {name}"),
                format!("address add fe80::1{own}/64 dev {name}"),
                format!("nexthop add id 4{neighbor} {ipv4}"),
                format!("nexthop add id 6{neighbor} {ipv6}"),
            ]);
        }
        for (address, owner) in self.destinations() {
            if owner != router && rng.u8(..5) == 0 {
                commands.push(format!("address add {address} dev customer"));
            } else if owner == router && !loopbacks(router).contains(&address) {
                commands.push(format!("address add {address} dev stub"));
            }
            if owner != router && loopbacks(owner).contains(&address) {
                let next = self.toward(router, owner);
                // Probes come from these addresses by either link, and must pass a strict filter.
                let way = match address.is_ipv6() {
                    true => self.way(router, next, true, 0),
                    false => self.both_links(router, next),
                };
                commands.push(format!("route add {address} proto ospf {way}"));
            }
        }
        assert_eq!(self.hosts[router].ip_batch(commands), "");
    }

    /// Every address that a probe can reach, with the router that has it.
    pub fn destinations(&self) -> impl Iterator<Item = (IpAddr, usize)> {
        let routers = 0..self.hosts.len();
        let loopbacks = routers.flat_map(|router| loopbacks(router).map(|it| (it, router)));
        loopbacks.chain(self.sites.iter().copied())
    }

    pub fn interfaces(&self, router: usize) -> Vec<&'static str> {
        self.neighbors(router).map(|it| ROUTERS[it].0).collect()
    }

    fn neighbors(&self, router: usize) -> impl Iterator<Item = usize> {
        let is_linked = move |&other: &usize| {
            other != router && self.parents[router.max(other)] == router.min(other)
        };
        (0..self.hosts.len()).filter(is_linked)
    }

    /// The neighbor of `from` on the path to `to`.
    fn toward(&self, from: usize, to: usize) -> usize {
        let mut ancestors =
            std::iter::successors(Some(to), |&it| (it > 0).then(|| self.parents[it]));
        let child = ancestors.find(|&it| it > 0 && self.parents[it] == from);
        child.unwrap_or(self.parents[from])
    }

    /// A next hop by one of the two addresses that a neighbor has in each family.
    fn way(&self, router: usize, neighbor: usize, is_ipv6: bool, which: usize) -> String {
        let (name, host) = (ROUTERS[neighbor].0, 10 * which + neighbor + 1);
        match is_ipv6 {
            true => format!("via inet6 fe80::{host} dev {name}"),
            false => format!("via 10.{}.0.{host} dev {name}", router.max(neighbor)),
        }
    }

    /// Two IPv4 next hops to a neighbor, of which only one has LDP.
    fn both_links(&self, router: usize, neighbor: usize) -> String {
        let labelled = self.way(router, neighbor, false, 0);
        format!("nexthop {labelled} nexthop {}", plain_way(router, neighbor))
    }

    /// Prefixes of random lengths around the sites, each of which only some routers have.
    pub fn random_table(&self, rng: &mut Rng) -> Table {
        let mut table = vec![BTreeSet::new(); self.hosts.len()];
        let mut seen = BTreeSet::new();
        for &(address, owner) in self.sites.iter().chain(&self.sites) {
            let host = IpNet::from(address).prefix_len();
            let subnet = if address.is_ipv6() { 48 } else { 24 };
            let length = match rng.u8(..10) {
                0 => 0,
                1 | 2 => host,
                _ => subnet - rng.u8(..5),
            };
            let prefix = IpNet::new_assert(address, length).trunc();
            if seen.insert(prefix) {
                for (router, routes) in table.iter_mut().enumerate() {
                    let route = self.random_route(router, prefix, owner, rng);
                    routes.extend(route.map(|route| (prefix, route)));
                }
            }
        }
        table
    }

    fn random_route(
        &self,
        router: usize,
        prefix: IpNet,
        owner: usize,
        rng: &mut Rng,
    ) -> Option<String> {
        if router == owner {
            return Some("dev stub".into());
        }
        let (next, is_ipv6) = (self.toward(router, owner), prefix.addr().is_ipv6());
        let way = |which| self.way(router, next, is_ipv6, which);
        let source = loopbacks(router)[usize::from(is_ipv6)];
        Some(match rng.u8(..20) {
            0..=3 => return None,
            4 | 5 => format!("{} proto bgp", way(0)),
            6 => BLACKHOLE.into(),
            7 => self.way(router, next, true, 0),
            8 => format!("nexthop {} weight 3 nexthop {}", way(0), way(1)),
            9 | 10 => format!("nhid {}{next}", if is_ipv6 { 6 } else { 4 }),
            11 => format!("{} src {source} mtu 1400", way(0)),
            12 | 13 if !is_ipv6 => plain_way(router, next),
            14 | 15 if !is_ipv6 => self.both_links(router, next),
            _ => format!("{} proto ospf", way(0)),
        })
    }

    /// Changes the routers' routes to those of `table`.
    pub fn install(&self, table: &Table) {
        let old = self.installed.replace(table.clone());
        for ((host, old), new) in self.hosts.iter().zip(&old).zip(table) {
            // The metric keeps these routes apart from those that the kernel makes for addresses.
            let deletion = |(prefix, _): &(_, _)| format!("route delete {prefix} metric 50");
            let addition = |(prefix, way): &(_, String)| match way.as_str() {
                BLACKHOLE => format!("route add blackhole {prefix} metric 50"),
                _ => format!("route add {prefix} metric 50 {way}"),
            };
            let deletions = old.difference(new).map(deletion);
            let additions = new.difference(old).map(addition);
            assert_eq!(host.ip_batch(deletions.chain(additions)), "");
        }
    }
}
