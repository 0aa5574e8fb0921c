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
        let to = to.clone();
        Some(Entry { fec, from, to })
    }

    pub fn keys(&self) -> impl Iterator<Item = (Prefix, Option<LocalLabel>)> {
        self.iter().map(|(fec, from, _)| (fec, from))
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        let owned = self.iter().map(|(fec, from, to)| (fec, from, to.clone()));
        owned.map(|(fec, from, to)| Entry { fec, from, to })
    }

    fn iter(&self) -> impl Iterator<Item = (Prefix, Option<LocalLabel>, &Forwarding)> {
        let ingress = self.ingress.iter().map(|(&fec, to)| (fec, None, to));
        ingress.chain((self.labelled.iter()).map(|(&label, (fec, to))| (*fec, Some(label), to)))
    }
}
