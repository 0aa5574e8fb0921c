//! Conversations over the simulated network, under paused time.
//!
//! The router under test is 192.0.2.5. Its peer is a [`Speaker`] that sends only what a test tells
//! it to, or another router.

mod admission;
mod capabilities;
mod discovery;
mod dual_stack;
mod gtsm;
mod igp_sync;
mod limits;
mod losses;
mod pair;
mod protection;
mod restart;
mod session;
mod speaker;
mod stacks;
mod stray_hellos;

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use actix::{Actor, Addr, Context};
use tokio::time::{Instant, sleep};

use self::pair::Pair;
use self::speaker::{PeerConnection, Speaker};
use super::*;
use crate::config::Config;
use crate::lsp::{Partition, Shard, ShardSetup, Shards};
use crate::net::Interface;
use crate::routing::Interfaces;
use crate::switch::{Driver, LabelSpaces, Software, Switch};
use crate::telemetry::Metrics;
use crate::testkit::paused_time::simulate_within;
use crate::testkit::simulated_net::{Fabric, Host};
use crate::wire::{Body, LdpId, StatusCode};

/// The last octets of LSR Ids: the router, a peer that it connects to, and one that connects to it.
const US: u8 = 5;
const LOWER: u8 = 1;
const HIGHER: u8 = 9;

const ETH1: &str = "[[interface]]\nname = 'eth1'\n";

fn simulate(test: impl Future<Output = ()>) {
    simulate_within(seconds(3600), test);
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

async fn until(mut condition: impl FnMut() -> bool) {
    while !condition() {
        sleep(Duration::from_millis(10)).await;
    }
}

fn lsr(number: u8) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, number)
}

fn ldp_id(number: u8) -> LdpId {
    let lsr = lsr(number);
    LdpId { lsr, space: 0 }
}

fn link_address(link: u32, number: u8) -> IpAddr {
    [10, 0, link as u8, number].into()
}

fn link_local(number: u8) -> IpAddr {
    [0xfe80, 0, 0, 0, 0, 0, 0, number.into()].into()
}

fn global(number: u8) -> IpAddr {
    [0x2001, 0xdb8, 0, 0, 0, 0, 0, number.into()].into()
}

/// The router's interface on a link, whose number is also its index.
fn ethernet(link: u32, up: bool) -> Interface {
    Interface {
        name: format!("eth{link}").into(),
        index: Some(link),
        up,
        addresses: vec![link_address(link, US).into(), link_local(US).into()],
        mtu: None,
        altnames: Vec::new(),
        carries_mpls: true,
        medium: Default::default(),
    }
}

fn configuration(number: u8, settings: &str) -> Arc<Config> {
    let text = format!(
        "router-id = '{}'\nswitch.driver = 'software'\n{settings}",
        lsr(number)
    );
    Arc::new(Config::parse(&text, "test.toml").unwrap())
}

/// Discovery, with a real shard and switch behind it.
struct Lsr {
    fabric: Fabric,
    host: Arc<Host>,
    discovery: Addr<Discovery>,
    directory: Directory,
    metrics: Metrics,
    /// The shard, until it is started.
    shard: Option<(Context<Shard>, Shard)>,
}

impl Lsr {
    /// The router under test, with eth1 and eth2 up.
    fn start(settings: &str) -> Self {
        let mut router = Self::without_shard(settings);
        router.start_shard();
        router
    }

    fn without_shard(settings: &str) -> Self {
        let fabric = Fabric::default();
        let router = Self::on(
            &fabric,
            fabric.host([lsr(US).into(), global(US)]),
            US,
            settings,
        );
        router.set_interfaces([ethernet(1, true), ethernet(2, true)]);
        router
    }

    fn on(fabric: &Fabric, host: Arc<Host>, number: u8, settings: &str) -> Self {
        let driver = Box::new(Software::default());
        Self::with(
            fabric,
            host,
            configuration(number, settings),
            driver,
            |_| {},
        )
    }

    /// `prepare` is given Discovery before it starts.
    fn with(
        fabric: &Fabric,
        host: Arc<Host>,
        config: Arc<Config>,
        driver: Box<dyn Driver>,
        prepare: impl FnOnce(&mut Discovery),
    ) -> Self {
        let (metrics, directory) = (Metrics::default(), Directory::default());
        let spaces = LabelSpaces::new(&config, &metrics);
        let switch = Switch::new(spaces.clone(), driver, &metrics);
        let (allocator, fecs) = (spaces.allocator(), Arc::<AtomicUsize>::default());
        let setting = ShardSetup {
            config: config.clone(),
            allocator: allocator.clone(),
            capabilities: Default::default(),
            metrics: metrics.clone(),
            observer: None,
            tracer: Default::default(),
            partition: Partition {
                number: 0,
                count: 1,
            },
        };
        let shard = Shard::new(setting, switch.start(), fecs.clone());
        let context = Context::new();
        let shards = Shards::new(
            &[actix::AsyncContext::address(&context)],
            allocator,
            fecs,
            &metrics,
        );
        let network = host.clone();
        let discovery = Discovery::new(config, network, shards, directory.clone(), metrics.clone());
        let mut discovery = discovery.unwrap();
        prepare(&mut discovery);
        Self {
            fabric: fabric.clone(),
            host,
            discovery: discovery.start(),
            directory,
            metrics,
            shard: Some((context, shard)),
        }
    }

    fn start_shard(&mut self) {
        let (context, shard) = self.shard.take().unwrap();
        context.run(shard);
    }

    fn set_interfaces(&self, interfaces: impl Into<Arc<[Interface]>>) {
        self.discovery.do_send(Interfaces(interfaces.into()));
    }

    fn neighbor(&self, number: u8) -> Option<NeighborView> {
        let mut neighbors = self.directory.neighbors().into_iter();
        neighbors.find(|neighbor| neighbor.peer.lsr == lsr(number))
    }

    fn is_up(&self, number: u8) -> bool {
        (self.neighbor(number)).is_some_and(|neighbor| neighbor.state == State::Operational)
    }

    fn reload(&self, settings: &str) {
        let config = configuration(US, settings);
        self.discovery
            .do_send(crate::runtime::reload::Prepare(config.clone()));
        self.discovery
            .do_send(crate::runtime::reload::Reconfigure(config));
    }

    fn cause(&self, number: u8) -> Option<Cause> {
        Some(self.neighbor(number)?.last_error?.cause)
    }

    async fn adjacencies(&self) -> Vec<AdjacencyView> {
        self.discovery.send(ListAdjacencies).await.unwrap()
    }

    /// The value of a series, written as Prometheus would with single quotes.
    fn metric(&self, series: &str) -> Option<f64> {
        let (series, text) = (series.replace('\'', "\""), self.metrics.render());
        let value = text.lines().find_map(|line| line.strip_prefix(&series))?;
        value.trim().parse().ok()
    }
}
