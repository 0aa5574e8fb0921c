//! The VC table: where each incoming label, and each FEC that enters here, is sent.

use super::entry::{Entry, Forwarding, Key, LocalLabel};
use crate::runtime::table::Table;
use crate::wire::Prefix;

#[derive(Default)]
pub struct VcTable {
    labelled: Table<LocalLabel, (Prefix, Forwarding)>,
    ingress: Table<Prefix, Forwarding>,
}

impl VcTable {
    pub fn len(&self) -> usize {
        self.labelled.len() + self.ingress.len()
    }

    pub fn set(&mut self, Entry { fec, from, to }: Entry) {
        match (from, to) {
            (Some(label), Forwarding::Nowhere) => drop(self.labelled.remove(&label)),
            (Some(label), to) => drop(self.labelled.insert(label, (fec, to))),
            (None, Forwarding::Nowhere) => drop(self.ingress.remove(&fec)),
            (None, to) => drop(self.ingress.insert(fec, to)),
        }
    }

    pub fn get(&self, key: Key) -> Option<Entry> {
        let (fec, from, to) = match key {
            Key::Ingress(fec) => (fec, None, self.ingress.get(&fec)?),
            Key::Labelled(label) => {
                let (fec, to) = self.labelled.get(&label)?;
                (*fec, Some(label), to)
            }
        };
        Some(Entry {
            fec,
            from,
            to: to.clone(),
        })
    }

    pub fn keys(&self) -> impl Iterator<Item = (Prefix, Option<LocalLabel>)> {
        let ingress = self.ingress.iter().map(|(&fec, _)| (fec, None));
        ingress.chain((self.labelled.iter()).map(|(&label, &(fec, _))| (fec, Some(label))))
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        let entry = |fec: &Prefix, from, to: &Forwarding| Entry {
            fec: *fec,
            from,
            to: to.clone(),
        };
        let ingress = self.ingress.iter();
        let labelled = self.labelled.iter();
        (ingress.map(move |(fec, to)| entry(fec, None, to)))
            .chain(labelled.map(move |(label, (fec, to))| entry(fec, Some(*label), to)))
    }
}
