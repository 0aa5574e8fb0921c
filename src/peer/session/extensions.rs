//! What a session does beyond RFC 5036: the peer's capabilities (RFC 5561), its typed wildcard
//! Requests (RFC 5918), and End-of-LIB in both directions (RFC 5919). This module knows no socket
//! and no clock.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use getset::{CopyGetters, Getters};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::Agreement;
use crate::peer::view::{EndOfLibView, Receipt};
use crate::wire::{
    Advertisement, Announcement, Body, Capabilities, Capability, Families, Family, Message,
    MessageType, Notification, Status, StatusCode,
};

#[derive(Clone, Default)]
pub struct Summary {
    pub capabilities: Vec<Capability>,
    pub end_of_lib: Vec<EndOfLibView>,
}

/// The latest summary, where the directory can read it.
pub type SharedSummary = Arc<Mutex<Summary>>;

/// The state of one family. We advertise all its labels in *rounds*, one at a time. The first round
/// is unsolicited, and each later round answers a typed wildcard Request.
#[derive(Default)]
struct Exchange {
    in_round: bool,
    /// A later Request replaces an earlier one, so a flood of them costs one more round.
    next_round: Option<Round>,
    /// Whether we have sent End-of-LIB.
    sent: bool,
    received: Receipt,
}

pub enum Round {
    Initial,
    Answer(Message),
}

#[derive(CopyGetters, Getters)]
pub struct Extensions {
    capabilities: Capabilities,
    /// Only an unsolicited session needs End-of-LIB (RFC 5919 1.1).
    is_unsolicited: bool,
    /// Whether the peer's Initialization allows End-of-LIB. A later Capability cannot (RFC 5919 4).
    may_send_end_of_lib: bool,
    families: Families,
    exchanges: BTreeMap<Family, Exchange>,
    end_of_lib_time: Duration,
    /// The EOL Notification timer (RFC 5919 4.1).
    #[getset(get_copy = "pub")]
    expiry: Option<Instant>,
    #[getset(get = "pub")]
    summary: SharedSummary,
}

impl Extensions {
    pub fn new(agreement: &Agreement, families: Families, now: Instant) -> Self {
        let capabilities = agreement.peer_capabilities;
        let is_unsolicited = agreement.advertisement == Advertisement::Unsolicited;
        let mut extensions = Self {
            capabilities,
            is_unsolicited,
            may_send_end_of_lib: is_unsolicited
                && capabilities.has(Capability::UnrecognizedNotification),
            families,
            exchanges: BTreeMap::new(),
            end_of_lib_time: agreement.end_of_lib_time,
            expiry: None,
            summary: SharedSummary::default(),
        };
        for family in families.iter() {
            extensions.open(family, now);
        }
        extensions
    }

    fn open(&mut self, family: Family, now: Instant) {
        let exchange = self.exchanges.entry(family).or_default();
        exchange.sent = false;
        if self.may_send_end_of_lib {
            exchange.next_round.get_or_insert(Round::Initial);
        }
        self.await_end_of_lib(family, now);
    }

    /// Returns the added families, whose labels we may have discarded (RFC 7552 7.2).
    pub fn set_families(&mut self, families: Families, now: Instant) -> Vec<Family> {
        let old = std::mem::replace(&mut self.families, families);
        let added = Vec::from_iter(families.iter().filter(|&family| !old.has(family)));
        added.iter().for_each(|&family| self.open(family, now));
        self.publish_summary();
        added
    }

    pub fn apply_capability(&mut self, announcement: Announcement) {
        self.capabilities.apply(announcement);
        self.publish_summary();
    }

    /// Takes the peer's typed wildcard Request. Returns a Notification if we refuse the Request.
    pub fn receive_wildcard(&mut self, family: Family, request: Message) -> Option<Body> {
        if let Some(exchange) = self.exchanges.get_mut(&family)
            && self.families.has(family)
        {
            exchange.next_round = Some(Round::Answer(request));
            return None;
        }
        let code = StatusCode::UNSUPPORTED_ADDRESS_FAMILY;
        let status = Status::about(code, request.id, MessageType::Request.code());
        Some(Body::Notification(status.into()))
    }

    pub fn begin_round(&mut self) -> Option<(Family, Round)> {
        let exchanges = self.exchanges.iter_mut();
        let mut idle = exchanges.filter(|(_, exchange)| !exchange.in_round);
        idle.find_map(|(&family, exchange)| {
            let round = exchange.next_round.take()?;
            exchange.in_round = true;
            Some((family, round))
        })
    }

    /// Ends a round whose last Mapping has been queued. Returns the End-of-LIB, if one is allowed.
    pub fn end_round(&mut self, family: Family) -> Option<Body> {
        let exchange = self.exchanges.get_mut(&family)?;
        exchange.in_round = false;
        let is_allowed = self.may_send_end_of_lib
            && self.capabilities.has(Capability::UnrecognizedNotification)
            && self.families.has(family);
        exchange.sent |= is_allowed;
        self.publish_summary();
        is_allowed.then(|| Body::Notification(Notification::end_of_lib(family)))
    }

    /// Returns whether we may send a typed wildcard Request. If we may, we wait for the peer's
    /// End-of-LIB again.
    pub fn try_wildcard_request(&mut self, family: Family, now: Instant) -> bool {
        let may = self.is_unsolicited
            && self.capabilities.has(Capability::TypedWildcard)
            && self.families.has(family);
        if may {
            self.await_end_of_lib(family, now);
        }
        may
    }

    fn await_end_of_lib(&mut self, family: Family, now: Instant) {
        self.exchanges.entry(family).or_default().received = Receipt::Awaited;
        self.expiry = self.is_unsolicited.then(|| now + self.end_of_lib_time);
        self.publish_summary();
    }

    /// Ends the wait for the peer's End-of-LIB, which has come or timed out. Only the first counts.
    pub fn end_wait(&mut self, family: Family, receipt: Receipt) {
        let is_awaited = |exchange: &Exchange| exchange.received == Receipt::Awaited;
        if let Some(exchange) = self.exchanges.get_mut(&family)
            && is_awaited(exchange)
        {
            exchange.received = receipt;
            if !self.exchanges.values().any(is_awaited) {
                self.expiry = None;
            }
            self.publish_summary();
        }
    }

    /// Whether the peer has sent End-of-LIB for every family that the session carries.
    pub fn has_end_of_lib(&self) -> bool {
        let receipt = |family| self.exchanges.get(&family).map(|it| it.received);
        (self.families.iter()).all(|family| receipt(family) == Some(Receipt::Received))
    }

    /// Restarts the timer if the peer is still advertising, or else checks it for expiry.
    pub fn check_timer(&mut self, is_advertising: bool, now: Instant) {
        match &mut self.expiry {
            Some(expiry) if is_advertising => *expiry = now + self.end_of_lib_time,
            Some(expiry) if now >= *expiry => {
                for family in Vec::from_iter(self.exchanges.keys().copied()) {
                    self.end_wait(family, Receipt::TimedOut);
                }
            }
            _ => {}
        }
    }

    fn publish_summary(&self) {
        let exchanges = self.exchanges.iter();
        let shown =
            exchanges.filter(|&(&family, _)| self.is_unsolicited && self.families.has(family));
        let view = |(&family, exchange): (&Family, &Exchange)| EndOfLibView {
            family,
            sent: exchange.sent,
            received: exchange.received,
        };
        *self.summary.lock() = Summary {
            capabilities: self.capabilities.iter().collect(),
            end_of_lib: shown.map(view).collect(),
        };
    }
}
