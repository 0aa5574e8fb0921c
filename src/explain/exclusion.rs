//! Why a prefix is not a FEC, although the kernel has a route to it.

use super::chain::{Cause, Fault};
use crate::config::protocol_name;
use crate::routing::Exclusion;
use crate::wire::Prefix;

pub fn fault(route: Prefix, exclusion: &Exclusion) -> Fault {
    let (text, advice) = match exclusion {
        Exclusion::Discard => (
            format!("the route to {route} discards its packets, as a blackhole does"),
            "only a route that leads somewhere gets a label: check the IGP, and static routes",
        ),
        Exclusion::NoLiveNextHop => (
            format!("every next hop of the route to {route} is dead, or on a link without carrier"),
            "check the links that the route leaves by",
        ),
        Exclusion::Protocol(number) => {
            let name = protocol_name(*number).map_or(number.to_string(), String::from);
            (
                format!("the route to {route} is from protocol {name}, which is ignored"),
                "to label such routes, take the protocol out of `ignore-protocols` in [routing]",
            )
        }
        Exclusion::Metric(metric) => (
            format!("the route to {route} has metric {metric}, which is ignored"),
            "to label such routes, take the metric out of `ignore-metrics` in [routing]",
        ),
        Exclusion::Encapsulation => (
            format!("the route to {route} has a label stack or another encapsulation of its own"),
            "an LDP label would replace that, so only a route without `encap` gets one",
        ),
        Exclusion::Selector => (
            format!("{route} has a route that is only for some sources or for one TOS"),
            "one label cannot tell those packets apart, so only a prefix without such a route gets one",
        ),
        Exclusion::OtherVrf(device) => (
            format!("{route} is on {device}, which is in another VRF"),
            "lsrd serves one VRF, whose table is `table` in [routing]",
        ),
        Exclusion::NotStatic => (
            format!("the route to {route} is the kernel's, and only static routes get labels"),
            "add it as a [[route]], or set `source = \"kernel\"` in [routing]",
        ),
        Exclusion::ReservedRange => (
            format!("{route} is for loopback, link-local or multicast use, and gets no labels"),
            "ask about a prefix outside that range",
        ),
    };
    let cause = match exclusion {
        Exclusion::Discard | Exclusion::NoLiveNextHop => Cause::NoRoute,
        _ => Cause::Excluded,
    };
    cause.at("route", text, advice)
}
