//! The state of an operational session, which passes label messages to and from the shards.

use std::task::{Context, Poll};
use std::time::Duration;

use getset::{CopyGetters, Getters};
use tokio::time::Instant;
use tracing::warn;

use super::Agreement;
use super::connection::Connection;
use super::extensions::{Extensions, Round};
use super::first_labels::{FirstLabels, SyncTimes};
use super::pending_mappings::PendingMappings;
use crate::lsp::{ShardSender, Transmit};
use crate::peer::view::Receipt;
use crate::wire::{
    Body, Families, FecElement, LdpId, Message, Notification, Request, StatusCode, TooLong,
    Withdraw,
};

pub const WITHDRAW_ALL: Withdraw = Withdraw {
    fec: FecElement::Wildcard,
    label: None,
};

/// The limit on unsent bytes is a base amount, plus a few messages for each FEC.
const UNSENT_BASE: usize = 4 << 20;
const UNSENT_PER_FEC: usize = 128;

/// How far the peer's first labels have come.
enum Progress {
    Arriving(FirstLabels),
    Installing,
    Reported,
}

#[derive(CopyGetters, Getters)]
pub struct Operation {
    peer: LdpId,
    #[getset(get = "pub")]
    shards: ShardSender,
    pending: PendingMappings,
    #[getset(get = "pub")]
    extensions: Extensions,
    #[getset(get_copy = "pub")]
    keepalive_time: Duration,
    keepalive_due: Instant,
    /// Whether the shards had no room at the last flush, so that reading has paused.
    #[getset(get_copy = "pub")]
    is_throttled: bool,
    /// Whether a Mapping has arrived since the End-of-LIB timer was last checked.
    heard_mapping: bool,
    /// The same for an Address message.
    heard_address: bool,
    progress: Progress,
    /// Whether the last message for the shards was a Withdraw of every label.
    #[getset(get_copy = "pub")]
    has_withdrawn_all: bool,
    /// The most FECs there have been since output was last empty. A burst of Withdraws or Releases
    /// may outlive the FECs that it is about.
    most_fecs: usize,
    warned_of_length: bool,
}

impl Operation {
    pub fn new(
        agreement: &Agreement,
        families: Families,
        shards: ShardSender,
        sync_times: SyncTimes,
    ) -> Self {
        let keepalive_time = Duration::from_secs(agreement.keepalive_time.into());
        Self {
            peer: agreement.peer,
            shards,
            pending: PendingMappings::default(),
            extensions: Extensions::new(agreement, families, Instant::now()),
            keepalive_time,
            keepalive_due: Instant::now() + keepalive_time / 3,
            is_throttled: false,
            heard_mapping: false,
            heard_address: false,
            progress: Progress::Arriving(FirstLabels::new(sync_times, Instant::now())),
            has_withdrawn_all: false,
            most_fecs: 0,
            warned_of_length: false,
        }
    }

    pub fn set_families(&mut self, families: Families) {
        self.shards.set_families(families);
        for family in self.extensions.set_families(families, Instant::now()) {
            self.shards.ask_again(family);
        }
    }

    pub fn receive(&mut self, message: Message, connection: &mut Connection) {
        match message.body {
            Body::Mapping(_) => self.heard_mapping = true,
            Body::Address(_) => self.heard_address = true,
            Body::Capability(announcement) => self.extensions.apply_capability(announcement),
            Body::Request(Request {
                fec: FecElement::TypedWildcard(family),
                ..
            }) => {
                let refusal = self.extensions.receive_wildcard(family, message);
                return connection.queue(Vec::from_iter(refusal.map(Message::from)));
            }
            Body::Notification(Notification {
                status, wildcard, ..
            }) if status.code == StatusCode::END_OF_LIB => {
                if let Some(family) = wildcard {
                    self.extensions.end_wait(family, Receipt::Received);
                    self.shards.push(message);
                }
                return;
            }
            // An unknown status is ignored, as our Initialization has promised (RFC 5919 3).
            Body::Notification(Notification { status, .. }) if !status.code.is_known() => return,
            _ => {}
        }
        self.has_withdrawn_all = matches!(message.body, Body::Withdraw(WITHDRAW_ALL));
        self.shards.push(message);
    }

