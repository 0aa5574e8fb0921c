//! Finding a few FECs among many.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::wire::Prefix;

const MAX_MATCHES: usize = 50;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Search {
    /// An address or a prefix in any spelling, or the start of a FEC's text.
    #[serde(default)]
    search: String,
}

#[derive(Debug, Default, Serialize)]
pub struct Matches {
    /// The FECs that cover `prefix`, longest first, and then those that only match as text.
    fecs: Vec<Prefix>,
    /// What the search was taken to mean, if it is an address or a prefix.
    prefix: Option<Prefix>,
    /// How many of `fecs` cover `prefix`.
    covering: usize,
    /// Whether more FECs match than are listed.
    more: bool,
    /// How many FECs there are, matching or not.
    total: usize,
}

impl Search {
    /// `sorted` is searched on another thread, since this thread may also run timers.
    pub async fn among(self, sorted: Vec<Prefix>) -> Matches {
        let task = tokio::task::spawn_blocking(move || find(&self.search, &sorted));
        task.await.unwrap_or_default()
    }
}

fn find(typed: &str, sorted: &[Prefix]) -> Matches {
    let text = respell(typed);
    let prefix = read_prefix(&text);
    let covering = prefix.into_iter().flat_map(Prefix::with_covering);
    let covering = Vec::from_iter(covering.filter(|fec| sorted.binary_search(fec).is_ok()));
    let is_named = |fec: &&Prefix| fec.to_string().starts_with(&text) && !covering.contains(fec);
    let mut found = covering.iter().chain(sorted.iter().filter(is_named));
    Matches {
        fecs: found.by_ref().take(MAX_MATCHES).copied().collect(),
        prefix,
        covering: covering.len().min(MAX_MATCHES),
        more: found.next().is_some(),
        total: sorted.len(),
    }
}

/// Spells text as FECs are printed: in lower case, without leading zeros, and with a slash before
/// the length. Routers' configurations pad decimal numbers with zeros, so a zero never means octal.
fn respell(typed: &str) -> String {
    let is_separator = |c: char| c == '/' || c.is_whitespace();
    let parts = typed.split(is_separator).filter(|part| !part.is_empty());
    let mut text = Vec::from_iter(parts).join("/").to_ascii_lowercase();
    text.extend(typed.trim_end().ends_with('/').then_some('/'));
    let numbers = text.split_inclusive(['.', ':', '/']).map(|number| {
        let digits = number.trim_end_matches(['.', ':', '/']);
        let zeros = digits.len() - digits.trim_start_matches('0').len();
        &number[zeros.min(digits.len().saturating_sub(1))..]
    });
    numbers.collect()
}

/// Reads an address, or a prefix with a length or a netmask. The prefix may have host bits, and in
/// IPv4 may leave out its last octets, as in 10.1/16.
fn read_prefix(text: &str) -> Option<Prefix> {
    let text = text.trim_end_matches('/');
    let Some((address, length)) = text.split_once('/') else {
        return text.parse().ok().map(Prefix::host);
    };
    let padded = |octets| format!("{address}{}", ".0".repeat(octets)).parse();
    let address: IpAddr = (0..4).find_map(|octets| padded(octets).ok())?;
    let net = match length.parse() {
        Ok(length) => IpNet::new(address, length),
        Err(_) => IpNet::with_netmask(address, length.parse().ok()?),
    };
    net.ok().map(Prefix::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    const FECS: &str = "10.0.0.0/8 10.1.0.0/16 10.1.2.0/24 10.1.2.30/32 10.10.0.0/16 \
        2001:db8::/32 2001:db8:a::/48";

    /// Returns the covering FECs, a bar, and the text matches.
    fn found(text: &str) -> String {
        let fecs: Vec<Prefix> = FECS.split(' ').map(|fec| fec.parse().unwrap()).collect();
        let matches = find(text, &fecs);
        let mut words = Vec::from_iter(matches.fecs.iter().map(Prefix::to_string));
        words.insert(matches.covering, "|".into());
        words.join(" ")
    }

    #[test]
    fn an_address_finds_its_longest_match_first_and_text_what_starts_with_it() {
        let by_address = "10.1.2.0/24 10.1.0.0/16 10.0.0.0/8 | 10.1.2.30/32";
        assert_eq!(found("10.1.2.3"), by_address);
        assert_eq!(found("10.1.2"), "| 10.1.2.0/24 10.1.2.30/32");
        assert_eq!(found("010.001.002."), "| 10.1.2.0/24 10.1.2.30/32");
        assert_eq!(found("2001:0DB8:A"), "| 2001:db8:a::/48");
        assert_eq!(found(""), format!("| {FECS}"));
    }

    #[test]
    fn a_prefix_is_found_in_any_spelling_with_what_covers_it() {
        for text in [
            "10.1.0.0/16",
            " 10.1.2.3 / 16 ",
            "010.001.000.000/016",
            "10.1/16",
            "10.1.0.0 255.255.0.0",
            "10.1.128.0/17",
        ] {
            assert_eq!(found(text), "10.1.0.0/16 10.0.0.0/8 |", "{text}");
        }
        for text in ["2001:DB8:A::/48", "2001:0db8:000a:0:0:0:0:0001/64"] {
            assert_eq!(found(text), "2001:db8:a::/48 2001:db8::/32 |", "{text}");
        }
    }

    #[test]
    fn text_that_is_no_prefix_finds_nothing() {
        for text in ["<b>", "10.1.0.0/33", "10.1.0.0/255.0.255.0", "/", "0é.00"] {
            assert_eq!(found(text), "|", "{text}");
        }
    }

    #[test]
    fn an_answer_is_short_however_many_match() {
        let host = |number: u32| Prefix::host((0x0A00_0000 + number).to_be_bytes().into());
        let matches = find("10.", &Vec::from_iter((0..100_000).map(host)));
        assert_eq!(matches.fecs, Vec::from_iter((0..50).map(host)));
        assert_eq!((matches.more, matches.total), (true, 100_000));
    }
}
