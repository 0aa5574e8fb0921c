//! The Session actor: one TCP connection, its machine and its timers.
//!
//! The actor's message handlers only queue work. Each time the actor wakes, it does a bounded
//! amount: it reads, checks its timers, and writes. A peer that floods therefore cannot hold the
//! thread.
//!
//! Bytes come from the `connection`. `input` hands each LDP message to the state `machine`, except
//! that an operational session's label messages go to its `operation`, and from there to the
//! shards. Start with `Session::poll_io`.

mod connection;
mod extensions;
mod first_labels;
mod input;
mod key_change;
mod machine;
mod messages;
mod negotiation;
mod operation;
mod pending_mappings;
mod stall;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;

use actix::{Actor, ActorContext, AsyncContext, Context, Handler};
use tokio::time::Instant;

use self::connection::Connection;
use self::first_labels::SyncTimes;
use self::key_change::{KeyChange, Step};
use self::machine::{Action, Event, Machine};
pub use self::messages::{Addresses, Command, Established, Report, Reporter, SessionEvent};
pub use self::negotiation::{Agreement, Proposal};
use self::operation::{Operation, WITHDRAW_ALL};
pub use self::stall::Stall;
use self::stall::{Finding, StallWatch};
use super::failure::{Cause, Failure};
use super::meters::{Direction, MessageCounter, PeerMeters};
use super::view::State;
use crate::config::{Config, Password};
use crate::lsp::{self, Shards, Transmit};
use crate::net::Stream;
use crate::runtime::poll::{PollActor, PollLoop, WakeTimer};
use crate::wire::{AddressList, Body, Families, Family, LdpId, Message, Pdu, StatusCode};

/// How long a closed session tries to get its last Notification across.
pub const LINGER: Duration = Duration::from_secs(1);

pub struct Session {
    local: LdpId,
    machine: Machine,
    connection: Connection,
    /// The PDU whose messages are being handled. It stays here while the shards have no room.
    pdu: Option<Pdu>,
    shards: Shards,
    addresses: Addresses,
    families: Families,
    /// `None` unless the session is operational.
    operation: Option<Operation>,
    /// When the peer will have been silent for too long. In a closed session, when `LINGER` ends.
    deadline: Instant,
    sync_times: SyncTimes,
    stall_watch: StallWatch,
    key_change: Option<Box<KeyChange>>,
    wake_timer: WakeTimer,
    meters: Option<PeerMeters>,
    sent: MessageCounter,
    received: MessageCounter,
    /// This field comes last, so that `Stopped` is reported after the others have been dropped.
    reporter: Reporter,
}

impl Session {
    /// Makes a session that waits for [`Command::Admit`], or for the peer's Initialization.
    pub fn new(
        stream: Stream,
        local: LdpId,
        shards: Shards,
        addresses: Addresses,
        reporter: Reporter,
        config: &Config,
    ) -> Self {
        Self {
            local,
            machine: Machine::default(),
            connection: Connection::new(stream, local),
            pdu: None,
            shards,
            addresses,
            families: Families::IPV4,
            operation: None,
            deadline: Instant::now() + config.limits.initialization_time,
            sync_times: SyncTimes::from(&config.timers),
            stall_watch: StallWatch::default(),
            key_change: None,
            wake_timer: WakeTimer::default(),
            meters: None,
            sent: MessageCounter::default(),
            received: MessageCounter::default(),
            reporter,
        }
    }

    fn apply(&mut self, event: Event, ctx: &mut Context<Self>) {
        let before = self.machine.state();
        let actions = self.machine.handle(event);
        match self.machine.state() {
            state if state == before => {}
            State::NonExistent => self.connection.drop_backlog(),
            State::Operational => {}
            state => self.reporter.send(SessionEvent::Initializing(state)),
        }
        for action in actions {
            match action {
                Action::Send(body) => self.send(body),
                Action::Match { peer, receiver } => {
                    self.local.space = receiver.space;
                    self.connection.set_local(self.local);
                    self.reporter.send(SessionEvent::Identified(peer, receiver));
                }
                Action::Open(agreement) => self.open(agreement, ctx),
                Action::Close(failure) => self.close(failure),
            }
        }
    }

    fn send(&mut self, body: Body) {
        self.connection.queue(vec![body.into()]);
    }

