//! The per-FEC registry: it creates the FEC's control blocks, delivers their mail and retires them.
//!
//! Start with `FecRegistry::run`. The other files handle the registry's own mail: from peers
//! (`matching`, `wildcard`), from the shard (`routes`, `reload`), from blocks (`members`, `offers`,
//! `ingress`), from the switch (`entries`), and after a panic (`rebuild`).

mod entries;
mod ingress;
mod matching;
mod members;
mod offers;
mod rebuild;
mod reload;
mod restart;
mod routes;
mod wildcard;

use actix::{Actor, Handler};

use super::actor::{ActorId, Address};
use super::block::Block;
use super::context::{Context, Fec, Rare};
use super::mail::*;
use super::non_merge::Lsp;
use super::on_demand::{DownstreamSide, LspState, UpstreamSide};
use super::{merge, unsolicited};

pub const REGISTRY: Address<FecRegistry> = Address::new(ActorId::REGISTRY);

pub struct FecRegistry {
    /// Lent to the context while the FEC's mail is delivered.
    pub fec: Fec,
    /// In order of age, and so of ID.
    blocks: Vec<(ActorId, Block)>,
}

impl Actor for FecRegistry {
    type Context = Context;
}

impl FecRegistry {
    pub fn new(fec: Fec) -> Self {
        let blocks = Vec::new();
        Self { fec, blocks }
    }

    pub fn blocks(&self) -> impl Iterator<Item = (ActorId, &Block)> {
        self.blocks.iter().map(|(id, block)| (*id, block))
    }

    pub fn is_needless(&self) -> bool {
        self.blocks.is_empty()
            && self.fec.rare.is_none()
            && !self.fec.has_exact_route()
            && !self.fec.has_label_or_entry()
    }

    /// Delivers the queued mail, one message at a time, and all the mail that it causes.
    pub fn run(&mut self, ctx: &mut Context) {
        std::mem::swap(&mut self.fec, &mut ctx.fec);
        self.drain(ctx);
        if ctx.fec.rare.is_some() || ctx.is_wanted() {
            ctx.queue.enter(ActorId::REGISTRY);
            self.tend_ingress(ctx);
            self.drain(ctx);
        }
        if ctx.restart.is_holding {
            self.withdraw_abandoned_label(ctx);
        }
        self.finish_run(ctx);
    }

    fn finish_run(&mut self, ctx: &mut Context) {
        if ctx.fec.rare.is_some() {
            ctx.queue.enter(ActorId::REGISTRY);
            self.release_held(ctx);
            self.forget_host_addresses(ctx);
            Self::set_alarm(ctx);
        }
        ctx.write_shared_entries();
        ctx.count_if_broken();
        ctx.fec.rare.take_if(|rare| **rare == Rare::default());
        std::mem::swap(&mut self.fec, &mut ctx.fec);
    }

    /// AnyMessage mostly goes to blocks in their order, or to one that is new.
    fn index_of(&self, id: ActorId, previous: usize) -> Option<usize> {
        let guesses = [previous + 1, self.blocks.len().wrapping_sub(1)];
        let is_there = |&index: &usize| {
            self.blocks
                .get(index)
                .is_some_and(|(other, _)| *other == id)
        };
        (guesses.into_iter().find(is_there))
            .or_else(|| self.blocks.binary_search_by_key(&id, |&(id, _)| id).ok())
    }

    fn drain(&mut self, ctx: &mut Context) {
        let mut previous = 0;
        loop {
            self.adopt(ctx);
            let Some((to, mail)) = ctx.queue.next() else {
                return;
            };
            ctx.queue.enter(to);
            if to == ActorId::REGISTRY {
                self.receive(mail, ctx);
                continue;
            }
            let Some(index) = self.index_of(to, previous) else {
                Self::take_back(mail, ctx);
                continue;
            };
            previous = index;
            if !self.blocks[index].1.deliver(mail, ctx) {
                self.blocks.remove(index);
                self.blocks.shrink_to(4 * self.blocks.len());
            }
        }
    }

    fn adopt(&mut self, ctx: &mut Context) {
        if ctx.queue.newborn.is_empty() {
            return;
        }
        let mut newborn = std::mem::take(&mut ctx.queue.newborn);
        // Most FECs have one block on each side, and never more.
        if self.blocks.capacity() < self.blocks.len() + newborn.len() {
            let growth = if self.blocks.is_empty() {
                2
            } else {
                self.blocks.len() / 2
            };
            self.blocks.reserve_exact(newborn.len().max(growth));
        }
        for (id, mut block) in newborn.drain(..) {
            ctx.queue.enter(id);
            block.start(ctx);
            self.blocks.push((id, block));
        }
        ctx.queue.newborn = newborn;
    }

