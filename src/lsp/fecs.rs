//! All the FECs of a shard. Each event from outside becomes mail for the registries it concerns.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use tracing::error;

use super::actor::ActorId;
use super::context::{Context, Fec, Role, Setting, Tick};
use super::explain::Setback;
use super::mail::*;
use super::on_demand::Cause;
use super::peers::{Epoch, Peers, SessionId};
use super::port::Signal;
use super::registry::FecRegistry;
use super::route::Resolver;
use crate::config::{Config, Driver, Limit};
use crate::restarts::Restarts;
use crate::routing;
use crate::switch::{Operation, Preserved};
use crate::table::{PAGE, Table};
use crate::wire::{self, Body, FecElement, Message, Prefix};

/// How much one step of a sweep may do: registries visited, or messages produced.
const CHUNK: usize = 2048;

/// How often the sweep has come to the end of the table.
#[derive(Clone, Copy)]
pub struct Lap(u64);

pub struct Fecs {
    registries: Table<Prefix, FecRegistry>,
    resolver: Resolver,
    /// Addresses, adjacencies or sessions changed since routes were last resolved.
    unresolved: bool,
    /// The sweep that brings every registry up to the present epoch. It goes round the table, so
    /// a new epoch extends it and does not restart it.
    cursor: usize,
    lap_length: usize,
    lap: Lap,
    remaining: usize,
    sweep_epoch: Epoch,
    restarts: Restarts,
    /// This shard's number, and how many there are.
    shard: (usize, usize),
    /// The LSPs that the operator added, and whether each is pinned. They outlive a reload.
    added: FxHashMap<Prefix, bool>,
    pub ctx: Context,
}

impl Fecs {
    pub fn new(setting: Setting) -> Self {
        Self {
            registries: Table::default(),
            resolver: Resolver::new(setting.config.clone()),
            unresolved: false,
            cursor: 0,
            lap_length: 0,
            lap: Lap(0),
            remaining: 0,
            sweep_epoch: 0,
            restarts: Restarts::new("fec", &setting.metrics),
            shard: setting.shard,
            added: FxHashMap::default(),
            ctx: Context::new(setting),
        }
    }

    pub fn registries(&self) -> &Table<Prefix, FecRegistry> {
        &self.registries
    }

    pub fn owns(&self, prefix: Prefix) -> bool {
        prefix.shard(self.shard.1) == self.shard.0
    }

    /// The sweep does the rest.
    pub fn reconfigure(&mut self, config: Arc<Config>) {
        let old = self.ctx.config.clone();
        self.resolver.reconfigure(config.clone());
        self.unresolved = true;
        self.ctx.reconfigure(config.clone());
        let kept = FxHashSet::from_iter(config.lsps.iter().map(|lsp| lsp.fec));
        for lsp in old.lsps.iter().filter(|lsp| !kept.contains(&lsp.fec)) {
            self.configure_lsp(lsp.fec, self.added.get(&lsp.fec).copied());
        }
        // One that the operator has removed stays so, unless the file changes it.
        let before = FxHashSet::from_iter(old.lsps.iter().map(|lsp| (lsp.fec, lsp.pinned)));
        for lsp in &config.lsps {
            if !before.contains(&(lsp.fec, lsp.pinned)) {
                self.configure_lsp(lsp.fec, Some(lsp.pinned));
            }
        }
    }

    /// Comes before all else.
    pub fn adopt(&mut self, preserved: Preserved) {
        let position = self.visit(preserved.fec);
        if let Some((_, registry)) = self.registries.at_mut(position) {
            self.ctx.restart.adopt(preserved, &mut registry.fec);
        }
    }

    /// The sweep does the rest.
    pub fn end_holding_time(&mut self) {
        self.ctx.restart.is_holding = false;
        self.ctx.peers.next_epoch();
    }

    pub fn start_configured_lsps(&mut self) {
        for lsp in &self.ctx.config.clone().lsps {
            self.configure_lsp(lsp.fec, Some(lsp.pinned));
        }
    }

    fn configure_lsp(&mut self, fec: Prefix, pinned: Option<bool>) {
        if self.owns(fec) && self.pinned(fec) != pinned {
            self.tell(fec, ActorId::REGISTRY, SetWanted { pinned });
        }
    }

