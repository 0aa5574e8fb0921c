//! What a session does beyond RFC 5036: the peer's capabilities (RFC 5561), its typed wildcard
//! Requests (RFC 5918), and End-of-LIB in both directions (RFC 5919). It knows no socket and no
//! clock.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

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
#[derive(Clone, Default)]
pub struct Showcase(Arc<Mutex<Summary>>);

impl Showcase {
    pub fn lock(&self) -> MutexGuard<'_, Summary> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One family's advertisements. Ours go in *rounds*, one at a time: the first is unasked, and each
/// later one answers a wildcard.
#[derive(Default)]
struct Exchange {
    in_round: bool,
    /// A later Request replaces an earlier one, so a flood of them costs one more round.
    next_round: Option<Round>,
    sent: bool,
    received: Receipt,
}

pub enum Round {
    Initial,
    Answer(Message),
}

pub struct Extensions {
    capabilities: Capabilities,
    /// On demand, a peer knows when it has what it asked for (RFC 5919 1.1).
    is_unsolicited: bool,
    /// Only an Initialization can allow it (RFC 5919 4).
    may_send_end_of_lib: bool,
    families: Families,
    exchanges: BTreeMap<Family, Exchange>,
    patience: Duration,
    /// The EOL Notification timer (RFC 5919 4.1).
    expiry: Option<Instant>,
    showcase: Showcase,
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
            patience: agreement.end_of_lib_time,
            expiry: None,
            showcase: Showcase::default(),
        };
        for family in families.iter() {
            extensions.open(family, now);
        }
        extensions
    }

    pub fn showcase(&self) -> Showcase {
        self.showcase.clone()
    }

    fn open(&mut self, family: Family, now: Instant) {
        let exchange = self.exchanges.entry(family).or_default();
        exchange.sent = false;
        if self.may_send_end_of_lib {
            exchange.next_round.get_or_insert(Round::Initial);
        }
        self.expect(family, now);
    }

    /// Returns the new families, whose labels we may have discarded (RFC 7552 7.2).
    pub fn set_families(&mut self, families: Families, now: Instant) -> Vec<Family> {
        let old = std::mem::replace(&mut self.families, families);
        let added = Vec::from_iter(families.iter().filter(|&family| !old.has(family)));
        added.iter().for_each(|&family| self.open(family, now));
        self.show();
        added
    }

    pub fn announce(&mut self, announcement: Announcement) {
        self.capabilities.apply(announcement);
        self.show();
    }

    /// Takes the peer's typed wildcard Request, or returns its refusal.
    pub fn requested(&mut self, family: Family, request: Message) -> Option<Body> {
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

    /// The round's last Mapping has been queued. Returns the End-of-LIB, if the peer is to have
    /// one.
    pub fn end_round(&mut self, family: Family) -> Option<Body> {
        let exchange = self.exchanges.get_mut(&family)?;
        exchange.in_round = false;
        let is_welcome = self.may_send_end_of_lib
            && self.capabilities.has(Capability::UnrecognizedNotification)
            && self.families.has(family);
        exchange.sent |= is_welcome;
        self.show();
        is_welcome.then(|| Body::Notification(Notification::end_of_lib(family)))
    }

    /// Whether to send the peer a typed wildcard Request. If so, its End-of-LIB is awaited anew.
    pub fn ask(&mut self, family: Family, now: Instant) -> bool {
        let may = self.is_unsolicited
            && self.capabilities.has(Capability::TypedWildcard)
            && self.families.has(family);
        if may {
            self.expect(family, now);
        }
        may
    }

    fn expect(&mut self, family: Family, now: Instant) {
        self.exchanges.entry(family).or_default().received = Receipt::Awaited;
        self.expiry = self.is_unsolicited.then(|| now + self.patience);
        self.show();
    }

    /// The peer's End-of-LIB has come, or we act as if it had. The first of the two counts.
    pub fn conclude(&mut self, family: Family, receipt: Receipt) {
        let is_awaited = |exchange: &Exchange| exchange.received == Receipt::Awaited;
        if let Some(exchange) = self.exchanges.get_mut(&family)
            && is_awaited(exchange)
        {
            exchange.received = receipt;
            if !self.exchanges.values().any(is_awaited) {
                self.expiry = None;
            }
            self.show();
        }
    }

    pub fn expiry(&self) -> Option<Instant> {
        self.expiry
    }

    /// Restarts the timer if the peer is still advertising, and otherwise sees whether it has run
    /// out.
    pub fn check_timer(&mut self, is_advertising: bool, now: Instant) {
        match &mut self.expiry {
            Some(expiry) if is_advertising => *expiry = now + self.patience,
            Some(expiry) if now >= *expiry => {
                for family in Vec::from_iter(self.exchanges.keys().copied()) {
                    self.conclude(family, Receipt::TimedOut);
                }
            }
            _ => {}
        }
    }

    fn show(&self) {
        let exchanges = self.exchanges.iter();
        let shown =
            exchanges.filter(|&(&family, _)| self.is_unsolicited && self.families.has(family));
        let view = |(&family, exchange): (&Family, &Exchange)| EndOfLibView {
            family,
            sent: exchange.sent,
            received: exchange.received,
        };
        *self.showcase.lock() = Summary {
            capabilities: self.capabilities.iter().collect(),
            end_of_lib: shown.map(view).collect(),
        };
    }
}
