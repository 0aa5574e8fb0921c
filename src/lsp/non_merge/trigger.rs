//! The next-hop trigger control block of a non-merge LSR (RFC 3215 2.2.6.5).
//!
//! It builds a second LSP through the new next hop. When that is up, the original hands over its
//! upstream side, and so never disconnects the label that both have served.

use actix::{Actor, ActorContext};

use super::Lsp;
use crate::lsp::actor::Address;
use crate::lsp::context::Context;
use crate::lsp::mail::*;
use crate::lsp::on_demand::{
    Attempt, LspState, Origin, Owner, Repair, TriggerState as State, UpstreamSide,
};
use crate::lsp::route::Hop;

machine! {
    Trigger is NonMergeTrigger,
    events [NewNextHop, RetryTimeout, LspUp, LspNak, Destroy]
}

pub struct Trigger {
    state: State,
    pub repair: Repair<Address<Lsp>>,
}

impl Actor for Trigger {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        self.repair.close(ctx);
    }
}

impl From<Repair<Address<Lsp>>> for Trigger {
    fn from(repair: Repair<Address<Lsp>>) -> Self {
        let state = State::Idle;
        Self { state, repair }
    }
}

impl Trigger {
    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        let repair = &mut self.repair;
        let new_lsp = repair.attempt.map(Address::id);
        self.state = match (self.state, event) {
            // 2.2.6.5.2
            (NewNhRetry, Event::RetryTimeout(_)) => repair.timed_out(ctx),

            // 2.2.6.5.3
            (NewNhResponseAwaited, Event::LspUp(up)) if Some(up.lsp) == new_lsp => self.splice(ctx),
            (NewNhResponseAwaited, Event::LspNak(nak)) if Some(nak.lsp) == new_lsp => {
                repair.refused(ctx)
            }
            (NewNhResponseAwaited, Event::RetryTimeout(_)) if repair.is_overdue(ctx) => {
                repair.fail(ctx)
            }

            // The same in several states.
            (_, Event::NewNextHop(_)) => repair.restart(ctx),
            (NewNhRetry | NewNhResponseAwaited, Event::Destroy(_)) => Idle,
            (state, _) => {
                ctx.unexpected();
                state
            }
        };
        if self.state == Idle {
            ctx.stop();
        }
    }

    fn splice(&mut self, ctx: &mut Context) -> State {
        let successor = self.repair.attempt.take();
        let original = Address::<Lsp>::new(self.repair.owner());
        original.do_send(Destroy { successor }, ctx);
        State::Idle
    }
}

/// The second LSP.
impl Attempt for Address<Lsp> {
    fn begin(hop: Hop, origin: &Origin, ctx: &mut Context) -> Self {
        let owner = Owner::Trigger(ctx.queue.current());
        let upstream = UpstreamSide::new(origin.clone(), owner);
        let lsp = ctx.spawn(Lsp::new(upstream, LspState::Idle));
        lsp.do_send(SetUp { via: Some(hop) }, ctx);
        lsp
    }

    fn abandon(self, ctx: &mut Context) {
        self.do_send(Destroy { successor: None }, ctx);
    }
}