    /// The operator adds an LSP, or with None removes it.
    pub fn want(&mut self, fec: Prefix, pinned: Option<bool>) {
        match pinned {
            Some(pinned) => self.added.insert(fec, pinned),
            None => self.added.remove(&fec),
        };
        self.tell(fec, ActorId::REGISTRY, SetWanted { pinned });
    }

    pub fn pinned(&self, fec: Prefix) -> Option<bool> {
        self.registries.get(&fec)?.fec.pinned()
    }

    /// For changes to sessions and adjacencies, after which next hops are resolved again.
    pub fn peers_mut(&mut self) -> &mut Peers {
        self.unresolved = true;
        &mut self.ctx.peers
    }

    fn resolve(&mut self) {
        if std::mem::take(&mut self.unresolved) && self.resolver.refresh(&self.ctx.peers) {
            self.ctx.peers.next_epoch();
        }
    }

    /// `owned` is false for another shard's prefix, which matters only to longest match.
    pub fn set_route(&mut self, prefix: Prefix, route: Option<&Arc<routing::Route>>, owned: bool) {
        if self.resolver.note(prefix, route) {
            self.ctx.peers.next_epoch();
        }
        if owned {
            if self.ctx.config.switch.driver == Driver::Linux {
                self.ctx
                    .operations
                    .push(Operation::Route(prefix, route.is_some()));
            }
            let position = self.visit(prefix);
            let route = self.resolver.route(prefix, route, &self.ctx.peers);
            self.run(position, ActorId::REGISTRY, RouteChanged { route });
        }
    }

    pub fn tell(&mut self, prefix: Prefix, actor: ActorId, mail: impl Into<Mail>) {
        let position = self.visit(prefix);
        self.run(position, actor, mail);
    }