    fn open(&mut self, agreement: Agreement, ctx: &mut Context<Self>) {
        self.connection.set_max_pdu_length(agreement.max_pdu_length);
        // Addresses go before any label (RFC 5036 3.5.5.1).
        self.send_addresses(&BTreeSet::new());
        let peer = lsp::Peer {
            id: agreement.peer,
            space: agreement.local.space,
            advertisement: agreement.advertisement,
            circuits: agreement.circuits.clone(),
            common_circuits: agreement.common_circuits.clone(),
            max_pdu_length: agreement.max_pdu_length,
            families: self.families,
            capabilities: agreement.peer_capabilities,
            restart: agreement.peer_restart,
            usage: Arc::default(),
        };
        let shards = self.shards.attach(peer, ctx.address().recipient());
        let operation = Operation::new(&agreement, self.families, shards, self.sync_times);
        let operation = self.operation.insert(operation);
        self.deadline = Instant::now() + operation.keepalive_time();
        let established = Established {
            agreement,
            extensions: operation.extensions().summary().clone(),
            sent: self.sent.total().clone(),
            received: self.received.total().clone(),
        };
        let event = SessionEvent::Established(established, operation.shards().lease());
        self.reporter.send(event);
    }

    fn close(&mut self, mut failure: Failure) {
        let has_withdrawn_all = (self.operation.take()).is_some_and(|it| it.has_withdrawn_all());
        failure.is_final = has_withdrawn_all && failure.cause == Cause::ClosedByPeer;
        (self.deadline, self.key_change) = (Instant::now() + LINGER, None);
        self.reporter.send(SessionEvent::Ended(failure));
    }

    /// Our addresses in the families that this peer is told of (RFC 7552 7.1).
    fn own_addresses(&self) -> BTreeSet<IpAddr> {
        let all = self.addresses.iter().copied();
        all.filter(|&address| self.families.has(Family::of(address)))
            .collect()
    }

    /// Sends the difference between our present addresses and those that are `known` to the peer.
    fn send_addresses(&mut self, known: &BTreeSet<IpAddr>) {
        let own = self.own_addresses();
        let added = AddressList::by_family(own.difference(known).copied());
        let removed = AddressList::by_family(known.difference(&own).copied());
        let withdrawals = removed.map(Body::AddressWithdraw);
        let bodies = added.map(Body::Address).chain(withdrawals);
        self.connection.queue(bodies.map(Message::from).collect());
    }

    fn close_as_lost(&mut self, text: String, ctx: &mut Context<Self>) {
        let failure = Cause::ConnectionLost.because(text);
        self.apply(Event::Close(failure.silently()), ctx);
    }

    fn check_timers(&mut self, ctx: &mut Context<Self>) {
        let now = Instant::now();
        if now >= self.deadline {
            self.apply(Event::Timeout, ctx);
        }
        if let Some(operation) = &mut self.operation {
            operation.check_timers(&mut self.connection, now);
            if operation.take_installed() {
                self.reporter.send(SessionEvent::LabelsInstalled);
            }
        }
    }

    fn check_delivery(&mut self) {
        let now = Instant::now();
        if self.operation.is_none() || self.stall_watch.due().is_none_or(|due| now < due) {
            return;
        }
        // A socket that cannot tell its state looks idle, and is left to the KeepAlive timer.
        let delivery = self.connection.delivery().unwrap_or_default();
        match self.stall_watch.observe(delivery, now) {
            Some(Finding::NeedsProbe) => self.send(Body::KeepAlive),
            Some(Finding::Stalled(stall)) => self.reporter.send(SessionEvent::Stalled(Some(stall))),
            Some(Finding::Flowing) => self.reporter.send(SessionEvent::Stalled(None)),
            None => {}
        }
    }

    fn change_key(&mut self, old: Password, new: Password, ctx: &mut Context<Self>) {
        let Some(keepalive) = self.operation.as_ref().map(Operation::keepalive_time) else {
            return;
        };
        let old = self.key_change.take().map_or(old, |it| it.into_old_key());
        self.reporter.send(SessionEvent::HasOldKey(old != new));
        if old == new {
            // The change is undone, perhaps in the middle of a trial.
            return self.sign_with(&old, ctx);
        }
        let change = KeyChange::new(old, new, keepalive, Instant::now());
        self.key_change = Some(Box::new(change));
    }

    fn check_key(&mut self, ctx: &mut Context<Self>) {
        let now = Instant::now();
        let is_due = |it: &&mut Box<KeyChange>| now >= it.due();
        let Some(change) = self.key_change.as_mut().filter(is_due) else {
            return;
        };
        match change.observe(self.connection.delivery().unwrap_or_default(), now) {
            Some(Step::Sign(key)) => self.sign_with(&key, ctx),
            Some(Step::Done) => {
                self.key_change = None;
                self.reporter.send(SessionEvent::HasOldKey(false));
            }
            None => {}
        }
    }

