//! The upstream side of an on-demand LSP: the request that the LSP answers and the label that it
//! gave, or else the trigger block that started the LSP here.

use super::own_label::OwnLabel;
use crate::lsp::prefix::ingress_trigger::IngressTrigger;
use crate::lsp::prefix::non_merge;
use crate::lsp::prefix::prelude::*;
use crate::switch::{Forwarding, LocalLabel};

/// Who hears of an LSP's success or failure.
#[derive(Clone, Copy)]
pub enum Owner {
    Peer {
        request_id: u32,
        queue: bool,
    },
    Ingress(Address<IngressTrigger>),
    /// The LSP is being built to replace another.
    Repair(Address<non_merge::Trigger>),
    /// The LSP has handed its upstream side to its successor.
    Nobody,
}

/// The label that the upstream peer was given.
#[derive(Clone)]
enum Given {
    Null(Label),
    Own(OwnLabel),
}

#[derive(Clone, getset::Getters)]
pub struct UpstreamSide {
    #[getset(get = "pub")]
    origin: Origin,
    owner: Owner,
    pub(super) stopwatch: Stopwatch,
    /// The label that the peer was given. Its request is answered once there is one.
    given: Option<Given>,
    /// The attributes of the last Mapping that the peer was sent.
    sent: Attributes,
    /// Whether a Withdraw or a second Mapping was sent, which a Release may have crossed.
    repeated: bool,
}

impl UpstreamSide {
    pub fn new(origin: Origin, owner: Owner) -> Self {
        Self {
            origin,
            owner,
            stopwatch: Stopwatch::Stopped,
            given: None,
            sent: Attributes::default(),
            repeated: false,
        }
    }

    fn of_peer(session: SessionId, attributes: Attributes, request_id: u32, queue: bool) -> Self {
        let origin = Origin::Transit {
            session,
            attributes,
        };
        Self::new(origin, Owner::Peer { request_id, queue })
    }

    pub fn of_request(request: &Request) -> Self {
        let attributes = request.attributes.clone();
        Self::of_peer(request.session, attributes, request.id, request.queue)
    }

    /// Returns the upstream side for a peer that has been sent a Withdraw of this label.
    pub fn withdrawn(session: SessionId, local: LocalLabel) -> Self {
        let given = match local.label.is_reserved() {
            true => Given::Null(local.label),
            false => Given::Own(OwnLabel::withdrawn(local)),
        };
        Self {
            given: Some(given),
            repeated: true,
            ..Self::of_peer(session, Attributes::default(), 0, false)
        }
    }

    /// Returns the peer's session and the ID of its request, if a peer owns the LSP.
    fn peer(&self) -> Option<(SessionId, u32)> {
        match (&self.origin, self.owner) {
            (Origin::Transit { session, .. }, Owner::Peer { request_id, .. }) => {
                Some((*session, request_id))
            }
            _ => None,
        }
    }

    /// Returns the block that owns the LSP, if no peer does.
    pub fn trigger(&self) -> Option<Address<AnyTrigger>> {
        match self.owner {
            Owner::Ingress(trigger) => Some(trigger.in_role()),
            Owner::Repair(trigger) => Some(trigger.in_role()),
            Owner::Peer { .. } | Owner::Nobody => None,
        }
    }

    /// An LSP that is being built for a repair hears of routes only from its trigger block.
    pub fn follows_route(&self) -> bool {
        matches!(self.owner, Owner::Peer { .. } | Owner::Ingress(_))
    }

    fn label(&self) -> Option<Label> {
        self.given.as_ref().map(|given| match given {
            Given::Null(label) => *label,
            Given::Own(own) => own.local().label,
        })
    }

    pub fn key(&self) -> Option<UpstreamKey> {
        self.peer().map(|(session, request_id)| UpstreamKey {
            session,
            label: self.label(),
            space: match &self.given {
                Some(Given::Own(own)) => own.local().space,
                _ => 0,
            },
            unanswered: (!self.is_answered()).then_some(request_id),
        })
    }

    pub fn null_given_to(&self, session: SessionId) -> Option<(Label, Attributes)> {
        match (self.peer()?, self.given.as_ref()?) {
            ((own, _), &Given::Null(null)) if own == session => Some((null, self.sent.clone())),
            _ => None,
        }
    }

    pub fn is_answered(&self) -> bool {
        self.given.is_some()
    }

