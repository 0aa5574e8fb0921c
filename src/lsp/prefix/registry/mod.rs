//! The per-FEC registry: it creates the FEC's control blocks, delivers their messages, and
//! supervises them.
//!
//! Start with `FecRegistry::run`. The table `handlers!` says where each message is handled.

/// The list of blocks, and the ways to find them.
mod blocks;

/// The switch's reports.
mod entries;
/// The LSP that starts here.
mod ingress;
/// Messages from peers and from members.
mod matching;
/// What unsolicited peers are told.
mod offers;
/// Whether the FEC counts as down.
mod outage;
/// Recovery from a panic.
mod rebuild;
/// A new configuration.
mod reload;
/// The last run's label, after a graceful restart.
mod restart;
/// New routes and lost sessions.
mod routes;

use self::blocks::Blocks;
use super::fec::Fec;
use super::non_merge::Lsp;
use super::trace;
use crate::lsp::actor::Supervisor;
use crate::lsp::prefix::prelude::*;

pub const REGISTRY: Address<FecRegistry> = Address::of_supervisor();

pub struct FecRegistry {
    /// The FEC's state. While the registry runs, the state is in `Context::fec` instead.
    pub fec: Fec,
    blocks: Blocks,
}

// A page of registries just fills one size class of the allocator.
const _: () = assert!(size_of::<Option<FecRegistry>>() <= 112);

impl Actor for FecRegistry {
    type Context = Context;
}

impl Supervisor for FecRegistry {}

/// Declares a `Handler` for each message, which calls the named function with the FEC's blocks.
macro_rules! handlers {
    ($actor:ident: $($message:ident => $function:path,)*) => {
        $(impl Handler<$message> for $actor {
            type Result = ();

            #[inline(always)]
            fn handle(&mut self, message: $message, ctx: &mut Context) {
                $function(message, &self.blocks, ctx);
            }
        })*

        receives!($actor: $($message),*);
    };
}

handlers! {
    FecRegistry:
    Request => matching::request,
    WildcardRequest => matching::wildcard_request,
    Mapping => matching::mapping,
    Withdraw => matching::withdraw,
    Release => matching::release,
    Abort => matching::abort,
    Nak => matching::nak,
    AddUpstream => matching::add_upstream,
    DeleteUpstream => matching::delete_upstream,
    RouteChanged => routes::route_changed,
    CatchUp => routes::catch_up,
    NewNextHop => routes::new_next_hop,
    OutSetChanged => offers::out_set_changed,
    OffersChanged => offers::offers_changed,
    PeersJoined => offers::peers_joined,
    LabelAvailable => offers::label_available,
    ReachableByIp => offers::reachable_by_ip,
    EntryFailed => entries::entry_failed,
    FailureEnded => entries::failure_ended,
    ConfigureLsp => ingress::configure,
    RetryTimeout => time_out,
}

impl FecRegistry {
    pub fn new(fec: Fec) -> Self {
        let blocks = Blocks::default();
        Self { fec, blocks }
    }

    /// Returns the blocks that lists and traces show, oldest first.
    pub fn blocks(&self) -> impl Iterator<Item = (ActorId, &Block)> {
        (self.blocks.iter()).filter(|(_, block)| block.machine().is_shown())
    }

    /// Starts to load the first blocks into the processor's cache.
    pub fn prefetch_blocks(&self) {
        (self.blocks.iter().take(2)).for_each(|(_, block)| block.prefetch());
    }

    pub fn is_unused(&self) -> bool {
        self.blocks.is_empty() && self.fec.is_empty()
    }

