//! The policy rules that lead lookups to the table in which labels are imposed, or past it.
//!
//! All the rules have the same priority. The kernel keeps rules of one priority in the order of
//! their addition, so ours come after any that the operator already has there.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::channel::Channel;
use super::kernel_dump;
use super::request::{FRA_DPORT_RANGE, FRA_SPORT_RANGE, Request, Rule, Selector};
use super::route_copies::copy_table;
use crate::config::Config;
use crate::net::netlink::{IPV6, family};
use crate::switch::Forwarding;
use crate::wire::Prefix;

#[derive(Default)]
pub struct Rules {
    /// The address families that need rules, each with the outcome of writing them. The outcome is
    /// None while the kernel's rules may be wrong.
    families: BTreeMap<u8, Option<Result<(), String>>>,
    /// The interfaces by which labelled IPv6 prefixes other than hosts leave.
    ipv6_egress_links: BTreeSet<Arc<str>>,
    /// The address families that have had a copy of a route.
    with_copies: BTreeSet<u8>,
}

impl Rules {
    /// Notes that a label is to be imposed. `write` must follow.
    pub fn require(&mut self, fec: Prefix, to: &Forwarding) {
        let outcome = self.families.entry(family(fec.net().addr())).or_default();
        if !fec.is_ipv4() && !fec.is_host() {
            for out in to.outs() {
                if self
                    .ipv6_egress_links
                    .insert(out.next_hop.interface.clone())
                {
                    *outcome = None;
                }
            }
        }
    }

    /// Notes that the prefix's route is to have a copy. `write` must follow.
    pub fn require_copy_table(&mut self, prefix: Prefix, to: &Forwarding) {
        self.require(prefix, to);
        let family = family(prefix.net().addr());
        if self.with_copies.insert(family) {
            self.families.insert(family, None);
        }
    }

    /// Makes the next `write` compare the kernel's rules with the needed ones.
    pub fn invalidate(&mut self) {
        self.families.values_mut().for_each(|it| *it = None);
    }

    pub fn serves(&self, family: u8) -> bool {
        self.families.contains_key(&family)
    }

    /// Returns why the rules for this FEC's family could not be written, if they could not.
    pub fn error(&self, fec: Prefix) -> Option<&String> {
        let outcome = self.families.get(&family(fec.net().addr()))?;
        outcome.as_ref()?.as_ref().err()
    }

    pub fn write(&mut self, config: &Config, channel: &mut Channel) {
        for (&family, outcome) in &mut self.families {
            if *outcome != Some(Ok(())) {
                let has_copies = self.with_copies.contains(&family);
                let needed = needed(family, has_copies, &self.ipv6_egress_links, config);
                let written = replace(family, &needed, channel);
                *outcome = Some(written.map_err(|error| format!("cannot add the rule: {error}")));
            }
        }
    }
}

fn needed(
    family: u8,
    has_copies: bool,
    ipv6_egress_links: &BTreeSet<Arc<str>>,
    config: &Config,
) -> Vec<Rule> {
    let rule = |selector, table| Rule {
        family,
        priority: config.switch.rule_priority,
        table,
        selector,
    };
    let (labelled, plain) = (config.switch.table, config.routing.table);
    // A peer that pops a label lowers the TTL, and its GTSM (RFC 6720) would then drop a session's
    // segments. So sessions are never labelled.
    let ends = [FRA_SPORT_RANGE, FRA_DPORT_RANGE];
    let copies = has_copies.then(|| copy_table(labelled));
    let for_sessions = |table| ends.map(|end| rule(Selector::OwnTcp(end, config.port), table));
    let mut rules = Vec::from_iter(copies.into_iter().chain([plain]).flat_map(for_sessions));
    // An IPv6 throw lies on the loopback device, so a lookup that is bound to another device skips
    // it and finds the labelled prefix that covers it. That would cut off link-local neighbors and
    // stop the kernel from making next-hop objects. Such lookups get labels only for host routes.
    if family == IPV6 && !ipv6_egress_links.is_empty() {
        rules.push(rule(Selector::OwnToHostRoute, labelled));
        let egress_links = ipv6_egress_links.iter();
        rules.extend(egress_links.map(|name| rule(Selector::bound_to(name.as_bytes()), plain)));
    }
    rules.push(rule(Selector::All, labelled));
    rules.extend(copies.map(|table| rule(Selector::All, table)));
    rules
}

/// Adds the new rules behind the old ones, and then deletes the old ones, so that no packet misses
/// both. A deletion removes the first rule that has at least its attributes, so the old rules are
/// deleted in their order.
fn replace(family: u8, needed: &[Rule], channel: &mut Channel) -> Result<(), String> {
    let mut old = kernel_dump::rules().map_err(|error| error.to_string())?;
    old.retain(|rule| rule.family == family);
    if old == needed {
        return Ok(());
    }
    let additions = needed.iter().copied().map(Request::AddRule);
    let requests = Vec::from_iter(additions.chain(old.into_iter().map(Request::DeleteRule)));
    let failure = channel.send(&requests).into_iter().next();
    failure.map_or(Ok(()), |failure| Err(failure.reason))
}
