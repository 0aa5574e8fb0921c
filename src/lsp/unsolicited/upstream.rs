//! The upstream LSP control block of an unsolicited session (RFC 3215 3.5): one per FEC and peer.
//!
//! While it awaits a Release or a label it keeps no copy of downstream's Mapping. When the wait
//! ends, it advertises what the FEC has to offer then.

use actix::{Actor, ActorContext};

use crate::lsp::block::UpstreamKey;
use crate::lsp::context::{Context, Offer};
use crate::lsp::mail::*;
use crate::lsp::peers::SessionId;
use crate::wire::{Attributes, Label, StatusCode};

const PLATFORM: u16 = 0;

states! {
    State { Idle, Established, ReleaseAwaited, ResourceAwaited }
}

machine! {
    Upstream is UnsolicitedUpstream,
    events [
        InternalMapping, Release, InternalWithdraw, ResourceAvailable, DeleteFec, UpstreamLost,
        EntryFailed,
    ]
}

pub struct Upstream {
    state: State,
    session: SessionId,
    /// A null, or else the FEC's shared label. Unsolicited sessions have no label space of their
    /// own.
    given: Option<Label>,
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
    pub fn new(session: SessionId) -> Self {
        Self {
            state: State::Idle,
            session,
            given: None,
            sent: Attributes::default(),
            repeated: false,
        }
    }

    /// For a peer that has been sent a Withdraw.
    pub fn withdrawn(session: SessionId, label: Label, ctx: &mut Context) -> Self {
        if !label.is_reserved() {
            ctx.hold_withdrawn_label(label);
        }
        Self {
            state: State::ReleaseAwaited,
            given: Some(label),
            ..Self::new(session)
        }
    }

    pub fn key(&self) -> UpstreamKey {
        UpstreamKey {
            session: self.session,
            label: self.given,
            space: PLATFORM,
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
            (Established, Event::DeleteFec(_) | Event::EntryFailed(_)) => self.withdraw(ctx),

            // 3.5.3
            (ReleaseAwaited, Event::Release(_)) => {
                if let Some(label) = self.given {
                    ctx.expect_late_release(self.session, label);
                }
                self.give_back(ctx);
                self.advertise(ctx)
            }
            (ReleaseAwaited, Event::InternalMapping(_)) if self.is_still_sent(ctx) => {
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
            (_, State::ResourceAwaited) => ctx.await_label(PLATFORM),
            (State::ResourceAwaited, _) => ctx.stop_awaiting_label(PLATFORM),
            (State::Established, State::Idle) => self.disconnect(ctx),
            _ => {}
        }
        if next == State::Idle {
            ctx.stop();
        }
    }

    /// Returns false for a null, and for a label that the FEC has moved away from.
    fn has_shared_label(&self, ctx: &Context) -> bool {
        self.given.is_some() && self.given == ctx.fec.shared_label
    }

    fn null_for(offer: &Offer, ctx: &Context) -> Option<Label> {
        ctx.null_label(PLATFORM).filter(|_| offer.egress)
    }

    /// A restarting peer has not heard the Withdraw, so its label is worth connecting again.
    fn is_still_sent(&self, ctx: &Context) -> bool {
        let is_shared = |offer: Offer| Self::null_for(&offer, ctx).is_none();
        ctx.peers.is_stale(self.session)
            && self.has_shared_label(ctx)
            && ctx.offer_to(self.session).is_some_and(is_shared)
    }

    fn advertise(&mut self, ctx: &mut Context) -> State {
        let Some(offer) = ctx.offer_to(self.session) else {
            return State::Idle;
        };
        self.given = Self::null_for(&offer, ctx).or_else(|| ctx.share_label(self.session));
        if self.given.is_none() {
            while let Some(request) = ctx.take_request(self.session) {
                ctx.refuse(self.session, request, StatusCode::NO_LABEL_RESOURCES);
            }
            return State::ResourceAwaited;
        }
        self.repeated = self.map(offer, true, ctx) > 1;
        State::Established
    }

    fn update(&mut self, rerouted: bool, ctx: &mut Context) -> State {
        // Becoming the egress, ceasing to be, or a new `labels.egress` takes another label.
        let null = self.given.filter(|label| label.is_reserved());
        let offer = ctx.offer_to(self.session);
        let Some(offer) = offer.filter(|offer| Self::null_for(offer, ctx) == null) else {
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
        self.sent = offer.attributes;
        let Some(label) = self.given else { return 0 };
        let mut count = 0;
        loop {
            let request = ctx.take_request(self.session);
            let request = request.or_else(|| ctx.take_wildcard_request(self.session));
            if request.is_none() && (count > 0 || !news) {
                return count;
            }
            ctx.send_mapping(self.session, label, request, self.sent.clone());
            count += 1;
        }
    }

    fn released(&mut self, status: Option<StatusCode>, ctx: &mut Context) -> State {
        let late = |label| ctx.expects_late_release(self.session, label);
        if self.given.is_some_and(late) {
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
        if let Some(label) = self.given {
            ctx.send_withdraw(self.session, label);
        }
        State::ReleaseAwaited
    }

    fn disconnect(&mut self, ctx: &mut Context) {
        if self.has_shared_label(ctx) {
            ctx.stop_using_shared_label();
        }
    }

    fn give_back(&mut self, ctx: &mut Context) {
        if self.has_shared_label(ctx) {
            ctx.stop_holding_shared_label();
        } else if let Some(label) = self.given.filter(|label| !label.is_reserved()) {
            ctx.stop_holding_retired_label(label);
        }
        self.given = None;
    }
}
