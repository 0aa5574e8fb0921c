//! The description of a network: its routers' settings, its links, and the routes that follow.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use crate::config::Config;
use crate::wire::{Family, Prefix};

/// These timers are short, so that every retry fires within `Network::settle`.
const TIMERS: &str = r#"
[timers]
next-hop-retry = "200ms"
repair-deadline = "4s"
request-backoff = "500ms"
keepalive = "15s"
"#;

/// The reconnect time and the recovery time of a graceful restart. It is longer than a hold time.
pub const RESTART_TIME: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, Default)]
pub struct Router {
    /// The body of `[labels]`, and any sections after it.
    pub settings: String,
    pub shards: usize,
    /// Whether the router has both families, and not only the plan's.
    pub dual_stack: bool,
    /// Whether the router restarts gracefully. Otherwise it only helps its peers to do so.
    pub preserves: bool,
}

#[derive(Clone, Debug)]
pub struct Link {
    pub ends: [usize; 2],
    /// Further keys of the `[[interface]]` at both ends.
    pub settings: String,
    pub cost: u32,
    pub delay: Duration,
    pub up: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// Whether the links and the sessions are IPv6.
    pub over_ipv6: bool,
    /// Whether the timers of repairs and retries have their defaults. Otherwise they are short.
    pub has_default_timers: bool,
    pub routers: Vec<Router>,
    pub links: Vec<Link>,
    /// Each FEC, and its egress router.
    pub fecs: BTreeMap<Prefix, usize>,
    /// The LSPs that routers want for themselves.
    pub wanted: BTreeSet<(usize, Prefix)>,
    /// The further keys of each `[[pseudowire]]`, by its router, its peer and its ID.
    pub pseudowires: BTreeMap<(usize, usize, u32), String>,
    /// The LSPs that are pinned whenever they are wanted.
    pub pinned: BTreeSet<(usize, Prefix)>,
}

pub fn router_id(router: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, 0, router as u8 + 1)
}

pub fn ipv6_transport(router: usize) -> Ipv6Addr {
    Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, router as u16 + 1)
}

/// The router that has this ID or address.
pub fn router_of(address: impl Into<IpAddr>) -> usize {
    owner_of(address.into()).1
}

pub fn name(router: usize) -> char {
    (b'A' + router as u8).into()
}

pub fn fec(number: usize) -> Prefix {
    format!("192.0.2.{number}/32").parse().unwrap()
}

pub fn ipv6_fec(number: usize) -> Prefix {
    format!("2001:db8:f::{number}/128").parse().unwrap()
}

pub fn link_address(link: usize, router: usize) -> IpAddr {
    Ipv4Addr::new(10, 1, link as u8, router as u8 + 1).into()
}

/// The link and the router that have this address.
pub fn owner_of(address: IpAddr) -> (usize, usize) {
    let [link, host] = match address {
        IpAddr::V4(address) => [2, 3].map(|at| usize::from(address.octets()[at])),
        IpAddr::V6(address) => [6, 7].map(|at| usize::from(address.segments()[at])),
    };
    (link, host - 1)
}

impl Link {
    fn other_end(&self, router: usize) -> Option<usize> {
        let [a, b] = self.ends;
        self.ends.contains(&router).then(|| a + b - router)
    }
}

impl Plan {
    /// Routers with the same settings, in a row.
    pub fn row(count: usize, settings: &str) -> Self {
        let mut plan = Self::default();
        for router in 0..count {
            plan.add_router(settings);
            if router > 0 {
                plan.join(router - 1, router, "");
            }
        }
        plan
    }

    pub fn add_router(&mut self, settings: &str) -> &mut Router {
        let settings = settings.into();
        self.routers.push_mut(Router {
            settings,
            shards: 1,
            dual_stack: false,
            preserves: false,
        })
    }

    pub fn join(&mut self, a: usize, b: usize, settings: &str) -> &mut Link {
        self.links.push_mut(Link {
            ends: [a, b],
            settings: settings.into(),
            cost: 1,
            delay: Duration::from_millis(1),
            up: true,
        })
    }

    /// The router's links, by number, each with the router at its other end.
    pub fn links_of(&self, router: usize) -> impl Iterator<Item = (usize, usize)> {
        let links = self.links.iter().enumerate();
        links.filter_map(move |(number, link)| Some((number, link.other_end(router)?)))
    }

    /// The address family of the links and the sessions.
    pub fn family(&self) -> Family {
        match self.over_ipv6 {
            true => Family::Ipv6,
            false => Family::Ipv4,
        }
    }

