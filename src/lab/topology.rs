//! A network as a graph, and the steps that change it. Nothing here runs.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use crate::config::Filter;
use crate::wire::{Advertisement, Prefix};

/// An index into [`Topology::routers`].
pub type RouterIndex = usize;
/// An index into [`Topology::links`].
pub type LinkIndex = usize;

#[derive(Clone, Debug, Default)]
pub struct Topology {
    pub routers: Vec<Router>,
    /// Any two routers have at most one link.
    pub links: Vec<Link>,
}

#[derive(Clone, Debug, smart_default::SmartDefault)]
pub struct Router {
    pub name: String,
    #[default(Ipv4Addr::UNSPECIFIED)]
    pub id: Ipv4Addr,
    /// The prefixes that the router owns besides its ID. Other routers may own them too.
    pub prefixes: BTreeSet<Prefix>,
    /// The router's IPv6 transport address, to which no other router has a route.
    pub unrouted: Option<Prefix>,
    pub proxy_egress: Filter,
    /// The FECs for which the router asks on-demand neighbors.
    pub wanted: BTreeSet<Prefix>,
    pub pinned: BTreeSet<Prefix>,
    /// The far ends of the router's pseudowires, with which it has targeted sessions.
    pub targets: BTreeSet<RouterIndex>,
    /// Next hops that a step has put in place of the shortest path.
    pub detours: BTreeMap<Prefix, RouterIndex>,
    #[default(true)]
    pub running: bool,
}

#[derive(Clone, Debug)]
pub struct Link {
    pub ends: [RouterIndex; 2],
    /// The cost is at least 1, and the same in both directions.
    pub cost: u32,
    /// The mode that the link's session negotiates.
    pub advertisement: Advertisement,
    pub cut: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Cut(LinkIndex),
    Restore(LinkIndex),
    Cost(LinkIndex, u32),
    Stop(RouterIndex),
    Start(RouterIndex),
    /// Without `via`, the FEC goes back to its shortest path.
    Route {
        fec: Prefix,
        at: RouterIndex,
        via: Option<RouterIndex>,
    },
}

impl Router {
    pub fn new(name: &str, id: Ipv4Addr) -> Self {
        Self {
            name: name.to_owned(),
            id,
            ..Self::default()
        }
    }

    /// The FECs that the router owns.
    pub fn fecs(&self) -> impl Iterator<Item = Prefix> {
        let own = Prefix::host(self.id.into());
        self.prefixes.iter().copied().chain([own])
    }
}

impl Link {
    pub fn new(ends: [RouterIndex; 2], cost: u32) -> Self {
        Self {
            ends,
            cost,
            advertisement: Advertisement::Unsolicited,
            cut: false,
        }
    }

    /// The router across from `near`, if the link ends there.
    pub fn far_end(&self, near: RouterIndex) -> Option<RouterIndex> {
        let side = self.ends.iter().position(|&end| end == near)?;
        Some(self.ends[1 - side])
    }
}

impl Topology {
    pub fn name(&self, router: RouterIndex) -> &str {
        &self.routers[router].name
    }

    pub fn router_with_id(&self, id: Ipv4Addr) -> Option<RouterIndex> {
        self.routers.iter().position(|router| router.id == id)
    }

    /// If any router owns an IPv6 prefix, all of them run both families.
    pub fn is_dual_stack(&self) -> bool {
        let mut prefixes = self.routers.iter().flat_map(|router| &router.prefixes);
        prefixes.any(|prefix| !prefix.is_ipv4())
    }

    /// What a router calls its interface to `neighbor`.
    pub fn interface_to(&self, neighbor: RouterIndex) -> String {
        format!("to-{}", self.name(neighbor))
    }

    /// Each link of `router`, up or not, with the neighbor at its far end.
    pub fn links_of(&self, router: RouterIndex) -> impl Iterator<Item = (LinkIndex, RouterIndex)> {
        let links = self.links.iter().enumerate();
        links.filter_map(move |(index, link)| Some((index, link.far_end(router)?)))
    }

    pub fn link_between(&self, [near, far]: [RouterIndex; 2]) -> Option<LinkIndex> {
        let joins = |link: &Link| link.far_end(near) == Some(far);
        self.links.iter().position(joins)
    }

    /// A link goes down with either of its routers, as a cable loses carrier.
    pub fn is_up(&self, link: LinkIndex) -> bool {
        let Link { ends, cut, .. } = self.links[link];
        !cut && ends.iter().all(|&end| self.routers[end].running)
    }

    pub fn links_up(&self) -> impl Iterator<Item = &Link> {
        let up = (0..self.links.len()).filter(|&link| self.is_up(link));
        up.map(|link| &self.links[link])
    }

    /// Each pair of routers that a link or a pseudowire joins, and whether they should have a session.
    pub fn sessions(&self) -> impl Iterator<Item = ([RouterIndex; 2], bool)> {
        let is_targeted = |[near, far]: [RouterIndex; 2]| {
            let [near_router, far_router] = [near, far].map(|end| &self.routers[end]);
            near_router.targets.contains(&far) && near_router.running && far_router.running
        };
        let links = self.links.iter().enumerate();
        let linked =
            links.map(move |(index, it)| (it.ends, self.is_up(index) || is_targeted(it.ends)));
        let routers = self.routers.iter().enumerate();
        let pairs =
            routers.flat_map(|(near, it)| it.targets.range(near..).map(move |&far| [near, far]));
        let remote = pairs.filter(|&ends| self.link_between(ends).is_none());
        linked.chain(remote.map(move |ends| (ends, is_targeted(ends))))
    }

    /// Returns whether anything changed.
    pub fn apply(&mut self, step: Step) -> bool {
        fn set<T: PartialEq + Copy>(place: &mut T, value: T) -> bool {
            std::mem::replace(place, value) != value
        }
        match step {
            Step::Cut(link) => set(&mut self.links[link].cut, true),
            Step::Restore(link) => set(&mut self.links[link].cut, false),
            Step::Cost(link, cost) => set(&mut self.links[link].cost, cost),
            Step::Stop(router) => set(&mut self.routers[router].running, false),
            Step::Start(router) => set(&mut self.routers[router].running, true),
            Step::Route { fec, at, via } => {
                let detours = &mut self.routers[at].detours;
                let old = detours.remove(&fec);
                detours.extend(via.map(|via| (fec, via)));
                old != via
            }
        }
    }

    pub fn describe(&self, step: Step) -> String {
        let link = |link: LinkIndex| {
            let [near, far] = self.links[link].ends.map(|end| self.name(end));
            format!("the link between {near} and {far}")
        };
        match step {
            Step::Cut(index) => format!("cut {}", link(index)),
            Step::Restore(index) => format!("restore {}", link(index)),
            Step::Cost(index, cost) => format!("set the cost of {} to {cost}", link(index)),
            Step::Stop(router) => format!("stop {}", self.name(router)),
            Step::Start(router) => format!("start {}", self.name(router)),
            Step::Route { fec, at, via } => {
                let way = via.map_or("its shortest path", |via| self.name(via));
                format!("route {fec} at {} by way of {way}", self.name(at))
            }
        }
    }
}
