//! The client and a real switch, against a scripted zebra.

mod connecting;
mod labels;
pub mod scripted;

use std::cell::{RefCell, RefMut};
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::prelude::*;
use tempfile::TempDir;
use tokio::sync::oneshot;

use self::scripted::{Model, ScriptedZebra};
use super::codec::Hop;
use super::*;
use crate::config::Config;
use crate::net::NextHop;
use crate::routing::{GivenLabels, OwnLabels};
use crate::runtime::reload::Reconfigure;
use crate::switch::*;
use crate::telemetry::Metrics;
use crate::wire::{Label, UNLIMITED_MTU};

const GRACEFUL: &str = "graceful-restart.enabled = true";
/// The test driver refuses each entry that imposes this label.
const REFUSED_LABEL: u32 = 666;

struct TestDriver;

impl Driver for TestDriver {
    fn apply(&mut self, operations: &[Operation]) -> Vec<Refusal> {
        let is_refused = |index: &usize| {
            let mut outs = operations[*index].entry().unwrap().to.outs();
            outs.any(|out| Some(out.label) == Label::generic(REFUSED_LABEL))
        };
        let refusal = |index| Refusal {
            index,
            reason: "no".into(),
            kind: RefusalKind::Other,
        };
        (0..operations.len())
            .filter(is_refused)
            .map(refusal)
            .collect()
    }
}

/// Stands in for routing and for a shard.
#[derive(Clone, Default)]
struct Observer {
    own_labels: Rc<RefCell<BTreeMap<Prefix, GivenLabels>>>,
    confirmed: Rc<RefCell<usize>>,
}

impl Actor for Observer {
    type Context = Context<Self>;
}

impl Handler<OwnLabels> for Observer {
    type Result = ();

    fn handle(&mut self, OwnLabels(changes): OwnLabels, _: &mut Context<Self>) {
        let changes = changes.into_iter().map(|given| (given.prefix, given));
        self.own_labels.borrow_mut().extend(changes);
    }
}

impl Handler<Committed> for Observer {
    type Result = ();

    fn handle(&mut self, _: Committed, _: &mut Context<Self>) {
        *self.confirmed.borrow_mut() += 1;
    }
}

/// The place of a zebra's socket, and the zebra if it runs.
struct Frr {
    directory: TempDir,
    zebra: Option<ScriptedZebra>,
}

impl Frr {
    fn stopped() -> Self {
        let directory = TempDir::new().unwrap();
        let zebra = None;
        Self { directory, zebra }
    }

    fn running(model: Model) -> Self {
        let mut frr = Self::stopped();
        frr.start(model);
        frr
    }

    fn socket(&self) -> PathBuf {
        self.directory.path().join("test.api")
    }

    fn start(&mut self, model: Model) {
        self.zebra = Some(ScriptedZebra::start(&self.socket(), model));
    }

    fn model(&self) -> RefMut<'_, Model> {
        let zebra = self.zebra.as_ref().unwrap();
        assert!(!zebra.has_panicked());
        zebra.model.borrow_mut()
    }

    async fn await_labels(&self, fec: Prefix, expected: &[Option<scripted::Tagged>]) {
        until(async || self.model().labels(fec), expected.to_vec()).await;
    }

    fn config(&self, settings: &str) -> Arc<Config> {
        let socket = self.socket();
        let text = format!("router-id = '192.0.2.1'\nzebra.socket = {socket:?}\n{settings}");
        Arc::new(Config::parse(&text, "test").unwrap())
    }
}

/// Dropping it is a crash.
struct Lsrd {
    client: Addr<ZebraClient>,
    switch: Addr<Switch>,
    observer: Observer,
    owner: Recipient<Committed>,
    metrics: Metrics,
    task: tokio::task::JoinHandle<()>,
}

impl Lsrd {
    fn start(frr: &Frr, settings: &str) -> Self {
        Self::start_warm(frr, settings, &[])
    }

