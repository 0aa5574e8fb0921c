//! The next-hop trigger control block of a merging LSR (RFC 3215 2.3.3.12).
//!
//! The trigger joins a downstream block toward the new next hop. When that block has a label, the
//! trigger passes its membership to the upstream block. So the downstream block always has a
//! member.

use super::Upstream;
use crate::lsp::prefix::on_demand::{Attempt, NextHopTrigger, TriggerState as State};
use crate::lsp::prefix::prelude::*;

machine! {
    Trigger is MergeTrigger,
    events [NewNextHop, RetryTimeout, DownstreamMapping, DownstreamNak, DownstreamWithdraw, Destroy]
}

pub type Trigger = NextHopTrigger<Membership>;

impl Trigger {
    #[cfg(test)]
    pub fn membership(&self) -> Option<&Membership> {
        self.repair.attempt()
    }

    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        let repair = &mut self.repair;
        let id = repair.attempt().map(|membership| membership.id);
        let holds = |other: MembershipId| id == Some(other);
        self.state = match (self.state, event) {
            // 2.3.3.12.2
            (NewNhRetry, Event::RetryTimeout(_)) => repair.timed_out(ctx),

            // 2.3.3.12.3
            (NewNhResponseAwaited, Event::DownstreamMapping(mapping))
                if holds(mapping.membership.id) =>
            {
                self.splice(mapping.membership, ctx)
            }
            (NewNhResponseAwaited, Event::DownstreamNak(nak)) if holds(nak.id) => {
                repair.refused(ctx)
            }
            (NewNhResponseAwaited, Event::DownstreamWithdraw(withdraw)) if holds(withdraw.id) => {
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

    fn splice(&mut self, membership: Membership, ctx: &mut Context) -> State {
        let (trigger, (upstream, _)) = (ctx.address(self).id(), self.repair.succeed());
        let splice = ReCrossConnect {
            trigger,
            membership,
        };
        upstream.do_send(splice, ctx);
        State::Idle
    }
}

/// The attempt is a membership of a downstream block toward the new next hop.
impl Attempt for Membership {
    type Lsp = Upstream;
    type Trigger = Trigger;

    fn begin(by: Address<Trigger>, hop: Rc<PeerHop>, origin: &Origin, ctx: &mut Context) -> Self {
        Self::new(by.in_role(), hop, origin, ctx)
    }

    fn abandon(self, ctx: &mut Context) {
        self.end(ctx);
    }
}
