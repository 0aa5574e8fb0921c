//! The registry of all pseudowires. It creates their blocks, finds the blocks that each event
//! concerns, and starts a block again after a panic.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use actix::{Actor, Handler, Message};
use tracing::error;

use super::block::{Block, no_route};
use super::context::{Context, own_fec};
use super::mappings::{Name, Retained};
use super::messages::*;
use super::slot::{Failed, Slot};
use super::view::{self, Down, PseudowireCause, PseudowireView};
use crate::config::{Config, Limit};
use crate::lsp::services::{Peer, Services, SessionId, Tick};
use crate::runtime::restart_delay::RestartDelay;
use crate::switch::{Allocator, PseudowireFaults, PseudowireLabels, PseudowireNews};
use crate::telemetry::Metrics;
use crate::wire::{
    Body, FecElement, PwElement, PwFec, PwKey, PwMapping, PwMessage, PwStatus, PwUnbinding,
};

const EVERY_PSEUDOWIRE: PwElement = PwElement::TypedWildcard(None);
/// How many of a peer's unmatched IDs an ID mismatch lists.
const IDS_SHOWN: usize = 4;

pub struct PseudowireRegistry {
    slots: BTreeMap<PwKey, Slot>,
    /// The switch hears of a reload first, so a pseudowire's faults may come before its settings.
    faults: BTreeMap<PwKey, PseudowireFaults>,
    ctx: Context,
    mapping_limit: usize,
    now: Tick,
    /// When each block that has failed is started again.
    restarts: BTreeSet<(Tick, PwKey)>,
    restart_delay: RestartDelay,
}

impl PseudowireRegistry {
    pub fn new(allocator: Allocator, metrics: &Metrics) -> Self {
        Self {
            slots: BTreeMap::new(),
            faults: BTreeMap::new(),
            ctx: Context::new(allocator),
            mapping_limit: 0,
            now: Tick::START,
            restarts: BTreeSet::new(),
            restart_delay: RestartDelay::new("pseudowire", metrics),
        }
    }

    /// Takes over the labels of our last run, before `configure`. The peer's label counts as a stale
    /// Mapping until the peer gives it again, or the holding time ends (RFC 3478 3.1).
    pub fn adopt(&mut self, adopted: &[(PwKey, PseudowireLabels)], config: &Config) {
        let adopted = BTreeMap::from_iter(adopted.iter().copied());
        for settings in config.all_pseudowires() {
            let Some(&labels) = adopted.get(&settings.key()) else {
                continue;
            };
            self.ctx.adopt(settings.key(), labels);
            if let Some(label) = labels.remote {
                let mapping = PwMapping {
                    fec: own_fec(&settings, labels.control_word),
                    mtu: Some(settings.mtu),
                    label,
                    status: Some(PwStatus::FORWARDING),
                    request_id: None,
                };
                self.ctx.mappings.insert(settings.peer, mapping, None);
            }
        }
    }

    pub fn end_holding_time(&mut self) {
        for peer in self.ctx.mappings.peers() {
            self.update_mappings(peer, EVERY_PSEUDOWIRE, |it| it.session.is_some());
        }
    }

    /// Starts, changes and stops blocks. A pseudowire whose settings are the same hears nothing.
    pub fn configure(&mut self, config: &Config) {
        self.mapping_limit = config.limits.pseudowire_mappings;
        let wanted = BTreeMap::from_iter(config.all_pseudowires().map(|it| (it.key(), it)));
        // With another type it is another FEC (RFC 8077 6.1).
        let is_gone = |key: &PwKey, slot: &mut Slot| {
            (wanted.get(key)).is_none_or(|new| new.kind != slot.settings.kind)
        };
        for (_, slot) in self.slots.extract_if(.., is_gone) {
            slot.stop(&mut self.ctx);
        }
        self.faults.retain(|key, _| wanted.contains_key(key));
        for (key, new) in wanted {
            match self.slots.get_mut(&key) {
                Some(slot) if slot.settings == new => {}
                Some(slot) => {
                    slot.settings = new.clone();
                    self.send(key, Reconfigure(new));
                }
                None => {
                    self.slots.insert(key, Slot::new(new, self.now));
                    self.start(key);
                }
            }
        }
    }

    /// Sets the time, and starts the failed blocks whose delay has passed.
    pub fn advance_to(&mut self, now: Tick) {
        self.now = now;
        while let Some(&(at, key)) = self.restarts.first()
            && at <= now
        {
            self.restarts.pop_first();
            self.start(key);
        }
    }

    pub fn next_restart(&self) -> Option<Tick> {
        self.restarts.first().map(|&(at, _)| at)
    }

    pub fn flush(&mut self, services: &mut Services) {
        self.ctx.flush(services);
    }

    /// Takes a new session. Only a session of the platform's label spaces can carry pseudowires
    /// (RFC 8077 4).
    pub fn attach(&mut self, session: SessionId, peer: &Peer) {
        if (peer.space, peer.id.space) == (0, 0) {
            self.ctx.set_session(peer.id.lsr, Some(session));
            self.send_to_all(peer.id.lsr, SessionUp);
        }
    }

