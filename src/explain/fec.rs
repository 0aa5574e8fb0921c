//! The chain of an LSP through this LSR: from its route to its entries in the switch.

use std::net::IpAddr;

use super::chain::{Cause, Chain, Explanation, Fault, join};
use super::{RouterState, peer};
use crate::config::{Interface, Unfit, check_fec};
use crate::lsp::{FecFacts, HopFacts, Match, Obstacle, Refusal, RouteFacts};
use crate::net::NextHop;
use crate::peer::{Restart, State};
use crate::switch::EntryView;
use crate::wire::{Advertisement, LdpId, Prefix, StatusCode};

/// `known` is what the shards have of `fec` and of the prefixes that cover it, longest first.
pub fn explain(
    fec: Prefix,
    known: &[FecFacts],
    entries: &[EntryView],
    router: &RouterState,
) -> Explanation {
    let (facts, shorter) = match known {
        [first, rest @ ..] if first.bindings.fec == fec => (Some(first), rest),
        _ => (None, known),
    };
    let mut chain = Chain::default();
    let outcome = match facts.and_then(|facts| Some((facts, facts.route.as_ref()?))) {
        None => Err(match check_fec(fec, router.config.families) {
            Ok(()) => unrouted(fec, facts, shorter),
            Err(unfit) => no_fec(&unfit),
        }),
        Some((facts, route)) => {
            let lsp = Lsp {
                fec,
                facts,
                shorter,
                router,
            };
            lsp.walk(route, entries, &mut chain)
        }
    };
    chain.conclude(fec.to_string(), outcome)
}

fn no_fec(unfit: &Unfit) -> Fault {
    let (cause, advice) = match unfit {
        Unfit::FamilyOff(_) => (Cause::FamilyNotCarried, "turn the family on, and reload"),
        _ => (Cause::Excluded, "ask about a global or unique local prefix"),
    };
    cause.at("route", unfit.to_string(), advice)
}

fn unrouted(fec: Prefix, facts: Option<&FecFacts>, shorter: &[FecFacts]) -> Fault {
    let mapped = facts.and_then(|facts| facts.bindings.remote.first());
    let routed = shorter.iter().find(|facts| facts.route.is_some());
    match (mapped, routed.map(|facts| facts.bindings.fec)) {
        (Some(label), Some(cover)) => Cause::PrefixLengthMismatch.at(
            "route",
            format!(
                "{} maps {fec}, but the route here is to {cover}",
                label.peer
            ),
            format!("route {fec} itself, or set `longest-match` in [labels]"),
        ),
        (None, Some(cover)) => Cause::NoRoute.at(
            "route",
            format!("no route to exactly {fec}; {cover} covers it"),
            format!("route {fec} itself, or see `lsrd explain {cover}`"),
        ),
        (_, None) => Cause::NoRoute.at(
            "route",
            format!("no route to {fec}"),
            "LDP follows routes and makes none: check the IGP, and [routing]",
        ),
    }
}

/// A FEC that has a route.
struct Lsp<'a> {
    fec: Prefix,
    facts: &'a FecFacts,
    shorter: &'a [FecFacts],
    router: &'a RouterState<'a>,
}

