//! Local labels: taking, connecting and freeing them, and waiting for one.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::time::Duration;

use hashbrown::HashMap;
use rustc_hash::FxBuildHasher;

use super::{Context, Refusal, Tick};
use crate::config::Egress;
use crate::lsp::actor::ActorId;
use crate::lsp::mail::ResourceAvailable;
use crate::lsp::peers::SessionId;
use crate::lsp::registry::REGISTRY;
use crate::switch::{Allocator, Entry, Forwarding, LocalLabel, Operation};
use crate::wire::{Label, Prefix, Status, StatusCode};

/// How long a second Release for a binding may still be on its way.
const HOLD: Duration = Duration::from_secs(5);
const HOLD_PRECISION: Duration = Duration::from_secs(1);

pub struct Labels {
    allocator: Allocator,
    /// Blocks in RESOURCE_AWAITED, by label space and then by age.
    waiters: BTreeMap<(u16, ActorId), Prefix>,
    /// Peers that were told No Label Resources.
    refused: BTreeSet<SessionId>,
    /// Bindings that may yet get a late Release, by hash, and until when. A collision would only
    /// make one label be passed over.
    held: HashMap<u64, Tick>,
    pub next_expiry: Option<Tick>,
}

impl Labels {
    pub fn new(allocator: Allocator) -> Self {
        Self {
            allocator,
            waiters: BTreeMap::new(),
            refused: BTreeSet::new(),
            held: HashMap::default(),
            next_expiry: None,
        }
    }

    /// The first waiter after `previous` whose label space has a label.
    pub fn next_waiter(&self, previous: (u16, ActorId)) -> Option<((u16, ActorId), Prefix)> {
        let mut from = previous;
        loop {
            let mut later = self.waiters.range(from..);
            let (&waiter, &prefix) = later.find(|(waiter, _)| **waiter != previous)?;
            if self.allocator.has_free(waiter.0) {
                return Some((waiter, prefix));
            }
            from = (waiter.0.checked_add(1)?, ActorId::REGISTRY);
        }
    }

    /// Ends the holds that have run their time, and returns whether there were any.
    pub fn expire(&mut self, now: Tick) -> bool {
        if self.next_expiry.is_none_or(|at| at > now) {
            return false;
        }
        let before = self.held.len();
        self.held.retain(|_, until| *until > now);
        self.held.shrink_to(2 * self.held.len());
        let earliest = self.held.values().min();
        self.next_expiry = earliest.map(|&until| until.max(now + HOLD_PRECISION));
        self.held.len() < before
    }

    pub fn forget_waiters(&mut self, fec: Prefix) {
        self.waiters.retain(|_, prefix| *prefix != fec);
    }

    /// Whether the peer was told No Label Resources, and not yet that there are some again.
    pub fn is_owed(&self, session: SessionId) -> bool {
        self.refused.contains(&session)
    }

    pub fn forget(&mut self, session: SessionId) {
        self.refused.remove(&session);
    }
}

impl Context {
    /// The reserved label for a peer's LSP that ends here, if it gets one.
    pub fn null_label(&self, space: u16) -> Option<Label> {
        match self.config.labels.egress {
            _ if space != 0 => None,
            Egress::ImplicitNull => Some(Label::IMPLICIT_NULL),
            Egress::ExplicitNull if self.prefix.is_ipv4() => Some(Label::IPV4_EXPLICIT_NULL),
            Egress::ExplicitNull => Some(Label::IPV6_EXPLICIT_NULL),
            Egress::Label => None,
        }
    }

    /// A label of this peer's own. It dangles until it is connected.
    pub fn take_label(&mut self, session: SessionId) -> Option<OwnLabel> {
        let space = self.space_of(session);
        let label = self.allocate(space, session)?;
        self.fec.dangling += 1;
        Some(OwnLabel {
            local: LocalLabel { space, label },
            usage: Usage::Dangling,
        })
    }

    /// Makes this peer a holder and a user of the FEC's shared label.
    pub fn share_label(&mut self, session: SessionId) -> Option<Label> {
        if self.fec.shared_label.is_none() {
            let label = self.allocate(0, session)?;
            self.fec.shared_label = Some(label);
            if self.config.graceful_restart.enabled {
                self.operations.push(Operation::Bind(label, self.prefix));
            }
            if !self.labels.waiters.is_empty() {
                // This FEC's other waiters no longer need a free label.
                REGISTRY.do_send(ResourceAvailable, self);
            }
        }
        self.fec.holders += 1;
        self.fec.users += 1;
        self.fec.stale |= self.fec.users == 1;
        self.fec.shared_label
    }

    pub fn stop_using_shared_label(&mut self) {
        self.fec.users -= 1;
        self.fec.stale |= self.fec.users == 0;
    }

    /// The label is freed with its last holder (LRl.12).
    pub fn stop_holding_shared_label(&mut self) {
        self.fec.holders -= 1;
        self.fec.stale |= self.fec.holders == 0;
    }

