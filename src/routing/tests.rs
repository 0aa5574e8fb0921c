//! The actor with static routes and virtual links, under paused time.

use std::mem;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Mutex;
use std::time::Duration;

use actix::{Actor, Addr, Context, Handler};

use super::outbox::{BATCH, IN_FLIGHT};
use super::topology::needs_kernel;
use super::*;
use crate::config::Config;
use crate::runtime::reload::{Prepare, Reconfigure};
use crate::testkit::paused_time::simulate;

const ROUTER: &str = "router-id = '127.0.9.1'
    routing.source = 'static'
    switch.driver = 'software'
    interface = [
        { name = 'east', udp = { local = '127.1.0.1:6635', remote = '127.1.0.2:6635' } },
        { name = 'west', udp = { local = '127.2.0.1:6635', remote = '127.2.0.2:6635' } },
    ]\n";
const EAST: IpAddr = IpAddr::V4(Ipv4Addr::new(127, 1, 0, 2));

/// Each change as its prefix and the interfaces that it leaves by, sorted.
pub(super) fn describe(changes: &[RouteChange]) -> Vec<String> {
    let line = |(prefix, route): &RouteChange| match route.as_deref() {
        Some(Route::Excluded(Exclusion::Discard)) => format!("{prefix} discard"),
        Some(Route::Excluded(exclusion)) => format!("{prefix} {exclusion:?}"),
        Some(Route::OverNarrowLsp(_, options)) => {
            let mtus = options.copied_hops.iter().map(|hop| hop.mtu);
            format!("{prefix} copy {:?}", Vec::from_iter(mtus))
        }
        None => format!("{prefix} gone"),
        Some(Route::Local) => format!("{prefix} local"),
        Some(Route::Via(via)) => {
            let names: Vec<_> = via.next_hops.iter().map(|hop| &*hop.interface).collect();
            let end = if via.longer_routes == LongerRoutes::Diverge {
                " ends"
            } else {
                ""
            };
            format!("{prefix} {}{end}", names.join(" "))
        }
    };
    let mut lines: Vec<_> = changes.iter().map(line).collect();
    lines.sort();
    lines
}

/// Keeps what it is sent, permits included, until the test takes it.
struct Inbox<M>(Arc<Mutex<Vec<M>>>);

impl<M: 'static> Actor for Inbox<M> {
    type Context = Context<Self>;
}

impl<M: Message<Result = ()> + 'static> Handler<M> for Inbox<M> {
    type Result = ();

    fn handle(&mut self, message: M, _: &mut Self::Context) {
        self.0.lock().unwrap().push(message);
    }
}

struct Fixture {
    routing: Addr<Routing>,
    shards: Vec<Arc<Mutex<Vec<RouteBatch>>>>,
    interfaces: Arc<Mutex<Vec<Interfaces>>>,
}

impl Fixture {
    fn start(rest: &str, shards: usize) -> Self {
        let config = Config::parse(&format!("{ROUTER}{rest}"), "test").unwrap();
        let shards: Vec<_> = (0..shards).map(|_| Arc::default()).collect();
        let interfaces = Arc::default();
        let inboxes = shards.iter().map(|kept| Inbox(Arc::clone(kept)).start());
        let recipients = inboxes.map(Addr::recipient).collect();
        let watcher = Inbox(Arc::clone(&interfaces)).start().recipient();
        let routing = Routing::new(
            Arc::new(config),
            Default::default(),
            recipients,
            vec![watcher],
        );
        Self {
            routing: routing.unwrap().start(),
            shards,
            interfaces,
        }
    }

    /// What each shard hears from now until the actor is idle.
    async fn drain(&self) -> Vec<Vec<RouteChange>> {
        let mut heard = vec![Vec::new(); self.shards.len()];
        for _ in 0..1000 {
            quiet().await;
            if self.routing.send(IsIdle).await.unwrap() {
                return heard;
            }
            for (shard, heard) in self.shards.iter().zip(&mut heard) {
                let batches = mem::take(&mut *shard.lock().unwrap());
                heard.extend(batches.into_iter().flat_map(|batch| batch.changes));
            }
        }
        panic!("routing never became idle");
    }

    async fn changes(&self) -> Vec<String> {
        describe(&self.drain().await.concat())
    }