impl Lsp<'_> {
    fn walk(
        &self,
        route: &RouteFacts,
        entries: &[EntryView],
        chain: &mut Chain,
    ) -> Result<String, Fault> {
        let via = join(route.hops.iter().map(|hop| next_hop_text(&hop.next_hop)));
        let text = match route.matched {
            _ if route.hops.is_empty() => "local or connected".into(),
            Match::Longest => format!("via {via}, by a shorter prefix"),
            Match::Exact | Match::ProxyEgress => format!("via {via}"),
        };
        chain.holds("route", text);
        if !route.egress {
            self.downstream(&route.hops, chain)?;
        } else if route.matched == Match::ProxyEgress {
            chain.holds("next hop", "not used: `proxy-egress` ends the LSP here");
        } else if !route.hops.is_empty() {
            self.leaves_ldp(&route.hops, chain)?;
        }
        // Under ordered control a refused entry holds the Mapping back, so the entry is checked
        // before the upstream side.
        if let Some(error) = entries.iter().find_map(|entry| entry.error.as_ref()) {
            let text = format!("the driver refuses an entry: {error}");
            let advice = "remove the driver's obstacle; the entry is tried again by itself";
            return Err(Cause::SwitchRefused.at("switch", text, advice));
        }
        if self.facts.deaggregates {
            let text = "some lead elsewhere, so packets from upstream are routed here by address";
            chain.note("longer routes", text);
        }
        if let Some(mtu) = self.facts.mtu {
            let text = format!("{mtu} bytes; the ingress fragments a larger packet or sends ICMP");
            chain.note("LSP MTU", text);
        }
        self.upstream(route, chain)?;
        for entry in entries {
            chain.holds("switch", describe(entry));
        }
        let exit = (route.hops.first()).filter(|_| route.matched != Match::ProxyEgress);
        Ok(match exit {
            _ if !route.egress => "this router's part of the LSP is up".into(),
            Some(hop) => format!(
                "this router is the egress, since the route leaves LDP's network by {}",
                hop.next_hop.interface
            ),
            None => "this router is the egress".into(),
        })
    }

    /// Checks a route whose next hops all lie on links without LDP. That is normal at the edge of
    /// the network. It is a fault if the FEC is watched, or if a host route meets a misspelled name.
    fn leaves_ldp(&self, hops: &[HopFacts], chain: &mut Chain) -> Result<(), Fault> {
        let has_ldp = |hop: &HopFacts| self.interface(&hop.next_hop).is_some();
        let family = match hops.iter().any(has_ldp) {
            true => format!(" for {}", self.fec.family()),
            false => String::new(),
        };
        let mut names = hops.iter().map(|hop| &*hop.next_hop.interface);
        let misspelled = (names.clone()).find_map(|it| Some((it, self.router.misspelling_of(it)?)));
        if let Some((name, wrong)) = misspelled.filter(|_| self.fec.is_host() && family.is_empty())
        {
            let text = format!("LDP does not run on {name}, and no device is named {wrong}");
            let advice = format!("change the [[interface]] {wrong} to {name}, and reload");
            return Err(Cause::NoLdpOnLink.at("next hop", text, advice));
        }
        if let Some(name) = names.next()
            && self.router.config.watch.fecs.permits(self.fec)
        {
            let text = format!("LDP does not run on {name}{family}, so the watched LSP ends here");
            let advice = format!(
                "run LDP on {name}, or if the LSP should end here, permit the FEC in `proxy-egress`"
            );
            return Err(Cause::NoLdpOnLink.at("next hop", text, advice));
        }
        let text = format!("LDP does not run there{family}, so the LSP ends here");
        chain.note("next hop", text);
        for name in self.router.absent_interfaces() {
            chain.note("interface", format!("{name} is absent"));
        }
        Ok(())
    }

    /// Checks the next hops. Among next hops of equal cost, one with a label is enough.
    fn downstream(&self, hops: &[HopFacts], chain: &mut Chain) -> Result<(), Fault> {
        let mut faults = Vec::new();
        for hop in hops {
            let mut branch = Chain::default();
            match self.next_hop(hop, &mut branch) {
                Ok(()) => chain.append(branch),
                Err(fault) => faults.push((hop, branch, fault)),
            }
        }
        // A next hop that has a session passed more checks, so its fault is the most useful.
        faults.sort_by_key(|(hop, ..)| hop.session.is_some());
        let fatal = match faults.len() == hops.len() {
            true => faults.pop(),
            false => None,
        };
        for (hop, _, fault) in faults {
            let text = format!("{} is unused: {}", next_hop_text(&hop.next_hop), fault.text);
            chain.note("next hop", text);
        }
        fatal.map_or(Ok(()), |(_, branch, fault)| {
            chain.append(branch);
            Err(fault)
        })
    }

    fn interface(&self, next_hop: &NextHop) -> Option<&Interface> {
        self.router.config.interface(&next_hop.interface)
    }

    fn next_hop(&self, hop: &HopFacts, chain: &mut Chain) -> Result<(), Fault> {
        let family = self.fec.family();
        if let Some(interface) = self.interface(&hop.next_hop)
            && !interface.families.has(family)
        {
            let text = format!("LDP does not run on {} for {family}", interface.name);
            let advice = "add the family to that interface's `address-families`, and reload";
            return Err(Cause::FamilyNotCarried.at("next hop", text, advice));
        }
        if let Some(obstacle) = hop.obstacle {
            return Err(obstructed("next hop", &hop.next_hop.interface, obstacle));
        }
        let Some((peer, advertisement)) = hop.session else {
            return Err(self.no_session(hop, chain));
        };
        self.note_owner(&hop.next_hop, peer, chain);
        if hop.lacks_family {
            return Err(self.not_carried(peer));
        }
        let neighbors = self.router.neighbors.iter();
        let mut known = neighbors.filter(|neighbor| neighbor.peer == peer);
        match known.any(|neighbor| neighbor.restart == Some(Restart::Reconnecting)) {
            true => chain.note("session", "down, while the peer restarts gracefully"),
            false => chain.holds("session", format!("operational, {advertisement}")),
        }
        let mut known = self.router.neighbors.iter().filter(|it| it.peer == peer);
        if let Some(stall) = known.find_map(|neighbor| neighbor.stall) {
            chain.note("delivery", stall.to_string());
        }
        let remote = &self.facts.bindings.remote;
        let received = remote.iter().find(|remote| remote.peer == peer);
        if let Some(remote) = received {
            let stale = if remote.stale { ", stale" } else { "" };
            let text = format!("{} from {peer}{stale}", remote.label);
            chain.holds("label received", text);
        }
        if !self.router.config.accepts(peer.lsr, self.fec) {
            let text = format!("`accept` denies {} from {peer}", self.fec);
            let advice = "permit it in [policy], or in that peer's [[neighbor]], and reload";
            return Err(Cause::Filtered.at("policy", text, advice));
        }
        match received {
            Some(_) => Ok(()),
            // We released the downstream label because we had no label to give upstream.
            None if advertisement == Advertisement::OnDemand && self.is_out_of_labels() => {
                Err(self.out_of_labels())
            }
            None => Err(self.no_label(peer, advertisement, hop.refusal)),
        }
    }

    fn not_carried(&self, peer: LdpId) -> Fault {
        let family = self.fec.family();
        let text = format!("the session with {peer} does not carry {family}");
        let advice = format!("run LDP for {family} on {} too", peer.lsr);
        Cause::FamilyNotCarried.at("session", text, advice)
    }

    /// Says what shows that the next hop is `peer`.
    fn note_owner(&self, next_hop: &NextHop, peer: LdpId, chain: &mut Chain) {
        let interface = &*next_hop.interface;
        let text = match next_hop.gateway {
            Some(gateway) => format!("{gateway} belongs to {peer}"),
            None => format!("the far end of {interface} is {peer}"),
        };
        chain.holds("next hop", text);
        let heard = || self.router.adjacencies.iter().filter(|it| it.peer == peer);
        let is_on_link = heard().any(|it| it.interface.as_deref() == Some(interface));
        let text = match !is_on_link && heard().any(|it| it.interface.is_none()) {
            true => format!("{peer} by targeted Hellos"),
            false => format!("{peer} on {interface}"),
        };
        chain.holds("adjacency", text);
    }

    /// Why no operational session owns the next hop.
    fn no_session(&self, hop: &HopFacts, chain: &mut Chain) -> Fault {
        let (router, gateway, name) = (self.router, hop.next_hop.gateway, &*hop.next_hop.interface);
        let address = gateway.map_or("the far end".into(), |it| it.to_string());
        let Some(interface) = router.interfaces.iter().find(|each| each.name == name) else {
            let text = format!("LDP does not run on {name}");
            return Cause::NextHopNotAPeer.at("next hop", text, "add it as an [[interface]]");
        };
        let on_link =
            || (router.adjacencies.iter()).filter(|a| a.interface.as_deref() == Some(name));
        // An IPv6 Hello has a link-local source, and a single-stack peer sends only its own
        // family's. So the Hello's source need not be the next hop. If the link has only one
        // neighbor, that neighbor probably owns the next hop.
        let lone = on_link().next().filter(|first| {
            let may_differ =
                |source: IpAddr| source.is_ipv6() || gateway.is_none_or(|it| it.is_ipv6());
            on_link().all(|a| a.peer == first.peer && may_differ(a.source))
        });
        let heard = on_link().find(|a| Some(a.source) == gateway).or(lone);
        let Some(peer) = heard.map(|adjacency| adjacency.peer) else {
            if hop.is_multipoint {
                return no_targeted_peer(&hop.next_hop);
            }
            if let Some(problem) = peer::interface_problem(interface) {
                chain.note("interface", problem);
            }
            let text = format!("no Hello is accepted from {address} on {name}");
            let advice = "run LDP on that router's end of the link; \
                          `lsrd show neighbors` has peers that were lost or rejected";
            return Cause::NextHopNotAPeer.at("adjacency", text, advice);
        };
        chain.holds("adjacency", format!("{peer} on {name}"));
        let mut neighbors = router.neighbors.iter();
        let neighbor = neighbors.find(|n| n.peer == peer && n.space == interface.space);
        if neighbor.is_some_and(|neighbor| neighbor.state == State::Operational) {
            if self.facts.foreign.contains(&peer) {
                return self.not_carried(peer);
            }
            let text = format!("{peer} has not advertised {address} as an address of its own");
            let advice = format!("`lsrd show neighbors {peer}` lists those that it has");
            return Cause::NextHopNotAPeer.at("next hop", text, advice);
        }
        let text = match neighbor.and_then(|neighbor| neighbor.why_down()) {
            Some(failure) => format!("no session with {peer}: {failure}"),
            None => format!("no session with {peer} yet"),
        };
        Cause::SessionDown.at("session", text, format!("see `lsrd explain {peer}`"))
    }

    /// Why a next hop that has a session has given no label.
    fn no_label(&self, peer: LdpId, mode: Advertisement, refusal: Option<Refusal>) -> Fault {
        let (fec, link) = (self.fec, "label received");
        if mode == Advertisement::OnDemand && !self.facts.is_demanded {
            let text = format!("{peer} gives labels on demand, and nothing here asks for one");
            let advice = format!("`lsrd lsp add {fec}`, or permit it in `request` in [policy]");
            return Cause::NoLabelFromNextHop.at(link, text, advice);
        }
        // A label for the default route is no sign that a prefix was summarized.
        let mut shorter = self.shorter.iter().map(|facts| &facts.bindings);
        let cover = shorter.find(|bindings| {
            bindings.fec.net().prefix_len() > 0 && bindings.remote.iter().any(|r| r.peer == peer)
        });
        let looped = |text| {
            let advice = "follow the route for a loop, and compare `max-hops` with its length";
            Cause::LoopDetected.at(link, text, advice)
        };
        let onward = format!("ask {} why: it may have no route, or a filter", peer.lsr);
        match (refusal, cover) {
            (Some(Refusal::Looped), _) => {
                looped(format!("the label from {peer} leads back here, or too far"))
            }
            (Some(Refusal::Notified(StatusCode::LOOP_DETECTED)), _) => {
                looped(format!("{peer} refused our request, which loops"))
            }
            (_, Some(cover)) => Cause::PrefixLengthMismatch.at(
                link,
                format!("{peer} maps {}, but the route here is to {fec}", cover.fec),
                "a label serves one exact prefix: give both routers a route of the same length",
            ),
            (Some(Refusal::Notified(status)), _) => {
                let text = format!("{peer} refused our request: {status}");
                Cause::RequestRefused.at(link, text, onward)
            }
            _ => Cause::NoLabelFromNextHop.at(link, format!("{peer} has given no label"), onward),
        }
    }

    fn upstream(&self, route: &RouteFacts, chain: &mut Chain) -> Result<(), Fault> {
        let (fec, config) = (self.fec, self.router.config);
        let filtered = |text| {
            let advice = "if traffic should arrive labelled, permit it there and reload";
            Err(Cause::Filtered.at("policy", text, advice))
        };
        if !config.policy.allocate.permits(fec) {
            if fec.is_default() {
                let text = "none: a default route gets a label only if `allocate` permits it";
                chain.note("label advertised", text);
                return Ok(());
            }
            return filtered(format!("`allocate` denies {fec} a label"));
        }
        let is_next_hop = |peer: &LdpId| {
            let mut sessions = route.hops.iter().filter_map(|hop| hop.session);
            !route.egress && sessions.any(|(next, _)| next.lsr == peer.lsr)
        };
        let neighbors = self.router.neighbors.iter();
        let peers = neighbors.filter_map(|n| (n.state == State::Operational).then_some(n.peer));
        let (foreign, peers): (Vec<_>, Vec<_>) = peers
            .filter(|peer| !is_next_hop(peer))
            .partition(|peer| self.facts.foreign.contains(peer));
        if !foreign.is_empty() {
            let text = format!("no {} is exchanged with {}", fec.family(), join(foreign));
            chain.note("session", text);
        }
        let (permitted, denied): (Vec<_>, Vec<_>) = peers
            .into_iter()
            .partition(|peer| config.advertises(peer.lsr, fec));
        let denial = format!("`advertise` denies {fec} to {}", join(&denied));
        match (&permitted[..], &denied[..]) {
            (_, []) => chain.holds("policy", "permits it"),
            ([], _) => return filtered(denial),
            _ => chain.note("policy", denial),
        }
        if self.is_out_of_labels() {
            return Err(self.out_of_labels());
        }
        let given = &self.facts.bindings.local;
        for (peer, interface, obstacle) in &self.facts.obstructed {
            if permitted.contains(peer) {
                let mut fault = obstructed("label advertised", interface, *obstacle);
                fault.text = format!("{peer} gets no label: {}", fault.text);
                if given.is_empty() {
                    return Err(fault);
                }
                chain.note(fault.link, fault.text);
            }
        }
        let each = given
            .iter()
            .map(|to| format!("{} to {}", to.label, to.peer));
        match given.is_empty() {
            true => chain.note("label advertised", "to no peer"),
            false => chain.holds("label advertised", join(each)),
        }
        Ok(())
    }

    fn is_out_of_labels(&self) -> bool {
        !self.facts.without_label.is_empty()
    }

    fn out_of_labels(&self) -> Fault {
        Cause::OutOfLabels.at(
            "label advertised",
            format!("no label is free for {}", join(&self.facts.without_label)),
            "widen `range` in [labels] or the interface's circuits, or narrow `allocate`",
        )
    }
}

