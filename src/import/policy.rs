//! The `label` commands, and `discovery targeted-hello accept`: all that uses access lists.
//!
//! ldpd has a list for each family, and lsrd one filter for both. So each rule names its family, and
//! the filter is the IPv4 rules and then the IPv6 rules.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use super::access_list::{self, Rule, Subject};
use super::commands::{Block, Commands, Setting};
use super::lines::Line;
use super::toml_file::TomlFile;
use crate::config::Coverage;
use crate::wire::{Families, Family};

pub fn translate(commands: &mut Commands, families: Families, file: &mut TomlFile) {
    modes(commands, families, file);
    let rules = Vec::from_iter(families.iter().flat_map(|it| allocation(commands, it)));
    if !permits_all(&rules, families) {
        let rules = without_default_routes(rules, families);
        file.section("policy")
            .set("allocate", filter(&rules, families));
    }
    for (key, command, peers) in [
        ("advertise", "label local advertise", "to"),
        ("accept", "label remote accept", "from"),
    ] {
        let read = |family| PeerFilter::take(commands, family, command, peers);
        write_peer_filters(
            &Vec::from_iter(families.iter().map(read)),
            key,
            families,
            file,
        );
    }
    let rules = Vec::from_iter(
        families
            .iter()
            .flat_map(|it| targeted_sources(commands, it)),
    );
    if !rules.is_empty() {
        (file.section("discovery")).set("accept-targeted", filter(&rules, families));
    }
}

fn modes(commands: &mut Commands, families: Families, file: &mut TomlFile) {
    let labels = file.section("labels");
    if commands.take_flag(&Block::Ldp, "ordered-control").is_some() {
        labels.set("control", "ordered");
    } else {
        labels.comment("ldpd's default. lsrd's, \"ordered\", makes no black holes.");
        labels.set("control", "independent");
    }
    const NULL: &str = "label local advertise explicit-null";
    let mut lines = Vec::new();
    for block in families.iter().map(Block::Family) {
        lines.extend(commands.take_flag(&block, NULL));
        for setting in commands.take_all::<String>(&block, &format!("{NULL} for _")) {
            let reason = "lsrd has one labels.egress for all FECs, which is left as it is";
            commands.report(&setting.line, reason);
        }
    }
    if let [line, ..] = &lines[..] {
        labels.set("egress", "explicit-null");
        if lines.len() < families.iter().count() {
            commands.report(line, "lsrd's labels.egress applies to the other family too");
        }
    }
    labels.comment(
        "ldpd gets its labels from zebra, from 16 on. lsrd's start at 24000, clear of those.",
    );
    let routing = file.section("routing");
    routing.comment("ldpd does not end an LSP where a longer route leads elsewhere.");
    routing.set("deaggregate", false);
}

fn everything(family: Family) -> Vec<Rule> {
    vec![Rule::permitting(Coverage::everything(family))]
}

fn list(commands: &mut Commands, list: (Family, &str), subject: Subject, user: &Line) -> Vec<Rule> {
    let rules = access_list::rules(commands, list, subject, user);
    rules.into_iter().map(|(rule, _)| rule).collect()
}

/// Takes a command that may name an access list. `plain` is its form without one.
fn take_choice(
    commands: &mut Commands,
    family: Family,
    plain: &str,
    with_list: &str,
) -> Option<Setting<Option<String>>> {
    let settings = commands.take_with(&Block::Family(family), |line| match line.text == plain {
        true => Some(None),
        false => Some(Some(line.arguments(with_list)?.concat())),
    });
    commands.last_of(settings)
}

fn allocation(commands: &mut Commands, family: Family) -> Vec<Rule> {
    let [hosts, listed] = ["host-routes", "for _"].map(|it| format!("label local allocate {it}"));
    let Some(Setting { value, line }) = take_choice(commands, family, &hosts, &listed) else {
        return everything(family);
    };
    let (all, lengths) = Coverage::everything(family);
    match value {
        Some(name) => list(commands, (family, &name), Subject::Prefixes, &line),
        None => vec![Rule::permitting((all, *lengths.end()..=*lengths.end()))],
    }
}

/// ldpd gives a default route no label, whatever its list says. By default lsrd gives it none either.
fn without_default_routes(mut rules: Vec<Rule>, families: Families) -> Vec<Rule> {
    for family in families.iter() {
        let matched = (Coverage::everything(family).0, 0..=0);
        rules.retain(|rule| rule.matched != matched);
        let covers = |rule: &Rule| rule.matched.0 == matched.0 && rule.matched.1.contains(&0);
        if let Some(position) = rules.iter().position(|rule| rule.permits && covers(rule)) {
            let permits = false;
            rules.insert(position, Rule { permits, matched });
        }
    }
    rules
}