    /// Notes the end of a session. Its Mappings stay in use until `detach` if the peer can forward
    /// through a restart (RFC 3478 3.3).
    pub fn suspend(&mut self, session: SessionId, peer: &Peer) {
        let lsr = peer.id.lsr;
        if self.ctx.session(lsr) == Some(session) {
            self.ctx.set_session(lsr, None);
            let is_preserved = peer.restart.is_some_and(|it| !it.reconnect.is_zero());
            let keep = |it: &mut Retained| is_preserved || it.session != Some(session);
            self.ctx.mappings.update(lsr, EVERY_PSEUDOWIRE, keep);
            self.send_to_all(lsr, SessionDown);
        }
    }

    pub fn detach(&mut self, session: SessionId, peer: &Peer) {
        self.suspend(session, peer);
        self.update_mappings(peer.id.lsr, EVERY_PSEUDOWIRE, |it| {
            it.session != Some(session)
        });
    }

    pub fn receive(
        &mut self,
        session: SessionId,
        id: u32,
        message: PwMessage,
        services: &Services,
    ) {
        let Some(peer) = self.peer_of(session, services) else {
            return;
        };
        let element = message.element();
        match message {
            PwMessage::Mapping(mapping) => {
                // FRR answers a Request with the label alone, which then stands for its last Mapping.
                let earlier = self.ctx.take_renegotiated(peer, mapping.label);
                if let Some(whole) = (mapping.fec.id != PwFec::NO_ID)
                    .then_some(mapping)
                    .or(earlier)
                {
                    self.retain(peer, session, whole, services);
                }
            }
            PwMessage::Withdraw(withdraw) => {
                self.withdraw(peer, withdraw);
                // RFC 8077 7.2 wants no answer to a Wrong C-bit, but FRR waits for this Release.
                let reason = None;
                (self.ctx).send(peer, PwMessage::Release(PwUnbinding { reason, ..withdraw }));
            }
            PwMessage::Status(_, status) => self.update_mappings(peer, element, |retained| {
                retained.status = status;
                true
            }),
            PwMessage::Request(_) => {
                let is_answered = self.send_to_covered(peer, element, Request(id));
                if !is_answered && !element.is_wildcard() {
                    self.ctx.send(peer, no_route(id));
                }
            }
            PwMessage::Release(it) => _ = self.send_to_covered(peer, element, Release(it)),
            PwMessage::MacWithdraw(_, list) => {
                self.send_to_covered(peer, element, MacWithdraw(list));
            }
        }
    }

    /// Applies a Withdraw or a Release of every FEC (RFC 5036 3.4.1). The session answers it.
    pub fn receive_wildcard(&mut self, session: SessionId, body: &Body, services: &Services) {
        let peer = self.peer_of(session, services);
        let Some(peer) = peer.filter(|_| body.fec() == Some(FecElement::Wildcard)) else {
            return;
        };
        let (fec, reason) = (EVERY_PSEUDOWIRE, None);
        let unbinding = |label| PwUnbinding { fec, label, reason };
        match body {
            Body::Withdraw(withdraw) => self.withdraw(peer, unbinding(withdraw.label)),
            Body::Release(release) => self.send_to_all(peer, Release(unbinding(release.label))),
            _ => {}
        }
    }

    pub fn take_news(&mut self, news: PseudowireNews) {
        for (key, faults) in news.faults {
            self.faults.insert(key, faults.clone());
            self.send(key, Faults(faults));
        }
        for (key, addresses) in news.mac_withdrawals {
            self.send(key, MacsLost(addresses));
        }
    }

    pub fn labels_available(&mut self) {
        for key in Vec::from_iter(self.slots.keys().copied()) {
            self.send(key, LabelAvailable);
        }
    }

    /// Returns every pseudowire as of `now`, without its traffic, in the order of peer and ID.
    pub fn views(&self, now: Tick) -> Vec<PseudowireView> {
        let (mut unmatched, clear) = (BTreeMap::new(), PseudowireFaults::default());
        let view = |(&key, slot): (&PwKey, &Slot)| {
            let down = slot.why_down(&self.ctx).map(|down| match down.0 {
                PseudowireCause::NotMapped | PseudowireCause::Withdrawn
                    if let Some(theirs) = self.ctx.mappings.type_of(key) =>
                {
                    view::type_mismatch(slot.settings.kind, theirs)
                }
                PseudowireCause::NotMapped => {
                    let ids = unmatched.entry(key.peer);
                    id_mismatch(key, ids.or_insert_with(|| self.unmatched(key.peer)))
                        .unwrap_or(down)
                }
                _ => down,
            });
            slot.view(
                down,
                self.faults.get(&key).unwrap_or(&clear),
                now,
                &self.ctx,
            )
        };
        self.slots.iter().map(view).collect()
    }

