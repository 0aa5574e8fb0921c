//! Finding a few FECs among many.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::wire::Prefix;

const MAX_MATCHES: usize = 50;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Search {
    /// An address, or the start of a FEC's text.
    #[serde(default)]
    search: String,
}

#[derive(Debug, Default, Serialize)]
pub struct Matches {
    fecs: Vec<Prefix>,
    /// Whether more FECs match than are listed.
    more: bool,
    /// How many FECs there are, matching or not.
    total: usize,
}

impl Search {
    /// `sorted` is searched on another thread, since this thread may also run timers.
    pub async fn among(self, sorted: Vec<Prefix>) -> Matches {
        let task = tokio::task::spawn_blocking(move || find(self.search.trim(), &sorted));
        task.await.unwrap_or_default()
    }
}

/// Lists the FECs that cover `text` as an address, longest first, and then the FECs whose text
/// starts with `text`.
fn find(text: &str, sorted: &[Prefix]) -> Matches {
    let address = text.parse::<IpAddr>().ok();
    let covers = |fec: &&Prefix| address.is_some_and(|address| fec.net().contains(&address));
    let covering = sorted.iter().rev().filter(covers);
    let named = (sorted.iter()).filter(|fec| !covers(fec) && fec.to_string().starts_with(text));
    let mut found = covering.chain(named).copied();
    Matches {
        fecs: found.by_ref().take(MAX_MATCHES).collect(),
        more: found.next().is_some(),
        total: sorted.len(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(text: &str, fecs: &str) -> String {
        let fecs: Vec<Prefix> = fecs.split(' ').map(|fec| fec.parse().unwrap()).collect();
        Vec::from_iter(find(text, &fecs).fecs.iter().map(Prefix::to_string)).join(" ")
    }

    #[test]
    fn an_address_finds_its_longest_match_first_and_text_what_starts_with_it() {
        let fecs = "10.0.0.0/8 10.1.0.0/16 10.1.2.0/24 10.1.2.30/32 10.10.0.0/16";
        let by_address = "10.1.2.0/24 10.1.0.0/16 10.0.0.0/8 10.1.2.30/32";
        assert_eq!(found("10.1.2.3", fecs), by_address);
        assert_eq!(found("10.1.2", fecs), "10.1.2.0/24 10.1.2.30/32");
        assert_eq!(found("10.1.0.0/16", fecs), "10.1.0.0/16");
        assert_eq!(found("", fecs), fecs);
        assert_eq!(found("<b>", fecs), "");
    }

    #[test]
    fn an_answer_is_short_however_many_match() {
        let host = |number: u32| Prefix::host((0x0A00_0000 + number).to_be_bytes().into());
        let matches = find("10.", &Vec::from_iter((0..100_000).map(host)));
        assert_eq!(matches.fecs, Vec::from_iter((0..50).map(host)));
        assert_eq!((matches.more, matches.total), (true, 100_000));
    }
}
