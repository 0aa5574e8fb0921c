//! What the unsolicited downstream block does beyond RFC 3215: it asks for labels that it lacks, it
//! serves on-demand LSPs, and it keeps an old path while the routes settle. Most FECs need none of
//! that, so the state is allocated only while it is used.

use super::Downstream;
use super::bindings::{Binding, Bindings};
use super::members::Members;
use super::old_path::OldPathWait;
use super::open_requests::{OpenRequests, asks_on_demand_hops};
use crate::lsp::prefix::prelude::*;

#[derive(Default)]
pub struct Extensions(Option<Box<Parts>>);

#[derive(Default)]
struct Parts {
    requests: OpenRequests,
    members: Members,
    old_path: OldPathWait,
    timer: Timer,
}

impl PartOf for Parts {
    type Actor = Downstream;
}

impl Extensions {
    fn requests(&mut self) -> &mut OpenRequests {
        &mut self.0.get_or_insert_default().requests
    }

    pub fn asked(&self) -> impl Iterator<Item = SessionId> {
        self.0.iter().flat_map(|it| it.requests.sessions())
    }

    pub fn open_requests(&self) -> impl Iterator<Item = (SessionId, u32)> {
        self.0.iter().flat_map(|it| it.requests.sent())
    }

    pub fn has_failed(&self) -> bool {
        self.0.as_ref().is_some_and(|it| it.requests.has_failed())
    }

    /// Asks each next hop whose label is missing, unless that peer is sure to send its label (NH.11
    /// to NH.15). Under liberal retention, an unsolicited peer is asked only if we have released
    /// its label for a loop or a limit.
    pub fn ask_next_hops(&mut self, bindings: &Bindings, ctx: &mut Context) {
        let Some(route) = ctx.fec.route().cloned() else {
            return;
        };
        let family = ctx.prefix().family();
        for hop in &route.hops {
            let was_released = || {
                ctx.policy.is_conservative()
                    || (ctx.peers().get(hop.session)).is_some_and(|it| it.has_discarded(family))
                    || self.asked().any(|session| session == hop.session)
            };
            let must_ask = match hop.is_unsolicited() {
                true => was_released(),
                false => asks_on_demand_hops(ctx),
            };
            if must_ask && bindings.of_peer(hop.session, ctx.peers()).is_none() {
                let at = ctx.services.time_to_ask(hop.session, family);
                self.requests().ask_at(hop.session, at);
            }
        }
    }

    pub fn ask_again(&mut self, session: SessionId, cause: Cause, ctx: &mut Context) {
        self.requests().note_failure(session, cause, ctx);
    }

    pub fn note_route(&mut self, bindings: &Bindings, ctx: &mut Context) {
        if OldPathWait::applies(ctx) {
            (self.0.get_or_insert_default().old_path).note_route(bindings, ctx);
        }
    }

    pub fn note_mapping(&mut self, mapping: &Mapping, ctx: &mut Context) {
        if let Some(Parts { old_path, .. }) = self.0.as_deref_mut() {
            old_path.note_mapping(mapping, ctx);
        }
    }

    pub fn refused(&mut self, nak: Nak, ctx: &mut Context) {
        if (self.0.as_mut()).is_some_and(|it| it.old_path.note_refusal(&nak, ctx)) {
            return;
        }
        let is_open = (self.open_requests()).any(|open| open == (nak.session, nak.request_id));
        match is_open {
            true => self.ask_again(nak.session, nak.cause, ctx),
            false => ctx.unexpected(),
        }
    }

    pub fn stop_asking(&mut self, session: SessionId, ctx: &mut Context) {
        if let Some(Parts { requests, .. }) = self.0.as_deref_mut() {
            requests.forget(session, ctx);
        }
    }

    pub fn send_due_requests(&mut self, bindings: &mut Bindings, ctx: &mut Context) {
        if let Some(Parts { requests, .. }) = self.0.as_deref_mut() {
            requests.send_due(ctx);
            // An on-demand peer's label is ours only as long as the membership that brought it.
            let is_joined = |session| requests.sessions().any(|other| other == session);
            bindings.retain(|it| ctx.peers().is_unsolicited(it.session) || is_joined(it.session));
        }
    }

    pub fn accept_on_demand(
        &mut self,
        mapping: DownstreamMapping,
        bindings: &mut Bindings,
        ctx: &Context,
    ) {
        let session = self.requests().session_of(mapping.membership.id);
        let label = mapping.path.forwarding.outs().next().map(|out| out.label);
        if let Some((session, label)) = session.zip(label) {
            self.requests().note_binding(session, ctx);
            bindings.insert(Binding {
                session,
                label,
                attributes: mapping.path.attributes,
            });
        }
    }

    pub fn lose_on_demand(
        &mut self,
        id: MembershipId,
        cause: Cause,
        bindings: &mut Bindings,
        ctx: &mut Context,
    ) {
        if let Some(session) = self.requests().session_of(id) {
            bindings.remove(session);
            self.ask_again(session, cause, ctx);
        }
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.0.iter().flat_map(|it| it.members.iter())
    }

    /// Whether a member uses this session's label.
    pub fn uses(&self, session: SessionId) -> bool {
        (self.members()).any(|member| member.membership.hop.session == session)
    }

    pub fn add_member(&mut self, add: &AddUpstream, bindings: &Bindings, ctx: &mut Context) {
        self.0.get_or_insert_default().members.add(add);
        // If the FEC has only a shorter prefix's route, no next hop has been asked so far.
        if !ctx.fec.has_exact_route() {
            self.ask_next_hops(bindings, ctx);
        }
    }

    pub fn remove_member(&mut self, id: MembershipId) {
        self.0.iter_mut().for_each(|it| it.members.remove(id));
    }

    /// Passes the out set to the members and to the old path. This comes last after each event, so it
    /// also sets the block's timer, and frees the state if that is unused.
    pub fn follow_out_set(&mut self, out_set: &Path, bindings: &Bindings, ctx: &mut Context) {
        if let Some(parts) = self.0.as_deref_mut() {
            parts.members.serve(out_set, bindings, ctx);
            parts.old_path.update(out_set, bindings, ctx);
            let due = [parts.requests.next_due(), parts.old_path.next_due()];
            ctx.set_timer(
                ctx.address(parts),
                &mut parts.timer,
                due.into_iter().flatten().min(),
            );
        }
        (self.0).take_if(|it| {
            it.requests.is_empty() && it.members.is_empty() && it.old_path.is_empty()
        });
    }

    pub fn successor(&self, bindings: &Bindings, ctx: &Context) -> Self {
        let mut successor = Self::default();
        for session in self.asked() {
            if ctx.peers().is_unsolicited(session) && bindings.of(session).is_none() {
                successor.requests().ask_at(session, ctx.now());
            }
        }
        successor
    }

    pub fn close(&mut self, ctx: &mut Context) {
        if let Some(parts) = self.0.as_deref_mut() {
            parts.requests.close(ctx);
            parts.old_path.close(ctx);
            ctx.set_timer(ctx.address(parts), &mut parts.timer, None);
        }
    }
}
