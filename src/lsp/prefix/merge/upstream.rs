//! The upstream LSP control block of a merging LSR (RFC 3215 2.3.3.4).
//!
//! An LSP that starts here has no upstream peer. `SetUp` stands in for the peer's Request, and
//! `Destroy` for its Release.

use crate::lsp::prefix::on_demand::{DownstreamSide, LspState as State, OnDemandLsp};
use crate::lsp::prefix::prelude::*;

machine! {
    Upstream is MergeUpstream,
    events [
        Request, DownstreamMapping, Release, DownstreamWithdraw, Abort, DownstreamNak, UpstreamLost,
        ReCrossConnect, NewNextHop, SetUp, Destroy, RetryTimeout, RepairEnded,
    ]
}

#[derive(getset::Getters)]
pub struct Upstream {
    state: State,
    /// Whether the next Mapping is the first since a repair.
    repaired: bool,
    #[getset(get = "pub")]
    lsp: OnDemandLsp<Membership>,
}

impl Actor for Upstream {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        self.lsp.close(ctx);
    }
}

impl Upstream {
    pub fn new(upstream: UpstreamSide, state: State) -> Self {
        Self {
            state,
            repaired: false,
            lsp: OnDemandLsp::new(upstream),
        }
    }

    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        let lsp = &mut self.lsp;
        let id = lsp.downstream().map(|membership| membership.id);
        let holds = |other: MembershipId| id == Some(other);
        self.state = match (self.state, event) {
            // 2.3.3.4.1
            (Idle, Event::Request(_) | Event::SetUp(_)) => lsp.follow_route(ctx),

            // 2.3.3.4.2
            (ResponseAwaited, Event::Release(_)) if lsp.upstream().is_answered() => Idle,
            (ResponseAwaited, Event::Release(release)) => {
                ctx.protocol_error(release.session, "Release of a label that was not given");
                ResponseAwaited
            }
            (ResponseAwaited, Event::Abort(abort)) => lsp.abort(&abort, ctx),
            (ResponseAwaited, Event::DownstreamNak(nak)) if holds(nak.id) => {
                lsp.refused(nak.cause, ctx)
            }
            (ResponseAwaited, Event::NewNextHop(_)) => lsp.start_over(ctx),
            (ResponseAwaited, Event::RetryTimeout(_)) => lsp.follow_route(ctx),

            // 2.3.3.4.3
            (Established, Event::Release(_)) => lsp.release(ctx),
            (Established, Event::DownstreamWithdraw(withdraw)) if holds(withdraw.id) => {
                lsp.withdrawn(Cause::NoRoute, ctx)
            }
            (Established, Event::DownstreamNak(nak)) if holds(nak.id) => {
                match lsp.has_lost_link(ctx) {
                    true => lsp.link_failed(ctx),
                    false => lsp.withdrawn(nak.cause, ctx),
                }
            }
            (Established, Event::ReCrossConnect(splice)) => self.splice(splice, ctx),
            (Established, Event::NewNextHop(_)) => lsp.reroute(ctx),
            (Established, Event::RepairEnded(ended)) => lsp.repair_ended(ended, ctx),
            (Established, Event::RetryTimeout(_)) if lsp.awaits_ingress() => {
                lsp.fail_for_ingress(ctx)
            }

            // 2.3.3.4.4
            (ReleaseAwaited, Event::Release(_)) => Idle,
            (ReleaseAwaited, Event::DownstreamNak(_) | Event::NewNextHop(_)) => ReleaseAwaited,

            // These cells are the same in several states.
            (ResponseAwaited | Established, Event::DownstreamMapping(mapping))
                if holds(mapping.membership.id) =>
            {
                self.connect(mapping, ctx)
            }
            (ResponseAwaited | Established | ReleaseAwaited, Event::UpstreamLost(_)) => Idle,
            (ResponseAwaited | Established, Event::Destroy(_)) => lsp.destroy(ctx),
            (state @ (Established | ReleaseAwaited), Event::Abort(_)) => state, // LAbR.2
            (state, Event::ReCrossConnect(splice)) => {
                splice.membership.end(ctx);
                state
            }
            (state, _) => ctx.unexpected_in(state),
        };
        if self.state == Idle {
            ctx.stop();
        }
    }

    fn connect(&mut self, mapping: DownstreamMapping, ctx: &mut Context) -> State {
        // An unsolicited downstream block moves its members between next hops itself.
        let moved = self.lsp.hop() != Some(&mapping.membership.hop);
        if moved {
            self.lsp.end_repair(ctx);
        }
        self.lsp.replace_downstream(mapping.membership);
        let repaired =
            std::mem::take(&mut self.repaired) || moved && self.state == State::Established;
        self.lsp.connect(&mapping.path, repaired, ctx)
    }

    /// Takes over the trigger's place in the new downstream block, and only then leaves the old
    /// one.
    fn splice(&mut self, splice: ReCrossConnect, ctx: &mut Context) -> State {
        let membership = splice.membership;
        let surplus = if self.lsp.take_trigger(splice.trigger) {
            self.repaired = true;
            let member = ctx.address(self).in_role();
            membership.assign_to(member, self.lsp.upstream().origin(), ctx);
            self.lsp.replace_downstream(membership)
        } else {
            Some(membership)
        };
        if let Some(membership) = surplus {
            membership.end(ctx);
        }
        State::Established
    }
}

impl DownstreamSide for Membership {
    type Attempt = Self;

    fn open(lsp: Address<Upstream>, hop: Rc<PeerHop>, origin: &Origin, ctx: &mut Context) -> Self {
        Self::new(lsp.in_role(), hop, origin, ctx)
    }

    fn hop(&self) -> &Rc<PeerHop> {
        &self.hop
    }

    fn change_link(
        &mut self,
        lsp: Address<Upstream>,
        hop: Rc<PeerHop>,
        origin: &Origin,
        ctx: &mut Context,
    ) -> Option<Path> {
        if hop != self.hop {
            self.hop = hop;
            self.assign_to(lsp.in_role(), origin, ctx);
        }
        None
    }

    fn leave(self, ctx: &mut Context) {
        self.end(ctx);
    }

    /// The downstream block has dropped its member already.
    fn forget(self, _: &mut Context) {}
}
