//! Prefix lists: `[permit|deny] (any | PREFIX [ge LENGTH] [le LENGTH])`.

use std::cmp::Ordering;
use std::fmt;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use ipnet::IpNet;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::printable;
use super::rule_index::RuleIndex;
use super::value::refuse_if;
use super::{Coverage, Matched};
use crate::wire::{Family, Prefix};

/// The first rule that matches decides; a prefix that matches no rule is denied. The default
/// filter has no rules.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "Vec<Rule>", into = "Vec<Rule>")]
pub struct Filter {
    rules: Vec<Rule>,
    index: Arc<RuleIndex>,
}

impl From<Vec<Rule>> for Filter {
    fn from(rules: Vec<Rule>) -> Self {
        let mut index = RuleIndex::default();
        for (number, rule) in rules.iter().enumerate() {
            match &rule.pattern {
                Pattern::Any => [IpNet::V4(Default::default()), IpNet::V6(Default::default())]
                    .into_iter()
                    .for_each(|all| index.add(number, all, 0..=all.max_prefix_len())),
                &Pattern::Exactly(net) => {
                    index.add(number, net, net.prefix_len()..=net.prefix_len())
                }
                Pattern::Within(network, lengths) => index.add(number, *network, lengths.clone()),
            }
        }
        let index = Arc::new(index);
        Self { rules, index }
    }
}

impl From<Filter> for Vec<Rule> {
    fn from(filter: Filter) -> Self {
        filter.rules
    }
}

impl PartialEq for Filter {
    fn eq(&self, other: &Self) -> bool {
        self.rules == other.rules
    }
}

impl Eq for Filter {}

impl fmt::Debug for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.rules.fmt(f)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Rule {
    permit: bool,
    pattern: Pattern,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Pattern {
    Any,
    Exactly(IpNet),
    Within(IpNet, RangeInclusive<u8>),
}

impl Filter {
    /// Makes a default filter, whose rules are known to be valid.
    pub(super) fn of(rules: &[&str]) -> Self {
        let rules = rules.iter().map(|rule| Rule::parse(rule));
        let rules: Result<Vec<_>, _> = rules.collect();
        rules.expect("a default is valid").into()
    }

    pub fn permits(&self, prefix: Prefix) -> bool {
        !self.rules.is_empty()
            && (self.index.first_match(prefix.net()))
                .is_some_and(|number| self.rules[number].permit)
    }

    /// Whether the filter permits every prefix of the family, leaving the default route aside.
    pub fn permits_all(&self, family: Family) -> bool {
        let is_default =
            |it: &Pattern| matches!(it, Pattern::Exactly(net) if net.prefix_len() == 0);
        let rules = self.rules.iter().filter(|rule| !is_default(&rule.pattern));
        let mut before_a_denial = rules.take_while(|rule| rule.permit);
        before_a_denial.any(|rule| match &rule.pattern {
            Pattern::Any => true,
            Pattern::Exactly(_) => false,
            Pattern::Within(network, lengths) => {
                Family::of(network.addr()) == family && *lengths == (0..=network.max_prefix_len())
            }
        })
    }

    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// Returns the prefixes that the filter permits by a rule for that prefix alone.
    pub fn named_prefixes(&self) -> impl Iterator<Item = Prefix> {
        let named = self.rules.iter().filter_map(|rule| match rule.pattern {
            Pattern::Exactly(network) => Some(Prefix::from(network)),
            _ => None,
        });
        named.filter(|&prefix| self.permits(prefix))
    }

    /// Reads a filter that is asked only about host addresses.
    pub(super) fn for_hosts<'de, D: Deserializer<'de>>(value: D) -> Result<Self, D::Error> {
        let rules = Vec::<HostRule>::deserialize(value)?;
        Ok(Vec::from_iter(rules.into_iter().map(|rule| rule.0)).into())
    }
}

/// A rule about host addresses, in which a plain subnet stands for the addresses in it.
struct HostRule(Rule);

impl<'de> Deserialize<'de> for HostRule {
    fn deserialize<D: Deserializer<'de>>(value: D) -> Result<Self, D::Error> {
        let mut rule = Rule::deserialize(value)?;
        match &rule.pattern {
            Pattern::Any => {}
            Pattern::Exactly(network) => {
                rule.pattern = Pattern::Within(*network, 0..=network.max_prefix_len());
            }
            Pattern::Within(network, lengths) => refuse_if(
                !lengths.contains(&network.max_prefix_len()),
                format_args!("this rule can match no address; write \"{network}\""),
            )?,
        }
        Ok(Self(rule))
    }
}

