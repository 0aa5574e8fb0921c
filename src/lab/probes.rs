//! Sending packets down the LSPs that the lab has followed, and seeing where they come out.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::{self, LocalBoxStream, SelectAll};
use tokio::time::timeout;

use super::follow::{Branch, End, Lsps, Start, is_sound};
use super::network::Network;
use super::report::count;
use super::topology::{RouterIndex, Topology};
use super::{Error, pcap};
use crate::switch::Delivery;

/// Each probe is a flow of its own, so that the probes spread over equal-cost paths.
const PER_BRANCH: usize = 4;
/// How many probes are under way at once. They must fit any socket's buffer.
const WINDOW: usize = 32;
/// After this long without a delivery, the remaining probes count as lost.
pub const LOSS_TIMEOUT: Duration = Duration::from_secs(2);
/// An IPv6 probe comes from this prefix (RFC 3849), with the router's ID as its last bits.
const DOCUMENTATION: u128 = 0x2001_0db8 << 96;
const DISCARD_PORT: u16 = 9;
const DYNAMIC_PORTS: u16 = 0xc000;

type Deliveries = SelectAll<LocalBoxStream<'static, (RouterIndex, Delivery)>>;

#[derive(Default)]
pub struct ProbeResults {
    pub sent: usize,
    pub arrived: usize,
    /// What went wrong, and with how many packets.
    pub faults: BTreeMap<(Start, String), usize>,
}

/// Probes each LSP that has an ingress and reaches an egress. Stops after the first window that has
/// a loss, since each such window costs the full timeout.
pub async fn probe(network: &Network, lsps: &Lsps) -> Result<ProbeResults, Error> {
    let topology = network.topology();
    let routers: BTreeMap<_, _> = network.nodes().collect();
    let mut deliveries = listen(network).await?;
    let probed = lsps.iter().filter(|(start, branches)| {
        let stops = |branch: &Branch| matches!(branch.end, Ok(End::RoutesLoop | End::NoRoute(_)));
        start.label.is_none() && is_sound(branches) && !branches.iter().any(stops)
    });
    let probes = probed.flat_map(|lsp| std::iter::repeat_n(lsp, PER_BRANCH * lsp.1.len()));
    let probes: Vec<_> = probes.collect();
    let mut results = ProbeResults::default();
    for window in probes.chunks(WINDOW) {
        let mut awaited = BTreeMap::new();
        for &(&start, branches) in window {
            let packet = packet(topology, start, results.sent);
            results.sent += 1;
            let sent = routers[&start.router]
                .router
                .inject(start.fec, packet.clone());
            match sent.await {
                Ok(()) => drop(awaited.insert(packet, (start, branches))),
                Err(error) => results.fault(start, format!("not sent: {error}")),
            }
        }
        while !awaited.is_empty()
            && let Ok(Some((router, delivery))) = timeout(LOSS_TIMEOUT, deliveries.next()).await
        {
            let Some((start, branches)) = awaited.remove(&delivery.packet) else {
                continue;
            };
            let ends_here = |branch: &Branch| {
                let last = branch.hops.last().map(|hop| hop.to);
                branch.end == Ok(End::Delivered) && last == Some(router)
            };
            let name = topology.name(router);
            match branches.iter().any(ends_here) {
                _ if delivery.expired => results.fault(start, format!("expired at {name}")),
                false => results.fault(start, format!("came out at {name}")),
                true => results.arrived += 1,
            }
        }
        if !awaited.is_empty() {
            let lost = awaited.into_values();
            lost.for_each(|(start, _)| results.fault(start, "lost".into()));
            break;
        }
    }
    Ok(results)
}

pub async fn listen(network: &Network) -> Result<Deliveries, Error> {
    let mut all = Deliveries::new();
    for (router, node) in network.nodes() {
        let deliveries = node.router.deliveries().await;
        if let Some(mut deliveries) = deliveries.map_err(network.error_of(router))? {
            let deliveries = stream::poll_fn(move |task| deliveries.poll_recv(task));
            all.push(deliveries.map(move |each| (router, each)).boxed_local());
        }
    }
    Ok(all)
}

/// A UDP datagram from the ingress to the FEC. The datagram is too long for one ATM cell, so that
/// reassembly is tested.
pub fn packet(topology: &Topology, start: Start, number: usize) -> Vec<u8> {
    let id = topology.routers[start.router].id;
    let source = match start.fec.is_ipv4() {
        true => id.into(),
        false => Ipv6Addr::from_bits(DOCUMENTATION | u128::from(id.to_bits())).into(),
    };
    let ip = pcap::ip([source, start.fec.net().addr()]);
    let text = format!("lsrd lab probe {number:010} for {}", start.fec);
    let mut packet = Vec::new();
    let udp = ip.udp(DYNAMIC_PORTS | number as u16, DISCARD_PORT);
    (udp.write(&mut packet, text.as_bytes())).expect("the text fits a datagram");
    packet
}

impl ProbeResults {
    fn fault(&mut self, start: Start, what: String) {
        *self.faults.entry((start, what)).or_default() += 1;
    }

    pub fn report(&self, topology: &Topology) -> String {
        let line = |((start, what), &packets): (&(Start, String), _)| {
            let (packets, ingress) = (count(packets, "packet"), topology.name(start.router));
            format!("  {}  ! {packets} from {ingress} {what}\n", start.fec)
        };
        let faults: String = self.faults.iter().map(line).collect();
        format!(
            "{faults}  Packets: {} sent, {} arrived\n",
            self.sent, self.arrived
        )
    }
}
