//! FRR's access lists, as the rules of a filter.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::{IpNet, Ipv4Net};

use super::commands::{Block, Commands};
use super::lines::Line;
use crate::config::{Coverage, Matched};
use crate::wire::Family;

/// FRR numbers an entry without `seq` with the next multiple of this.
const SEQUENCE_STEP: u64 = 5;

#[derive(Clone)]
pub struct Rule {
    pub permits: bool,
    pub matched: Matched,
}

/// What a list is asked about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Prefixes,
    Hosts,
}

/// The rules of the list that `user` names, each with its line. Rules that can never match are left
/// out, and so are the denials at the end, since a filter denies whatever it does not match.
pub fn rules(
    commands: &mut Commands,
    (family, name): (Family, &str),
    subject: Subject,
    user: &Line,
) -> Vec<(Rule, Line)> {
    let lines = commands.lines(&Block::AccessList(family, name.into()));
    if lines.is_empty() {
        let reason = format!("there is no {family} access list {name}, so it denies everything");
        commands.report(user, reason);
    }
    let (mut rules, mut coverage) = (Vec::new(), Coverage::default());
    for (entry, line) in entries(commands, family, lines) {
        let before = rules.len();
        for Rule { permits, matched } in entry {
            let (network, lengths) = matched;
            let longest = network.max_prefix_len();
            let matched = match subject {
                Subject::Hosts if !lengths.contains(&longest) => continue,
                Subject::Hosts => (network, network.prefix_len()..=longest),
                Subject::Prefixes => (network, lengths),
            };
            let asked = match subject {
                Subject::Hosts => (network, longest..=longest),
                Subject::Prefixes => matched.clone(),
            };
            if coverage.add(&asked) {
                rules.push((Rule { permits, matched }, line.clone()));
            }
        }
        if rules.len() == before {
            commands.report(
                &line,
                "it can never match where LDP uses the list, and is left out",
            );
        }
    }
    while rules.pop_if(|(rule, _)| !rule.permits).is_some() {}
    rules
}

/// The entries of a list, in the order of their sequence numbers.
fn entries(commands: &mut Commands, family: Family, lines: Vec<Line>) -> Vec<(Vec<Rule>, Line)> {
    let mut entries = BTreeMap::new();
    for line in lines {
        let words = line.text.split(' ').skip_while(|&it| it != "access-list");
        let words = Vec::from_iter(words.skip(2));
        let last = entries.keys().next_back().copied().unwrap_or(0);
        let (number, words) = match &words[..] {
            ["remark", ..] => continue,
            ["seq", number, rest @ ..] => (number.parse::<u32>().ok().map(u64::from), rest),
            rest => (Some((last / SEQUENCE_STEP + 1) * SEQUENCE_STEP), rest),
        };
        let Some((number, rules)) = number.zip(read_entry(family, words)) else {
            let reason = "a filter has only prefixes and lengths, so this entry is left out";
            commands.report(&line, reason);
            continue;
        };
        let text = line.text.clone();
        if let Some((_, earlier)) = entries.insert(number, (rules, line))
            && earlier.text != text
        {
            commands.report(&earlier, "a later entry has the same sequence number");
        }
    }
    entries.into_values().collect()
}

fn read_entry(family: Family, words: &[&str]) -> Option<Vec<Rule>> {
    let (permits, pattern) = match words.split_first()? {
        (&"permit", pattern) => (true, pattern),
        (&"deny", pattern) => (false, pattern),
        _ => return None,
    };
    let network = |text: &str| Some(text.parse::<IpNet>().ok()?.trunc());
    let matched = match *pattern {
        ["any"] | ["ip", "any", "any"] => vec![Coverage::everything(family)],
        [prefix, "exact-match"] => vec![exactly(network(prefix)?)],
        [prefix] if prefix.contains('/') => vec![within(network(prefix)?)],
        [host] | ["host", host] | ["ip", "host", host, "any"] => by_wildcard(host, "0.0.0.0")?,
        [address, wildcard] | ["ip", address, wildcard, "any"] => by_wildcard(address, wildcard)?,
        _ => return None,
    };
    let is_of_family = matched.iter().all(|it| Family::of(it.0.addr()) == family);
    let rules = matched.into_iter().map(|matched| Rule { permits, matched });
    is_of_family.then(|| rules.collect())
}

fn exactly(network: IpNet) -> Matched {
    (network, network.prefix_len()..=network.prefix_len())
}

fn within(network: IpNet) -> Matched {
    (network, network.prefix_len()..=network.max_prefix_len())
}

/// An entry in Cisco's style looks only at a prefix's address. So it also matches the shorter
/// prefixes that start at the same address.
fn by_wildcard(address: &str, wildcard: &str) -> Option<Vec<Matched>> {
    let mask = !wildcard.parse::<Ipv4Addr>().ok()?;
    let network = IpNet::V4(Ipv4Net::with_netmask(address.parse().ok()?, mask).ok()?).trunc();
    let shorter = std::iter::successors(network.supernet(), IpNet::supernet);
    let shorter = shorter.take_while(|it| it.addr() == network.addr());
    Some(
        [within(network)]
            .into_iter()
            .chain(shorter.map(exactly))
            .collect(),
    )
}

impl Rule {
    pub fn permitting(matched: Matched) -> Self {
        let permits = true;
        Self { permits, matched }
    }

    pub fn matches_host(&self, address: IpAddr) -> bool {
        self.matched.0.contains(&address)
    }

    pub fn matches_all(&self) -> bool {
        self.matched == Coverage::everything(Family::of(self.matched.0.addr()))
    }
}

/// The rule as a filter has it.
impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (network, lengths) = &self.matched;
        write!(f, "{}{network}", if self.permits { "" } else { "deny " })?;
        match (*lengths.start(), *lengths.end()) {
            (_, le) if le == network.prefix_len() => Ok(()),
            (ge, _) if ge > network.prefix_len() => write!(f, " ge {ge}"),
            (_, le) => write!(f, " le {le}"),
        }
    }
}
