//! The VC table: where each incoming label, and each FEC that enters here, is sent.

use super::entry::{Entry, Forwarding, Key, LocalLabel};
use super::stored::{Store, Stored};
use crate::runtime::table::{Keys, Pages, PrefixMap, Prefixes, Table};
use crate::wire::{Label, LabelValue, Prefix};

#[derive(Default)]
pub struct VcTable {
    ingress: PrefixMap<Stored>,
    labelled: Labelled,
    store: Store,
}

impl VcTable {
    pub fn len(&self) -> usize {
        self.labelled.len() + self.ingress.len()
    }

    /// Loads what `set` will need for these entries into the processor's cache.
    pub fn prefetch<'a>(&self, entries: impl Iterator<Item = &'a Entry>) {
        let ingress = entries.filter(|entry| entry.from.is_none());
        self.ingress.prefetch(ingress.map(|entry| entry.fec));
    }

    pub fn set(&mut self, &Entry { fec, from, ref to }: &Entry) {
        let old = match (from, to) {
            (Some(label), Forwarding::Nowhere) => self.labelled.remove(label),
            (Some(label), to) => self.labelled.insert(label, fec, self.store.add(to)),
            (None, Forwarding::Nowhere) => self.ingress.remove(&fec),
            (None, to) => self.ingress.insert(fec, self.store.add(to)),
        };
        if let Some(old) = old {
            self.store.remove(old);
        }
    }

    pub fn get(&self, key: Key) -> Option<Entry> {
        let (from, (fec, to)) = match key {
            Key::Ingress(fec) => (None, (fec, *self.ingress.get(&fec)?)),
            Key::Labelled(label) => (Some(label), self.labelled.get(label)?),
        };
        let to = self.store.get(to);
        Some(Entry { fec, from, to })
    }

    pub fn keys(&self) -> impl Iterator<Item = (Prefix, Option<LocalLabel>)> {
        self.iter().map(|(fec, from, _)| (fec, from))
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        let owned = (self.iter()).map(|(fec, from, to)| (fec, from, self.store.get(to)));
        owned.map(|(fec, from, to)| Entry { fec, from, to })
    }

    fn iter(&self) -> impl Iterator<Item = (Prefix, Option<LocalLabel>, Stored)> {
        let ingress = self.ingress.iter().map(|(fec, &to)| (fec, None, to));
        ingress.chain((self.labelled.iter()).map(|(label, (fec, to))| (fec, Some(label), to)))
    }
}

/// The entries that switch a label. The platform's labels are dense, so a label's value is its
/// entry's position, and needs no hashing.
#[derive(Default)]
struct Labelled {
    fecs: Prefixes,
    forwarding: Pages<Stored>,
    circuits: Table<LocalLabel, (Prefix, Stored)>,
}

fn position(local: LocalLabel) -> Option<usize> {
    match (local.space, local.label.value()) {
        (0, LabelValue::Generic(value)) => Some(value as usize),
        _ => None,
    }
}

impl Labelled {
    fn len(&self) -> usize {
        self.forwarding.len() + self.circuits.len()
    }

    fn get(&self, label: LocalLabel) -> Option<(Prefix, Stored)> {
        match position(label) {
            Some(at) => self.fecs.get(at).zip(self.forwarding.get(at).copied()),
            None => self.circuits.get(&label).copied(),
        }
    }

    fn insert(&mut self, label: LocalLabel, fec: Prefix, to: Stored) -> Option<Stored> {
        let Some(at) = position(label) else {
            return Some(self.circuits.insert(label, (fec, to))?.1);
        };
        self.fecs.insert(at, fec);
        self.forwarding.insert(at, to)
    }

    fn remove(&mut self, label: LocalLabel) -> Option<Stored> {
        let Some(at) = position(label) else {
            return Some(self.circuits.remove(&label)?.1);
        };
        self.fecs.remove(at);
        self.forwarding.remove(at)
    }

    fn iter(&self) -> impl Iterator<Item = (LocalLabel, (Prefix, Stored))> {
        let platform = self.forwarding.iter().filter_map(|(at, &to)| {
            let label = Label::generic(at as u32)?;
            Some((LocalLabel { space: 0, label }, (self.fecs.get(at)?, to)))
        });
        platform.chain(self.circuits.iter().map(|(&label, &entry)| (label, entry)))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::sync::Arc;

    use super::*;
    use crate::net::NextHop;

    #[test]
    fn every_kind_of_entry_comes_back_as_it_was_last_set() {
        let mut random = fastrand::Rng::with_seed(1);
        let fecs = [
            "10.0.0.0/8",
            "10.0.0.1/32",
            "0.0.0.0/0",
            "::/0",
            "2001:db8::/32",
        ];
        let next_hops = ["a", "b", "c"].map(|name| {
            let (interface, index, gateway) = (name.into(), None, None);
            Arc::new(NextHop {
                interface,
                index,
                gateway,
            })
        });
        let (mut table, mut model) = (VcTable::default(), BTreeMap::new());
        for _ in 0..5000 {
            let mut out = || {
                let label = Label::generic(random.u32(16..20)).unwrap();
                (
                    next_hops[random.usize(..3)].clone(),
                    label,
                    random.u8(..2),
                    random.u16(1400..1402),
                )
            };
            let (one, two) = (out(), out());
            let to = match random.u8(..5) {
                0 => Forwarding::Nowhere,
                1 => Forwarding::Local,
                2 => Forwarding::Many(Arc::new(vec![one, two])),
                _ => Forwarding::One(one.0, one.1, one.2, one.3),
            };
            let local =
                |space, label: Option<Label>| label.map(|label| LocalLabel { space, label });
            let from = match random.u8(..3) {
                0 => None,
                1 => local(0, Label::generic(16 << random.u32(..15))),
                _ => local(random.u16(1..3), Label::atm(1, random.u16(33..36))),
            };
            let fec = fecs[random.usize(..fecs.len())].parse().unwrap();
            let entry = Entry { fec, from, to };
            table.set(&entry);
            model.insert(entry.key(), entry.clone());
            model.retain(|_, entry| entry.to != Forwarding::Nowhere);
            assert_eq!(table.get(entry.key()).as_ref(), model.get(&entry.key()));
            assert_eq!(table.len(), model.len());
        }
        assert_eq!(
            BTreeMap::from_iter(table.entries().map(|it| (it.key(), it))),
            model
        );
    }
}