    /// Makes a peer that has been sent a Withdraw a holder of that label.
    pub fn hold_withdrawn_label(&mut self, label: Label) {
        match *self.fec.shared_label.get_or_insert(label) == label {
            true => self.fec.holders += 1,
            false => self.fec.rare().retired_labels.push(label),
        }
    }

    /// Moves the FEC away from its shared label. Each peer gets a fresh one as soon as it has
    /// released the old, so that a slow peer delays no other.
    pub fn retire_shared_label(&mut self) {
        let Some(label) = self.fec.shared_label.take() else {
            return;
        };
        let last_run = u32::from(self.restart.forget(self.prefix) == Some(true));
        let holders = std::mem::take(&mut self.fec.holders) - last_run;
        (self.fec.users, self.fec.switching, self.fec.stale) = (0, false, true);
        let local = LocalLabel { space: 0, label };
        self.cut(Some(local));
        match holders {
            0 => self.free(local),
            _ => (self.fec.rare().retired_labels).extend((0..holders).map(|_| label)),
        }
    }

    pub fn stop_holding_retired_label(&mut self, label: Label) {
        let retired = &mut self.fec.rare().retired_labels;
        if let Some(index) = retired.iter().position(|&other| other == label) {
            retired.swap_remove(index);
            if !retired.contains(&label) {
                self.free(LocalLabel { space: 0, label });
            }
        }
    }

    fn allocate(&self, space: u16, session: SessionId) -> Option<Label> {
        let is_held = |label| self.expects_late_release(session, label);
        self.labels.allocator.take(space, is_held)
    }

    fn binding(&self, session: SessionId, label: Label) -> u64 {
        FxBuildHasher.hash_one((self.prefix, session, label))
    }

    /// The Release just taken may have crossed a Withdraw or a Mapping, which will draw another.
    /// For a while the label does not return to this FEC and peer, where that one would hit it.
    pub fn expect_late_release(&mut self, session: SessionId, label: Label) {
        let until = self.now() + HOLD;
        self.labels.held.insert(self.binding(session, label), until);
        self.labels.next_expiry.get_or_insert(until);
    }

    pub fn expects_late_release(&self, session: SessionId, label: Label) -> bool {
        self.labels.held.contains_key(&self.binding(session, label))
    }

    /// The block at hand gets `ResourceAvailable` when its turn comes.
    pub fn await_label(&mut self, space: u16) {
        let waiter = (space, self.queue.current());
        self.labels.waiters.insert(waiter, self.prefix);
    }

    pub fn stop_awaiting_label(&mut self, space: u16) {
        let waiter = (space, self.queue.current());
        self.labels.waiters.remove(&waiter);
    }

    pub fn owe_resources_available(&mut self, session: SessionId) {
        self.labels.refused.insert(session);
        self.last_refusals
            .note(self.prefix, session, Refusal::NoLabel);
    }

    /// RFC 5036 A.1.13.
    pub fn announce_resources(&mut self) {
        for session in std::mem::take(&mut self.labels.refused) {
            if self.labels.allocator.has_free(self.space_of(session)) {
                let status = Status::new(StatusCode::LABEL_RESOURCES_AVAILABLE);
                self.notify(session, status, None);
            } else {
                self.labels.refused.insert(session);
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Usage {
    Dangling,
    Connected,
    Withdrawn,
}

/// A label that one block owns, with its entry in the switch.
#[derive(Clone, Debug)]
pub struct OwnLabel {
    local: LocalLabel,
    usage: Usage,
}

impl OwnLabel {
    /// One that a peer holds, and that has no entry.
    pub fn withdrawn(local: LocalLabel) -> Self {
        let usage = Usage::Withdrawn;
        Self { local, usage }
    }

    pub fn space(&self) -> u16 {
        self.local.space
    }

    pub fn label(&self) -> Label {
        self.local.label
    }

    pub fn connect(&mut self, to: &Forwarding, ctx: &mut Context) {
        match to {
            Forwarding::Nowhere => self.change(Usage::Dangling, to, ctx),
            _ => self.change(Usage::Connected, to, ctx),
        }
    }

    /// Disconnects a label that the peer is no longer meant to use.
    pub fn withdraw(&mut self, ctx: &mut Context) {
        self.change(Usage::Withdrawn, &Forwarding::Nowhere, ctx);
    }

    pub fn free(mut self, ctx: &mut Context) {
        self.withdraw(ctx);
        ctx.operations.push(Operation::Free(self.local));
    }

    fn change(&mut self, new: Usage, to: &Forwarding, ctx: &mut Context) {
        let old = std::mem::replace(&mut self.usage, new);
        ctx.fec.dangling += u32::from(new == Usage::Dangling);
        ctx.fec.dangling -= u32::from(old == Usage::Dangling);
        if old == Usage::Connected || new == Usage::Connected {
            ctx.operations.push(Operation::Connect(Entry {
                fec: ctx.prefix,
                from: Some(self.local),
                to: to.clone(),
            }));
        }
    }
}
