//! The topology file: routers, links, the daemon's settings for them, and steps.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use toml::de::DeValue;

use super::plan::{AddressPlan, MAX_LINKS, MAX_ROUTERS};
use super::pseudowires;
use super::settings::Settings;
use super::topology::{Link, LinkIndex, Router, RouterIndex, Step, Topology};
use crate::config::value::{self, PositiveU32, Time};
use crate::config::{Config, ConfigError, Document, Field, printable, suggestion};
use crate::routing::is_fec;
use crate::wire::{Advertisement, Prefix};

type Result<T> = std::result::Result<T, ConfigError>;

const DEFAULT_COST: u32 = 10;
const DEFAULT_SETTLE_TIMEOUT: Duration = Duration::from_secs(30);
/// A name becomes part of a socket's path, which is short.
const MAX_NAME: usize = 32;
/// Every router has a route to each prefix of the lab.
const MAX_ROUTES: usize = 2_000_000;

// In each list the lab's own keys come first. The other keys go to the daemon as they are.
#[rustfmt::skip]
const TOP_KEYS: [&str; 10] = [
    "router", "link", "step", "settle-timeout",
    "labels", "policy", "timers", "discovery", "ping", "watch",
];
#[rustfmt::skip]
const ROUTER_KEYS: [&str; 13] = [
    "name", "prefixes",
    "router-id", "labels", "policy", "timers", "discovery", "ping", "watch", "neighbor", "lsp",
    "pseudowire", "vpls",
];
#[rustfmt::skip]
const LINK_KEYS: [&str; 7] = [
    "between", "cost",
    "advertisement", "hello-interval", "hello-hold", "atm", "frame-relay",
];

/// A network, and what is to happen to it.
#[derive(Debug)]
pub struct Scenario {
    pub topology: Topology,
    /// Each router's configuration, without its routes.
    pub configs: Vec<Config>,
    pub steps: Vec<Step>,
    pub settle_timeout: Duration,
}

impl Scenario {
    /// Checks a topology file. The addresses and ports here are never bound.
    pub fn check(text: &str, path: &Path) -> Result<()> {
        let plan = AddressPlan {
            block: [127, 1],
            ldp_port: 646,
            data_port: 6635,
            metrics_port: 9646,
        };
        Self::parse(text, path, plan).map(drop)
    }

    pub fn parse(text: &str, path: &Path, plan: AddressPlan) -> Result<Self> {
        // The settings are also copied for each router in turn, and then held as its configuration.
        let document = Document::parse_for_copies(text, path, 3)?;
        let root = document.root();
        let [routers, links, steps, settle_timeout, ..] = root.keys(TOP_KEYS)?;
        let mut topology = Topology::default();
        let routers = read_routers(&routers, &mut topology)?;
        let links = read_links(&links, &mut topology)?;

        let common = Settings::picked(&root, &TOP_KEYS[4..]);
        root.refuse_if(
            common.size() * routers.len() > Document::max_size(path)?,
            "with a copy for each router, the common settings pass the limit of a file's size; \
             shorten them, or give long filters only to the routers that need them",
        )?;
        let is_dual_stack = topology.is_dual_stack();
        let mut configs = Vec::new();
        let mut ids = BTreeSet::new();
        for (router, section) in routers.iter().enumerate() {
            let own = Settings::picked(section, &ROUTER_KEYS[2..]);
            let defaults = defaults(router, plan, is_dual_stack);
            let ends = topology.links_of(router);
            let ends = Vec::from_iter(ends.map(|end| (end.0, interface(&topology, end, plan))));
            let interfaces = ends.iter().map(|(link, text)| {
                Settings::supplied(text).under(&Settings::picked(&links[*link], &LINK_KEYS[2..]))
            });
            let settings = Settings::supplied(&defaults).under(&common).under(&own);
            let settings = settings.with_interfaces(interfaces);
            let config = settings.config(topology.name(router), &own, &document)?;
            let id = config.router_id;
            section.refuse_if(
                !ids.insert(id),
                format_args!("an earlier router is {id} too; give one of them another router-id"),
            )?;
            configs.push(config);
        }
        copy_lsp_settings(&mut topology, &configs);
        pseudowires::pair(&mut topology, &mut configs, &routers)?;

        let timeout = |field: &Field| field.read_with(|it| Time::<1, 3600, false>::deserialize(it));
        let mut future = topology.clone();
        Ok(Self {
            steps: steps.list(|section| read_step(section, &mut future))?,
            settle_timeout: (settle_timeout.optional(timeout)?).unwrap_or(DEFAULT_SETTLE_TIMEOUT),
            topology,
            configs,
        })
    }
}

