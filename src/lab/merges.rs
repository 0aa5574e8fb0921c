//! Where several incoming labels of a FEC leave as fewer (RFC 3215 2.3.1).

use std::collections::{BTreeMap, BTreeSet};

use super::topology::RouterIndex;
use crate::switch::EntryView;
use crate::wire::Prefix;

/// How many labels come in, and how many go out.
pub type Merges = BTreeMap<(RouterIndex, Prefix), (usize, usize)>;

pub fn find(tables: &[Vec<EntryView>]) -> Merges {
    let mut ways_out = BTreeMap::<_, Vec<_>>::new();
    for (router, table) in tables.iter().enumerate() {
        for entry in table.iter().filter(|entry| entry.incoming.is_some()) {
            let way = entry.out.first().map(|out| (out.next_hop, out.label));
            ways_out.entry((router, entry.fec)).or_default().extend(way);
        }
    }
    let count = |(place, ways): (_, Vec<_>)| (place, (ways.len(), BTreeSet::from_iter(ways).len()));
    let counts = ways_out.into_iter().map(count);
    counts.filter(|(_, (labels, ways))| labels > ways).collect()
}
