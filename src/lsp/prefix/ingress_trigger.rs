//! The trigger control block (RFC 3215 2.2.1), which owns the on-demand LSP that starts at this LSR.
//!
//! The block sets the LSP up, and sets it up again after each failure (RFC 5036 A.1.10, A.1.15).
//! RFC 3215 gives it no state table. It exists only while it has an LSP or waits to retry.

use super::prelude::*;
use super::{merge, non_merge};

states! {
    State { Idle, ResponseAwaited, Established, RetryAwaited }
}

machine! {
    IngressTrigger is IngressTrigger,
    events [SetUp, NewNextHop, LspUp, LspNak, RetryTimeout, Destroy]
}

#[derive(Default)]
pub struct IngressTrigger {
    state: State,
    lsp: Option<Address<AnyLsp>>,
    backoff: Backoff,
    timer: Timer,
}

impl Actor for IngressTrigger {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        ctx.set_timer(ctx.address(self), &mut self.timer, None);
        if let Some(lsp) = self.lsp {
            lsp.do_send(Destroy { successor: None }, ctx);
        }
    }
}

/// Creates the block of an on-demand LSP, of whichever machine this LSR runs.
pub fn spawn_lsp(upstream: UpstreamSide, state: LspState, ctx: &mut Context) -> Address<AnyLsp> {
    match ctx.policy.merges() {
        true => ctx.spawn(merge::Upstream::new(upstream, state)).in_role(),
        false => ctx.spawn(non_merge::Lsp::new(upstream, state)).in_role(),
    }
}

impl IngressTrigger {
    /// Whether an LSP that starts here may stay. Until a new next hop has a session, nobody can tell
    /// whether that neighbor's `request` filter wants the FEC, so the LSP keeps its old path.
    pub fn may_stay(ctx: &Context) -> bool {
        let awaits_session = ctx.route().is_some_and(|route| route.hops.is_empty());
        !ctx.fec.is_egress() && (ctx.is_wanted() || awaits_session && ctx.fec.has_exact_route())
    }

    /// Whether an LSP should be set up now. An unsolicited next hop's label is imposed without any
    /// on-demand block, so toward such a next hop only a pinned LSP is set up.
    pub fn may_start(ctx: &Context) -> bool {
        let pinned = ctx.fec.ingress().is_pinned();
        let step = || Origin::Ingress { pinned }.next_step(None, ctx);
        ctx.is_wanted()
            && !ctx.fec.is_paused()
            && matches!(step(), NextStep::Ask(hop) if pinned || !hop.is_unsolicited())
    }

    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        self.state = match (self.state, event) {
            (Idle | RetryAwaited, Event::SetUp(_)) => self.set_up(ctx),
            (RetryAwaited, Event::RetryTimeout(_)) => self.set_up(ctx),

            // The failures on the old route say nothing about the new one.
            (RetryAwaited, Event::NewNextHop(_)) => {
                self.backoff = Backoff::default();
                self.set_up(ctx)
            }
            (state @ (ResponseAwaited | Established), Event::NewNextHop(_)) => {
                self.backoff = Backoff::default();
                state
            }
            (state @ (ResponseAwaited | Established), Event::SetUp(_)) => state,

            // A repair without merging replaces the LSP's block, so the address may be new.
            (ResponseAwaited | Established, Event::LspUp(up)) => {
                self.lsp = Some(up.lsp);
                self.backoff.note_binding(ctx);
                Established
            }
            (ResponseAwaited | Established, Event::LspNak(nak)) => self.retry(nak, ctx),

            (_, Event::Destroy(_)) => Idle,
            (state, _) => ctx.unexpected_in(state),
        };
        if self.state == Idle {
            ctx.stop();
        }
    }

    fn set_up(&mut self, ctx: &mut Context) -> State {
        let address = ctx.address(self);
        ctx.set_timer(address, &mut self.timer, None);
        if !Self::may_start(ctx) {
            return State::Idle;
        }
        let pinned = ctx.fec.ingress().is_pinned();
        let upstream = UpstreamSide::new(Origin::Ingress { pinned }, Owner::Ingress(address));
        let lsp = spawn_lsp(upstream, LspState::Idle, ctx);
        self.lsp.insert(lsp).do_send(SetUp { via: None }, ctx);
        State::ResponseAwaited
    }

    fn retry(&mut self, nak: LspNak, ctx: &mut Context) -> State {
        self.lsp = None;
        let at = self.backoff.note_failure(nak.cause, ctx);
        if at <= ctx.now() {
            return self.set_up(ctx);
        }
        ctx.set_timer(ctx.address(self), &mut self.timer, Some(at));
        State::RetryAwaited
    }
}
