//! Mappings that wait for a slow peer, bounded by the number of FECs and not by churn.
//!
//! A label is withdrawn once and then awaits its Release, but its attributes may change without
//! end. So behind a backlog, only the latest Mapping of each label is kept.

use std::collections::BTreeMap;

use crate::wire::{Attributes, Body, Family, FecElement, Mapping, Message, Prefix};

/// How many FECs' Mappings go out at a time.
const RELEASED_AT_ONCE: usize = 256;

#[derive(Default)]
pub struct PendingMappings {
    /// Each FEC's Mappings, oldest first.
    waiting: BTreeMap<Prefix, Vec<Mapping>>,
    /// The FEC that was released last. The FECs take turns, so that no FEC's churn starves another.
    last: Option<Prefix>,
    /// How often the releases have wrapped around to the first FEC.
    lap: u64,
    /// Each mark is a family whose End-of-LIB must follow the waiting Mappings, with the value of
    /// `lap` when the mark was made.
    marks: Vec<(Family, u64)>,
}

impl PendingMappings {
    fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Keeps the Mappings that have to wait, and returns the messages to send now. No message about
    /// a FEC's labels overtakes a Mapping that waits.
    pub fn hold_back(&mut self, messages: Vec<Message>, congested: bool) -> Vec<Message> {
        if self.is_empty() && !(congested && messages.iter().any(has_attributes)) {
            return messages;
        }
        let mut passed = Vec::new();
        for message in messages {
            let Some(fec) = advertised(&message.body) else {
                passed.push(message);
                continue;
            };
            let waits = congested && has_attributes(&message) || self.waiting.contains_key(&fec);
            match message.body {
                Body::Mapping(mapping) if waits && mapping.request_id.is_none() => {
                    let waiting = self.waiting.entry(fec).or_default();
                    waiting.retain(|old| old.label != mapping.label);
                    waiting.reserve_exact(1);
                    waiting.push(mapping);
                }
                _ => {
                    passed.extend(self.take(fec));
                    passed.push(message);
                }
            }
        }
        passed
    }

    /// Takes the waiting Mappings of the next few FECs.
    pub fn release(&mut self) -> Vec<Message> {
        let mut released = Vec::new();
        for _ in 0..RELEASED_AT_ONCE {
            let later = self.last.and_then(|last| self.waiting.range(last..).next());
            let Some((&fec, _)) = later.or(self.waiting.first_key_value()) else {
                break;
            };
            self.lap += u64::from(later.is_none());
            self.last = Some(fec);
            released.extend(self.take(fec));
        }
        released
    }

    /// Notes that a family's advertisement ends with the Mappings that wait now.
    pub fn mark(&mut self, family: Family) {
        self.marks.push((family, self.lap));
    }

    /// Takes a mark whose Mappings have all been released. After one whole lap that is certain,
    /// even if new Mappings keep coming.
    pub fn passed_mark(&mut self) -> Option<Family> {
        let is_passed = |&(_, lap): &(Family, u64)| self.is_empty() || self.lap >= lap + 2;
        let index = self.marks.iter().position(is_passed)?;
        Some(self.marks.remove(index).0)
    }

    fn take(&mut self, fec: Prefix) -> impl Iterator<Item = Message> {
        let mappings = self.waiting.remove(&fec).into_iter().flatten();
        mappings.map(|mapping| Body::Mapping(mapping).into())
    }
}

fn has_attributes(message: &Message) -> bool {
    matches!(&message.body, Body::Mapping(mapping) if mapping.attributes != Attributes::default())
}

/// Returns the FEC of a Mapping or a Withdraw. A message from a shard names only one FEC.
fn advertised(body: &Body) -> Option<Prefix> {
    match body {
        Body::Mapping(mapping) => mapping.fec.iter().find_map(FecElement::prefix),
        Body::Withdraw(withdraw) => withdraw.fec.prefix(),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{Label, Withdraw};

    fn fec(number: u16) -> FecElement {
        let [high, low] = number.to_be_bytes();
        Prefix::host([10, 0, high, low].into()).into()
    }

    fn mapping(number: u16, label: u32, hops: Option<u8>) -> Message {
        Message::from(Body::Mapping(Mapping {
            fec: fec(number).into(),
            label: Label::generic(label).unwrap(),
            request_id: None,
            attributes: Attributes::new(hops, Vec::new(), Vec::new()),
        }))
    }

    #[test]
    fn only_the_latest_mapping_of_each_label_waits() {
        let mut pending = PendingMappings::default();
        let churn = (1..=200).flat_map(|hops| [16, 17].map(|label| mapping(1, label, Some(hops))));
        assert_eq!(pending.hold_back(churn.collect(), true), []);
        let plain = vec![mapping(1, 16, None), mapping(2, 18, None)];
        assert_eq!(pending.hold_back(plain, false), [mapping(2, 18, None)]);
        assert_eq!(
            pending.release(),
            [mapping(1, 17, Some(200)), mapping(1, 16, None)]
        );
        assert!(pending.is_empty());
    }

    #[test]
    fn a_withdraw_follows_the_mapping_that_waited() {
        let mut pending = PendingMappings::default();
        let (fec, label) = (fec(1), Label::generic(16));
        let both = vec![
            mapping(1, 16, Some(2)),
            Body::Withdraw(Withdraw { fec, label }).into(),
        ];
        assert_eq!(pending.hold_back(both.clone(), true), both);
        assert!(pending.is_empty());
    }

    #[test]
    fn a_mark_follows_all_that_waited_even_under_endless_churn() {
        let mut pending = PendingMappings::default();
        let all = |hops| Vec::from_iter((0..600).map(|number| mapping(number, 16, Some(hops))));
        pending.hold_back(all(2), true);
        pending.release();
        pending.hold_back(all(3), true);
        pending.mark(Family::Ipv4);
        let mut released = Vec::new();
        while pending.passed_mark().is_none() {
            assert!(released.len() < 3 * 600, "the mark is starved");
            released.extend(pending.release());
            pending.hold_back(all(3), true);
        }
        assert!(all(3).iter().all(|mapping| released.contains(mapping)));
    }

    #[test]
    fn every_fec_gets_its_turn() {
        let mut pending = PendingMappings::default();
        let all = Vec::from_iter((0..300).map(|number| mapping(number, 16, Some(2))));
        pending.hold_back(all.clone(), true);
        assert_eq!(pending.release(), all[..256]);
        pending.hold_back(all[..255].to_vec(), true);
        assert_eq!(pending.release()[..44], all[256..]);
    }
}
