//! A router whose reports to the IGP are recorded, and the neighbors that it waits for.

use std::collections::BTreeMap;
use std::task::{self, Poll};

use actix::Handler;
use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use tokio::task::JoinHandle;

use super::*;
use crate::net::{NextHop, Path};
use crate::routing::{Route, RouteBatch, Via};
use crate::switch::{Operation, Preserved, Refusal};
use crate::wire::{AddressList, Attributes, FecElement, Mapping, Notification, Prefix};
use crate::zebra::{self, SetSync};

/// Longer than the gathering of events, and much shorter than any timer under test.
pub const MOMENT: Duration = Duration::from_millis(100);

pub fn fec() -> Prefix {
    "198.51.100.0/24".parse().unwrap()
}

pub fn next_hop(link: u32, number: u8) -> Arc<NextHop> {
    Arc::new(NextHop {
        interface: format!("eth{link}").into(),
        index: Some(link),
        gateway: Some(link_address(link, number)),
    })
}

type Reports = Arc<Mutex<Vec<BTreeMap<u32, bool>>>>;

struct Igp(Reports);

impl Actor for Igp {
    type Context = Context<Self>;
}

impl Handler<SetSync> for Igp {
    type Result = ();

    fn handle(&mut self, SetSync(states): SetSync, _: &mut Context<Self>) {
        self.0.lock().push(states);
    }
}

/// A driver that takes no operation while it is stalled.
#[derive(Clone, Default)]
pub struct StallingDriver(Arc<(Mutex<bool>, AtomicWaker)>);

impl StallingDriver {
    pub fn set_stalled(&self, is_stalled: bool) {
        *self.0.0.lock() = is_stalled;
        self.0.1.wake();
    }
}

impl Driver for StallingDriver {
    fn poll_ready(&mut self, task: &mut task::Context<'_>) -> Poll<()> {
        self.0.1.register(task.waker());
        match *self.0.0.lock() {
            true => Poll::Pending,
            false => Poll::Ready(()),
        }
    }

    fn apply(&mut self, _: &[Operation]) -> Vec<Refusal> {
        Vec::new()
    }
}

/// The router, with LDP on eth1 and a route for [`fec`] by [`HIGHER`] on that link.
pub struct Fixture {
    pub router: Lsr,
    pub driver: StallingDriver,
    reports: Reports,
}

impl Fixture {
    pub fn start(settings: &str) -> Self {
        Self::restart(settings, Drains::default(), &[])
    }

    /// The `preserved` entries are held for two minutes.
    pub fn restart(settings: &str, drains: Drains, preserved: &[Preserved]) -> Self {
        let (fabric, reports, driver) = <(Fabric, Reports, StallingDriver)>::default();
        let host = fabric.host([lsr(US).into(), global(US)]);
        let config = configuration(US, &format!("{settings}\n{ETH1}"));
        let mut router = Lsr::with(&fabric, host, config, Box::new(driver.clone()), |it| {
            it.synchronize(Igp(reports.clone()).start().recipient(), drains);
            it.adopt(preserved, Instant::now() + seconds(120));
        });
        let route = Route::Via(Via {
            next_hops: [next_hop(1, HIGHER)].into(),
            ..Via::default()
        });
        let permit = Arc::new(tokio::sync::Semaphore::new(1)).try_acquire_owned();
        actix::AsyncContext::address(&router.shard.as_ref().unwrap().0).do_send(RouteBatch {
            changes: [(fec(), Some(Arc::new(route)))].into(),
            permit: permit.unwrap(),
        });
        router.start_shard();
        router.set_interfaces([ethernet(1, true), ethernet(2, true)]);
        Self {
            router,
            driver,
            reports,
        }
    }

    /// Each change that the IGP has heard of a link, beginning with the first report.
    pub async fn history(&self, link: u32) -> Vec<bool> {
        sleep(MOMENT).await;
        let is_in_sync = |states: &BTreeMap<u32, bool>| states.get(&link) == Some(&true);
        let mut history = Vec::from_iter(self.reports.lock().iter().map(is_in_sync));
        history.dedup();
        history
    }

    /// The views, if an IGP has asked about these links.
    pub async fn views(&self, asked: &[u32], sync_announced: bool) -> Vec<SyncView> {
        sleep(MOMENT).await;
        let zebra = zebra::Status {
            state: zebra::State::Connected(zebra::codec::Dialect::Frr8),
            sync_asked: asked.iter().copied().collect(),
            sync_announced,
        };
        self.router.discovery.send(ListSync(zebra)).await.unwrap()
    }

    /// The state of eth1. This also checks that the IGP and the metric agree with the view.
    pub async fn state(&self) -> SyncState {
        let view = self.views(&[], true).await.remove(0);
        assert_eq!(self.reports.lock().last().unwrap()[&1], view.in_sync);
        let metric = self.router.metric("lsrd_igp_sync{interface='eth1'}");
        assert_eq!(metric, Some(u8::from(view.in_sync).into()));
        view.state
    }

    /// Checks that eth1 keeps the first state for about this long, and then has the second.
    pub async fn changes_after(&self, time: u64, states: [SyncState; 2]) {
        sleep(seconds(time) - 8 * MOMENT).await;
        let before = self.state().await;
        sleep(8 * MOMENT).await;
        assert_eq!([before, self.state().await], states);
    }
}

/// A speaker that sends Hellos on eth1.
pub struct Peer {
    pub speaker: Speaker,
    hellos: JoinHandle<()>,
    connection: Option<PeerConnection>,
}

impl Peer {
    pub fn heard(fixture: &Fixture, number: u8) -> Self {
        Self::of(Speaker::new(&fixture.router, number), LINK_1)
    }

    pub fn of(speaker: Speaker, path: Path) -> Self {
        Self {
            hellos: speaker.keep_sending_hellos(path),
            speaker,
            connection: None,
        }
    }

    pub async fn ready(fixture: &Fixture, number: u8) -> Self {
        let mut peer = Self::heard(fixture, number);
        peer.advertise().await;
        peer.end_of_lib(Family::Ipv4).await;
        peer
    }

    pub async fn connect(&mut self) {
        self.hellos.abort();
        self.hellos = self.speaker.keep_sending_hellos(LINK_1);
        self.connection = Some(self.speaker.establish().await);
    }

    /// Connects, and sends an address and a label.
    pub async fn advertise(&mut self) {
        self.connect().await;
        self.send_address().await;
        self.map(30).await;
    }

    async fn send(&mut self, body: Body) {
        self.connection.as_mut().unwrap().send([body]).await;
    }

    pub async fn send_address(&mut self) {
        let address = Ipv4Addr::new(10, 0, 1, self.speaker.id.lsr.octets()[3]);
        self.send(Body::Address(AddressList::V4(vec![address])))
            .await;
    }

    pub async fn map(&mut self, label: u32) {
        let mapping = Mapping {
            fec: FecElement::from(fec()).into(),
            label: Label::generic(label).unwrap(),
            request_id: None,
            attributes: Attributes::default(),
        };
        self.send(Body::Mapping(mapping)).await;
    }

    pub async fn end_of_lib(&mut self, family: Family) {
        self.send(Body::Notification(Notification::end_of_lib(family)))
            .await;
    }

    pub fn disconnect(&mut self) {
        self.connection = None;
    }

    pub fn crash(&mut self) {
        self.hellos.abort();
        self.disconnect();
    }
}