/// The nth router's labels start at 100 n, so that a label shows which router gave it. Routes agree
/// within moments here, so a refused request need not wait long.
fn defaults(router: RouterIndex, plan: AddressPlan, is_dual_stack: bool) -> String {
    let address = is_dual_stack.then(|| plan.transport_address_v6(router));
    let ipv6 = address.map_or(String::new(), |it| format!("transport-address-v6 = '{it}'"));
    format!(
        r#"router-id = "{}"
        transport-address = "{}"
        {ipv6}
        port = {}
        labels.range = [{}, 1048575]
        timers.request-backoff = "100ms"
        timers.repair-deadline = "5s"
        routing.source = "static"
        switch.driver = "software"
        metrics.listen = "{}"
        web.listen = "127.0.0.1:0"
        runtime.shards = 1"#,
        AddressPlan::router_id(router),
        plan.transport_address(router),
        plan.ldp_port,
        100 * (router + 1),
        SocketAddr::from((plan.transport_address(router), plan.metrics_port)),
    )
}

/// The keys that the lab supplies for the interface that leads over `link` to `neighbor`.
fn interface(
    topology: &Topology,
    (link, neighbor): (LinkIndex, RouterIndex),
    plan: AddressPlan,
) -> String {
    let name = topology.interface_to(neighbor);
    let mut ends = plan.link_ends(link);
    ends.rotate_left(usize::from(topology.links[link].ends[0] == neighbor));
    let [local, remote] = ends;
    format!("name = '{name}'\nudp = {{ local = '{local}', remote = '{remote}' }}")
}

/// Copies into the topology those settings that bear on where LSPs run.
fn copy_lsp_settings(topology: &mut Topology, configs: &[Config]) {
    for (router, config) in topology.routers.iter_mut().zip(configs) {
        router.id = config.router_id;
        router.unrouted = config
            .transport_address_v6
            .map(|own| Prefix::host(own.into()));
        router.proxy_egress = config.policy.proxy_egress.clone();
    }
    let fecs: Vec<_> = topology.routers.iter().flat_map(Router::fecs).collect();
    for (router, config) in topology.routers.iter_mut().zip(configs) {
        let requested = (fecs.iter().copied()).filter(|&fec| config.policy.request.permits(fec));
        let configured = config.lsps.iter().map(|lsp| lsp.fec);
        router.wanted = requested.chain(configured).collect();
        let pinned = config.lsps.iter().filter(|lsp| lsp.pinned);
        router.pinned = pinned.map(|lsp| lsp.fec).collect();
    }
    for link in 0..topology.links.len() {
        let [near, far] = topology.links[link].ends;
        let ends = [[near, far], [far, near]]
            .map(|[router, neighbor]| configs[router].interface(&topology.interface_to(neighbor)));
        let ends = ends.iter().flatten();
        let on_demand = ends.filter(|it| it.advertisement == Advertisement::OnDemand);
        // Where the two ends differ, only ATM and Frame Relay links are on-demand (RFC 5036 3.5.3).
        if on_demand.clone().count() == 2 || on_demand.clone().any(|it| it.circuits.is_some()) {
            topology.links[link].advertisement = Advertisement::OnDemand;
        }
    }
}

fn read_routers<'a>(list: &Field<'a>, topology: &mut Topology) -> Result<Vec<Field<'a>>> {
    let sections = list.items()?;
    list.refuse_if(
        sections.is_empty(),
        r#"no routers; write router = ["a", "b"], or a [[router]] with a name for each"#,
    )?;
    list.refuse_if(
        sections.len() > MAX_ROUTERS,
        format_args!("too many routers; keep to {MAX_ROUTERS}"),
    )?;
    let mut names = BTreeSet::new();
    for (index, section) in sections.iter().enumerate() {
        let mut prefixes = BTreeSet::new();
        let name = if section.value().is_some_and(DeValue::is_str) {
            section.clone()
        } else {
            let [name, list, ..] = section.keys(ROUTER_KEYS)?;
            list.list(|field| field.unique(read_prefix(field)?, &mut prefixes))?;
            name
        };
        let name = name.unique(read_name(&name)?, &mut names)?;
        let router = Router::new(name, AddressPlan::router_id(index));
        topology.routers.push(Router { prefixes, ..router });
    }
    let fecs = topology.routers.iter().flat_map(Router::fecs).count();
    list.refuse_if(
        fecs * sections.len() > MAX_ROUTES,
        format_args!(
            "too many prefixes, since each router has a route to each; \
             keep routers times prefixes to {MAX_ROUTES}"
        ),
    )?;
    Ok(sections)
}

fn read_name<'a>(field: &Field<'a>) -> Result<&'a str> {
    let name = field.text()?;
    let allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    field.refuse_if(
        !(1..=MAX_NAME).contains(&name.len()) || !name.chars().all(allowed),
        format_args!(
            "\"{}\" cannot be a name; write 1 to {MAX_NAME} ASCII letters, digits, dots, - or _",
            printable(name)
        ),
    )?;
    Ok(name)
}

fn read_prefix(field: &Field) -> Result<Prefix> {
    let prefix = field.read_with(|it| value::prefix(it))?;
    field.refuse_if(
        !is_fec(prefix),
        "loopback, link-local, multicast and IPv4-mapped prefixes get no labels; write another",
    )?;
    Ok(prefix)
}

