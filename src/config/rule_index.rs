//! A filter's rules by their networks, so that the cost of a look-up depends on the length of the
//! prefix and not on the number of rules.

use std::ops::RangeInclusive;

use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;

/// For each network, the rules that name it, in order. Each has its number and the lengths that it
/// matches.
#[derive(Default)]
pub struct RuleIndex(JointPrefixMap<IpNet, Vec<(usize, RangeInclusive<u8>)>>);

impl RuleIndex {
    /// Rules must be added in order. A rule is left out if the earlier rules of its network match
    /// all its lengths, so a network has no more rules than there are lengths.
    pub fn add(&mut self, number: usize, network: IpNet, lengths: RangeInclusive<u8>) {
        let rules = self.0.entry(network).or_default();
        let is_new = |length| rules.iter().all(|(_, earlier)| !earlier.contains(&length));
        if lengths.clone().any(is_new) {
            rules.push((number, lengths));
        }
    }

    /// Returns the number of the first rule that matches `prefix`.
    pub fn first_match(&self, prefix: IpNet) -> Option<usize> {
        let length = prefix.prefix_len();
        let rules = self.0.cover_values(&prefix);
        let matching = rules.filter_map(|rules| rules.iter().find(|it| it.1.contains(&length)));
        matching.map(|&(number, _)| number).min()
    }
}