impl<'de> Deserialize<'de> for Rule {
    fn deserialize<D: Deserializer<'de>>(value: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(value)?).map_err(Error::custom)
    }
}

impl Serialize for Rule {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(self)
    }
}

impl Rule {
    fn parse(text: &str) -> Result<Self, String> {
        let words: Vec<_> = text.split_whitespace().collect();
        let (permit, words) = match &words[..] {
            ["deny", rest @ ..] => (false, rest),
            ["permit", rest @ ..] | rest => (true, rest),
        };
        let pattern = match *words {
            ["any"] => Pattern::Any,
            [network] if network.contains(['.', ':']) => match network.parse::<IpAddr>() {
                Ok(host) => Pattern::Exactly(host.into()),
                Err(_) => Pattern::Exactly(parse_network(network)?),
            },
            [network, "ge", ge] => Pattern::within(network, Some(ge), None)?,
            [network, "le", le] => Pattern::within(network, None, Some(le))?,
            [network, "ge", ge, "le", le] | [network, "le", le, "ge", ge] => {
                Pattern::within(network, Some(ge), Some(le))?
            }
            _ => {
                return Err(format!(
                    "cannot read the rule \"{}\"; write \"[deny] any\" or \
                     \"[deny] PREFIX [ge LENGTH] [le LENGTH]\", in lower case",
                    printable(text)
                ));
            }
        };
        Ok(Self { permit, pattern })
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.permit { "" } else { "deny " })?;
        let (network, ge, le) = match &self.pattern {
            Pattern::Any => return f.write_str("any"),
            Pattern::Exactly(network) => return network.fmt(f),
            Pattern::Within(network, lengths) => (network, *lengths.start(), *lengths.end()),
        };
        match ge.cmp(&network.prefix_len()) {
            // Only a plain subnet in a filter of hosts has such a length.
            Ordering::Less => write!(f, "{network}"),
            Ordering::Equal => write!(f, "{network} le {le}"),
            Ordering::Greater if le == network.max_prefix_len() => write!(f, "{network} ge {ge}"),
            Ordering::Greater => write!(f, "{network} ge {ge} le {le}"),
        }
    }
}

impl Pattern {
    fn within(network: &str, ge: Option<&str>, le: Option<&str>) -> Result<Self, String> {
        let network = parse_network(network)?;
        let (shortest, longest) = (network.prefix_len(), network.max_prefix_len());
        let length = |word: Option<&str>, default| {
            let length = word.map_or(Some(default), |word| word.parse().ok());
            let length = length.filter(|length| (shortest..=longest).contains(length));
            length.ok_or_else(|| {
                format!("bad length after {network}; ge and le take {shortest} to {longest}")
            })
        };
        let (ge, le) = (length(ge, shortest)?, length(le, longest)?);
        if ge > le {
            return Err(format!("no length is ge {ge} and le {le}; swap the two"));
        }
        Ok(Self::Within(network, ge..=le))
    }
}

/// Whether the rule in `text` permits, and what it matches in each family that it covers.
pub(super) fn read_rule(text: &str) -> Option<(bool, Vec<Matched>)> {
    let Rule { permit, pattern } = Rule::parse(text).ok()?;
    let matched = match pattern {
        Pattern::Any => Family::ALL.map(Coverage::everything).into(),
        Pattern::Exactly(net) => vec![(net, net.prefix_len()..=net.prefix_len())],
        Pattern::Within(network, lengths) => vec![(network, lengths)],
    };
    Some((permit, matched))
}