    fn receive(&mut self, mail: AnyMessage, ctx: &mut Context) {
        macro_rules! handle {
            ($($message:ident),*) => {
                match mail {
                    $(AnyMessage::$message(message) => self.handle(message, ctx),)*
                    _ => ctx.unexpected(),
                }
            };
        }
        handle!(
            Request,
            WildcardRequest,
            Mapping,
            Release,
            Withdraw,
            Abort,
            Nak,
            AddUpstream,
            DeleteUpstream,
            RouteChanged,
            Resync,
            NewNextHop,
            ReachableByIp,
            OfferChanged,
            ResourceAvailable,
            EntryFailed,
            FailureEnded,
            SetWanted,
            LspUp,
            LspNak,
            RetryTimeout
        );
    }

    /// AnyMessage for a block that has retired. Whatever it carried must be given up.
    fn take_back(mail: AnyMessage, ctx: &mut Context) {
        match mail {
            AnyMessage::Mapping(mapping) => ctx.give_up(mapping.session, mapping.label, None),
            AnyMessage::ReCrossConnect(splice) => splice.join.leave(ctx),
            AnyMessage::Destroy(Destroy {
                successor: Some(successor),
            }) => {
                successor.do_send(Destroy { successor: None }, ctx);
            }
            AnyMessage::CrossConnect(CrossConnect { mut upstream }) => {
                // The upstream side outlived both of its LSPs, and starts a third.
                upstream.disconnect(ctx);
                let lsp = ctx.spawn(Lsp::new(*upstream, LspState::Idle));
                lsp.do_send(SetUp { via: None }, ctx);
            }
            _ => {}
        }
    }

    /// How a peer names the FEC matters only while something may yet be said of it.
    fn forget_host_addresses(&self, ctx: &mut Context) {
        let rare = ctx.fec.rare();
        if self.blocks.is_empty() && rare.requests.is_empty() && rare.held.is_empty() {
            rare.host_address.clear();
        }
    }

    fn set_alarm(ctx: &mut Context) {
        let is_routed = ctx.route().is_some();
        let rare = ctx.fec.rare();
        rare.resume_at.take_if(|_| !is_routed);
        let releases = rare.held.iter().filter_map(|held| held.until);
        let earliest = releases
            .chain(rare.ingress.retry_at)
            .chain(rare.resume_at)
            .chain(rare.withdraw_at)
            .min();
        let mut timer = std::mem::take(&mut rare.timer);
        timer.set(earliest, ctx);
        ctx.fec.rare().timer = timer;
    }

    fn find(&self, wanted: impl Fn(&Block) -> bool) -> Option<ActorId> {
        self.blocks()
            .find(|(_, block)| wanted(block))
            .map(|(id, _)| id)
    }

    /// Sends `mail` to each block that is `wanted`, and returns whether there was one.
    fn tell_all(
        &self,
        wanted: impl Fn(&Block) -> bool,
        mail: impl Into<AnyMessage> + Clone,
        ctx: &mut Context,
    ) -> bool {
        let mut any = false;
        for (id, _) in self.blocks().filter(|(_, block)| wanted(block)) {
            ctx.queue.post(id, mail.clone());
            any = true;
        }
        any
    }

    pub fn unsolicited_downstream(&self) -> Option<Address<unsolicited::Downstream>> {
        self.find(|block| matches!(block, Block::UnsolicitedDownstream(_)))
            .map(Address::new)
    }

    fn unsolicited_downstream_or_new(&self, ctx: &mut Context) -> Address<unsolicited::Downstream> {
        self.unsolicited_downstream()
            .unwrap_or_else(|| ctx.spawn(unsolicited::Downstream::new()))
    }
}

/// Creates the block of an on-demand LSP, of whichever machine this LSR runs.
fn spawn_lsp(upstream: UpstreamSide, state: LspState, ctx: &mut Context) -> ActorId {
    match ctx.merges() {
        true => ctx.spawn(merge::Upstream::new(upstream, state)).id(),
        false => ctx.spawn(Lsp::new(upstream, state)).id(),
    }
}

/// The other deadlines are looked at after every run, and the timeout only causes one.
impl Handler<RetryTimeout> for FecRegistry {
    type Result = ();

    fn handle(&mut self, _: RetryTimeout, ctx: &mut Context) {
        let now = ctx.now();
        if ctx.fec.rare().resume_at.take_if(|at| *at <= now).is_some() {
            self.announce_route(ctx);
        }
        if ctx.fec.rare().withdraw_at.is_some_and(|at| at <= now) {
            ctx.stop_awaiting_route();
        }
    }
}
