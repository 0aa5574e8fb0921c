//! The control block of one pseudowire, and its state table (RFC 8077 6.3 and 7).
//!
//! The state is that of our own Mapping. The peer's Mapping lies in the context, and after each
//! event the block connects whatever the two Mappings agree on.

use actix::{Actor, Handler, Message};

use super::context::{Context, own_fec};
use super::messages::*;
use super::view::{self, Down, PseudowireCause};
use crate::config::Pseudowire;
use crate::switch::{DriverFault, PseudowireFaults};
use crate::wire::{
    Body, Label, MessageType, PwElement, PwFec, PwMapping, PwMessage, PwStatus, PwUnbinding,
    Status, StatusCode,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// There is no session.
    Idle,
    /// No local label is free.
    ResourceAwaited,
    /// This end has a fault, which it signals by giving no label (RFC 8077 6.3.1).
    Withheld,
    /// The peer has our Mapping, with this C bit and this status.
    Advertised(bool, PwStatus),
    /// We have withdrawn our label.
    ReleaseAwaited,
    /// We have requested the peer's label, to negotiate the control word again (RFC 8077 7.3).
    MappingAwaited,
    /// The peer has released our label unasked, perhaps with a reason.
    Released(Option<StatusCode>),
}

pub struct Block {
    state: State,
    settings: Pseudowire,
    faults: PseudowireFaults,
    /// Whether the peer's last Mapping had no PW Status TLV (RFC 8077 6.3.3).
    peer_lacks_status: bool,
    /// Whether the peer's last Mapping had C=0. This outlasts a Withdraw, because FRR would ignore
    /// our next Mapping with C=1, and withholds its own label until it has ours.
    peer_lacks_control_word: bool,
    /// Whether we have released the peer's label, and must request it before we advertise.
    must_request: bool,
}

impl Actor for Block {
    type Context = Context;

    fn started(&mut self, ctx: &mut Context) {
        self.note_mapping(ctx);
        self.connect(ctx);
    }

    fn stopped(&mut self, ctx: &mut Context) {
        if let State::Advertised(..) = self.state {
            self.withdraw(None, ctx);
        }
        ctx.disconnect(self.settings.key());
    }
}

impl<M: Message<Result = ()> + Into<Event>> Handler<M> for Block {
    type Result = ();

    fn handle(&mut self, message: M, ctx: &mut Context) {
        self.state = self.step(message.into(), ctx);
        self.connect(ctx);
    }
}

impl Block {
    pub fn new(settings: Pseudowire, faults: PseudowireFaults) -> Self {
        Self {
            state: State::Idle,
            settings,
            faults,
            peer_lacks_status: false,
            peer_lacks_control_word: false,
            must_request: false,
        }
    }

    fn step(&mut self, event: Event, ctx: &mut Context) -> State {
        use Event as On;
        use State::*;
        let (key, in_vpls) = (self.settings.key(), self.settings.in_vpls);
        let is_renewed = self.note(&event, ctx);
        match (self.state, event) {
            // 6.3.1: the Mapping goes out at once, whatever the state of the attachment.
            (_, On::SessionUp(_)) => {
                if ctx.remote(&self.settings).is_none() && ctx.has_released(key.peer) {
                    self.request(ctx);
                }
                self.advertise(None, ctx)
            }
            (_, On::SessionDown(_)) => Idle,

            // The driver cannot use our label, so the peer gets another.
            (state, On::Faults(_)) if self.has_unusable_label(ctx) => match state {
                Advertised(..) => self.replace_label(None, ctx),
                ReleaseAwaited => {
                    ctx.disconnect(key);
                    self.resume(ctx)
                }
                _ => {
                    ctx.disconnect(key);
                    state
                }
            },
            (Idle, _) => Idle,

            // 7.2 iii: we sent C=1, and the peer has C=0. In case ii, the reverse, we only wait.
            (Advertised(true, _), On::Mapping(Mapping(theirs))) if !theirs.fec.control_word => {
                self.replace_label(Some(StatusCode::WRONG_C_BIT), ctx)
            }
            // 6.3.1 and 6.3.3: without the PW Status TLV, a fault withdraws the label.
            (Advertised(..), On::Mapping(_) | On::Faults(_)) if self.must_withhold() => {
                self.withdraw(None, ctx)
            }
            // 6.3.2: otherwise each change of status is a Notification.
            (Advertised(control_word, sent), On::Faults(_)) if sent != self.status() => {
                let fec = PwElement::One(self.fec());
                ctx.send(key.peer, PwMessage::Status(fec, self.status()));
                Advertised(control_word, self.status())
            }

            // 6.1: the parameters of a FEC cannot change while it has a label. 7.3 i.
            (Advertised(..), On::Reconfigure(_)) if is_renewed => self.withdraw(None, ctx),
            (ResourceAwaited | Withheld | Released(_), On::Reconfigure(_)) if is_renewed => {
                self.resume(ctx)
            }
            (ReleaseAwaited, On::Release(Release(it))) if self.is_ours(it, ctx) => self.resume(ctx),
            // 7.3: after a Release, the next Mapping has our configured preference again.
            (Advertised(..), On::Release(Release(it))) if self.is_ours(it, ctx) => {
                Released(it.reason)
            }

            // 4: every Request gets a Mapping or a Notification.
            (ReleaseAwaited, On::Request(Request(id))) => {
                self.refuse(Some(id), ctx);
                ReleaseAwaited
            }
            (Advertised(control_word, _), On::Request(Request(id))) => {
                self.send_mapping(control_word, Some(id), ctx)
            }
            (_, On::Request(Request(id))) => self.advertise(Some(id), ctx),

            // 7.2, first paragraph: the peer's Mapping has come before ours is sent.
            (Withheld | MappingAwaited | Released(_), On::Mapping(_))
            | (Withheld, On::Faults(_))
            | (ResourceAwaited, On::LabelAvailable(_)) => self.advertise(None, ctx),

            // RFC 4762 6.2.
            (state, On::MacWithdraw(MacWithdraw(addresses))) if in_vpls => {
                ctx.flush_macs(key, addresses);
                state
            }
            (state, On::MacsLost(MacsLost(addresses))) => {
                ctx.send(key.peer, PwMessage::MacWithdraw(self.fec(), addresses));
                state
            }

            (state, _) => state,
        }
    }

