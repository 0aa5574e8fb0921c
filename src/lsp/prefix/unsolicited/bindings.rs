//! The labels that peers have given for one FEC, and the out set that they make.

use crate::lsp::prefix::attributes::{self};
use crate::lsp::prefix::keys::label_matches;
use crate::lsp::prefix::prelude::*;
use crate::lsp::prefix::route::ResolvedRoute;
use crate::lsp::services::Peers;
use crate::runtime::short_list::InlineOne;

/// Whether the route leads to this session, and its label would be accepted.
pub fn is_hop(session: SessionId, ctx: &Context) -> bool {
    (ctx.route()).is_some_and(|route| route.hop_of(session).is_some())
}

pub struct Binding {
    pub session: SessionId,
    pub label: Label,
    pub attributes: Attributes,
}

#[derive(Default)]
pub struct Bindings(InlineOne<Binding>);

impl Bindings {
    pub fn iter(&self) -> impl Iterator<Item = &Binding> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn of(&self, session: SessionId) -> Option<&Binding> {
        self.iter().find(|binding| binding.session == session)
    }

    /// A stale label serves until the restarted peer gives another (RFC 3478 3.3).
    pub fn of_peer(&self, session: SessionId, peers: &Peers) -> Option<&Binding> {
        self.of(session).or_else(|| self.inherited(session, peers))
    }

    /// Returns the label of an earlier session of the same peer.
    fn inherited(&self, session: SessionId, peers: &Peers) -> Option<&Binding> {
        let successor = peers.has_stale().then(|| peers.successor_of(session))?;
        (self.iter()).find(|it| it.session < session && peers.successor_of(it.session) == successor)
    }

    /// Returns the label that this one replaces.
    pub fn insert(&mut self, binding: Binding) -> Option<Label> {
        let old = self.remove(binding.session);
        self.0.push(binding);
        old
    }

    pub fn remove(&mut self, session: SessionId) -> Option<Label> {
        let label = self.of(session)?.label;
        self.retain(|binding| binding.session != session);
        Some(label)
    }

    pub fn retain(&mut self, keep: impl FnMut(&Binding) -> bool) {
        self.0.retain(keep);
    }

    /// Keeps an unsolicited peer's label, or releases it and returns an error (RFC 5036 A.1.2). The
    /// error holds a cause only if the peer should be asked again later.
    pub fn accept(&mut self, mapping: Mapping, ctx: &mut Context) -> Result<(), Option<Cause>> {
        let (session, label, attributes) = (mapping.session, mapping.label, mapping.attributes);
        if self.inherited(session, ctx.peers()).is_some() {
            // A stale label is replaced without a Release (RFC 3478 3.3).
            self.unbind(session, None, ctx);
        }
        if ctx.policy.loops.check(&attributes).is_err() {
            self.unbind(session, Some(label), ctx); // LMp.6 to LMp.8
            (ctx.to(session)).release(Some(label), Some(StatusCode::LOOP_DETECTED));
            return Err(self.of(session).is_none().then_some(Cause::Loop));
        }
        if self.of(session).is_none() && !ctx.services.quotas.admit_binding(session) {
            let (peer, family) = (ctx.peers().get(session), ctx.prefix().family());
            peer.inspect(|peer| peer.note_discard(family));
            (ctx.to(session)).release(Some(label), Some(StatusCode::NO_LABEL_RESOURCES));
            // Only a next hop is asked again. To remember any other peer would take the memory that
            // the limit is meant to save.
            return Err(is_hop(session, ctx).then_some(Cause::NoRoute));
        }
        let old = self.insert(Binding {
            session,
            label,
            attributes,
        });
        if old.is_some_and(|old| old != label) {
            ctx.to(session).release(old, None); // LMp.10a
        }
        Ok(())
    }

    /// Drops the peer's label, unless `label` names a different one.
    pub fn unbind(&mut self, session: SessionId, label: Option<Label>, ctx: &Context) {
        let held = self.of_peer(session, ctx.peers());
        if let Some(&Binding { session, .. }) =
            held.filter(|it| label_matches(label, Some(it.label)))
        {
            self.remove(session);
            ctx.services.quotas.binding_dropped(session);
        }
    }

    /// Releases the labels that neither a next hop nor a member uses (RFC 5036 3.5.11.1, items 1, 2).
    pub fn release_unused(&mut self, member_uses: impl Fn(SessionId) -> bool, ctx: &mut Context) {
        // With longest match, a FEC without a route of its own exists only because of this label.
        // After a Release, nothing would remind us to ask for the label again.
        if ctx.config().labels.longest_match && !ctx.fec.has_exact_route() {
            return;
        }
        self.retain(|&Binding { session, label, .. }| {
            let successor = ctx.peers().successor_of(session);
            let is_used = is_hop(successor, ctx) || member_uses(successor);
            if !is_used {
                ctx.to(session).release(Some(label), None);
                ctx.services.quotas.binding_dropped(session);
                let (peer, fec) = (ctx.peers().get(session), ctx.prefix());
                let refused = peer.filter(|peer| !ctx.policy.accepts(peer.id.lsr, fec));
                refused.inspect(|peer| peer.note_discard(fec.family()));
            }
            is_used
        });
    }

    pub fn via(&self, hop: &PeerHop, peers: &Peers) -> Option<Path> {
        let binding = self.of_peer(hop.session, peers)?;
        Some(Path::via(hop, binding.label, &binding.attributes))
    }

    /// Returns every next hop that has given a label, with the attributes of the longest path.
    #[inline(always)]
    pub fn out_set(&self, route: Option<&ResolvedRoute>, peers: &Peers) -> Path {
        let hops = match route {
            Some(route) if route.egress => return Path::local(),
            Some(route) => &route.hops[..],
            None => &[],
        };
        let outs = || {
            hops.iter()
                .filter_map(|hop| Some((hop, self.of_peer(hop.session, peers)?)))
        };
        let attributes = outs().map(|(_, binding)| &binding.attributes);
        let longest = attributes.max_by_key(|attributes| attributes::length(attributes));
        let ways = outs().map(|(hop, it)| (&**hop, attributes::out(hop, it.label, &it.attributes)));
        Path {
            forwarding: attributes::equal_cost(ways),
            attributes: longest.cloned().unwrap_or_default(),
        }
    }
}
