//! The state of an operational session, which passes label messages to and from the shards.

use std::time::Duration;

use tokio::time::Instant;

use super::Agreement;
use super::connection::Connection;
use super::extensions::{Extensions, Round};
use super::pending_mappings::PendingMappings;
use crate::lsp::{ShardSender, Transmit};
use crate::peer::view::Receipt;
use crate::wire::{
    Body, Families, FecElement, LdpId, Message, Notification, Request, StatusCode, Withdraw,
};

pub const WITHDRAW_ALL: Withdraw = Withdraw {
    fec: FecElement::Wildcard,
    label: None,
};

pub struct Operation {
    pub peer: LdpId,
    pub shards: ShardSender,
    pending: PendingMappings,
    pub extensions: Extensions,
    pub keepalive_time: Duration,
    pub keepalive_due: Instant,
    /// Whether the shards had no room at the last flush, so that reading has paused.
    pub throttled: bool,
    /// Whether a Mapping has arrived since the End-of-LIB timer was last checked.
    heard_mapping: bool,
    /// Whether the last message for the shards was a Withdraw of every label.
    pub has_withdrawn_all: bool,
    /// The most FECs there have been since output was last empty. A burst of Withdraws or Releases
    /// may outlive the FECs that it is about.
    pub most_fecs: usize,
    pub warned_of_length: bool,
}

impl Operation {
    pub fn new(agreement: &Agreement, families: Families, shards: ShardSender) -> Self {
        let keepalive_time = Duration::from_secs(agreement.keepalive_time.into());
        Self {
            peer: agreement.peer,
            shards,
            pending: PendingMappings::default(),
            extensions: Extensions::new(agreement, families, Instant::now()),
            keepalive_time,
            keepalive_due: Instant::now() + keepalive_time / 3,
            throttled: false,
            heard_mapping: false,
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
        while !self.throttled
            && let Some((family, round)) = self.extensions.begin_round()
        {
            match round {
                Round::Initial => self.shards.advertise(family, None),
                Round::Answer(request) => self.shards.advertise(family, Some(request)),
            }
        }
        connection.has_queued()
    }

    fn end_rounds(&mut self, connection: &mut Connection) {
        while let Some(family) = self.pending.passed_mark() {
            let end_of_lib = self.extensions.end_round(family);
            connection.queue(Vec::from_iter(end_of_lib.map(Message::from)));
        }
    }

    /// Runs the End-of-LIB timer. While we do not read, the peer is assumed to be advertising.
    pub fn check_end_of_lib(&mut self, now: Instant) {
        let is_advertising = std::mem::take(&mut self.heard_mapping) || self.throttled;
        self.extensions.check_timer(is_advertising, now);
    }

    pub fn next_timer(&self) -> Instant {
        let expiry = self.extensions.expiry();
        expiry.map_or(self.keepalive_due, |at| at.min(self.keepalive_due))
    }
}
