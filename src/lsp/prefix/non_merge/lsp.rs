//! The LSP control block (RFC 3215 2.2.5).

use crate::lsp::prefix::on_demand::{DownstreamSide, LspState as State, OnDemandLsp, SentRequest};
use crate::lsp::prefix::prelude::*;

machine! {
    Lsp is NonmergeLsp,
    events [
        Request, Mapping, Release, Withdraw, Abort, Nak, UpstreamLost, DownstreamLost,
        SetUp, Destroy, CrossConnect, NewNextHop, RetryTimeout, RepairEnded,
    ]
}

#[derive(getset::Getters)]
pub struct Lsp {
    state: State,
    #[getset(get = "pub")]
    lsp: OnDemandLsp<SentRequest>,
}

impl Actor for Lsp {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        self.lsp.close(ctx);
    }
}

impl Lsp {
    pub fn new(upstream: UpstreamSide, state: State) -> Self {
        Self {
            state,
            lsp: OnDemandLsp::new(upstream),
        }
    }

    pub fn key(&self) -> Option<DownstreamKey> {
        Some(self.lsp.downstream()?.key())
    }

    /// No cell sends the Release for a Withdraw, because `PrefixTable::receive` has sent it
    /// already.
    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        let lsp = &mut self.lsp;
        self.state = match (self.state, event) {
            // 2.2.5.1
            (Idle, Event::Request(_) | Event::SetUp(SetUp { via: None })) => lsp.follow_route(ctx),
            (Idle, Event::SetUp(SetUp { via: Some(hop) })) => lsp.ask(hop, ctx),

            // 2.2.5.2
            (ResponseAwaited, Event::Release(_)) => Idle,
            (ResponseAwaited, Event::Abort(abort)) => lsp.abort(&abort, ctx),
            (ResponseAwaited, Event::Nak(nak)) => lsp.refused(nak.cause, ctx),
            (ResponseAwaited, Event::DownstreamLost(_)) => lsp.refused(Cause::NoRoute, ctx),
            (ResponseAwaited, Event::NewNextHop(_)) => lsp.start_over(ctx),
            (ResponseAwaited, Event::RetryTimeout(_)) => lsp.follow_route(ctx),

            // 2.2.5.3
            (Established, Event::Release(_)) => lsp.release(ctx),
            (Established, Event::Withdraw(_)) => lsp.withdrawn(Cause::NoRoute, ctx),
            (Established, Event::Nak(nak)) => {
                ctx.protocol_error(nak.session, "refusal of a request that was answered");
                Established
            }
            (Established, Event::DownstreamLost(_)) if lsp.has_lost_link(ctx) => {
                lsp.link_failed(ctx)
            }
            (Established, Event::DownstreamLost(_)) => {
                lsp.forget_downstream(ctx);
                lsp.fail(Cause::NoRoute, ctx)
            }
            (Established, Event::CrossConnect(CrossConnect { upstream })) => {
                lsp.take_over(*upstream);
                self.connect(true, ctx)
            }
            (Established, Event::NewNextHop(_)) => lsp.reroute(ctx),
            (Established, Event::RepairEnded(ended)) => lsp.repair_ended(ended, ctx),
            (Established, Event::RetryTimeout(_)) if lsp.awaits_ingress() => {
                lsp.fail_for_ingress(ctx)
            }

            // 2.2.5.4
            (ReleaseAwaited, Event::Release(_)) => Idle,
            (ReleaseAwaited, Event::Nak(_) | Event::DownstreamLost(_) | Event::NewNextHop(_)) => {
                ReleaseAwaited
            }

            // These cells are the same in several states.
            (ResponseAwaited | Established | ReleaseAwaited, Event::Mapping(mapping)) => {
                self.accept(mapping, ctx)
            }
            (ResponseAwaited | Established | ReleaseAwaited, Event::UpstreamLost(_)) => Idle,
            (_, Event::Destroy(Destroy { successor })) => self.destroy(successor, ctx),
            (state @ (Established | ReleaseAwaited), Event::Abort(_)) => state, // LAbR.2
            (state @ (ResponseAwaited | ReleaseAwaited), Event::Withdraw(withdraw)) => {
                ctx.protocol_error(withdraw.session, "Withdraw of a label that we do not hold");
                state
            }
            (state, _) => ctx.unexpected_in(state),
        };
        if self.state == Idle {
            ctx.stop();
        }
    }

    /// At the end of a repair, the `successor` takes over the upstream side. If the LSP has gone
    /// down meanwhile there is none to take, and the successor is destroyed instead.
    fn destroy(&mut self, successor: Option<Address<Self>>, ctx: &mut Context) -> State {
        use State::*;
        match (self.state, successor) {
            (ResponseAwaited | Established, None) => self.lsp.destroy(ctx),
            (Established, Some(successor)) => {
                let upstream = Box::new(self.lsp.hand_over());
                successor.do_send(CrossConnect { upstream }, ctx);
                Idle
            }
            (state, Some(successor)) => {
                successor.do_send(Destroy { successor: None }, ctx);
                state
            }
            (state, None) => ctx.unexpected_in(state),
        }
    }

    fn accept(&mut self, mapping: Mapping, ctx: &mut Context) -> State {
        let Some(downstream) = self.lsp.downstream_mut() else {
            ctx.protocol_error(mapping.session, "Mapping that was not asked for");
            ctx.to(mapping.session)
                .release_when_unused(mapping.label, None);
            return self.state;
        };
        match (downstream.accept(mapping, ctx), self.state) {
            (Ok(()), _) => self.connect(false, ctx),
            (Err(_), State::Established) => self.lsp.withdrawn(Cause::Loop, ctx),
            (Err(_), _) => self.lsp.refused(Cause::Loop, ctx),
        }
    }

    fn connect(&mut self, repaired: bool, ctx: &mut Context) -> State {
        let downstream = self.lsp.downstream();
        match downstream.and_then(|downstream| downstream.path(&downstream.hop)) {
            Some(path) => self.lsp.connect(&path, repaired, ctx),
            None => self.lsp.fail(Cause::NoRoute, ctx),
        }
    }
}

/// Without merging, each LSP asks downstream for itself.
impl DownstreamSide for SentRequest {
    type Attempt = Address<Lsp>;

    fn open(_: Address<Lsp>, hop: Rc<PeerHop>, origin: &Origin, ctx: &mut Context) -> Self {
        Self::send(hop, origin, ctx)
    }

    fn hop(&self) -> &Rc<PeerHop> {
        &self.hop
    }

    fn change_link(
        &mut self,
        _: Address<Lsp>,
        hop: Rc<PeerHop>,
        _: &Origin,
        _: &mut Context,
    ) -> Option<Path> {
        self.hop = hop;
        self.path(&self.hop)
    }

    fn leave(self, ctx: &mut Context) {
        SentRequest::leave(self, ctx);
    }

    fn forget(self, ctx: &mut Context) {
        SentRequest::forget(self, ctx);
    }
}
