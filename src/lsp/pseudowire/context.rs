//! The actix context of the pseudowires' blocks. A block has no other way to act.
//!
//! The context, and not the block, records which labels a pseudowire has. So the registry can clean
//! up after a block that has panicked, without trusting the block.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use actix::{ActorContext, ActorState};

use super::mappings::{Mappings, Retained};
use crate::config::Pseudowire;
use crate::lsp::services::{Services, SessionId};
use crate::switch::{Allocator, LocalLabel, Operation, PseudowireLabels, PseudowireOperation};
use crate::wire::{
    Body, Label, MacAddress, PwElement, PwFec, PwKey, PwMapping, PwMessage, PwUnbinding, StatusCode,
};

/// The operational session with one peer.
struct Session {
    id: SessionId,
    /// Whether we have released a label that the peer had not withdrawn. The peer may then not give
    /// that label again until it is asked.
    has_released: bool,
    /// The Mappings that we have released in order to negotiate the control word again.
    renegotiated: BTreeMap<Label, PwMapping>,
}

pub struct Context {
    pub mappings: Mappings,
    sessions: BTreeMap<Ipv4Addr, Session>,
    /// What the switch has been told. A pseudowire owns the local label that it has here.
    connected: BTreeMap<PwKey, PseudowireLabels>,
    allocator: Allocator,
    messages: Vec<(SessionId, Body)>,
    operations: Vec<Operation>,
    state: ActorState,
}

/// Returns the FEC by which we name a pseudowire. All our pseudowires are in group 0.
pub fn own_fec(settings: &Pseudowire, control_word: bool) -> PwFec {
    PwFec {
        control_word,
        pw_type: settings.kind as u16,
        group: 0,
        id: settings.id,
    }
}

impl Context {
    pub fn new(allocator: Allocator) -> Self {
        Self {
            mappings: Mappings::default(),
            sessions: BTreeMap::new(),
            connected: BTreeMap::new(),
            allocator,
            messages: Vec::new(),
            operations: Vec::new(),
            state: ActorState::Running,
        }
    }

    /// Hands the collected effects to the shard, which sends the messages once the switch has
    /// confirmed the operations.
    pub fn flush(&mut self, services: &mut Services) {
        services.operations.append(&mut self.operations);
        for (session, body) in self.messages.drain(..) {
            services.outbox.send(session, body);
        }
    }

    pub fn session(&self, peer: Ipv4Addr) -> Option<SessionId> {
        self.sessions.get(&peer).map(|session| session.id)
    }

    pub fn set_session(&mut self, peer: Ipv4Addr, id: Option<SessionId>) {
        let session = id.map(|id| Session {
            id,
            has_released: false,
            renegotiated: BTreeMap::new(),
        });
        self.sessions.remove(&peer);
        self.sessions.extend(session.map(|session| (peer, session)));
    }

    /// Queues a message, unless there is no session with the peer.
    pub fn send(&mut self, peer: Ipv4Addr, body: impl Into<Body>) {
        let session = self.session(peer);
        self.messages.extend(session.map(|id| (id, body.into())));
    }

    pub fn withdraw(&mut self, key: PwKey, fec: PwFec, reason: Option<StatusCode>) {
        if let label @ Some(_) = self.labels(key).local {
            let fec = PwElement::One(fec);
            self.send(
                key.peer,
                PwMessage::Withdraw(PwUnbinding { fec, label, reason }),
            );
        }
    }

    /// Releases a label that the peer has not withdrawn.
    pub fn release(&mut self, peer: Ipv4Addr, mapping: PwMapping) {
        let release = PwUnbinding {
            fec: PwElement::One(mapping.fec),
            label: Some(mapping.label),
            reason: None,
        };
        self.send(peer, PwMessage::Release(release));
        (self.sessions.entry(peer)).and_modify(|session| session.has_released = true);
    }

    /// Releases and drops the peer's Mapping, unless it is stale. Returns whether it did.
    pub fn release_for_renegotiation(&mut self, settings: &Pseudowire) -> bool {
        let peer = settings.peer;
        let current = self.remote(settings).filter(|it| !self.is_stale(peer, it));
        let Some((retained, session)) = current.zip(self.sessions.get_mut(&peer)) else {
            return false;
        };
        let mut mapping = retained.mapping;
        mapping.status = mapping.status.and(Some(retained.status));
        session.renegotiated.insert(mapping.label, mapping);
        (self.mappings).update(peer, PwElement::One(mapping.fec), |_| false);
        self.release(peer, mapping);
        true
    }

    /// Returns the Mapping with this label that `release_for_renegotiation` has dropped.
    pub fn take_renegotiated(&mut self, peer: Ipv4Addr, label: Label) -> Option<PwMapping> {
        self.sessions.get_mut(&peer)?.renegotiated.remove(&label)
    }

    pub fn has_released(&self, peer: Ipv4Addr) -> bool {
        (self.sessions.get(&peer)).is_some_and(|session| session.has_released)
    }

    /// Returns the peer's Mapping for this pseudowire.
    pub fn remote(&self, settings: &Pseudowire) -> Option<Retained> {
        (self.mappings.get(settings.key(), settings.kind as u16)).copied()
    }

    /// Whether a Mapping comes from a session that has ended, or from our last run.
    pub fn is_stale(&self, peer: Ipv4Addr, retained: &Retained) -> bool {
        retained.session.is_none() || retained.session != self.session(peer)
    }

    pub fn labels(&self, key: PwKey) -> PseudowireLabels {
        self.connected.get(&key).copied().unwrap_or_default()
    }

    /// Takes over the labels that the switch has preserved from our last run.
    pub fn adopt(&mut self, key: PwKey, labels: PseudowireLabels) {
        self.connected.insert(key, labels);
    }

    /// Connects the pseudowire, and returns its local label. A pseudowire without a label takes one
    /// from the platform's label space (RFC 8077 4), if one is free.
    pub fn connect(
        &mut self,
        key: PwKey,
        remote: Option<Label>,
        control_word: bool,
    ) -> Option<Label> {
        let local = self.labels(key).local;
        let local = local.or_else(|| self.allocator.take(0, |_| false))?;
        let labels = PseudowireLabels {
            local: Some(local),
            remote,
            control_word,
        };
        if self.connected.insert(key, labels) != Some(labels) {
            (self.operations).push(PseudowireOperation::Connect(key, labels).into());
        }
        Some(local)
    }

    /// Disconnects the pseudowire and frees its label. No Release is awaited, because the switch
    /// keeps such a label out of use for longer than a peer can take to read our Withdraw.
    pub fn disconnect(&mut self, key: PwKey) {
        if let Some(label) = self.connected.remove(&key).and_then(|it| it.local) {
            let disconnect = PseudowireOperation::Connect(key, PseudowireLabels::default());
            let free = Operation::Free(LocalLabel { space: 0, label });
            self.operations.extend([disconnect.into(), free]);
        }
    }

    pub fn flush_macs(&mut self, key: PwKey, addresses: Vec<MacAddress>) {
        (self.operations).push(PseudowireOperation::FlushMacs(key, addresses).into());
    }
}

impl ActorContext for Context {
    fn stop(&mut self) {
        self.state = ActorState::Stopping;
    }

    fn terminate(&mut self) {
        self.state = ActorState::Stopped;
    }

    fn state(&self) -> ActorState {
        self.state
    }
}
