//! The upstream LSP control block of an unsolicited session (RFC 3215 3.5): one per FEC and peer.
//!
//! While it awaits a Release or a label it keeps no copy of downstream's Mapping. When the wait
//! ends, it advertises what the FEC has to offer then.

use actix::{Actor, ActorContext};

use crate::lsp::block::UpstreamKey;
use crate::lsp::context::{Context, Offer, OwnLabel};
use crate::lsp::mail::*;
use crate::lsp::peers::SessionId;
use crate::switch::LocalLabel;
use crate::wire::{Attributes, Label, StatusCode};

states! {
    State { Idle, Established, ReleaseAwaited, ResourceAwaited }
}

machine! {
    Upstream is UnsolicitedUpstream,
    events [InternalMapping, Release, InternalWithdraw, ResourceAvailable, DeleteFec, UpstreamLost]
}

enum Given {
    None,
    Null(Label),
    Shared(Label),
    /// On an ATM or Frame Relay link.
    Own(OwnLabel),
}

pub struct Upstream {
    state: State,
    session: SessionId,
    space: u16,
    given: Given,
    sent: Attributes,
    /// More than one Mapping went out, and a Release may have crossed the last.
    repeated: bool,
}

impl Actor for Upstream {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        self.give_back(ctx);
    }
}

impl Upstream {
    pub fn new(session: SessionId, ctx: &Context) -> Self {
        Self {
            state: State::Idle,
            session,
            space: ctx.space_of(session),
            given: Given::None,
            sent: Attributes::default(),
            repeated: false,
        }
    }

    /// For a peer that has been sent a Withdraw.
    pub fn withdrawn(session: SessionId, local: LocalLabel, ctx: &mut Context) -> Self {
        let given = match local {
            LocalLabel { label, .. } if label.is_reserved() => Given::Null(label),
            LocalLabel { space: 0, label } => {
                ctx.fec.shared_label = Some(label);
                ctx.fec.holders += 1;
                Given::Shared(label)
            }
            _ => Given::Own(OwnLabel::withdrawn(local)),
        };
        let state = State::ReleaseAwaited;
        Self {
            state,
            given,
            ..Self::new(session, ctx)
        }
    }

