//! Tracks which router holds which label, from the sessions' bytes alone.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use bytes::BytesMut;
use tokio::time::Instant;

use super::changes::Changes;
use super::plan::{name, router_of};
use super::rogue::ROGUE;
use crate::testkit::simulated_net::{Fabric, Written};
use crate::wire::{
    Advertisement, Body, Family, FecElement, Label, LdpId, Message, PduDecoder, Prefix,
};

/// The time for a Hello to say that a family is off, and for the family's labels to be withdrawn.
const FAMILY_SWITCH_TIME: Duration = Duration::from_secs(1);

/// A label that one router has given and another has not released.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct HeldLabel {
    /// The router that gave the label, and its label space.
    pub giver: LdpId,
    pub label: Label,
    pub fec: Prefix,
    pub holder: usize,
    connection: u64,
}

impl HeldLabel {
    fn is(&self, connection: u64, holder: usize, fec: FecElement, label: Option<Label>) -> bool {
        (self.connection, self.holder) == (connection, holder)
            && fec.covers(self.fec)
            && label.is_none_or(|label| label == self.label)
    }
}

pub struct WireMonitor {
    fabric: Fabric,
    started: Instant,
    unread: BTreeMap<(u64, IpAddr), BytesMut>,
    on_demand: BTreeMap<u64, bool>,
    /// The newest connection on which each label space has sent its addresses to each router.
    sessions: BTreeMap<(LdpId, usize), u64>,
    pub changes: Changes,
    /// The address family of the sessions.
    family: Family,
    /// The routers that may be sent the other family's state. A router that has turned that family
    /// off has a deadline.
    dual_stack: BTreeMap<usize, Option<Instant>>,
    held_labels: BTreeSet<HeldLabel>,
    /// When each binding was last released. A message is in flight for at most `longest_delay`.
    released: BTreeMap<HeldLabel, Instant>,
    pub longest_delay: Duration,
    /// The unanswered Requests by connection, sender and Message ID. Each has its FEC, and the time
    /// of any later Release of all that FEC's labels.
    requests: BTreeMap<(u64, usize, u32), (FecElement, Option<Instant>)>,
    /// Label messages and Notifications, such as `B>A mapping 192.0.2.1/32 17`, with their times.
    pub transcript: Vec<(u128, String)>,
    pub violations: Vec<String>,
}

impl WireMonitor {
    pub fn new(fabric: Fabric, family: Family, longest_delay: Duration) -> Self {
        Self {
            fabric,
            started: Instant::now(),
            unread: BTreeMap::new(),
            on_demand: BTreeMap::new(),
            sessions: BTreeMap::new(),
            changes: Changes::default(),
            family,
            dual_stack: BTreeMap::new(),
            held_labels: BTreeSet::new(),
            released: BTreeMap::new(),
            longest_delay,
            requests: BTreeMap::new(),
            transcript: Vec::new(),
            violations: Vec::new(),
        }
    }

    /// Returns the labels that are held over sessions that are still up.
    pub fn held_labels(&mut self) -> &BTreeSet<HeldLabel> {
        let fabric = &self.fabric;
        self.held_labels
            .retain(|held| fabric.is_open(held.connection));
        &self.held_labels
    }

    /// Whether `sender` has sent its addresses to this router, in a session that is still up.
    pub fn has_sent_addresses(&self, sender: LdpId, receiver: usize) -> bool {
        let connection = self.sessions.get(&(sender, receiver));
        connection.is_some_and(|&connection| self.fabric.is_open(connection))
    }

    pub fn set_dual_stack(&mut self, router: usize, is_on: bool) {
        let until = (!is_on).then(|| Instant::now() + FAMILY_SWITCH_TIME);
        self.dual_stack.insert(router, until);
    }

    fn takes_both(&self, router: usize) -> bool {
        let until = self.dual_stack.get(&router);
        until.is_some_and(|until| until.is_none_or(|until| Instant::now() <= until))
    }

    pub fn note(&mut self, line: String) {
        self.transcript
            .push((self.started.elapsed().as_millis(), line));
    }

    pub fn observe(&mut self, written: Written) {
        let receiver = router_of(written.to);
        assert_eq!(Family::of(written.to), self.family, "the transport");
        let key = (written.connection, written.from);
        let mut unread = self.unread.remove(&key).unwrap_or_default();
        unread.extend_from_slice(written.bytes);
        while let Some(pdu) = PduDecoder::default().next_pdu(&mut unread).unwrap() {
            let sender = pdu.sender;
            for message in pdu {
                self.record(written.connection, sender, receiver, message.unwrap());
            }
        }
        self.unread.insert(key, unread);
    }