fn read_links<'a>(list: &Field<'a>, topology: &mut Topology) -> Result<Vec<Field<'a>>> {
    let sections = list.items()?;
    list.refuse_if(
        sections.len() > MAX_LINKS,
        format_args!("too many links; keep to {MAX_LINKS}"),
    )?;
    for section in &sections {
        let [between, cost, ..] = section.keys(LINK_KEYS)?;
        let ends = read_ends(&between, topology)?;
        between.refuse_if(
            topology.link_between(ends).is_some(),
            "these routers have a link already; keep one",
        )?;
        let cost = cost.optional(read_cost)?.unwrap_or(DEFAULT_COST);
        topology.links.push(Link::new(ends, cost));
    }
    Ok(sections)
}

fn read_cost(field: &Field) -> Result<u32> {
    field.read_with(|it| PositiveU32::deserialize(it))
}

fn read_router(field: &Field, topology: &Topology) -> Result<RouterIndex> {
    let name = field.text()?;
    let names: Vec<_> = (topology.routers.iter().map(|router| &*router.name)).collect();
    let position = names.iter().position(|&known| known == name);
    position.ok_or_else(|| {
        let (shown, fix) = (printable(name), suggestion(name, &names));
        field.error(format!("no router is named \"{shown}\"; {fix}"))
    })
}

fn read_ends(field: &Field, topology: &Topology) -> Result<[RouterIndex; 2]> {
    let wanted = r#"the names of two routers, such as ["a", "b"]"#;
    if !field.value().is_some_and(DeValue::is_array) {
        return Err(field.expected(wanted));
    }
    match field.list(|name| read_router(name, topology))?[..] {
        [near, far] if near != far => Ok([near, far]),
        _ => Err(field.error(format!("a link has two different ends; write {wanted}"))),
    }
}

fn read_link(field: &Field, topology: &Topology) -> Result<LinkIndex> {
    let link = topology.link_between(read_ends(field, topology)?);
    link.ok_or_else(|| field.error("these routers have no link; add it, or name two that have"))
}

fn read_detour([route, router, neighbor]: [&Field; 3], topology: &Topology) -> Result<Step> {
    let (fec, at) = (read_prefix(route)?, read_router(router, topology)?);
    let via = neighbor.optional(|field| read_router(field, topology))?;
    route.refuse_if(
        !fec.is_ipv4() && !topology.is_dual_stack(),
        "this lab runs IPv4 alone; give a router an IPv6 prefix",
    )?;
    router.refuse_if(
        topology.routers[at].fecs().any(|own| own == fec),
        "this router owns the prefix; name another",
    )?;
    neighbor.refuse_if(
        via.is_some_and(|via| topology.link_between([at, via]).is_none()),
        "no link leads to this router; name a neighbor",
    )?;
    Ok(Step::Route { fec, at, via })
}

/// Parses a typed step, which is written as in the file, with or without its braces.
pub fn parse_step(line: &str, topology: &Topology) -> Result<Step> {
    // The line may end in a comment.
    let text = match line.starts_with('{') {
        true => format!("step = [{line}\n]"),
        false => format!("step = [{{ {line}\n}}]"),
    };
    let document = Document::parse(&text, Path::new("input"))?;
    let [steps] = document.root().keys(["step"])?;
    match &steps.items()?[..] {
        [step] => read_step(step, &mut topology.clone()),
        _ => Err(steps.error("write one step to a line")),
    }
}

/// Reads a step and applies it to `topology`, to which the earlier steps have been applied.
fn read_step(section: &Field, topology: &mut Topology) -> Result<Step> {
    let [cut, restore, link, stop, start, route, cost, at, via] = section.keys([
        "cut", "restore", "link", "stop", "start", "route", "cost", "at", "via",
    ])?;
    let actions = [&cut, &restore, &link, &stop, &start, &route];
    let mut actions = actions.into_iter().filter(|action| action.is_set());
    let (Some(action), None) = (actions.next(), actions.next()) else {
        let fix = "give it one of cut, restore, stop, start, link with cost, or route with at";
        return Err(section.error(format!("a step does one thing; {fix}")));
    };
    cost.refuse_if(
        cost.is_set() && !link.is_set(),
        "a step does one thing; give cost a step of its own, with link",
    )?;
    for detail in [&at, &via] {
        detail.refuse_if(
            detail.is_set() && !route.is_set(),
            "a step does one thing; give this a step of its own, with route",
        )?;
    }
    let step = if route.is_set() {
        read_detour([&route, &at, &via], topology)?
    } else if cut.is_set() {
        Step::Cut(read_link(&cut, topology)?)
    } else if restore.is_set() {
        Step::Restore(read_link(&restore, topology)?)
    } else if link.is_set() {
        Step::Cost(read_link(&link, topology)?, read_cost(&cost)?)
    } else if stop.is_set() {
        Step::Stop(read_router(&stop, topology)?)
    } else {
        Step::Start(read_router(&start, topology)?)
    };
    let changes = topology.apply(step);
    let what = topology.describe(step);
    action.refuse_if(
        !changes,
        format_args!("to {what} changes nothing at this point; remove the step"),
    )?;
    Ok(step)
}