fn no_targeted_peer(next_hop: &NextHop) -> Fault {
    let text = format!(
        "no targeted peer owns {}, a multipoint tunnel",
        next_hop_text(next_hop)
    );
    let advice = "give both ends a [[target]], and the tunnel as an [[interface]]; \
                  the route's next hop must lie in the tunnel's subnet";
    Cause::NextHopNotAPeer.at("adjacency", text, advice)
}

fn obstructed(link: &'static str, interface: &str, obstacle: Obstacle) -> Fault {
    let (text, advice) = match obstacle {
        Obstacle::NoMpls => (
            format!("{interface} carries only IP, and cannot carry MPLS"),
            "run LDP on a tunnel over it that can, such as GRE".into(),
        ),
        Obstacle::TooNarrow => (
            format!("the MTU of {interface} leaves no room for a label"),
            "raise its MTU; IPv6 needs 1284 bytes".into(),
        ),
        Obstacle::InputClosed => (
            format!("{interface} does not accept MPLS, and lsrd may not turn that on"),
            format!("set net.mpls.conf.{interface}.input to 1, or make /proc/sys writable"),
        ),
    };
    Cause::LinkCarriesNoLabels.at(link, text, advice)
}

pub fn next_hop_text(next_hop: &NextHop) -> String {
    neighbor_text(next_hop.gateway, &next_hop.interface)
}

fn neighbor_text(gateway: Option<IpAddr>, interface: &str) -> String {
    match gateway {
        Some(gateway) => format!("{gateway} on {interface}"),
        None => format!("the far end of {interface}"),
    }
}

fn describe(entry: &EntryView) -> String {
    let from = (entry.incoming.as_ref()).map_or("unlabelled".into(), |from| from.label.to_string());
    let outs = entry.out.iter();
    let outs = outs.map(|out| {
        let mtu = out.mtu.map_or(String::new(), |mtu| format!(", MTU {mtu}"));
        let neighbor = neighbor_text(out.gateway(), &out.interface);
        format!("{} to {neighbor}{mtu}", out.label)
    });
    match entry.out.is_empty() {
        true => format!("{from} -> delivered here"),
        false => format!("{from} -> {}", join(outs)),
    }
}