    /// Delivers the queued messages one at a time, and all the messages that they cause.
    pub fn run(&mut self, ctx: &mut Context) {
        std::mem::swap(&mut self.fec, &mut ctx.fec);
        loop {
            if ctx.queue().spawned_count() > 0 {
                self.blocks.start_spawned(ctx);
            }
            let Some((to, message)) = ctx.queue().next_message() else {
                break;
            };
            if ctx.tracer.is_on() {
                trace::begin(&message, ctx);
            }
            if to == ActorId::REGISTRY {
                self.receive(message, ctx);
            } else if let Err(message) = self.blocks.deliver(to, message, ctx) {
                dispose_of(message, ctx);
            }
            if ctx.tracer.is_on() {
                ctx.tracer.end(None);
            }
        }
        if ctx.adopted.is_holding() {
            restart::withdraw_abandoned_label(&mut self.blocks, ctx);
            ctx.tracer.end_as("graceful-restart");
        }
        self.finish_run(ctx);
    }

    /// Sends the due Releases and writes the FEC's entries, now that all blocks have run.
    fn finish_run(&mut self, ctx: &mut Context) {
        if !ctx.fec.releases().is_empty() {
            let keys = self.blocks.iter().map(|(_, block)| block.downstream());
            for due in ctx.fec.releases_mut().take_due(keys, &ctx.services) {
                ctx.to(due.session).release(Some(due.label), due.status);
            }
            ctx.tracer.end_as("label-unused");
        }
        let prefix = ctx.prefix();
        if !ctx.adopted.is_recovering()
            || ctx.adopted.confirm(prefix, &mut ctx.fec, &mut ctx.services)
        {
            ctx.fec.write_entries(prefix, &mut ctx.services.operations);
        }
        if !ctx.fec.circuit_labels().is_empty() {
            let path = ctx.fec.shared_path().forwarding.clone();
            (ctx.fec.circuit_labels_mut()).write_entries(
                prefix,
                &path,
                &mut ctx.services.operations,
            );
        }
        let preserved_users = u32::from(ctx.adopted.holds_label(prefix));
        let is_broken = ctx.fec.drops_labelled_packets(preserved_users)
            || !ctx.fec.is_imposing() && !ctx.fec.is_egress() && ctx.is_wanted();
        if is_broken != ctx.fec.is_broken() {
            (ctx.services.stats.broken).increment(ctx.fec.set_broken(is_broken));
        }
        outage::update(ctx);
        let has_blocks = !self.blocks.is_empty();
        let timer = (REGISTRY.recipient(), ctx.fec_id());
        ctx.fec.tidy(has_blocks, &mut ctx.services.timers, timer);
        std::mem::swap(&mut self.fec, &mut ctx.fec);
    }
}

/// Frees whatever a message carried for a block that has stopped.
fn dispose_of(message: AnyMessage, ctx: &mut Context) {
    match message {
        AnyMessage::Mapping(it) => ctx.to(it.session).release_when_unused(it.label, None),
        AnyMessage::ReCrossConnect(splice) => splice.membership.end(ctx),
        AnyMessage::Destroy(Destroy {
            successor: Some(successor),
        }) => successor.do_send(Destroy { successor: None }, ctx),
        AnyMessage::CrossConnect(CrossConnect { mut upstream }) => {
            // Both the old and the new LSP have stopped, so a third takes over the upstream side.
            upstream.disconnect(ctx);
            let lsp = ctx.spawn(Lsp::new(*upstream, LspState::Idle));
            lsp.do_send(SetUp { via: None }, ctx);
        }
        _ => {}
    }
}

/// Handles the registry's own timer. A held Release that has timed out needs no action here,
/// because `finish_run` sends the Releases that are due.
fn time_out(_: RetryTimeout, blocks: &Blocks, ctx: &mut Context) {
    let now = ctx.now();
    if ctx.fec.deadlines_mut().resume_if(|at| at <= now) {
        routes::announce_route(blocks, ctx);
    }
    if (ctx.fec.deadlines().withdraw_at()).is_some_and(|until| until <= now) {
        offers::stop_awaiting_route(ctx);
    }
    if ctx.fec.deadlines().offer_at().is_some_and(|at| at <= now) {
        ctx.fec.deadlines_mut().set_offer_at(None);
        REGISTRY.do_send(OffersChanged { rerouted: false }, ctx);
    }
}
