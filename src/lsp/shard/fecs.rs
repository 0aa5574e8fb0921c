//! All the FECs of a shard: one table for each kind of FEC, and the context that the tables share.
//!
//! An event that may concern any kind of FEC comes through here, and goes to the table of its kind.

use std::sync::Arc;

use crate::config::{Config, Limit};
use crate::lsp::actor::ActorId;
use crate::lsp::prefix::PrefixTable;
use crate::lsp::prefix::context::{Context, ShardSetup};
use crate::lsp::pseudowire::PseudowireRegistry;
use crate::lsp::services::{FecKind, Peer, Peers, Services, SessionId};
use crate::wire::{Body, FecElement, Message, Notification};

/// How many timeouts the shard delivers before it turns to other work.
const TIMEOUTS_PER_STEP: usize = 2048;

fn kind_of(element: FecElement) -> FecKind {
    match element {
        FecElement::Prefix(_)
        | FecElement::HostAddress(_)
        | FecElement::TypedWildcard(_)
        | FecElement::Wildcard => FecKind::Ip,
    }
}

pub struct Fecs {
    pub ctx: Context,
    pub prefixes: PrefixTable,
    pub pseudowires: PseudowireRegistry,
    /// The first shard has all the pseudowires. It also counts the addresses that all shards refuse.
    pub is_first: bool,
}

impl Fecs {
    pub fn new(setup: ShardSetup) -> Self {
        Self {
            is_first: setup.partition.number == 0,
            pseudowires: PseudowireRegistry::new(setup.allocator.clone(), &setup.metrics),
            prefixes: PrefixTable::new(&setup),
            ctx: Context::new(setup),
        }
    }

    /// Returns the services for a change to sessions, addresses or adjacencies. After such a change
    /// the routes are resolved again.
    pub fn change_peers(&mut self) -> &mut Services {
        self.prefixes.invalidate_routes();
        &mut self.ctx.services
    }

    pub fn peers_mut(&mut self) -> &mut Peers {
        &mut self.change_peers().peers
    }

    pub fn attach(&mut self, session: SessionId, peer: Peer) {
        self.pseudowires.attach(session, &peer);
        self.change_peers().attach(session, peer);
    }

    pub fn suspend(&mut self, session: SessionId) {
        if let Some(peer) = self.ctx.peers().get(session) {
            self.pseudowires.suspend(session, peer);
        }
        self.change_peers().suspend(session);
    }

    pub fn detach(&mut self, session: SessionId) {
        if let Some(peer) = self.ctx.peers().get(session) {
            self.pseudowires.detach(session, peer);
        }
        self.change_peers().detach(session);
    }

    /// Starts and ends the LSPs and pseudowires in which the configuration differs from `old`.
    pub fn configure(&mut self, old: Option<&Config>) {
        self.prefixes.configure_lsps(old, &mut self.ctx);
        if self.is_first {
            self.pseudowires.configure(self.ctx.config());
        }
    }

    /// Takes a new configuration, which the sweep then applies to each FEC.
    pub fn reconfigure(&mut self, config: Arc<Config>) {
        let old = self.ctx.policy.config().clone();
        self.ctx.reconfigure(config);
        self.prefixes.invalidate_routes();
        self.configure(Some(&old));
        let new = self.ctx.config();
        if (&old.watch.fecs, &old.policy.proxy_egress, old.families)
            != (&new.watch.fecs, &new.policy.proxy_egress, new.families)
        {
            self.prefixes.select_watched(new);
        }
    }

    /// Notes that the first routes have all arrived. The sweep then judges stale entries by them.
    pub fn routes_known(&mut self) {
        if self.ctx.adopted.note_routes_known() {
            self.ctx.services.peers.epochs.advance();
        }
    }

    /// Has the sweep remove what is still stale after a graceful restart.
    pub fn end_holding_time(&mut self) {
        self.pseudowires.end_holding_time();
        self.ctx.adopted.end_holding_time();
        self.ctx.services.peers.epochs.advance();
    }

    /// Takes a message that names one FEC, or none.
    pub fn receive(&mut self, session: SessionId, message: Message) {
        if let Some(element) = message.body.fec() {
            return match kind_of(element) {
                FecKind::Ip => (self.prefixes).receive(session, element, message, &mut self.ctx),
            };
        }
        match message.body {
            Body::Address(list) => {
                for address in list.iter() {
                    if !self.peers_mut().add_address(session, address) && self.is_first {
                        (self.ctx.services.quotas).note_refusal(session, Limit::Addresses);
                    }
                }
            }
            Body::AddressWithdraw(list) => {
                (list.iter()).for_each(|address| self.peers_mut().remove_address(session, address));
            }
            Body::Pseudowire(it) => {
                (self.pseudowires).receive(session, message.id, *it, &self.ctx.services);
            }
            Body::Capability(change) => self.ctx.services.peers.announce(session, change),
            Body::Notification(notification) => self.notified(session, &notification),
            _ => {}
        }
    }

    /// Takes an End-of-LIB or a known advisory status, which are all that sessions pass on. A
    /// status that names one of our open requests refuses that request.
    fn notified(&mut self, session: SessionId, notification: &Notification) {
        let (ctx, status) = (&mut self.ctx, &notification.status);
        let request = notification.request_id.unwrap_or(status.message_id);
        if let Some(family) = notification.ended_family() {
            if ctx.adopted.note_end_of_lib(session, family) {
                ctx.services.peers.epochs.advance();
            }
        } else if let Some(fec) = ctx.services.outbox.fec_of_request(request) {
            match fec.kind {
                FecKind::Ip => (self.prefixes).refused(fec, session, request, status.code, ctx),
            }
        }
    }

    /// Delivers the next of the timeouts that are due.
    pub fn deliver_timeouts(&mut self) {
        for _ in 0..TIMEOUTS_PER_STEP {
            let Some(owner @ (_, fec)) = self.ctx.services.timers.next_due() else {
                return;
            };
            match fec.kind {
                FecKind::Ip => self.prefixes.time_out(owner, &mut self.ctx),
            }
        }
    }

    /// Gives free labels to the blocks that wait for one, oldest first, and then tells the peers that
    /// were refused.
    pub fn labels_available(&mut self) {
        self.pseudowires.labels_available();
        let mut previous = (0, ActorId::REGISTRY);
        while let Some((waiter, fec)) = self.ctx.services.labels.next_waiter(previous) {
            match fec.kind {
                FecKind::Ip => self.prefixes.label_available(fec, &mut self.ctx),
            }
            previous = waiter;
        }
        let services = &mut self.ctx.services;
        (services.labels).announce_available(&services.peers, &mut services.outbox);
    }
}
