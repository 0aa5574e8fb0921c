//! What the kernel holds: its routes and rules, read from dumps and from notices.

use std::collections::BTreeSet;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use libc::{RTA_DST, RTA_TABLE, RTM_GETROUTE, RTM_GETRULE};

use super::request::{FRA_DPORT_RANGE, FRA_SPORT_RANGE, PROTOCOL, Request, RouteKey, Rule};
use super::request::{FRA_OIFNAME, FRA_SUPPRESS_PREFIXLEN, LONGEST_SUBNET, Selector};
use super::request::{FRA_PRIORITY, FRA_PROTOCOL, FRA_TABLE};
use super::route_copies::copy_table;
use crate::net::netlink::{
    IPV4, IPV6, LABEL_SHIFT, MPLS, Message, ROUTE_HEADER, Socket, ip, number,
};
use crate::wire::Label;

const RULE_HEADER: usize = 12;

pub struct KernelRoute {
    pub key: RouteKey,
    pub is_ours: bool,
}

impl KernelRoute {
    pub fn read(message: &Message) -> Option<Self> {
        let &[family, length, _, _, table, protocol] = message.payload.first_chunk()?;
        let destination = message.attribute(ROUTE_HEADER, RTA_DST);
        let prefix = |default| {
            let long_table = message.attribute(ROUTE_HEADER, RTA_TABLE).and_then(number);
            let net = IpNet::new(destination.and_then(ip).unwrap_or(default), length).ok()?;
            Some(RouteKey::Prefix {
                table: long_table.unwrap_or(table.into()),
                prefix: net.into(),
            })
        };
        let key = match family {
            IPV4 => prefix(Ipv4Addr::UNSPECIFIED.into())?,
            IPV6 => prefix(Ipv6Addr::UNSPECIFIED.into())?,
            MPLS => {
                let entry = u32::from_be_bytes(*destination?.first_chunk()?);
                RouteKey::Label(Label::generic(entry >> LABEL_SHIFT)?)
            }
            _ => return None,
        };
        let is_ours = protocol == PROTOCOL;
        Some(Self { key, is_ours })
    }
}

/// Returns None unless the rule is one of ours.
pub fn read_rule(message: &Message) -> Option<Rule> {
    let get = |kind| message.attribute(RULE_HEADER, kind);
    let port = |end| Some((end, u16::from_ne_bytes(*get(end)?.first_chunk()?)));
    let selector = if let Some((end, port)) = port(FRA_SPORT_RANGE).or(port(FRA_DPORT_RANGE)) {
        Selector::OwnTcp(end, port)
    } else if get(FRA_SUPPRESS_PREFIXLEN).and_then(number) == Some(LONGEST_SUBNET) {
        Selector::OwnToHostRoute
    } else {
        get(FRA_OIFNAME).map_or(Selector::All, Selector::bound_to)
    };
    let rule = Rule {
        selector,
        family: *message.payload.first()?,
        priority: number(get(FRA_PRIORITY)?)?,
        table: number(get(FRA_TABLE)?)?,
    };
    (get(FRA_PROTOCOL)? == [PROTOCOL]).then_some(rule)
}

/// Our rules, in the kernel's order.
pub fn rules() -> io::Result<Vec<Rule>> {
    collect(Socket::dump(RTM_GETRULE, 0, RULE_HEADER, None)?, read_rule)
}

/// Returns every label that has a route, and whether the route is ours.
pub fn labels() -> io::Result<Vec<(Label, bool)>> {
    let socket = Socket::dump(RTM_GETROUTE, MPLS, ROUTE_HEADER, None)?;
    collect(socket, |message| {
        let route = KernelRoute::read(message)?;
        match route.key {
            RouteKey::Label(label) => Some((label, route.is_ours)),
            RouteKey::Prefix { .. } => None,
        }
    })
}

/// Returns the requests that remove all routes and rules with our protocol number. They cover
/// `table`, and any other table that an earlier run has left a rule for. The rules go first, so
/// that imposition ends in one step.
pub fn removals(table: u32) -> io::Result<Vec<Request<'static>>> {
    let rules = rules()?;
    let mut removals: Vec<_> = rules.iter().copied().map(Request::DeleteRule).collect();
    let others = rules.iter().filter(|rule| rule.selector == Selector::All);
    let usual = [table, copy_table(table)].map(|table| [(IPV4, table), (IPV6, table)]);
    let tables = (others.map(|rule| (rule.family, rule.table))).chain(usual.concat());
    for (family, table) in BTreeSet::from_iter(tables) {
        let socket = Socket::dump(RTM_GETROUTE, family, ROUTE_HEADER, Some(table))?;
        removals.extend(collect(socket, |message| {
            let KernelRoute { key, is_ours } = KernelRoute::read(message)?;
            let is_asked = matches!(key, RouteKey::Prefix { table: its, .. } if its == table);
            (is_ours && is_asked).then_some(Request::Delete(key))
        })?);
    }
    let ours = labels()?.into_iter().filter(|&(_, is_ours)| is_ours);
    removals.extend(ours.map(|(label, _)| Request::Delete(RouteKey::Label(label))));
    Ok(removals)
}

pub fn collect<T>(
    mut dump: Socket,
    mut read: impl FnMut(&Message) -> Option<T>,
) -> io::Result<Vec<T>> {
    let mut found = Vec::new();
    loop {
        for message in dump.receive()? {
            // A table exists only from its first route.
            if message.ends_dump(libc::ENOENT)? {
                return Ok(found);
            }
            found.extend(read(&message));
        }
    }
}