    fn record(&mut self, connection: u64, sender: LdpId, receiver: usize, message: Message) {
        let Message { id, body } = message;
        let from = router_of(sender.lsr);
        if let Some(text) = describe(&body) {
            self.note(format!("{}>{} {text}", name(from), name(receiver)));
        }
        // RFC 7552 7.
        if has_other_family(self.family, &body) && !self.takes_both(receiver) {
            let (from, to, only) = (name(from), name(receiver), self.family);
            self.violations
                .push(format!("{from} sent {to}, which has only {only}, {body:?}"));
        }
        match body {
            Body::Initialization(proposal) => {
                let proposed = proposal.advertisement == Advertisement::OnDemand;
                *self.on_demand.entry(connection).or_insert(true) &= proposed;
            }
            Body::Address(_) => {
                self.sessions.insert((sender, receiver), connection);
                self.changes.note_session();
            }
            Body::Request(request) => {
                self.requests
                    .insert((connection, from, id), (request.fec, None));
            }
            // On demand, a Mapping that names no request only updates attributes.
            Body::Mapping(mapping)
                if mapping.request_id.is_some() || !self.on_demand[&connection] =>
            {
                // A Release that names no label also frees the label of a Mapping that it crosses.
                let key = mapping.request_id.map(|id| (connection, receiver, id));
                let released = key.and_then(|key| self.requests.remove(&key)?.1);
                if released.is_some_and(|at| at.elapsed() <= self.longest_delay) {
                    return;
                }
                for fec in mapping.fec.iter().filter_map(|element| element.prefix()) {
                    self.give(HeldLabel {
                        giver: sender,
                        label: mapping.label,
                        fec,
                        holder: receiver,
                        connection,
                    });
                }
            }
            Body::Release(release) => {
                let own = (connection, from, 0)..=(connection, from, u32::MAX);
                for (_, (fec, released)) in self.requests.range_mut(own) {
                    if release.label.is_none() && *fec == release.fec {
                        *released = Some(Instant::now());
                    }
                }
                let named =
                    |held: &HeldLabel| held.is(connection, from, release.fec, release.label);
                let released = self.held_labels.extract_if(.., named);
                self.released
                    .extend(released.map(|held| (held, Instant::now())));
            }
            // No LSR can tell a Release that crosses its Withdraw from one that answers it.
            Body::Withdraw(withdraw) => self.held_labels.retain(|held| {
                let released = self.released.get(held);
                !(held.is(connection, receiver, withdraw.fec, withdraw.label)
                    && released.is_some_and(|at| at.elapsed() <= self.longest_delay))
            }),
            Body::Notification(notification) if notification.status.fatal => {
                self.held_labels
                    .retain(|held| held.connection != connection);
            }
            _ => {}
        }
    }

    /// Records a label. Only unsolicited peers may share a label, and only for one FEC.
    fn give(&mut self, new: HeldLabel) {
        if new.label.is_reserved() || router_of(new.giver.lsr) == ROGUE {
            return;
        }
        let same_label = |old: &&HeldLabel| (old.giver, old.label) == (new.giver, new.label);
        let clashes = |old: &&HeldLabel| {
            let on_demand = self.on_demand[&old.connection] || self.on_demand[&new.connection];
            (old.fec != new.fec || on_demand) && self.fabric.is_open(old.connection)
        };
        if let Some(old) = self.held_labels.iter().filter(same_label).find(clashes) {
            self.violations
                .push(format!("a label was given twice: {old:?}, then {new:?}"));
        }
        self.held_labels.insert(new);
    }
}

/// Whether the message has state of a family other than `only`.
fn has_other_family(only: Family, body: &Body) -> bool {
    let is_other = |element: FecElement| match element {
        FecElement::TypedWildcard(family) => family != only,
        _ => element.prefix().is_some_and(|fec| fec.family() != only),
    };
    match body {
        Body::Address(list) | Body::AddressWithdraw(list) => {
            list.iter().any(|it| Family::of(it) != only)
        }
        Body::Mapping(mapping) => mapping.fec.iter().any(is_other),
        Body::Request(request) => is_other(request.fec),
        Body::Abort(abort) => is_other(abort.fec),
        Body::Withdraw(withdraw) => is_other(withdraw.fec),
        Body::Release(release) => is_other(release.fec),
        Body::Notification(notification) => notification.wildcard.is_some_and(|it| it != only),
        _ => false,
    }
}

fn describe(body: &Body) -> Option<String> {
    let fec = |element: FecElement| match element {
        FecElement::TypedWildcard(family) => format!("all/{family}"),
        _ => element.prefix().map_or("*".into(), |fec| fec.to_string()),
    };
    let label = |label: Option<Label>| label.map_or("*".into(), |label| label.to_string());
    Some(match body {
        Body::Mapping(m) => format!("mapping {} {}", fec(m.fec.iter().next()?), m.label),
        Body::Request(request) => format!("request {}", fec(request.fec)),
        Body::Abort(abort) => format!("abort {}", fec(abort.fec)),
        Body::Withdraw(w) => format!("withdraw {} {}", fec(w.fec), label(w.label)),
        Body::Release(release) => {
            let status = release
                .status
                .map_or(String::new(), |code| format!(" {}", code.name()));
            format!(
                "release {} {}{status}",
                fec(release.fec),
                label(release.label)
            )
        }
        Body::Pseudowire(message) => format!("{message:?}"),
        Body::Notification(notification) => match notification.wildcard {
            Some(family) => format!("{} all/{family}", notification.status.code),
            None => notification.status.code.name().into(),
        },
        _ => return None,
    })
}
