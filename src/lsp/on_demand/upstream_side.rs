//! The upstream side of an on-demand LSP: the request that it answers and the label that it gave,
//! or whoever started it here.

use super::{Backoff, Cause, LspState, Origin};
use crate::lsp::actor::ActorId;
use crate::lsp::attributes::Path;
use crate::lsp::block::UpstreamKey;
use crate::lsp::context::{Context, OwnLabel, Stopwatch, Tick};
use crate::lsp::mail::{AnyMessage, LspNak, LspUp, Request};
use crate::lsp::peers::SessionId;
use crate::switch::{Forwarding, LocalLabel};
use crate::wire::{Attributes, Label};

/// The registry's record of the LSP that this LSR wants for itself.
#[derive(Default, PartialEq)]
pub struct Ingress {
    /// Some if configuration or an operator wants it, and not only the `request` filter.
    pub pinned: Option<bool>,
    pub backoff: Backoff,
    pub retry_at: Option<Tick>,
    pub forwarding: Forwarding,
}

/// Who hears of an LSP's success or failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Peer { request_id: u32, queue: bool },
    Registry,
    Trigger(ActorId),
}

#[derive(Clone, Debug)]
enum Given {
    Null(Label),
    Own(OwnLabel),
}

#[derive(Clone, Debug)]
pub struct UpstreamSide {
    pub origin: Origin,
    pub owner: Owner,
    pub stopwatch: Stopwatch,
    /// A request is answered once it has a label.
    given: Option<Given>,
    sent: Attributes,
    /// A Withdraw or a second Mapping went out, which a Release may have crossed.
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

    pub fn of_request(request: &Request) -> Self {
        let origin = Origin::Transit {
            session: request.session,
            attributes: request.attributes.clone(),
        };
        let owner = Owner::Peer {
            request_id: request.id,
            queue: request.queue,
        };
        Self::new(origin, owner)
    }

    /// That of a peer which has been sent a Withdraw.
    pub fn withdrawn(session: SessionId, local: LocalLabel) -> Self {
        let attributes = Attributes::default();
        let request = Request {
            session,
            id: 0,
            attributes,
            queue: false,
        };
        let given = match local.label.is_reserved() {
            true => Given::Null(local.label),
            false => Given::Own(OwnLabel::withdrawn(local)),
        };
        Self {
            given: Some(given),
            repeated: true,
            ..Self::of_request(&request)
        }
    }

    fn peer(&self) -> Option<(SessionId, u32)> {
        match (&self.origin, self.owner) {
            (Origin::Transit { session, .. }, Owner::Peer { request_id, .. }) => {
                Some((*session, request_id))
            }
            _ => None,
        }
    }

    fn label(&self) -> Option<Label> {
        self.given.as_ref().map(|given| match given {
            Given::Null(label) => *label,
            Given::Own(own) => own.label(),
        })
    }