    /// Reads what these messages will need. Here the processor can wait for many FECs' memory at
    /// once, where handling them waits for one after another.
    pub fn warm(&self, messages: &[Message]) {
        let prefixes = messages.iter().filter_map(|message| match &message.body {
            Body::Mapping(mapping) => mapping.fec.iter().next()?.prefix(),
            Body::Request(wire::Request { fec, .. })
            | Body::Withdraw(wire::Withdraw { fec, .. })
            | Body::Release(wire::Release { fec, .. }) => fec.prefix(),
            _ => None,
        });
        let positions =
            Vec::from_iter(prefixes.filter_map(|prefix| self.registries.guess(&prefix)));
        let registries = positions.iter().filter_map(|&at| self.registries.at(at));
        let read = |(&prefix, registry): (&Prefix, &'_ FecRegistry)| (prefix, registry.fec.epoch);
        let heads = Vec::from_iter(registries.clone().map(read));
        let first_blocks = registries.filter_map(|(_, registry)| registry.blocks().next());
        let states = first_blocks.map(|(_, block)| block.state() as usize);
        std::hint::black_box((heads, states.sum::<usize>()));
    }

    /// Takes a message that names one FEC, or none.
    pub fn receive(&mut self, session: SessionId, Message { id, body }: Message) {
        match body {
            Body::Address(list) => {
                for address in list.iter() {
                    // Every shard refuses the same ones, so one counts for all.
                    if !self.peers_mut().add_address(session, address) && self.shard.0 == 0 {
                        self.ctx.note_refusal(session, Limit::Addresses);
                    }
                }
            }
            Body::AddressWithdraw(list) => {
                let peers = self.peers_mut();
                list.iter()
                    .for_each(|address| peers.remove_address(session, address));
            }
            Body::Capability(announcement) => self.ctx.peers.announce(session, announcement),
            Body::Notification(notification) => self.notified(session, &notification),
            body => {
                if let Some((element, role, mail)) = translate(session, id, body) {
                    self.receive_for(element, (session, role), mail);
                }
            }
        }
    }

    fn receive_for(&mut self, element: FecElement, peer: (SessionId, Role), mail: Mail) {
        let Some(prefix) = element.prefix() else {
            return;
        };
        let position = self.visit(prefix);
        let Some((_, registry)) = self.registries.at_mut(position) else {
            return;
        };
        self.ctx.peers.touch(peer.0, position);
        let by_host_address = matches!(element, FecElement::HostAddress(_));
        if by_host_address || registry.fec.rare.is_some() {
            let peers = &mut registry.fec.rare().host_address;
            peers.retain(|other| *other != peer);
            peers.extend(by_host_address.then_some(peer));
        }
        if let Mail::Mapping(mapping) = &mail {
            let loops = self.ctx.loops.check(&mapping.attributes).is_err();
            self.ctx.setbacks.note_mapping(prefix, peer.0, loops);
        }
        if let Mail::Withdraw(Withdraw { session, label }) = mail {
            self.ctx.answer_withdraw(session, element, label);
        }
        self.run(position, ActorId::REGISTRY, mail);
    }

    /// Any advisory Notification that names an open request refuses it.
    fn notified(&mut self, session: SessionId, notification: &wire::Notification) {
        let request_id = notification
            .request_id
            .unwrap_or(notification.status.message_id);
        if let Some(prefix) = self.ctx.outbox.fec_of_request(request_id) {
            let refusal = Setback::Refused(notification.status.code);
            self.ctx.setbacks.note(prefix, session, refusal);
            let cause = Cause::of_notification(notification.status.code);
            self.tell(
                prefix,
                ActorId::REGISTRY,
                Nak {
                    session,
                    request_id,
                    cause,
                },
            );
        }
    }

    /// Applies a wildcard message to the next chunk. Returns whether it is finished.
    pub fn apply_wildcard(
        &mut self,
        session: SessionId,
        message: &Message,
        cursor: &mut usize,
    ) -> bool {
        let Some((wildcard, _, mail)) = translate(session, message.id, message.body.clone()) else {
            return true;
        };
        let mail = match mail {
            Mail::Request(request) => WildcardRequest { request }.into(),
            other => other,
        };
        let end = self.registries.end().min(*cursor + CHUNK);
        while *cursor < end && !self.is_outbox_full() {
            let registry = self.registries.at(*cursor);
            if registry.is_some_and(|(&prefix, _)| wildcard.covers(prefix)) {
                self.catch_up(*cursor);
                if let Mail::WildcardRequest(_) = mail {
                    self.ctx.peers.touch(session, *cursor);
                }
                self.run(*cursor, ActorId::REGISTRY, mail.clone());
                self.ctx.wildcard_request = None;
            }
            *cursor += 1;
        }
        let is_finished = *cursor >= self.registries.end();
        if let (true, Mail::WildcardRequest(_), FecElement::TypedWildcard(family)) =
            (is_finished, mail, wildcard)
        {
            self.ctx.outbox.signal(session, Signal::Advertised(family));
        }
        is_finished
    }

    pub fn is_behind(&mut self) -> bool {
        self.resolve();
        if self.sweep_epoch != self.ctx.peers.sweep_epoch {
            self.sweep_epoch = self.ctx.peers.sweep_epoch;
            self.remaining = self.registries.end();
            self.lap_length = self.registries.end();
        }
        self.remaining > 0 || !self.ctx.peers.orphaned.is_clear()
    }

    pub fn lap(&self) -> Lap {
        self.lap
    }

    /// Whether every registry has caught up since then. While epochs keep coming the sweep never
    /// ends, but one whole lap is enough.
    pub fn has_swept_since(&mut self, then: Lap) -> bool {
        !self.is_behind() || self.lap.0 >= then.0 + 2
    }

    /// Whether a turn has said enough. With many peers it says more, so that each gets full PDUs.
    fn is_outbox_full(&self) -> bool {
        self.ctx.outbox.len() >= CHUNK.max(64 * self.ctx.peers.unsolicited_count())
    }

    /// Brings the next chunk of registries up to date.
    pub fn sweep(&mut self) {
        if !self.is_behind() {
            return;
        }
        for page in Vec::from_iter(self.ctx.peers.orphaned.ones().take(CHUNK / PAGE)) {
            self.ctx.peers.orphaned.remove(page);
            (page * PAGE..(page + 1) * PAGE).for_each(|position| self.refresh(position));
        }
        for _ in 0..CHUNK.min(self.remaining) {
            if self.is_outbox_full() {
                return;
            }
            if self.cursor >= self.lap_length {
                (self.cursor, self.lap) = (0, Lap(self.lap.0 + 1));
            }
            self.refresh(self.cursor);
            self.cursor += 1;
            self.remaining -= 1;
        }
    }

    fn refresh(&mut self, position: usize) {
        self.catch_up(position);
        self.retire_if_needless(position);
    }

    /// Delivers the next chunk of timeouts.
    pub fn ring_alarms(&mut self) {
        for _ in 0..CHUNK {
            let Some((prefix, actor)) = self.ctx.alarms.earliest_due() else {
                return;
            };
            // Catching up may stop the timer.
            let position = self.visit(prefix);
            match self.ctx.alarms.take_due(prefix, actor) {
                true => self.run(position, actor, RetryTimeout),
                false => self.retire_if_needless(position),
            }
        }
    }

    /// Gives free labels to those who wait for them, oldest first.
    pub fn labels_available(&mut self) {
        let mut previous = (0, ActorId::REGISTRY);
        while let Some((waiter, prefix)) = self.ctx.labels.next_waiter(previous) {
            self.tell(prefix, ActorId::REGISTRY, ResourceAvailable);
            previous = waiter;
        }
        self.ctx.announce_resources();
    }

    /// The position of the FEC's registry, created or brought up to date.
    fn visit(&mut self, prefix: Prefix) -> usize {
        self.resolve();
        let peers = &self.ctx.peers;
        let position = self.registries.position_or_insert_with(prefix, || {
            let mut fec = Fec::default();
            fec.route = self.resolver.route(prefix, None, peers);
            fec.epoch = peers.epoch();
            FecRegistry::new(fec)
        });
        self.catch_up(position);
        position
    }

    fn catch_up(&mut self, position: usize) {
        self.resolve();
        let epoch = self.ctx.peers.epoch();
        let Some((&prefix, registry)) = self.registries.at_mut(position) else {
            return;
        };
        if registry.fec.epoch == epoch {
            return;
        }
        let since = std::mem::replace(&mut registry.fec.epoch, epoch);
        let route = self
            .resolver
            .refreshed(prefix, &registry.fec, &self.ctx.peers);
        self.ctx.prefix = prefix;
        self.ctx
            .mailroom
            .post(ActorId::REGISTRY, Resync { since, route });
        self.supervise(position);
    }

    /// Has a registry deliver the mail. A panic costs its FEC a rebuild. One in the rebuild itself
    /// is the shard's.
    fn supervise(&mut self, position: usize) {
        let Some((&prefix, registry)) = self.registries.at_mut(position) else {
            return;
        };
        let ctx = &mut self.ctx;
        if catch_unwind(AssertUnwindSafe(|| registry.run(ctx))).is_err() {
            let rest = self.restarts.note(ctx.now().since(Tick::START));
            error!(fec = %prefix, ?rest, "a control block failed; its FEC is rebuilt");
            let route = self.resolver.refreshed(prefix, &ctx.fec, &ctx.peers);
            registry.rebuild(route, ctx.now() + rest, ctx);
        }
    }

    fn run(&mut self, position: usize, actor: ActorId, mail: impl Into<Mail>) {
        if let Some((&prefix, _)) = self.registries.at(position) {
            self.ctx.prefix = prefix;
            self.ctx.mailroom.post(actor, mail);
            self.supervise(position);
            self.retire_if_needless(position);
        }
    }

    fn retire_if_needless(&mut self, position: usize) {
        let registry = self.registries.at(position);
        if registry.is_some_and(|(_, registry)| registry.is_needless()) {
            self.registries.remove_at(position);
        }
    }
}

/// The FEC that a label message names, the side of the LSP that sends such messages, and the mail.
fn translate(session: SessionId, id: u32, body: Body) -> Option<(FecElement, Role, Mail)> {
    Some(match body {
        Body::Mapping(wire::Mapping {
            fec,
            label,
            request_id,
            attributes,
        }) => {
            let mapping = Mapping {
                session,
                label,
                request_id,
                attributes,
            };
            (fec.iter().next()?, Role::Downstream, mapping.into())
        }
        Body::Withdraw(wire::Withdraw { fec, label }) => {
            (fec, Role::Downstream, Withdraw { session, label }.into())
        }
        Body::Request(wire::Request {
            fec,
            attributes,
            queue,
        }) => (
            fec,
            Role::Upstream,
            Request {
                session,
                id,
                attributes,
                queue,
            }
            .into(),
        ),
        Body::Release(wire::Release { fec, label, status }) => (
            fec,
            Role::Upstream,
            Release {
                session,
                label,
                status,
            }
            .into(),
        ),
        Body::Abort(wire::Abort { fec, request_id }) => (
            fec,
            Role::Upstream,
            Abort {
                session,
                id,
                request_id,
            }
            .into(),
        ),
        _ => return None,
    })
}
