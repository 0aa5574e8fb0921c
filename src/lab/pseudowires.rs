//! A lab's pseudowires: pairing their ends, and sending frames through them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures_util::stream::{self, LocalBoxStream, SelectAll};
use futures_util::{FutureExt, StreamExt};
use tokio::time::timeout;

use super::Error;
use super::follow::{End, Lsps, Start};
use super::network::Network;
use super::probes::LOSS_TIMEOUT;
use super::report::columns;
use super::topology::{RouterIndex, Topology};
use crate::config::{Config, ConfigError, Field, Pseudowire};
use crate::switch::Frame;
use crate::wire::Prefix;

/// The EtherType for local experiments.
const EXPERIMENT: [u8; 2] = [0x88, 0xb5];

/// A router, and the name of one of its services.
type Port = (RouterIndex, Arc<str>);
type Arrivals = SelectAll<LocalBoxStream<'static, (RouterIndex, Frame)>>;

#[derive(Default)]
pub struct FrameResults {
    /// For each port that sent a frame, the routers at which it rightly came out.
    reached: BTreeMap<Port, Vec<RouterIndex>>,
    pub faults: Vec<String>,
}

/// Checks that each pseudowire has a far end, and has its Hellos go to that router's transport
/// address, since no socket has a lab router's ID.
pub fn pair(
    topology: &mut Topology,
    configs: &mut [Config],
    sections: &[Field],
) -> Result<(), ConfigError> {
    for (router, section) in sections.iter().enumerate() {
        for pseudowire in Vec::from_iter(configs[router].all_pseudowires()) {
            let Pseudowire { name, peer, id, .. } = &pseudowire;
            let (far, _) = far_end(configs, router, &pseudowire).ok_or_else(|| {
                let own = configs[router].router_id;
                section.error(format!(
                    "{name} has no far end; the lab needs a router {peer} with a pseudowire or \
                     VPLS whose peer is {own} and whose id is {id}"
                ))
            })?;
            let address = configs[far].transport_address;
            configs[router].peer_addresses.insert(*peer, address);
            topology.routers[router].targets.insert(far);
            topology.routers[router]
                .wanted
                .insert(Prefix::host((*peer).into()));
        }
    }
    Ok(())
}

fn far_end(configs: &[Config], router: RouterIndex, near: &Pseudowire) -> Option<Port> {
    let far = configs.iter().position(|it| it.router_id == near.peer)?;
    let is_far_end = |it: &Pseudowire| (it.peer, it.id) == (configs[router].router_id, near.id);
    Some((far, configs[far].all_pseudowires().find(is_far_end)?.name))
}

/// Returns each port of a running router, with the ports at which its broadcasts must come out.
fn expectations(network: &Network, lsps: &Lsps) -> BTreeMap<Port, BTreeSet<Port>> {
    let configs = network.configs();
    let has_lsp = |router, to: RouterIndex| {
        let (fec, label) = (Prefix::host(configs[to].router_id.into()), None);
        let branches = lsps.get(&Start { fec, router, label });
        branches.is_some_and(|all| all.iter().any(|it| it.end == Ok(End::Delivered)))
    };
    let mut expected = BTreeMap::<_, BTreeSet<_>>::new();
    for (router, _) in network.nodes() {
        for pseudowire in configs[router].all_pseudowires() {
            let far = far_end(configs, router, &pseudowire);
            let far = far.filter(|&(far, _)| has_lsp(router, far) && has_lsp(far, router));
            expected
                .entry((router, pseudowire.name))
                .or_default()
                .extend(far);
        }
    }
    expected
}

/// Sends a broadcast frame in at each port that leads anywhere. Stops after the first frame that is
/// lost, since each loss costs the full timeout.
pub async fn probe(network: &Network, lsps: &Lsps) -> Result<FrameResults, Error> {
    let routers = BTreeMap::from_iter(network.nodes());
    let (mut arrivals, mut results) = (listen(network).await?, FrameResults::default());
    let describe =
        |(router, service): &Port| format!("{service} of {}", network.topology().name(*router));
    let expected = expectations(network, lsps).into_iter();
    for (port, mut awaited) in expected.filter(|(_, far)| !far.is_empty()) {
        let (from, bytes) = (describe(&port), frame(&port));
        let frame = Frame {
            service: port.1.clone(),
            bytes: bytes.clone(),
        };
        // A frame that is dropped here shows as lost.
        _ = routers[&port.0].router.send_frame(frame).await;
        let reached = results.reached.entry(port).or_default();
        loop {
            let arrival = match awaited.is_empty() {
                true => arrivals.next().now_or_never(),
                false => timeout(LOSS_TIMEOUT, arrivals.next()).await.ok(),
            };
            let Some((router, frame)) = arrival.flatten() else {
                break;
            };
            let at = (router, frame.service);
            match frame.bytes == bytes && awaited.remove(&at) {
                true => reached.push(router),
                false => {
                    (results.faults).push(format!("a stray frame came out at {}", describe(&at)))
                }
            }
        }
        reached.sort_unstable();
        let lost = |far| format!("a frame from {from} did not reach {}", describe(far));
        results.faults.extend(awaited.iter().map(lost));
        if !awaited.is_empty() {
            break;
        }
    }
    Ok(results)
}

async fn listen(network: &Network) -> Result<Arrivals, Error> {
    let mut all = Arrivals::new();
    for (router, node) in network.nodes() {
        if let Some(mut frames) = node
            .router
            .frames()
            .await
            .map_err(network.error_of(router))?
        {
            let frames = stream::poll_fn(move |task| frames.poll_recv(task));
            all.push(frames.map(move |each| (router, each)).boxed_local());
        }
    }
    Ok(all)
}

fn frame((router, service): &Port) -> Vec<u8> {
    let source = [2, 0, 0, 0, 0, *router as u8 + 1];
    let text = format!("lsrd lab probe for {service:27}");
    [&[0xff; 6][..], &source, &EXPERIMENT, text.as_bytes()].concat()
}

impl FrameResults {
    /// Returns nothing if no frame was sent.
    pub fn report(&self, topology: &Topology) -> String {
        if self.reached.is_empty() {
            return String::new();
        }
        let row = |((router, service), reached): (&Port, &Vec<_>)| {
            let names = Vec::from_iter(reached.iter().map(|&it| topology.name(it)));
            [
                service.to_string(),
                format!("{} -> {}", topology.name(*router), names.join(", ")),
            ]
        };
        let rows = self
            .reached
            .iter()
            .filter(|(_, reached)| !reached.is_empty());
        let rows = BTreeSet::from_iter(rows.map(row));
        let table = (!rows.is_empty()).then(|| columns(rows.into_iter()));
        let faults = String::from_iter(self.faults.iter().map(|it| format!("  ! {it}\n")));
        let (sent, arrived) = (self.reached.len(), self.reached.values().flatten().count());
        let table = table.unwrap_or_default();
        format!("{table}{faults}  Frames: {sent} sent, {arrived} came out\n")
    }
}