    pub fn key(&self) -> Option<UpstreamKey> {
        self.peer().map(|(session, request_id)| UpstreamKey {
            session,
            label: self.label(),
            space: match &self.given {
                Some(Given::Own(own)) => own.space(),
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
    pub fn waits_out(&self, cause: Cause) -> bool {
        let queued = matches!(self.owner, Owner::Peer { queue: true, .. });
        queued && cause == Cause::NoRoute && !self.is_answered()
    }

    /// Whether the peer has its label before, and keeps it without, one from downstream.
    pub fn is_independent(&self, ctx: &Context) -> bool {
        self.peer().is_some() && !ctx.is_ordered()
    }

    /// Sends the LSP's packets along `path`, and answers the request if that is still to do. The
    /// peer also hears of changed attributes (LMp.23), and with loop detection of every repair.
    pub fn connect(&mut self, path: &Path, repaired: bool, ctx: &mut Context) -> Result<(), Cause> {
        let Some((session, request_id)) = self.peer() else {
            if self.owner == Owner::Registry {
                ctx.impose(path.forwarding.clone());
            }
            let lsp = ctx.queue.current();
            self.report(LspUp { lsp }, ctx);
            return Ok(());
        };
        let space = ctx.space_of(session);
        let attributes = ctx.attributes_for(path, ctx.peers.get(session));
        let attributes = attributes.map_err(|_| Cause::Loop)?;
        let request_id = (!self.is_answered()).then_some(request_id);
        let given = match (self.given.take(), ctx.null_label(space)) {
            (Some(given), _) => given,
            (None, Some(null)) if path.is_local() => Given::Null(null),
            (None, _) => Given::Own(ctx.take_label(session).ok_or(Cause::NoLabelHere)?),
        };
        if request_id.is_some() {
            ctx.request_ended(session);
        }
        let label = match self.given.insert(given) {
            Given::Null(label) => *label,
            Given::Own(own) => {
                own.connect(&path.forwarding, ctx);
                own.label()
            }
        };
        let rerouted = repaired && ctx.config.labels.loop_detection;
        if request_id.is_some() || rerouted || attributes != self.sent {
            self.repeated |= request_id.is_none();
            self.sent = attributes.clone();
            ctx.send_mapping(session, label, request_id, attributes);
        }
        Ok(())
    }

    /// Drops the LSP's packets, and leaves the peer its label.
    pub fn disconnect(&mut self, ctx: &mut Context) {
        match &mut self.given {
            Some(Given::Own(own)) => own.connect(&Forwarding::Nowhere, ctx),
            _ if self.owner == Owner::Registry => ctx.impose(Forwarding::Nowhere),
            _ => {}
        }
    }

    /// Tells upstream that there is no LSP. A label that it holds is freed only by its Release or
    /// the loss of its session (RFC 5036 A.1.14).
    pub fn fail(&mut self, cause: Cause, ctx: &mut Context) -> LspState {
        let Some((session, request_id)) = self.peer() else {
            let lsp = ctx.queue.current();
            self.report(LspNak { lsp, cause }, ctx);
            return LspState::Idle;
        };
        let Some(label) = self.label() else {
            ctx.refuse(session, request_id, cause.status());
            return LspState::Idle;
        };
        if let Some(Given::Own(own)) = &mut self.given {
            own.withdraw(ctx);
        }
        self.repeated = true;
        ctx.send_withdraw(session, label);
        LspState::ReleaseAwaited
    }

    /// A reserved label cannot change, so a Release may be a late one for an earlier binding. A
    /// Withdraw then makes both ends agree.
    pub fn doubts_release(&self, ctx: &Context) -> bool {
        match (self.peer(), &self.given) {
            (Some((session, _)), &Some(Given::Null(label))) => {
                ctx.expects_late_release(session, label)
            }
            _ => false,
        }
    }

    /// Ends the upstream side, when its block stops.
    pub fn close(&mut self, ctx: &mut Context) {
        if let (Some((session, _)), Some(label), true) = (self.peer(), self.label(), self.repeated)
            && !ctx.peers.is_lost(session)
        {
            ctx.expect_late_release(session, label);
        }
        if let (Some((session, _)), false) = (self.peer(), self.is_answered()) {
            ctx.request_ended(session);
        }
        match self.given.take() {
            Some(Given::Own(own)) => own.free(ctx),
            _ => self.disconnect(ctx),
        }
    }

    /// Moves the upstream side to another block. What stays behind owns nothing.
    pub fn hand_over(&mut self, trigger: ActorId) -> Self {
        let husk = Self::new(self.origin.clone(), Owner::Trigger(trigger));
        std::mem::replace(self, husk)
    }

    fn report(&self, outcome: impl Into<AnyMessage>, ctx: &mut Context) {
        match self.owner {
            Owner::Registry => ctx.queue.post(ActorId::REGISTRY, outcome),
            Owner::Trigger(trigger) => ctx.queue.post(trigger, outcome),
            Owner::Peer { .. } => {}
        }
    }
}
