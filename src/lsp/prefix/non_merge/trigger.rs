//! The next-hop trigger control block of a non-merge LSR (RFC 3215 2.2.6.5).
//!
//! The trigger builds a second LSP through the new next hop. When the second LSP is up, the
//! original LSP hands over its upstream side. So the upstream peer's label stays connected
//! throughout.

use super::Lsp;
use crate::lsp::prefix::on_demand::{Attempt, NextHopTrigger, TriggerState as State};
use crate::lsp::prefix::prelude::*;

machine! {
    Trigger is NonmergeTrigger,
    events [NewNextHop, RetryTimeout, LspUp, LspNak, Destroy]
}

pub type Trigger = NextHopTrigger<Address<Lsp>>;

impl Trigger {
    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        let repair = &mut self.repair;
        let new_lsp = repair.attempt().map(|lsp| lsp.id());
        self.state = match (self.state, event) {
            // 2.2.6.5.2
            (NewNhRetry, Event::RetryTimeout(_)) => repair.timed_out(ctx),

            // 2.2.6.5.3
            (NewNhResponseAwaited, Event::LspUp(up)) if Some(up.lsp.id()) == new_lsp => {
                self.splice(ctx)
            }
            (NewNhResponseAwaited, Event::LspNak(nak)) if Some(nak.lsp) == new_lsp => {
                repair.refused(ctx)
            }
            (NewNhResponseAwaited, Event::RetryTimeout(_)) if repair.is_overdue(ctx) => {
                repair.fail(ctx)
            }

            // These cells are the same in several states.
            (_, Event::NewNextHop(_)) => repair.restart(ctx),
            (NewNhRetry | NewNhResponseAwaited, Event::Destroy(_)) => Idle,
            (state, _) => ctx.unexpected_in(state),
        };
        if self.state == Idle {
            ctx.stop();
        }
    }

    fn splice(&mut self, ctx: &mut Context) -> State {
        let (original, successor) = self.repair.succeed();
        original.do_send(Destroy { successor }, ctx);
        State::Idle
    }
}

/// The attempt is a second LSP.
impl Attempt for Address<Lsp> {
    type Lsp = Lsp;
    type Trigger = Trigger;

    fn begin(by: Address<Trigger>, hop: Rc<PeerHop>, origin: &Origin, ctx: &mut Context) -> Self {
        let upstream = UpstreamSide::new(origin.clone(), Owner::Repair(by));
        let lsp = ctx.spawn(Lsp::new(upstream, LspState::Idle));
        lsp.do_send(SetUp { via: Some(hop) }, ctx);
        lsp
    }

    fn abandon(self, ctx: &mut Context) {
        self.do_send(Destroy { successor: None }, ctx);
    }
}