    pub fn transport(&self, router: usize) -> IpAddr {
        match self.family() {
            Family::Ipv4 => router_id(router).into(),
            Family::Ipv6 => ipv6_transport(router).into(),
        }
    }

    pub fn address(&self, link: usize, router: usize) -> IpAddr {
        let (link_part, host) = (link as u16, router as u16 + 1);
        match self.family() {
            Family::Ipv4 => link_address(link, router),
            Family::Ipv6 => Ipv6Addr::new(0x2001, 0xdb8, 1, 0, 0, 0, link_part, host).into(),
        }
    }

    pub fn config(&self, router: usize) -> Config {
        let Router {
            settings,
            shards,
            dual_stack,
            preserves,
        } = &self.routers[router];
        let transport = format!("transport-address-v6 = '{}'\n", ipv6_transport(router));
        let ipv6 = match (dual_stack, self.family()) {
            (true, _) => transport,
            (false, Family::Ipv6) => transport + "address-families = ['ipv6']\n",
            (false, Family::Ipv4) => String::new(),
        };
        let timers = if self.has_default_timers { "" } else { TIMERS };
        // Short labels keep the expected conversations readable.
        let range = match settings.contains("range = ") {
            true => "",
            false => "range = [16, 1048575]",
        };
        let mut text = format!(
            "router-id = \"{}\"\nrouting.source = \"static\"\nswitch.driver = \"software\"\n\
             runtime.shards = {shards}\n{ipv6}{timers}[labels]\n{range}\n{settings}\n",
            router_id(router)
        );
        for (link, peer) in self.links_of(router) {
            let [local, remote] =
                [router, peer].map(|end| SocketAddr::new(self.address(link, end), 6635));
            let settings = &self.links[link].settings;
            writeln!(
                text,
                "[[interface]]\nname = \"link{link}\"\n{settings}\n\
                 udp = {{ local = \"{local}\", remote = \"{remote}\" }}"
            )
            .unwrap();
        }
        for (&(_, peer, id), keys) in self.pseudowires.iter().filter(|it| it.0.0 == router) {
            let peer = router_id(peer);
            text += &format!(
                "[[pseudowire]]\nname = 'pw{id}'\nattach = 'port{id}'\npeer = '{peer}'\n\
                 id = {id}\n{keys}\n"
            );
        }
        let config = Config::parse(&text, "simulated.toml");
        let mut config = config.unwrap_or_else(|error| panic!("{error}\n{text}"));
        // A file could not ask this of the software driver, whose place `TestDriver` takes.
        let restart = &mut config.graceful_restart;
        restart.enabled = *preserves;
        (restart.reconnect_time, restart.recovery_time) = (RESTART_TIME, RESTART_TIME);
        config
    }

    /// Whether the router runs the FEC's family. The shortest paths do not depend on this.
    pub fn carries(&self, router: usize, fec: Prefix) -> bool {
        fec.family() == self.family() || self.routers[router].dual_stack
    }

    /// The routers at which a pinned LSP for the FEC starts.
    pub fn pinning(&self, fec: Prefix) -> impl Iterator<Item = usize> {
        let both = self.pinned.intersection(&self.wanted);
        both.filter_map(move |&(router, other)| (other == fec).then_some(router))
    }

    fn distances_to(&self, egress: usize) -> Vec<Option<u32>> {
        let mut distances = vec![None; self.routers.len()];
        distances[egress] = Some(0);
        for _ in &self.routers {
            for link in self.links.iter().filter(|link| link.up) {
                for [near, far] in [link.ends, [link.ends[1], link.ends[0]]] {
                    let through = distances[near].map(|distance| distance + link.cost);
                    distances[far] = distances[far].into_iter().chain(through).min();
                }
            }
        }
        distances
    }

    /// The links of the shortest paths, with their far ends; none at the egress.
    pub fn next_hops(&self, router: usize, fec: Prefix) -> Option<Vec<(usize, usize)>> {
        let distances = self.distances_to(*self.fecs.get(&fec)?);
        let own = distances[router].filter(|_| self.carries(router, fec))?;
        let is_next = |&(link, peer): &(usize, usize)| {
            let link = &self.links[link];
            link.up && distances[peer].is_some_and(|distance| distance + link.cost == own)
        };
        Some(self.links_of(router).filter(is_next).collect())
    }

    pub fn routes(&self, router: usize) -> BTreeMap<Prefix, Vec<IpAddr>> {
        let gateway = |(link, peer)| self.address(link, peer);
        let route = |&fec| {
            Some((
                fec,
                self.next_hops(router, fec)?
                    .into_iter()
                    .map(gateway)
                    .collect(),
            ))
        };
        self.fecs.keys().filter_map(route).collect()
    }
}
