//! What can go wrong with a network, beyond changes to its routes. Each fault lasts until `mend`.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use fastrand::Rng;

use super::network::Network;
use super::plan::name;
use super::rogue::{ROGUE, Rogue};
use crate::net::simulated::Host;
use crate::wire::Advertisement;

#[derive(Clone, Copy, Debug)]
enum Fault {
    Partition,
    HalfOpen,
    StalledReader,
    Restart,
    FullDriver,
    JammedDriver,
    LaggingDriver,
    LostEntries,
    BlockPanic,
    SessionPanic,
    DiscoveryPanic,
    RoutingPanic,
    RoguePeer,
    /// Long enough for the other faults to run out the hold and KeepAlive timers.
    LongWait,
}

use Fault::*;

#[rustfmt::skip]
const FAULTS: [Fault; 17] = [
    Partition, HalfOpen, StalledReader, Restart, FullDriver, JammedDriver, LaggingDriver,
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
        network.ledger().longest_delay = Duration::from_secs(20);
        let rogue_host = network.fabric.host([network.plan.transport(ROGUE)]);
        Self {
            rogue_host,
            rogue: None,
        }
    }

    pub async fn inflict(&mut self, network: &mut Network, random: &mut Rng) {
        let mut ends = random.choice(&network.plan.links).unwrap().ends;
        random.shuffle(&mut ends);
        let fault = random.choice(FAULTS).unwrap();
        network
            .ledger()
            .note(format!("-- {fault:?} at {:?}", ends.map(name)));
        let ([node, other], fabric) = (ends.map(|end| &network.nodes[end]), &network.fabric);
        match fault {
            Partition => fabric.cut(&node.host, &other.host),
            HalfOpen => fabric.forget(&node.host, &other.host),
            StalledReader => fabric.stall(&other.host, &node.host),
            Restart => network.restart(ends[0]).await,
            FullDriver => node.hardware.state().is_full = true,
            JammedDriver => node.hardware.state().is_jammed = true,
            LaggingDriver => node.hardware.state().is_lagging = true,
            LostEntries => node.hardware.state().wipe(),
            BlockPanic => node.fuse.store(random.u64(1..12), Ordering::Relaxed),
            SessionPanic => fabric.poison(&node.host, &other.host),
            DiscoveryPanic => node.handle.sabotage("discovery"),
            RoutingPanic => node.handle.sabotage("routing"),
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
                rogue.speak(&network.plan, random);
                tokio::time::sleep(Duration::from_millis(random.u64(..3))).await;
            }
        }
    }

    pub fn mend(&mut self, network: &Network) {
        network.ledger().note("-- all is mended".into());
        self.rogue = None;
        for node in &network.nodes {
            node.fuse.store(0, Ordering::Relaxed);
            let mut hardware = node.hardware.state();
            (hardware.is_full, hardware.is_jammed, hardware.is_lagging) = (false, false, false);
            for other in &network.nodes {
                network.fabric.mend(&node.host, &other.host);
                network.fabric.resume(&node.host, &other.host);
            }
        }
    }
}