    /// Records what an event tells in every state. Returns whether our Mapping's parameters changed.
    fn note(&mut self, event: &Event, ctx: &mut Context) -> bool {
        match event {
            Event::SessionUp(_) | Event::Mapping(_) => {
                self.note_mapping(ctx);
                self.must_request &= matches!(event, Event::Mapping(_));
            }
            // 7.3: a Request after a Withdraw starts the negotiation again.
            Event::Request(_) if ctx.remote(&self.settings).is_none() => {
                self.peer_lacks_control_word = false;
            }
            Event::Faults(Faults(faults)) => self.faults = faults.clone(),
            Event::Reconfigure(Reconfigure(new)) => {
                let old = std::mem::replace(&mut self.settings, new.clone());
                if old.control_word != new.control_word {
                    self.release_remote(ctx);
                }
                let signalled = |it: &Pseudowire| (it.mtu, it.control_word, it.pw_status);
                return signalled(&old) != signalled(new);
            }
            _ => {}
        }
        false
    }

    fn note_mapping(&mut self, ctx: &Context) {
        let theirs = ctx.remote(&self.settings).map(|it| it.mapping);
        self.peer_lacks_status = theirs.is_some_and(|it| it.status.is_none());
        self.peer_lacks_control_word = theirs.is_some_and(|it| !it.fec.control_word);
    }

    /// Sends a new Mapping, whose C bit does not depend on that of our last Mapping.
    fn advertise(&self, request_id: Option<u32>, ctx: &mut Context) -> State {
        self.send_mapping(self.wants_control_word(), request_id, ctx)
    }

    /// Sends our Mapping if we may, and otherwise refuses the Request that asked for it.
    fn send_mapping(
        &self,
        control_word: bool,
        request_id: Option<u32>,
        ctx: &mut Context,
    ) -> State {
        let unable = match self.connect(ctx) {
            None => State::ResourceAwaited,
            Some(_) if self.must_withhold() => State::Withheld,
            Some(label) => {
                let mapping = PwMapping {
                    fec: own_fec(&self.settings, control_word),
                    mtu: Some(self.settings.mtu),
                    label,
                    status: self.settings.pw_status.then(|| self.status()),
                    request_id,
                };
                ctx.send(self.settings.peer, PwMessage::Mapping(mapping));
                return State::Advertised(control_word, self.status());
            }
        };
        self.refuse(request_id, ctx);
        unable
    }

    /// Goes on now that the peer has no label of ours: with 7.3 iii if that is due.
    fn resume(&mut self, ctx: &mut Context) -> State {
        if !std::mem::take(&mut self.must_request) {
            return self.advertise(None, ctx);
        }
        self.request(ctx);
        State::MappingAwaited
    }

    fn request(&self, ctx: &mut Context) {
        let fec = PwElement::One(self.fec());
        ctx.send(self.settings.peer, PwMessage::Request(fec));
    }

    fn refuse(&self, request_id: Option<u32>, ctx: &mut Context) {
        if let Some(id) = request_id {
            ctx.send(self.settings.peer, no_route(id));
        }
    }

    fn withdraw(&self, reason: Option<StatusCode>, ctx: &mut Context) -> State {
        ctx.withdraw(self.settings.key(), self.fec(), reason);
        State::ReleaseAwaited
    }

    /// Withdraws our label and advertises another at once. Some peers answer a Wrong C-bit with a
    /// Release and some do not, and only a new label keeps that Release from ending the new Mapping.
    fn replace_label(&self, reason: Option<StatusCode>, ctx: &mut Context) -> State {
        self.withdraw(reason, ctx);
        ctx.disconnect(self.settings.key());
        self.advertise(None, ctx)
    }