    /// Returns the first IDs that the peer has mapped and that we have not configured.
    fn unmatched(&self, peer: Ipv4Addr) -> Vec<u32> {
        let ids = self.ctx.mappings.names(peer).map(|(id, _)| id);
        let ids = ids.filter(|&id| !self.slots.contains_key(&PwKey { peer, id }));
        ids.take(IDS_SHOWN).collect()
    }

    /// Returns the peer, if this is the session that carries its pseudowires.
    fn peer_of(&self, session: SessionId, services: &Services) -> Option<Ipv4Addr> {
        let peer = services.peers.get(session)?.id.lsr;
        (self.ctx.session(peer) == Some(session)).then_some(peer)
    }

    /// Keeps a Mapping. Over the limit, only the Mappings of configured pseudowires are kept.
    fn retain(&mut self, peer: Ipv4Addr, from: SessionId, new: PwMapping, services: &Services) {
        let (id, pw_type) = (new.fec.id, new.fec.pw_type);
        let (configured, mappings) = (self.key_of(peer, (id, pw_type)), &mut self.ctx.mappings);
        if configured.is_none()
            && mappings.get(PwKey { peer, id }, pw_type).is_none()
            && mappings.count(peer) >= self.mapping_limit
        {
            (services.quotas).note_refusal(from, Limit::PseudowireMappings);
            return self.ctx.release(peer, new);
        }
        if let Some(old) = mappings.insert(peer, new, Some(from))
            && old.session == Some(from)
            && old.mapping.label != new.label
        {
            self.ctx.release(peer, old.mapping);
        }
        if let Some(key) = configured {
            self.send(key, Mapping(new));
        }
    }

    fn withdraw(&mut self, peer: Ipv4Addr, PwUnbinding { fec, label, .. }: PwUnbinding) {
        self.update_mappings(peer, fec, |it| {
            label.is_some_and(|label| label != it.mapping.label)
        });
    }

    fn update_mappings(
        &mut self,
        peer: Ipv4Addr,
        element: PwElement,
        keep: impl FnMut(&mut Retained) -> bool,
    ) {
        for name in self.ctx.mappings.update(peer, element, keep) {
            if let Some(key) = self.key_of(peer, name) {
                self.send(key, MappingChanged);
            }
        }
    }

    /// Returns the key of the configured pseudowire that the peer knows by this name.
    fn key_of(&self, peer: Ipv4Addr, (id, pw_type): Name) -> Option<PwKey> {
        let key = PwKey { peer, id };
        (self.slots.get(&key)?.settings.kind as u16 == pw_type).then_some(key)
    }

    fn send_to_all<M: Message + Clone>(&mut self, peer: Ipv4Addr, message: M)
    where
        Block: Handler<M> + Actor<Context = Context>,
    {
        self.send_to_covered(peer, EVERY_PSEUDOWIRE, message);
    }

    /// Sends a message to each running block that `element` names. Returns whether there was one.
    fn send_to_covered<M>(&mut self, peer: Ipv4Addr, element: PwElement, message: M) -> bool
    where
        M: Message + Clone,
        Block: Handler<M> + Actor<Context = Context>,
    {
        let [first, last] = match element {
            PwElement::One(fec) => [fec.id; 2],
            _ => [0, u32::MAX],
        }
        .map(|id| PwKey { peer, id });
        let slots = self.slots.range(first..=last).filter(|(_, slot)| {
            slot.is_running() && element.covers(own_fec(&slot.settings, false))
        });
        let keys = Vec::from_iter(slots.map(|(&key, _)| key));
        keys.iter().for_each(|&key| self.send(key, message.clone()));
        !keys.is_empty()
    }

    fn send<M: Message>(&mut self, key: PwKey, message: M)
    where
        Block: Handler<M> + Actor<Context = Context>,
    {
        self.supervise(key, |slot, now, ctx| slot.send(message, now, ctx));
    }

    fn start(&mut self, key: PwKey) {
        let faults = self.faults.get(&key).cloned().unwrap_or_default();
        self.supervise(key, |slot, now, ctx| slot.start(faults, now, ctx));
    }

    pub(super) fn supervise(
        &mut self,
        key: PwKey,
        work: impl FnOnce(&mut Slot, Tick, &mut Context) -> Result<(), Failed>,
    ) {
        if let Some(slot) = self.slots.get_mut(&key)
            && work(slot, self.now, &mut self.ctx).is_err()
        {
            let delay = (self.restart_delay).after_failure(self.now.since(Tick::START));
            let name = &*slot.settings.name;
            error!(name, peer = %key.peer, ?delay, "a pseudowire's control block failed");
            self.restarts.insert((self.now + delay, key));
        }
    }
}

fn id_mismatch(ours: PwKey, theirs: &[u32]) -> Option<Down> {
    let list = Vec::from_iter(theirs.iter().map(u32::to_string)).join(", ");
    (!theirs.is_empty()).then(|| {
        PseudowireCause::IdMismatch.because(format_args!(
            "our ID is {}, and the peer gives labels for IDs that we lack: {list}",
            ours.id
        ))
    })
}
