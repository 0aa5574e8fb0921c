//! The upstream LSP control block of an unsolicited session (RFC 3215 3.5): one per FEC and peer.
//!
//! The block keeps no copy of downstream's Mapping while it awaits a Release or a label. The message
//! that ends the wait brings what the FEC has to offer by then.

use crate::lsp::prefix::circuit_labels::Stage;
use crate::lsp::prefix::prelude::*;
use crate::lsp::prefix::shared_label::PLATFORM;
use crate::lsp::services::Sent;
use crate::switch::{LocalLabel, Operation};

/// What a peer should be told of the FEC.
#[derive(Clone)]
pub struct Offer {
    /// The reserved label to give. If this is None, the peer gets the FEC's shared label, or on an
    /// ATM or Frame Relay link a label of its own.
    pub null: Option<Label>,
    pub attributes: Attributes,
    /// Whether the out set has changed because the route has.
    pub rerouted: bool,
    /// The ID of a Request that the Mapping is to answer, and that is not among the pending ones.
    pub answers: Option<u32>,
}

states! {
    State { Idle, Established, ReleaseAwaited, ResourceAwaited }
}

machine! {
    Upstream is UnsolicitedUpstream,
    events [
        InternalMapping, UnsolicitedRelease, InternalWithdraw, ResourceAvailable, DeleteFec,
        UpstreamLost, EntryFailed,
    ]
}

pub struct Upstream {
    state: State,
    session: SessionId,
    /// The label space of the peer's link. It is kept here, since a lost session cannot tell it.
    space: u16,
    /// The label that the peer holds.
    given: Option<Label>,
    /// The attributes of the last Mapping that the peer was sent.
    sent: Sent,
    /// Whether more than one Mapping was sent, so that a Release may have crossed the last.
    repeated: bool,
}

impl Actor for Upstream {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        self.take_label_back(ctx);
        self.forget_sent(ctx);
    }
}

impl Upstream {
    pub fn new(session: SessionId, space: u16) -> Self {
        Self {
            state: State::Idle,
            session,
            space,
            given: None,
            sent: Sent::default(),
            repeated: false,
        }
    }

    /// Returns a block that awaits the Release of a label whose Withdraw has been sent.
    pub fn withdrawn(session: SessionId, label: Label, ctx: &mut Context) -> Self {
        let block = Self {
            state: State::ReleaseAwaited,
            given: Some(label),
            ..Self::new(session, ctx.peers().space_of(session))
        };
        if block.space != PLATFORM {
            block.move_circuit_label(Stage::Withdrawn, ctx);
        } else if !label.is_reserved() {
            ctx.fec.hold_withdrawn_label(label);
        }
        block
    }

    pub fn key(&self) -> UpstreamKey {
        UpstreamKey {
            session: self.session,
            label: self.given,
            space: self.space,
            unanswered: None,
        }
    }

    /// The registry calls this for a block that it discards.
    pub fn forget_sent(&mut self, ctx: &mut Context) {
        ctx.services.sent_attributes.forget(&mut self.sent);
    }