/// Parses a prefix whose host bits are zero. The error says how to fix the text.
pub(super) fn parse_network(text: &str) -> Result<IpNet, String> {
    let shown = || printable(text);
    // The address goes through the standard parser, which refuses the ambiguous "010.0.0.1".
    let parts = text
        .split_once('/')
        .and_then(|(address, length)| IpNet::new(address.parse().ok()?, length.parse().ok()?).ok());
    let network = parts.ok_or_else(|| match text.parse::<IpAddr>() {
        Ok(host) => format!("{host} has no length; write \"{}\"", IpNet::from(host)),
        Err(_) => format!(
            "cannot read \"{}\"; write a prefix, such as \"192.0.2.0/24\"",
            shown()
        ),
    })?;
    let (subnet, host) = (network.trunc(), IpNet::from(network.addr()));
    if network != subnet {
        return Err(format!(
            "{network} has host bits set; write \"{subnet}\" or \"{host}\""
        ));
    }
    Ok(network)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filter(rules: &[&str]) -> Filter {
        let rules = rules.iter().map(|rule| Rule::parse(rule).unwrap());
        Vec::from_iter(rules).into()
    }

    #[test]
    fn a_rule_matches_as_in_a_prefix_list() {
        for (rule, prefix, permitted) in [
            ("any", "0.0.0.0/0", true),
            ("permit any", "2001:db8::/32", true),
            ("deny any", "10.0.0.0/8", false),
            ("10.0.0.0/8", "10.0.0.0/8", true),
            ("10.0.0.0/8", "10.0.0.0/9", false),
            ("10.0.0.1", "10.0.0.1/32", true),
            ("10.0.0.0/8 le 16", "10.0.0.0/8", true),
            ("10.0.0.0/8 le 16", "10.1.0.0/16", true),
            ("10.0.0.0/8 le 16", "10.1.0.0/17", false),
            ("10.0.0.0/8 le 16", "10.0.0.0/7", false),
            ("10.0.0.0/8 le 16", "11.0.0.0/16", false),
            ("10.0.0.0/8 ge 24", "10.1.0.0/23", false),
            ("10.0.0.0/8 ge 24", "10.1.0.1/32", true),
            ("10.0.0.0/8 ge 16 le 24", "10.1.1.0/24", true),
            ("10.0.0.0/8 le 24 ge 16", "10.1.1.0/25", false),
            ("0.0.0.0/0 le 32", "2001:db8::/32", false),
            ("2001:db8::/32 ge 128", "2001:db8::1/128", true),
        ] {
            let verdict = filter(&[rule]).permits(prefix.parse().unwrap());
            assert_eq!(verdict, permitted, "{rule} on {prefix}");
        }
    }

    #[test]
    fn the_first_match_wins_and_no_match_denies() {
        let filter = filter(&["deny 192.0.2.128/25 le 32", "192.0.2.0/24 ge 32"]);
        let permits = |prefix: &str| filter.permits(prefix.parse().unwrap());
        assert!(permits("192.0.2.1/32"));
        assert!(!permits("192.0.2.129/32"));
        assert!(!permits("198.51.100.1/32"));
    }

    #[test]
    fn many_overlapping_rules_decide_as_their_first_matching_one_does_alone() {
        let mut random = fastrand::Rng::with_seed(1);
        let network = |random: &mut fastrand::Rng| {
            let address = IpAddr::from([random.u8(..), 0, 0, 0]);
            IpNet::new_assert(address, random.u8(1..=8)).trunc()
        };
        for _ in 0..50 {
            let rules = Vec::from_iter((0..30).map(|_| {
                let net = network(&mut random);
                let ge = random.u8(net.prefix_len()..=8);
                (random.bool(), net, ge..=random.u8(ge..=8))
            }));
            let texts = Vec::from_iter(rules.iter().map(|(permit, net, lengths)| {
                let verb = if *permit { "permit" } else { "deny" };
                format!("{verb} {net} ge {} le {}", lengths.start(), lengths.end())
            }));
            let filter = filter(&Vec::from_iter(texts.iter().map(String::as_str)));
            for prefix in (0..50).map(|_| network(&mut random)) {
                let first = (rules.iter())
                    .find(|it| it.1.contains(&prefix) && it.2.contains(&prefix.prefix_len()));
                assert_eq!(filter.permits(prefix.into()), first.is_some_and(|it| it.0));
            }
        }
    }

    #[test]
    fn a_filter_permits_all_only_if_nothing_is_denied_first() {
        assert!(filter(&["10.0.0.0/8", "any", "deny any"]).permits_all(Family::Ipv4));
        assert!(filter(&["0.0.0.0/0 le 32"]).permits_all(Family::Ipv4));
        assert!(!filter(&["deny 10.0.0.0/8", "any"]).permits_all(Family::Ipv4));
        assert!(!filter(&["0.0.0.0/0"]).permits_all(Family::Ipv4));
        assert!(!filter(&["::/0 le 32"]).permits_all(Family::Ipv4));
        assert!(filter(&["::/0 le 128"]).permits_all(Family::Ipv6));
        assert!(!filter(&["0.0.0.0/0 le 32"]).permits_all(Family::Ipv6));
        assert!(!filter(&[]).permits_all(Family::Ipv4));
        assert!(Filter::of(&["deny 0.0.0.0/0", "deny ::/0", "any"]).permits_all(Family::Ipv4));
    }
}