    /// Releases the peer's label, so that the peer forgets the negotiated C bit (RFC 8077 7.3 ii).
    fn release_remote(&mut self, ctx: &mut Context) {
        if ctx.release_for_renegotiation(&self.settings) {
            (self.must_request, self.peer_lacks_control_word) = (true, false);
        }
    }

    /// Tells the switch of any change, and returns our label.
    fn connect(&self, ctx: &mut Context) -> Option<Label> {
        let remote = ctx.remote(&self.settings);
        let usable = remote.filter(|_| self.disagreement(ctx).is_none());
        let (label, control_word) = (usable.map(|it| it.mapping.label), self.fec().control_word);
        ctx.connect(self.settings.key(), label, control_word)
    }

    /// Whether a new Mapping of ours would have C=1 (RFC 8077 7.2).
    fn wants_control_word(&self) -> bool {
        self.settings.control_word && !self.peer_lacks_control_word
    }

    fn fec(&self) -> PwFec {
        match self.state {
            State::Advertised(control_word, _) => own_fec(&self.settings, control_word),
            _ => own_fec(&self.settings, self.wants_control_word()),
        }
    }

    fn is_ours(&self, release: PwUnbinding, ctx: &Context) -> bool {
        let ours = ctx.labels(self.settings.key()).local;
        release.fec.covers(self.fec()) && release.label.is_none_or(|it| Some(it) == ours)
    }

    fn has_unusable_label(&self, ctx: &Context) -> bool {
        let ours = ctx.labels(self.settings.key()).local;
        ours.is_some_and(|it| self.faults.driver == Some(DriverFault::LabelUnusable(it)))
    }

    fn status(&self) -> PwStatus {
        let bits = |is_faulty, bits| {
            if is_faulty {
                bits
            } else {
                PwStatus::FORWARDING
            }
        };
        let (faults, attachment) = (
            &self.faults,
            PwStatus::AC_RECEIVE_FAULT | PwStatus::AC_TRANSMIT_FAULT,
        );
        let has_no_lsp = faults
            .transport
            .as_ref()
            .is_some_and(|it| it.stops_frames());
        bits(faults.attachment.is_some(), attachment)
            | bits(has_no_lsp, PwStatus::PSN_TRANSMIT_FAULT)
            | bits(faults.driver.is_some(), PwStatus::NOT_FORWARDING)
    }

    pub fn uses_status_tlv(&self) -> bool {
        self.settings.pw_status && !self.peer_lacks_status
    }

    fn must_withhold(&self) -> bool {
        !self.uses_status_tlv() && !self.status().is_forwarding()
    }

    /// Returns why no frame may go to the peer although it has given a label. Our own faults are no
    /// such reason: the switch knows them, and some of them depend on what is connected.
    fn disagreement(&self, ctx: &Context) -> Option<Down> {
        let theirs = ctx.remote(&self.settings)?;
        let released = match self.state {
            State::Released(reason) => Some(PseudowireCause::Released.because(match reason {
                Some(code) => format!("the peer has released our label: {code}"),
                None => "the peer has released our label".into(),
            })),
            _ => None,
        };
        view::mismatch(&theirs.mapping, &self.settings, self.fec().control_word)
            .or(released)
            .or_else(|| view::remote_fault(theirs.status))
    }

    /// Returns why the pseudowire is down, or None if it is up.
    pub fn why_down(&self, ctx: &Context) -> Option<Down> {
        use PseudowireCause::*;
        let (peer, is_mapped) = (self.settings.peer, ctx.remote(&self.settings).is_some());
        let signalling = match self.state {
            State::Idle if !is_mapped => {
                Some(NoSession.because(format_args!("there is no session with {peer}")))
            }
            _ if ctx.labels(self.settings.key()).local.is_none() => {
                Some(NoLocalLabel.because("no local label is free"))
            }
            State::ReleaseAwaited => {
                Some(Renegotiating.because("the peer has yet to release our last label"))
            }
            State::MappingAwaited => {
                Some(Renegotiating.because("the peer has yet to answer our Label Request"))
            }
            _ if is_mapped => self.disagreement(ctx),
            _ if self.peer_lacks_status => Some(Withdrawn.because(
                "the peer has withdrawn its label, which is how it signals a fault at its end",
            )),
            _ => Some(NotMapped.because("the peer has given no label")),
        };
        let causes = view::local_fault(&self.faults)
            .into_iter()
            .chain(signalling);
        causes.min_by_key(|down| down.0)
    }
}

/// Refuses a Request. No Label Resources would stop the peer from asking for any FEC.
pub fn no_route(request_id: u32) -> Body {
    let kind = MessageType::Request.code();
    Body::Notification(Status::about(StatusCode::NO_ROUTE, request_id, kind).into())
}