    /// Whether the peer asked us to wait for a route rather than say No Route (RFC 7032 5).
    pub fn stays_queued(&self, cause: Cause) -> bool {
        let queued = matches!(self.owner, Owner::Peer { queue: true, .. });
        queued && cause == Cause::NoRoute && !self.is_answered()
    }

    /// Whether the peer gets and keeps its label regardless of any label from downstream. A pinned
    /// LSP is always ordered, so that its path is complete before it is fixed (RFC 3212 3).
    pub fn is_independent(&self, ctx: &Context) -> bool {
        self.peer().is_some() && !ctx.policy.is_ordered() && !self.origin.is_pinned()
    }

    /// Sends the LSP's packets along `path`, and answers the request if it is unanswered. The peer
    /// also gets a Mapping when the attributes change (LMp.23), and with loop detection after every
    /// repair.
    pub fn connect(&mut self, path: &Path, repaired: bool, ctx: &mut Context) -> Result<(), Cause> {
        let Some((session, request_id)) = self.peer() else {
            self.forward(&path.forwarding, ctx);
            return Ok(());
        };
        let attributes = (ctx.policy).attributes(path, ctx.peers().get(session), ctx.peers());
        let attributes = attributes.map_err(|_| Cause::Loop)?;
        let request_id = (!self.is_answered()).then_some(request_id);
        if request_id.is_some() {
            let null = (ctx.policy).null_label(ctx.peers().space_of(session), ctx.prefix());
            self.given = Some(match null.filter(|_| path.is_local()) {
                Some(null) => Given::Null(null),
                None => Given::Own(OwnLabel::take(session, ctx).ok_or(Cause::NoLabelHere)?),
            });
            ctx.services.quotas.request_ended(session);
        }
        self.forward(&path.forwarding, ctx);
        let rerouted = repaired && ctx.config().labels.loop_detection;
        if let Some(label) = self.label()
            && (request_id.is_some() || rerouted || attributes != self.sent)
        {
            self.repeated |= request_id.is_none();
            self.sent = attributes.clone();
            ctx.to(session).mapping(label, request_id, attributes);
        }
        Ok(())
    }

    /// Drops the LSP's packets, and leaves the peer its label.
    pub fn disconnect(&mut self, ctx: &mut Context) {
        self.forward(&Forwarding::Nowhere, ctx);
    }

    fn forward(&mut self, to: &Forwarding, ctx: &mut Context) {
        match (&mut self.given, self.owner) {
            (Some(Given::Own(own)), _) => own.connect(to, ctx),
            (_, Owner::Ingress(_)) => ctx.fec.connect_ingress(to.clone()),
            _ => {}
        }
    }

    /// Tells the peer that there is no LSP. A label that the peer holds is freed only by its Release
    /// or the loss of its session (RFC 5036 A.1.14).
    pub fn fail(&mut self, cause: Cause, ctx: &mut Context) -> LspState {
        let Some((session, request_id)) = self.peer() else {
            return LspState::Idle;
        };
        let Some(label) = self.label() else {
            ctx.to(session).refuse(request_id, cause.status());
            return LspState::Idle;
        };
        if let Some(Given::Own(own)) = &mut self.given {
            own.withdraw(ctx);
        }
        self.repeated = true;
        ctx.to(session).withdraw(label);
        LspState::ReleaseAwaited
    }

    /// Whether a Release may be a late one for an earlier binding of the same reserved label. A
    /// Withdraw then makes both ends agree.
    pub fn may_be_late_release(&self, ctx: &Context) -> bool {
        match (self.peer(), &self.given) {
            (Some((session, _)), &Some(Given::Null(label))) => {
                (ctx.services.labels).expects_late_release((ctx.prefix().into(), session, label))
            }
            _ => false,
        }
    }

    /// Ends the upstream side when its block stops.
    pub fn close(&mut self, ctx: &mut Context) {
        match (self.peer(), self.label()) {
            (Some((session, _)), None) => ctx.services.quotas.request_ended(session),
            (Some((session, _)), Some(label)) if self.repeated && !ctx.peers().is_lost(session) => {
                ctx.to(session).expect_late_release(label);
            }
            _ => {}
        }
        match self.given.take() {
            Some(Given::Own(own)) => own.free(ctx),
            _ => self.disconnect(ctx),
        }
    }
}