    fn start_warm(frr: &Frr, settings: &str, preserved: &[Preserved]) -> Self {
        let (config, metrics) = (frr.config(settings), Metrics::default());
        let spaces = LabelSpaces::new(&config, &metrics);
        let mut switch = Switch::new(spaces, Box::new(TestDriver), &metrics);
        switch.adopt(preserved);
        let (switch, observer) = (switch.start(), Observer::default());
        let address = observer.clone().start();
        let driver = DriverCapabilities {
            switches_in_kernel: true,
            ..DriverCapabilities::default()
        };
        let routing = address.clone().recipient();
        let mut client = ZebraClient::new(config, driver, switch.clone(), routing, &metrics);
        client.adopt(preserved);
        let context = Context::new();
        Self {
            client: context.address(),
            switch,
            observer,
            owner: address.recipient(),
            metrics,
            task: actix::spawn(context.into_future(client)),
        }
    }

    fn impose(&self, fec: Prefix, to: Forwarding) {
        let from = None;
        self.switch.do_send(Commit {
            operations: vec![Operation::Connect(Entry { fec, from, to })],
            owner: self.owner.clone(),
        });
    }

    async fn status(&self) -> Status {
        self.client.send(GetStatus).await.unwrap()
    }

    async fn await_state(&self, state: State) {
        until(async || self.status().await.state, state).await;
    }

    async fn await_handover(&self, fec: Prefix, handover: Handover) {
        let look = async || self.client.send(InspectFec(fec)).await.unwrap();
        until(look, Some(handover)).await;
    }

    async fn leave(&self) {
        let (waiter, has_left) = oneshot::channel();
        self.client.do_send(Leave(waiter));
        _ = has_left.await;
    }

    fn reload(&self, frr: &Frr, settings: &str) {
        self.client.do_send(Reconfigure(frr.config(settings)));
    }

    #[track_caller]
    fn assert_metric(&self, line: &str) {
        let text = self.metrics.render();
        assert!(text.lines().any(|it| it == line), "{line} in {text}");
    }
}

impl Drop for Lsrd {
    fn drop(&mut self) {
        self.task.abort();
    }
}

fn run(test: impl Future<Output = ()>) {
    actix_rt::System::new().block_on(test);
}

async fn until<T: Debug + PartialEq>(mut look: impl AsyncFnMut() -> T, expected: T) {
    let began = Instant::now();
    loop {
        let seen = look().await;
        if seen == expected {
            return;
        }
        assert!(
            began.elapsed().as_secs() < 60,
            "{seen:?} is not {expected:?}"
        );
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

pub fn fec(number: u32) -> Prefix {
    Prefix::host((0x0a00_0000 + number).to_be_bytes().into())
}

pub fn hop(link: u8) -> Hop {
    Hop {
        gateway: [192, 0, 2, link].into(),
        index: link.into(),
    }
}

/// Each way is a link and a label.
pub fn via(ways: &[(u8, u32)]) -> Forwarding {
    via_with_mtu(ways, UNLIMITED_MTU)
}

fn via_with_mtu(ways: &[(u8, u32)], mtu: u16) -> Forwarding {
    let next_hops = Vec::from_iter(ways.iter().map(|&(link, _)| {
        Arc::new(NextHop {
            interface: format!("eth{link}").into(),
            index: Some(hop(link).index),
            gateway: Some(hop(link).gateway),
        })
    }));
    let outs = next_hops.iter().zip(ways).map(|(next_hop, way)| Out {
        next_hop,
        label: Label::generic(way.1).unwrap(),
        hops: 0,
        mtu,
    });
    outs.collect()
}

/// A zebra with routes by link 1 for FECs 1 to `count`.
fn with_routes(release: scripted::Release, count: u32) -> Model {
    let mut model = Model::new(release);
    (1..=count).for_each(|number| model.set_route(fec(number), &[hop(1)]));
    model
}
