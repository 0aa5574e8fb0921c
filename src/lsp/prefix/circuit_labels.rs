//! The labels that a FEC gives to unsolicited peers on ATM and Frame Relay links (RFC 3215 3.1).
//!
//! Each such link has a label space of its own, so its peer cannot have the shared label. The peer
//! gets a label for itself, whose entry leads where the shared label's does.

use crate::switch::{Entry, Forwarding, LocalLabel, Operation};
use crate::wire::Prefix;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Advertised,
    /// The peer has been sent a Withdraw, and still holds the label.
    Withdrawn,
    Released,
}

#[derive(PartialEq)]
struct CircuitLabel {
    local: LocalLabel,
    stage: Stage,
    /// Where the label's entry in the switch leads.
    written: Forwarding,
}

#[derive(Default, PartialEq)]
pub struct CircuitLabels(Vec<CircuitLabel>);

impl CircuitLabels {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn labels(&self) -> impl Iterator<Item = LocalLabel> {
        self.0.iter().map(|it| it.local)
    }

    fn advertised(&self) -> impl Iterator<Item = &CircuitLabel> {
        self.0.iter().filter(|it| it.stage == Stage::Advertised)
    }

    pub fn is_any_advertised(&self) -> bool {
        self.advertised().next().is_some()
    }

    /// Whether a peer may send a label that has no entry.
    pub fn is_any_unconnected(&self) -> bool {
        (self.advertised()).any(|it| it.written == Forwarding::Nowhere)
    }

    /// Moves a label to this stage. A label that is not known yet is added.
    pub fn set(&mut self, local: LocalLabel, stage: Stage) {
        match self.0.iter_mut().find(|it| it.local == local) {
            Some(known) => known.stage = stage,
            None => self.0.push(CircuitLabel {
                local,
                stage,
                written: Forwarding::Nowhere,
            }),
        }
    }

    /// Connects each advertised label to `path`, disconnects the others, and frees the released.
    pub fn write_entries(&mut self, fec: Prefix, path: &Forwarding, out: &mut Vec<Operation>) {
        self.0.retain_mut(|label| {
            let to = match label.stage {
                Stage::Advertised => path.clone(),
                Stage::Withdrawn | Stage::Released => Forwarding::Nowhere,
            };
            if to != label.written {
                label.written = to.clone();
                let from = Some(label.local);
                out.push(Operation::Connect(Entry { fec, from, to }));
            }
            let is_released = label.stage == Stage::Released;
            out.extend(is_released.then_some(Operation::Free(label.local)));
            !is_released
        });
    }
}