fn targeted_sources(commands: &mut Commands, family: Family) -> Vec<Rule> {
    const ACCEPT: &str = "discovery targeted-hello accept";
    match take_choice(commands, family, ACCEPT, &format!("{ACCEPT} from _")) {
        Some(Setting {
            value: Some(name),
            line,
        }) => list(commands, (family, &name), Subject::Hosts, &line),
        Some(_) => everything(family),
        None => Vec::new(),
    }
}

fn permits_all(rules: &[Rule], families: Families) -> bool {
    let is_open = |rule: &Rule| rule.permits && rule.matches_all();
    rules.len() == families.iter().count() && rules.iter().all(is_open)
}

fn filter(rules: &[Rule], families: Families) -> Vec<String> {
    let text = |rule: &Rule| match families != Families::Both && rule.permits && rule.matches_all()
    {
        true => "any".into(),
        false => rule.to_string(),
    };
    match permits_all(rules, families) {
        true => vec!["any".into()],
        false => rules.iter().map(text).collect(),
    }
}

/// One family's `label local advertise` or `label remote accept`: which FECs, with which peers.
struct PeerFilter {
    fecs: Vec<Rule>,
    /// The rules about LSR IDs, which are IPv4 addresses in either family.
    peers: Vec<Rule>,
    /// Whether a peer that no rule names by itself is permitted.
    permits_others: bool,
}

impl PeerFilter {
    /// `keyword` is the word that introduces the list of peers.
    fn take(commands: &mut Commands, family: Family, command: &str, keyword: &str) -> Self {
        let settings = commands.take_with(&Block::Family(family), |line| {
            let words = line.text.strip_prefix(command)?.split_whitespace();
            let (mut fecs, mut peers) = (None, None);
            for pair in Vec::from_iter(words).chunks(2) {
                match *pair {
                    ["for", name] => fecs = Some(name.to_owned()),
                    [word, name] if word == keyword => peers = Some(name.to_owned()),
                    _ => return None,
                }
            }
            Some((fecs, peers))
        });
        let mut filter = Self {
            fecs: everything(family),
            peers: Vec::new(),
            permits_others: true,
        };
        if let Some(Setting {
            value: (fecs, peers),
            line,
        }) = commands.last_of(settings)
        {
            if let Some(name) = fecs {
                filter.fecs = list(commands, (family, &name), Subject::Prefixes, &line);
            }
            if let Some(name) = peers {
                filter.set_peers(commands, &name, &line);
            }
        }
        filter
    }

    fn set_peers(&mut self, commands: &mut Commands, name: &str, user: &Line) {
        self.permits_others = false;
        for (rule, line) in access_list::rules(commands, (Family::Ipv4, name), Subject::Hosts, user)
        {
            let network = rule.matched.0;
            let is_host = network.prefix_len() == network.max_prefix_len();
            self.permits_others |= rule.permits && !is_host;
            if !is_host && !rule.matches_all() {
                let effect = match rule.permits {
                    true => "so every peer is permitted",
                    false => "so this entry denies nobody",
                };
                let reason = format!("lsrd names peers one by one, in [[neighbor]], {effect}");
                commands.report(&line, reason);
            }
            self.peers.push(rule);
        }
    }

    fn named_peers(&self) -> impl Iterator<Item = Ipv4Addr> {
        self.peers.iter().filter_map(|rule| match rule.matched.0 {
            ipnet::IpNet::V4(host) if host.prefix_len() == 32 => Some(host.addr()),
            _ => None,
        })
    }

    /// The rules for one peer, or for every peer that is not named.
    fn rules_for(&self, peer: Option<Ipv4Addr>) -> &[Rule] {
        let first = |peer| {
            self.peers
                .iter()
                .find(|it| it.matches_host(IpAddr::V4(peer)))
        };
        let is_permitted = peer
            .and_then(first)
            .map_or(self.permits_others, |it| it.permits);
        if is_permitted { &self.fecs } else { &[] }
    }
}

fn write_peer_filters(
    filters: &[PeerFilter],
    key: &'static str,
    families: Families,
    file: &mut TomlFile,
) {
    let filter_for = |peer| {
        let rules = filters.iter().flat_map(|it| it.rules_for(peer));
        filter(&Vec::from_iter(rules.cloned()), families)
    };
    let usual = filter_for(None);
    for peer in BTreeSet::from_iter(filters.iter().flat_map(PeerFilter::named_peers)) {
        let own = filter_for(Some(peer));
        if own != usual {
            file.neighbor(peer).set(key, own);
        }
    }
    if usual != ["any"] {
        file.section("policy").set(key, usual);
    }
}
