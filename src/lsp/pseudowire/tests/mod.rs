//! The registry and its blocks without a shard: as `scripts`, and as a `pair` that talks at random.

mod pair;
mod script;
mod scripts;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::num::NonZeroU32;
use std::sync::Arc;

use super::{PseudowireRegistry, PseudowireView};
use crate::config::Config;
use crate::lsp::services::{Partition, Peer, Services, SessionId, Tick};
use crate::switch::{
    LabelSpaces, Operation, PseudowireFaults, PseudowireLabels, PseudowireNews, PseudowireOperation,
};
use crate::telemetry::Metrics;
use crate::wire::{
    Advertisement, Body, Capabilities, Families, LdpId, MacAddress, PwKey, PwMessage, RestartTimers,
};

/// One router's registry, with the parts of the shard and of the switch that it needs.
struct End {
    registry: PseudowireRegistry,
    services: Services,
    spaces: LabelSpaces,
    lsr: Ipv4Addr,
    /// The pseudowire that the tests are about.
    key: PwKey,
    /// Every session that there has been, oldest first.
    sessions: Vec<(SessionId, Peer)>,
    connected: BTreeMap<PwKey, PseudowireLabels>,
    flushed: Vec<Vec<MacAddress>>,
}

/// Returns a file with a few labels from 16, and with these further keys.
fn config(lsr: Ipv4Addr, keys: &str) -> Config {
    let text = format!("router-id = '{lsr}'\nlabels.range = [16, 23]\n{keys}");
    Config::parse(&text, "test").unwrap_or_else(|error| panic!("{error}"))
}

impl End {
    /// Makes the router 192.0.2.`own`, whose peer is 192.0.2.`peer`.
    fn new(own: u8, peer: u8) -> Self {
        let [lsr, peer] = [own, peer].map(|last| Ipv4Addr::new(192, 0, 2, last));
        let (config, metrics) = (Arc::new(config(lsr, "")), Metrics::default());
        let spaces = LabelSpaces::new(&config, &metrics);
        let partition = Partition {
            number: 0,
            count: 1,
        };
        let mut registry = PseudowireRegistry::new(spaces.allocator(), &metrics);
        registry.configure(&config);
        Self {
            registry,
            services: Services::new(&config, partition, spaces.allocator(), &[], &metrics),
            spaces,
            lsr,
            key: PwKey { peer, id: 100 },
            sessions: Vec::new(),
            connected: BTreeMap::new(),
            flushed: Vec::new(),
        }
    }

    /// Returns the entry of the tests' pseudowire, with these further keys.
    fn entry(&self, keys: &str) -> String {
        format!(
            "[[pseudowire]]\nname = 'blue'\npeer = '{}'\nid = 100\n{keys}",
            self.key.peer
        )
    }

    fn configure(&mut self, keys: &str) {
        self.registry.configure(&config(self.lsr, keys));
    }

    fn attach(&mut self, restart: Option<RestartTimers>) {
        let session = SessionId(NonZeroU32::MIN.saturating_add(self.sessions.len() as u32));
        let (lsr, space) = (self.key.peer, 0);
        let peer = Peer {
            id: LdpId { lsr, space },
            space,
            // Pseudowires are unsolicited in any session (RFC 8077 4).
            advertisement: Advertisement::OnDemand,
            circuits: None,
            common_circuits: None,
            max_pdu_length: 4096,
            families: Families::IPV4,
            capabilities: Capabilities::default(),
            restart,
            usage: Arc::default(),
        };
        self.registry.attach(session, &peer);
        self.services.attach(session, peer.clone());
        self.sessions.push((session, peer));
    }

    fn session(&self) -> SessionId {
        self.sessions.last().unwrap().0
    }

    fn suspend(&mut self) {
        let (session, peer) = self.sessions.last().unwrap();
        self.registry.suspend(*session, peer);
    }

    fn receive(&mut self, message: PwMessage) {
        self.registry
            .receive(self.session(), 7, message, &self.services);
    }

    fn set_faults(&mut self, faults: PseudowireFaults) {
        self.registry.take_news(PseudowireNews {
            faults: vec![(self.key, faults)],
            mac_withdrawals: Vec::new(),
        });
    }

    /// Does the work of the switch, and returns the messages for the peer.
    fn take_output(&mut self) -> Vec<Body> {
        self.registry.flush(&mut self.services);
        let mut freed = Vec::new();
        for operation in std::mem::take(&mut self.services.operations) {
            match operation {
                Operation::Pseudowire(operation) => match *operation {
                    PseudowireOperation::Connect(key, labels) => {
                        _ = self.connected.insert(key, labels)
                    }
                    PseudowireOperation::FlushMacs(_, addresses) => self.flushed.push(addresses),
                },
                Operation::Free(local) => {
                    assert!(
                        self.connected
                            .values()
                            .all(|it| it.local != Some(local.label))
                    );
                    freed.push(local);
                }
                _ => panic!("a pseudowire touched a prefix's entry"),
            }
        }
        let messages = self.services.outbox.take().messages.into_values().flatten();
        let mut sent = Vec::from_iter(messages.map(|message| message.body));
        if self.spaces.free(freed) {
            self.registry.labels_available();
            sent.extend(self.take_output());
        }
        sent
    }

    fn labels(&self) -> PseudowireLabels {
        self.connected.get(&self.key).copied().unwrap_or_default()
    }

    fn view(&self) -> PseudowireView {
        let mut views = self.registry.views(Tick::START).into_iter();
        views.find(|view| view.key() == self.key).unwrap()
    }
}
