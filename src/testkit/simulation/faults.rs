//! What can go wrong with a network, beyond changes to its routes. Each fault lasts until `clear`.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use fastrand::Rng;

use super::network::Network;
use super::panics::make_panic;
use super::plan::name;
use super::rogue::{ROGUE, Rogue};
use crate::testkit::simulated_net::Host;
use crate::wire::Advertisement;

#[derive(Clone, Copy, Debug)]
enum Fault {
    Partition,
    HalfOpen,
    StalledReader,
    Restart,
    FullDriver,
    RefusingDriver,
    StalledDriver,
    LostEntries,
    BlockPanic,
    SessionPanic,
    DiscoveryPanic,
    RoutingPanic,
    RoguePeer,
    /// A wait in which the other faults make the hold and KeepAlive timers expire.
    LongWait,
}

use Fault::*;

#[rustfmt::skip]
const FAULTS: [Fault; 17] = [
    Partition, HalfOpen, StalledReader, Restart, FullDriver, RefusingDriver, StalledDriver,
    LostEntries, BlockPanic, BlockPanic, BlockPanic, SessionPanic, DiscoveryPanic, RoutingPanic,
    RoguePeer, RoguePeer, LongWait,
];

pub struct Faults {
    rogue_host: Arc<Host>,
    rogue: Option<Rogue>,
}

impl Faults {
    pub fn new(network: &Network) -> Self {
        // A message can now be on its way for as long as a fault lasts.
        network.wire().longest_delay = Duration::from_secs(20);
        let rogue_host = network.fabric.host([network.plan.transport(ROGUE)]);
        Self {
            rogue_host,
            rogue: None,
        }
    }

    pub async fn inject(&mut self, network: &mut Network, random: &mut Rng) {
        let mut ends = random.choice(&network.plan.links).unwrap().ends;
        random.shuffle(&mut ends);
        let fault = random.choice(FAULTS).unwrap();
        network
            .wire()
            .note(format!("-- {fault:?} at {:?}", ends.map(name)));
        let ([node, other], fabric) = (ends.map(|end| &network.nodes[end]), &network.fabric);
        match fault {
            Partition => fabric.cut(&node.host, &other.host),
            HalfOpen => fabric.forget(&node.host, &other.host),
            StalledReader => fabric.stall(&other.host, &node.host),
            Restart => network.restart(ends[0]).await,
            FullDriver => node.driver.state().is_full = true,
            RefusingDriver => node.driver.state().refuses_all = true,
            StalledDriver => node.driver.state().is_stalled = true,
            LostEntries => node.driver.state().lose_entries(),
            BlockPanic => node
                .panic_countdown
                .store(random.u64(1..12), Ordering::Relaxed),
            SessionPanic => fabric.panic_on_read(&node.host, &other.host),
            DiscoveryPanic => make_panic(&node.handle, "discovery"),
            RoutingPanic => make_panic(&node.handle, "routing"),
            RoguePeer => {
                let mode = random.choice([Advertisement::Unsolicited, Advertisement::OnDemand]);
                self.rogue = None;
                let (host, plan) = (&self.rogue_host, &network.plan);
                self.rogue = Rogue::connect(host, plan, ends[0], mode.unwrap()).await;
            }
            LongWait => tokio::time::sleep(Duration::from_secs(18)).await,
        }
        if let Some(rogue) = &mut self.rogue {
            for _ in 0..12 {
                rogue.send_random_message(&network.plan, random);
                tokio::time::sleep(Duration::from_millis(random.u64(..3))).await;
            }
        }
    }

    pub fn clear(&mut self, network: &Network) {
        network.wire().note("-- all faults end".into());
        self.rogue = None;
        for node in &network.nodes {
            node.panic_countdown.store(0, Ordering::Relaxed);
            let mut driver = node.driver.state();
            (driver.is_full, driver.refuses_all, driver.is_stalled) = (false, false, false);
            for other in &network.nodes {
                network.fabric.reconnect(&node.host, &other.host);
                network.fabric.resume(&node.host, &other.host);
            }
        }
    }
}