    pub fn transmit(&mut self, transmit: Transmit, connection: &mut Connection) {
        let messages = self.shards.outgoing(transmit);
        connection.queue(self.pending.hold_back(messages, connection.is_congested()));
        while let Some(family) = self.shards.advertised() {
            self.pending.mark(family);
        }
        self.end_rounds(connection);
        while let Some((family, request)) = self.shards.wildcard_request() {
            if self.extensions.try_wildcard_request(family, Instant::now()) {
                connection.queue(vec![request]);
            }
        }
    }

    /// Continues the output that was held back for a slow peer. Returns whether anything is queued.
    pub fn resume(&mut self, connection: &mut Connection) -> bool {
        if connection.is_congested() {
            return false;
        }
        connection.queue(self.pending.release());
        self.end_rounds(connection);
        // An answer must not overtake the messages before its Request, which may be unflushed.
        while !self.is_throttled
            && let Some((family, round)) = self.extensions.begin_round()
        {
            match round {
                Round::Initial => self.shards.advertise(family, None),
                Round::Answer(request) => self.shards.advertise(family, Some(request)),
            }
        }
        connection.has_queued()
    }

    /// Hands the received messages to the shards. Stays pending while they have no room.
    pub fn poll_flush(&mut self, task: &mut Context<'_>, connection: &mut Connection) -> Poll<()> {
        let flushed = self.shards.poll_flush(task);
        self.transmit(Transmit::default(), connection);
        self.is_throttled = flushed.is_pending();
        flushed
    }

    /// Whether the peer has left too much of our output unread. `fecs` is how many FECs exist now.
    pub fn is_backlog_too_long(&mut self, unsent: usize, fecs: usize) -> bool {
        self.most_fecs = fecs.max(if unsent > 0 { self.most_fecs } else { 0 });
        unsent > UNSENT_BASE + UNSENT_PER_FEC * self.most_fecs
    }

    /// Warns, once in a session, that a message did not fit in a PDU.
    pub fn warn_too_long(&mut self, error: TooLong) {
        if !std::mem::replace(&mut self.warned_of_length, true) {
            warn!(peer = %self.peer, "not sent: {error}; raise the peer's Max PDU Length");
        }
    }

    /// Queues End-of-LIB for each family whose *round* has ended. A round sends all our labels of
    /// one family: at the start of the session, or in answer to a typed wildcard Request.
    fn end_rounds(&mut self, connection: &mut Connection) {
        while let Some(family) = self.pending.passed_mark() {
            let end_of_lib = self.extensions.end_round(family);
            connection.queue(Vec::from_iter(end_of_lib.map(Message::from)));
        }
    }

    /// Runs the End-of-LIB timer, and sends a KeepAlive if no other message has gone out lately
    /// (RFC 5036 2.5.6).
    pub fn check_timers(&mut self, connection: &mut Connection, now: Instant) {
        // While we do not read, the peer is assumed to be advertising.
        let is_advertising = std::mem::take(&mut self.heard_mapping) || self.is_throttled;
        self.extensions.check_timer(is_advertising, now);
        let is_active = std::mem::take(&mut self.heard_address) || is_advertising;
        self.check_first_labels(is_active, now);
        if now >= self.keepalive_due && !connection.has_queued() {
            connection.queue(vec![Body::KeepAlive.into()]);
        }
        if connection.has_queued() {
            self.keepalive_due = now + self.keepalive_time / 3;
        }
    }

    fn check_first_labels(&mut self, is_active: bool, now: Instant) {
        let Progress::Arriving(labels) = &mut self.progress else {
            return;
        };
        if is_active {
            labels.note_activity(now);
        }
        // While we are throttled, Mappings from before End-of-LIB may be unflushed.
        if now >= labels.deadline() || !self.is_throttled && self.extensions.has_end_of_lib() {
            self.shards.await_installed();
            self.progress = Progress::Installing;
        }
    }

    /// Returns true once in a session: when the switch has confirmed the peer's first labels.
    pub fn take_installed(&mut self) -> bool {
        let is_done = matches!(self.progress, Progress::Installing) && !self.shards.is_installing();
        if is_done {
            self.progress = Progress::Reported;
        }
        is_done
    }

    pub fn next_timer(&self) -> Instant {
        let first_labels = match &self.progress {
            Progress::Arriving(labels) => Some(labels.deadline()),
            Progress::Installing | Progress::Reported => None,
        };
        let timers = self.extensions.expiry().into_iter().chain(first_labels);
        timers.fold(self.keepalive_due, Instant::min)
    }
}