    async fn change(&self, routes: Vec<(Prefix, Option<Vec<IpAddr>>)>) -> Result<(), Error> {
        let gateways = |via: Vec<IpAddr>| via.into_iter().map(Into::into).collect();
        let routes = routes.into_iter().map(|(to, via)| (to, via.map(gateways)));
        self.routing
            .send(ChangeRoutes(routes.collect()))
            .await
            .unwrap()
    }

    async fn reload(&self, text: &str) {
        let config = Arc::new(Config::parse(text, "test").unwrap());
        let prepared = self.routing.send(Prepare(config.clone())).await;
        prepared.unwrap().unwrap();
        self.routing.send(Reconfigure(config)).await.unwrap();
    }

    async fn set_link(&self, name: &str, up: bool) -> Result<(), Error> {
        let name = name.into();
        self.routing.send(SetLink { name, up }).await.unwrap()
    }

    /// The interfaces that were up in each announcement so far.
    fn announced(&self) -> Vec<Vec<String>> {
        let up = |Interfaces(all): &Interfaces| {
            let up = all.iter().filter(|each| each.up);
            Vec::from_iter(up.map(|each| format!("{} {:?}", each.name, each.addresses)))
        };
        self.interfaces.lock().unwrap().iter().map(up).collect()
    }
}

/// Paused time moves only when every task has stopped.
async fn quiet() {
    tokio::time::sleep(Duration::from_millis(1)).await;
}

fn prefix(text: &str) -> Prefix {
    text.parse().unwrap()
}

fn hosts(count: u32) -> impl Iterator<Item = Prefix> {
    (0..count).map(|host| Prefix::host(Ipv4Addr::from_bits(10 << 24 | host).into()))
}

#[test]
fn static_routes_and_the_router_id_are_taken_as_given() {
    simulate(async {
        let routes = "route = [{ prefix = '127.0.9.2/32', via = ['127.2.0.2', '127.1.0.2'] },
            { prefix = '10.0.0.0/8' }]";
        let f = Fixture::start(routes, 1);
        let expected = [
            "10.0.0.0/8 local",
            "127.0.9.1/32 local",
            "127.0.9.2/32 east west",
        ];
        assert_eq!(f.changes().await, expected);
        let expected = [
            "east [127.1.0.1/32]",
            "lo [127.0.9.1/32]",
            "west [127.2.0.1/32]",
        ];
        assert_eq!(f.announced(), [expected]);
    });
}

#[test]
fn a_cut_link_takes_its_next_hops_with_it_until_it_is_mended() {
    simulate(async {
        let routes = "route = [{ prefix = '10.1.0.0/16', via = '127.1.0.2' },
            { prefix = '10.2.0.0/16', via = ['127.1.0.2', '127.2.0.2'] }]";
        let f = Fixture::start(routes, 2);
        f.drain().await;
        f.set_link("east", false).await.unwrap();
        assert_eq!(f.changes().await, ["10.1.0.0/16 gone", "10.2.0.0/16 west"]);
        f.set_link("east", false).await.unwrap();
        f.set_link("east", true).await.unwrap();
        assert_eq!(
            f.changes().await,
            ["10.1.0.0/16 east", "10.2.0.0/16 east west"]
        );
        assert_eq!(
            Vec::from_iter(f.announced().iter().map(Vec::len)),
            [3, 2, 3]
        );
        let unknown = f.set_link("north", false).await;
        assert!(matches!(unknown, Err(Error::UnknownLink(_))));
    });
}

#[test]
fn routes_change_all_or_not_at_all() {
    simulate(async {
        let f = Fixture::start("route = [{ prefix = '10.0.0.0/8' }]", 1);
        f.drain().await;
        let removal = (prefix("10.0.0.0/8"), None);
        let with = |text, gateway| vec![removal.clone(), (prefix(text), Some(vec![gateway]))];
        let astray = f.change(with("10.1.0.0/16", [127, 9, 9, 9].into())).await;
        assert!(matches!(astray, Err(Error::UnknownGateway(_))));
        let own = f.change(with("127.0.9.1/32", EAST)).await;
        assert!(matches!(own, Err(Error::OwnAddress(_))));
        assert_eq!(f.changes().await, [""; 0]);
        f.change(with("10.1.0.0/16", EAST)).await.unwrap();
        assert_eq!(f.changes().await, ["10.0.0.0/8 gone", "10.1.0.0/16 east"]);
    });
}