    fn sign_with(&mut self, key: &Password, ctx: &mut Context<Self>) {
        match self.connection.set_key(key.as_bytes()) {
            Ok(()) => {
                if let (Some(change), Ok(delivery)) =
                    (&mut self.key_change, self.connection.delivery())
                {
                    change.note_signed(delivery);
                }
                self.send(Body::KeepAlive)
            }
            Err(error) => self.close_as_lost(format!("cannot change the MD5 key: {error}"), ctx),
        }
    }

    fn pack(&mut self) {
        if let Err(error) = self.connection.pack(&mut self.sent)
            && let Some(operation) = &mut self.operation
        {
            operation.warn_too_long(error);
        }
        if let Some(meters) = &self.meters {
            self.sent.publish(meters, Direction::Sent);
            self.received.publish(meters, Direction::Received);
        }
    }

    fn write(&mut self, ctx: &mut Context<Self>, task: &mut task::Context<'_>) {
        self.pack();
        if self.connection.unsent() > 0 {
            self.stall_watch.note_write(Instant::now());
        }
        if let Poll::Ready(Err(error)) = self.connection.poll_write(task) {
            self.close_as_lost(format!("cannot write: {error}"), ctx);
        }
        let Some(operation) = &mut self.operation else {
            return;
        };
        if operation.resume(&mut self.connection) {
            task.waker().wake_by_ref();
        }
        let unsent = self.connection.unsent();
        if operation.is_backlog_too_long(unsent, self.shards.fec_count()) {
            let failure = Cause::PeerNotReading.because(format!("it left {unsent} bytes unread"));
            self.apply(Event::Close(failure.notifying(StatusCode::SHUTDOWN)), ctx);
        }
    }

    fn is_closed(&self) -> bool {
        self.machine.state() == State::NonExistent
    }
}

impl PollActor for Session {
    fn poll_io(&mut self, ctx: &mut Context<Self>, task: &mut task::Context<'_>) {
        if !self.is_closed() {
            self.read(ctx, task);
            self.check_timers(ctx);
            self.check_delivery();
            self.check_key(ctx);
            self.write(ctx, task);
        }
        if self.is_closed() {
            self.pack();
            if self.connection.poll_close(task).is_ready() || Instant::now() >= self.deadline {
                return ctx.stop();
            }
        }
        let due = self.operation.as_ref().map(Operation::next_timer);
        let watch = due.and(self.stall_watch.due());
        let key = due.and(self.key_change.as_ref().map(|it| it.due()));
        let timers = [due, watch, key].into_iter().flatten();
        let next = timers.fold(self.deadline, Instant::min);
        self.wake_timer.wake_by(next, task);
    }
}

impl Actor for Session {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.spawn(PollLoop);
    }
}

impl Handler<Transmit> for Session {
    type Result = ();

    fn handle(&mut self, transmit: Transmit, _: &mut Context<Self>) {
        if let Some(operation) = &mut self.operation {
            operation.transmit(transmit, &mut self.connection);
        }
    }
}

impl Handler<Command> for Session {
    type Result = ();

    fn handle(&mut self, command: Command, ctx: &mut Context<Self>) {
        match command {
            Command::Admit(proposal, restart, meters) => {
                self.meters = Some(meters);
                self.apply(Event::Matched(proposal, restart), ctx);
            }
            Command::Advertise(addresses) => {
                let known = self.own_addresses();
                self.addresses = addresses;
                if self.operation.is_some() {
                    self.send_addresses(&known);
                }
            }
            Command::Families(families) => {
                let known = self.own_addresses();
                self.families = families;
                if let Some(operation) = &mut self.operation {
                    operation.set_families(families);
                    self.send_addresses(&known);
                }
            }
            Command::Gtsm(enforced) => {
                self.stall_watch.set_guarded(enforced, Instant::now());
                if let Err(error) = self.connection.enforce_gtsm(enforced) {
                    self.close_as_lost(format!("cannot set GTSM: {error}"), ctx);
                }
            }
            Command::ChangeKey { old, new } => self.change_key(old, new, ctx),
            Command::Probe | Command::WithdrawAll if self.operation.is_none() => {}
            Command::Probe => self.send(Body::KeepAlive),
            Command::WithdrawAll => self.send(Body::Withdraw(WITHDRAW_ALL)),
            Command::Close(ending) => self.apply(Event::Close(ending), ctx),
        }
    }
}