    #[inline(always)]
    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        let next = match (self.state, event) {
            // 3.5.1
            (Idle, Event::InternalMapping(it)) => self.advertise(it.offer, ctx),

            // 3.5.2
            (Established, Event::InternalMapping(it)) => self.update(it.offer, ctx),
            (Established, Event::InternalWithdraw(it)) => self.update(it.offer, ctx),
            (Established, Event::UnsolicitedRelease(it)) => self.released(it.status, ctx),
            (Established, Event::DeleteFec(_) | Event::EntryFailed(_)) => self.withdraw(ctx),

            // 3.5.3
            (ReleaseAwaited, Event::UnsolicitedRelease(it)) => {
                self.given
                    .inspect(|&label| ctx.to(self.session).expect_late_release(label));
                self.take_label_back(ctx);
                self.advertise(it.offer, ctx)
            }
            (ReleaseAwaited, Event::InternalMapping(it))
                if self.peer_still_uses_label(&it, ctx) =>
            {
                self.take_label_back(ctx);
                self.advertise(it.offer, ctx)
            }
            (
                ReleaseAwaited,
                Event::InternalMapping(_) | Event::InternalWithdraw(_) | Event::DeleteFec(_),
            ) => ReleaseAwaited,

            // 3.5.4
            (ResourceAwaited, Event::InternalMapping(it)) => self.advertise(it.offer, ctx),
            (ResourceAwaited, Event::InternalWithdraw(it)) => self.advertise(it.offer, ctx),
            (ResourceAwaited, Event::ResourceAvailable(it)) => self.advertise(it.offer, ctx),

            // These cells are the same in several states.
            (Idle | ResourceAwaited, Event::DeleteFec(_)) | (_, Event::UpstreamLost(_)) => Idle,
            (state, _) => ctx.unexpected_in(state),
        };
        self.enter(next, ctx);
    }

    fn enter(&mut self, next: State, ctx: &mut Context) {
        let (waiter, fec) = ((self.space, ctx.address(self).id()), ctx.fec_id());
        match (std::mem::replace(&mut self.state, next), next) {
            (_, State::ResourceAwaited) => ctx.services.labels.add_waiter(waiter, fec),
            (State::ResourceAwaited, _) => ctx.services.labels.remove_waiter(waiter),
            (State::Established, State::Idle) => self.disconnect(ctx),
            _ => {}
        }
        if next == State::Idle {
            ctx.stop();
        }
    }

    /// Whether the peer holds the FEC's shared label, and not a null or a retired label.
    fn has_shared_label(&self, ctx: &Context) -> bool {
        self.given.is_some() && self.given == ctx.fec.shared_label.get()
    }

    /// Whether the peer still sends packets with the withdrawn label, and may have that label
    /// again. A restarting peer has not heard the Withdraw, so the label is connected again for it.
    fn peer_still_uses_label(&self, mapping: &InternalMapping, ctx: &Context) -> bool {
        ctx.peers().is_stale(self.session)
            && self.has_shared_label(ctx)
            && mapping.offer.as_ref().is_some_and(|it| it.null.is_none())
    }

    fn advertise(&mut self, offer: Option<Offer>, ctx: &mut Context) -> State {
        let Some(offer) = offer else {
            return State::Idle;
        };
        self.given = offer.null.or_else(|| match self.space {
            PLATFORM => self.use_shared_label(ctx),
            space => (ctx.services.labels).take(space, ctx.prefix().into(), self.session),
        });
        self.move_circuit_label(Stage::Advertised, ctx);
        if self.given.is_none() {
            ctx.tracer.note_reason(Cause::NoLabelHere.text());
            while let Some(request) = self.take_request(ctx) {
                (ctx.to(self.session)).refuse(request, StatusCode::NO_LABEL_RESOURCES);
            }
            return State::ResourceAwaited;
        }
        self.repeated = self.map(offer, true, ctx) > 1;
        State::Established
    }

    fn use_shared_label(&self, ctx: &mut Context) -> Option<Label> {
        let (prefix, is_first) = (ctx.prefix(), ctx.fec.shared_label.get().is_none());
        let allocate = || (ctx.services.labels).take(PLATFORM, prefix.into(), self.session);
        let label = ctx.fec.shared_label.add_user(allocate)?;
        if is_first && ctx.config().graceful_restart.enabled {
            ctx.services.operations.push(Operation::Bind(label, prefix));
        }
        if is_first && ctx.services.labels.has_waiters() {
            // The FEC's other blocks no longer need a free label of their own.
            REGISTRY.do_send(LabelAvailable, ctx);
        }
        Some(label)
    }

    /// Does nothing on a generic link, or while the peer has no label.
    fn move_circuit_label(&self, stage: Stage, ctx: &mut Context) {
        if let Some(label) = self.given.filter(|_| self.space != PLATFORM) {
            let space = self.space;
            (ctx.fec.circuit_labels_mut()).set(LocalLabel { space, label }, stage);
        }
    }

    fn update(&mut self, offer: Option<Offer>, ctx: &mut Context) -> State {
        // Becoming the egress, ceasing to be, or a new `labels.egress` calls for another label.
        let null = self.given.filter(|label| label.is_reserved());
        let Some(offer) = offer.filter(|offer| offer.null == null) else {
            return self.withdraw(ctx);
        };
        // The peer needs a new Mapping in these cases (RFC 5036 3.5.7.1.1, 3.5.7.1.2, items 3 to 5).
        let is_new = !ctx
            .services
            .sent_attributes
            .are(&self.sent, &offer.attributes)
            || offer.rerouted && ctx.config().labels.loop_detection;
        self.repeated |= self.map(offer, is_new, ctx) > 0;
        State::Established
    }

    /// Sends a Mapping for each request of the peer, or an unsolicited one if there is no request
    /// and the offer `is_new`. Returns the number of Mappings.
    fn map(&mut self, offer: Offer, is_new: bool, ctx: &mut Context) -> usize {
        let mut unlisted = offer.answers;
        (ctx.services.sent_attributes).set(&mut self.sent, &offer.attributes);
        let Some(label) = self.given else { return 0 };
        let mut count = 0;
        loop {
            let request = self.take_request(ctx).or_else(|| unlisted.take());
            if request.is_none() && (count > 0 || !is_new) {
                return count;
            }
            (ctx.to(self.session)).mapping(label, request, offer.attributes.clone());
            count += 1;
        }
    }

    fn take_request(&self, ctx: &mut Context) -> Option<u32> {
        let oldest = ctx.fec.requests().of(self.session).next()?;
        (ctx.fec.requests_mut()).remove(self.session, oldest, &ctx.services.quotas);
        Some(oldest)
    }

    fn released(&mut self, status: Option<StatusCode>, ctx: &mut Context) -> State {
        let (labels, fec) = (&ctx.services.labels, ctx.prefix().into());
        if (self.given).is_some_and(|label| labels.expects_late_release((fec, self.session, label)))
        {
            // The Release may be meant for an earlier binding, and to go on forwarding is safe.
            return State::Established;
        }
        if self.repeated {
            // The peer may take a Mapping that crossed its Release for a new binding.
            return self.withdraw(ctx);
        }
        if status != Some(StatusCode::LOOP_DETECTED) {
            ctx.fec.requests_mut().decline(self.session);
        }
        State::Idle
    }

    fn withdraw(&mut self, ctx: &mut Context) -> State {
        self.disconnect(ctx);
        if let Some(label) = self.given {
            ctx.to(self.session).withdraw(label);
        }
        State::ReleaseAwaited
    }

    fn disconnect(&mut self, ctx: &mut Context) {
        self.move_circuit_label(Stage::Withdrawn, ctx);
        if self.has_shared_label(ctx) {
            ctx.fec.shared_label.remove_user();
        }
    }

    fn take_label_back(&mut self, ctx: &mut Context) {
        self.move_circuit_label(Stage::Released, ctx);
        let is_shared = |label: &Label| self.space == PLATFORM && !label.is_reserved();
        if let Some(label) = self.given.take().filter(is_shared) {
            ctx.fec.release_label(label, &mut ctx.services.operations);
        }
    }
}