#[test]
fn a_change_goes_to_its_shard_or_with_longest_match_to_all() {
    simulate(async {
        for longest_match in [false, true] {
            let f = Fixture::start(&format!("labels.longest-match = {longest_match}"), 3);
            f.drain().await;
            let routes = hosts(1000).map(|host| (host, Some(vec![EAST])));
            f.change(routes.collect()).await.unwrap();
            for (shard, changes) in f.drain().await.into_iter().enumerate() {
                let mut heard: Vec<_> = changes.into_iter().map(|change| change.0).collect();
                heard.sort();
                let owed = hosts(1000).filter(|host| longest_match || host.shard(3) == shard);
                assert_eq!(heard, Vec::from_iter(owed));
            }
        }
    });
}

#[test]
fn a_slow_shard_holds_few_batches_and_never_hears_of_what_came_and_went() {
    simulate(async {
        let f = Fixture::start("", 1);
        f.drain().await;
        let routes = hosts(20_000).map(|host| (host, Some(vec![EAST])));
        f.change(routes.collect()).await.unwrap();
        quiet().await;
        let sizes = Vec::from_iter(f.shards[0].lock().unwrap().iter().map(|b| b.changes.len()));
        assert_eq!(sizes, [BATCH; IN_FLIGHT]);
        let removals = hosts(20_000).map(|host| (host, None));
        f.change(removals.collect()).await.unwrap();
        let heard = f.drain().await.concat();
        let (added, gone): (Vec<_>, Vec<_>) = heard.iter().partition(|change| change.1.is_some());
        assert!(added.len() <= (IN_FLIGHT + 2) * BATCH);
        assert_eq!(added.len(), gone.len());
    });
}

#[test]
fn interfaces_are_first_announced_once_the_shards_have_every_route() {
    simulate(async {
        let route = |host| format!("[[route]]\nprefix = '{host}'\n");
        let f = Fixture::start(&String::from_iter(hosts(2000).map(route)), 1);
        let mut heard = 0;
        while heard < 2001 {
            assert!(f.announced().is_empty(), "announced after {heard} routes");
            quiet().await;
            let batches = mem::take(&mut *f.shards[0].lock().unwrap());
            assert!(!batches.is_empty(), "stalled after {heard} routes");
            heard += batches.iter().map(|b| b.changes.len()).sum::<usize>();
        }
        assert_eq!(f.announced().len(), 1);
    });
}

#[test]
fn the_actor_stops_with_its_last_address() {
    simulate(async {
        let Fixture {
            routing, shards, ..
        } = Fixture::start("", 1);
        quiet().await;
        drop(routing);
        quiet().await;
        // Only the actor kept the shard, and so its share of the list, alive.
        assert_eq!(Arc::strong_count(&shards[0]), 1);
    });
}

#[test]
fn the_kernel_is_left_alone_only_if_nothing_depends_on_it() {
    let needs = |text: &str| needs_kernel(&Config::parse(text, "test").unwrap());
    let lone = "router-id = '192.0.2.1'\nrouting.source = 'static'\n";
    assert!(!needs(ROUTER) && !needs(lone));
    assert!(needs(&ROUTER.replace("static", "kernel")));
    assert!(needs(&format!("{lone}interface = [{{ name = 'eth0' }}]")));
    let route = "route = [{ prefix = '10.0.0.0/8', via = '192.0.2.2' }]";
    assert!(needs(&format!("{lone}{route}")));
}

#[test]
fn a_prefix_inside_a_special_range_is_no_fec() {
    for inside in ["127.0.0.0/8", "169.254.1.1/32", "239.0.0.0/8", "fe80::/64"] {
        assert!(!is_fec(prefix(inside)), "{inside}");
    }
    for outside in ["0.0.0.0/0", "126.0.0.0/7", "224.0.0.0/3", "10.0.0.1/32"] {
        assert!(is_fec(prefix(outside)), "{outside}");
    }
}