    pub fn key(&self) -> UpstreamKey {
        UpstreamKey {
            session: self.session,
            label: self.label(),
            space: self.space,
            unanswered: None,
        }
    }

    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        let next = match (self.state, event) {
            // 3.5.1
            (Idle, Event::InternalMapping(_)) => self.advertise(ctx),

            // 3.5.2. Under independent control a Withdraw leaves an offer, one that leads nowhere.
            (Established, Event::InternalMapping(mapping)) => self.update(mapping.rerouted, ctx),
            (Established, Event::InternalWithdraw(_)) => self.update(false, ctx),
            (Established, Event::Release(release)) => self.released(release.status, ctx),
            (Established, Event::DeleteFec(_)) => self.withdraw(ctx),

            // 3.5.3
            (ReleaseAwaited, Event::Release(_)) => {
                if let Some(label) = self.label() {
                    ctx.expect_late_release(self.session, label);
                }
                self.give_back(ctx);
                self.advertise(ctx)
            }
            (
                ReleaseAwaited,
                Event::InternalMapping(_) | Event::InternalWithdraw(_) | Event::DeleteFec(_),
            ) => ReleaseAwaited,

            // 3.5.4
            (
                ResourceAwaited,
                Event::InternalMapping(_)
                | Event::InternalWithdraw(_)
                | Event::ResourceAvailable(_),
            ) => self.advertise(ctx),

            (Idle | ResourceAwaited, Event::DeleteFec(_)) | (_, Event::UpstreamLost(_)) => Idle,
            (state, _) => {
                ctx.unexpected();
                state
            }
        };
        self.enter(next, ctx);
    }

    fn enter(&mut self, next: State, ctx: &mut Context) {
        match (std::mem::replace(&mut self.state, next), next) {
            (_, State::ResourceAwaited) => ctx.await_label(self.space),
            (State::ResourceAwaited, _) => ctx.stop_awaiting_label(self.space),
            (State::Established, State::Idle) => self.disconnect(ctx),
            _ => {}
        }
        if next == State::Idle {
            ctx.stop();
        }
    }

    fn label(&self) -> Option<Label> {
        match &self.given {
            Given::None => None,
            Given::Null(label) | Given::Shared(label) => Some(*label),
            Given::Own(own) => Some(own.label()),
        }
    }

    fn null_for(&self, offer: &Offer, ctx: &Context) -> Option<Label> {
        ctx.null_label(self.space).filter(|_| offer.egress)
    }

    fn advertise(&mut self, ctx: &mut Context) -> State {
        let Some(offer) = ctx.offer_to(self.session) else {
            return State::Idle;
        };
        let given = match self.null_for(&offer, ctx) {
            Some(null) => Some(Given::Null(null)),
            None if self.space == 0 => ctx.share_label(self.session).map(Given::Shared),
            None => ctx.take_label(self.session).map(Given::Own),
        };
        let Some(given) = given else {
            while let Some(request) = ctx.take_request(self.session) {
                ctx.refuse(self.session, request, StatusCode::NO_LABEL_RESOURCES);
            }
            return State::ResourceAwaited;
        };
        self.given = given;
        self.repeated = self.map(offer, true, ctx) > 1;
        State::Established
    }

    fn update(&mut self, rerouted: bool, ctx: &mut Context) -> State {
        // Becoming the egress, or ceasing to be, takes another label.
        let is_null = matches!(self.given, Given::Null(_));
        let offer = ctx.offer_to(self.session);
        let Some(offer) = offer.filter(|o| self.null_for(o, ctx).is_some() == is_null) else {
            return self.withdraw(ctx);
        };
        // RFC 5036 3.5.7.1.1 and 3.5.7.1.2, items 3 to 5.
        let news = offer.attributes != self.sent || rerouted && ctx.config.labels.loop_detection;
        self.repeated |= self.map(offer, news, ctx) > 0;
        State::Established
    }

    /// Connects, and sends a Mapping for each pending request, or one unasked if there is `news`.
    /// Returns how many.
    fn map(&mut self, offer: Offer, news: bool, ctx: &mut Context) -> usize {
        if let Given::Own(own) = &mut self.given {
            own.connect(&ctx.fec.path.forwarding.clone(), ctx);
        }
        self.sent = offer.attributes;
        let Some(label) = self.label() else { return 0 };
        let mut count = 0;
        loop {
            let request = ctx.take_request(self.session);
            if request.is_none() && (count > 0 || !news) {
                return count;
            }
            ctx.send_mapping(self.session, label, request, self.sent.clone());
            count += 1;
        }
    }

    fn released(&mut self, status: Option<StatusCode>, ctx: &mut Context) -> State {
        let late = |label| ctx.expects_late_release(self.session, label);
        if self.label().is_some_and(late) {
            // It may be meant for this label's last use. To go on forwarding is safe.
            return State::Established;
        }
        if self.repeated {
            // The peer may take the Mapping that crossed for a new binding.
            return self.withdraw(ctx);
        }
        if status != Some(StatusCode::LOOP_DETECTED) {
            ctx.fec.rare().declined.push(self.session); // LRl, note 1
        }
        State::Idle
    }

    fn withdraw(&mut self, ctx: &mut Context) -> State {
        self.disconnect(ctx);
        if let Some(label) = self.label() {
            ctx.send_withdraw(self.session, label);
        }
        State::ReleaseAwaited
    }

    fn disconnect(&mut self, ctx: &mut Context) {
        match &mut self.given {
            Given::Shared(_) => ctx.stop_using_shared_label(),
            Given::Own(own) => own.withdraw(ctx),
            Given::None | Given::Null(_) => {}
        }
    }

    fn give_back(&mut self, ctx: &mut Context) {
        match std::mem::replace(&mut self.given, Given::None) {
            Given::Shared(_) => ctx.stop_holding_shared_label(),
            Given::Own(own) => own.free(ctx),
            Given::None | Given::Null(_) => {}
        }
    }
}