#[test]
fn a_reload_applies_the_difference_in_routes_and_leaves_those_of_commands() {
    simulate(async {
        let routes = "route = [{ prefix = '10.1.0.0/16' }, { prefix = '10.2.0.0/16' },
            { prefix = '10.3.0.0/16' }, { prefix = '10.4.0.0/16' }, { prefix = '10.5.0.0/16' }]";
        let f = Fixture::start(routes, 1);
        let by_command = ["10.4.0.0/16", "10.5.0.0/16", "10.6.0.0/16"];
        let by_command = by_command.map(|text| (prefix(text), Some(vec![EAST])));
        f.change(by_command.into()).await.unwrap();
        f.drain().await;
        let routes = "route = [{ prefix = '10.1.0.0/16' }, { prefix = '10.4.0.0/16' },
            { prefix = '10.2.0.0/16', via = '127.2.0.2' }, { prefix = '10.7.0.0/16' }]";
        f.reload(&format!("{ROUTER}{routes}")).await;
        let expected = ["10.2.0.0/16 west", "10.3.0.0/16 gone", "10.7.0.0/16 local"];
        assert_eq!(f.changes().await, expected);
        assert_eq!(f.announced().len(), 1);
    });
}

#[test]
fn a_reload_changes_links_and_the_transport_address_and_keeps_carriers() {
    simulate(async {
        let f = Fixture::start("", 1);
        let route = (prefix("10.0.0.0/8"), Some(vec![EAST]));
        f.change(vec![route]).await.unwrap();
        f.set_link("west", false).await.unwrap();
        f.drain().await;
        let links = ROUTER.replace("east", "north").replace("127.2.", "127.3.");
        f.reload(&format!("{links}transport-address = '192.0.2.1'"))
            .await;
        assert_eq!(
            f.changes().await,
            ["10.0.0.0/8 north", "192.0.2.1/32 local"]
        );
        let expected = ["lo [127.0.9.1/32, 192.0.2.1/32]", "north [127.1.0.1/32]"];
        assert_eq!(f.announced().pop().unwrap(), expected);
    });
}

#[test]
fn the_kernel_is_consulted_from_the_first_device_until_the_last_goes() {
    simulate(async {
        let f = Fixture::start("", 1);
        f.drain().await;
        let has_devices = || {
            let announced = f.interfaces.lock().unwrap();
            let Interfaces(last) = announced.last().unwrap();
            last.iter().any(|each| each.index.is_some())
        };
        f.reload(&ROUTER.replace("= [", "= [{ name = 'lo' },"))
            .await;
        // The dump comes from a thread, in real time.
        let began = std::time::Instant::now();
        while f.announced().len() == 1 {
            assert!(began.elapsed().as_secs() < 60, "no dump came");
            f.shards[0].lock().unwrap().clear();
            quiet().await;
        }
        assert!(has_devices());
        f.reload(ROUTER).await;
        f.drain().await;
        assert!(!has_devices());
        assert_eq!(f.announced().last(), f.announced().first());
    });
}

#[test]
fn ipv6_routes_cross_ipv4_virtual_links_while_the_family_is_on() {
    simulate(async {
        let dual = "transport-address-v6 = '2001:db8::1'\n";
        let f = Fixture::start(dual, 1);
        let own = ["127.0.9.1/32 local", "2001:db8::1/128 local"];
        assert_eq!(f.changes().await, own);
        let add = |to| f.change(vec![(prefix(to), Some(vec![EAST]))]);
        add("2001:db8:9::/48").await.unwrap();
        assert_eq!(f.changes().await, ["2001:db8:9::/48 east"]);
        for barred in ["fe80::/64", "::ffff:10.0.0.1/128", "ff02::2/128", "::1/128"] {
            let error = add(barred).await.unwrap_err();
            assert!(matches!(error, Error::Unfit(Unfit::Barred(_))), "{error}");
        }

        f.reload(ROUTER).await;
        let gone = ["2001:db8:9::/48 gone", "2001:db8::1/128 gone"];
        assert_eq!(f.changes().await, gone);
        let error = add("2001:db8:8::/48").await.unwrap_err();
        assert!(
            matches!(error, Error::Unfit(Unfit::FamilyOff(_))),
            "{error}"
        );

        f.reload(&format!("{ROUTER}{dual}")).await;
        let back = ["2001:db8:9::/48 east", "2001:db8::1/128 local"];
        assert_eq!(f.changes().await, back);
    });
}
