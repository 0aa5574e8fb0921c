//! One shard's FECs with nothing around them: no sockets, no tasks, and a clock that a test moves.
//!
//! The bench does the work of the shard actor and of the switch itself, and records the effects.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use metrics::Counter;

use super::text::{self, LSRS, lsr_id};
use crate::config::Config;
use crate::lsp::prefix::block::Block;
use crate::lsp::services::{Output, SessionId, Signal, Tick};
use crate::lsp::shard::Fecs;
use crate::lsp::{Link, Partition, Peer, ShardSetup, Transition};
use crate::net::{Interface, Medium, NextHop};
use crate::routing::{Exclusion, LongerRoutes, Route, Via};
use crate::switch::{
    Entry, EntryFailure, EntryReport, Forwarding, InstallResult, LabelSpaces, LocalLabel,
    Operation, Out, Preserved, VcTable,
};
use crate::telemetry::Metrics;
use crate::wire::{
    Advertisement, Body, Capabilities, DEFAULT_MAX_PDU_LENGTH, Families, Family, Label, LdpId,
    Prefix, Release, Request, RestartTimers, Withdraw,
};
use ipnet::IpNet;

pub struct Bench {
    pub fecs: Fecs,
    pub metrics: Metrics,
    settings: String,
    switch: VcTable,
    spaces: LabelSpaces,
    /// Every session that there has been, oldest first.
    sessions: Vec<(SessionId, &'static str)>,
    links: Vec<Link>,
    devices: BTreeMap<String, Interface>,
    transitions: Arc<Mutex<Vec<Transition>>>,
    /// How many transitions remain until one panics. At 0, none will.
    pub panic_countdown: Arc<AtomicU64>,
    protocol_errors: Arc<AtomicU64>,
    effects: Vec<String>,
}

/// Builds a configuration from a script's settings. Each peer is on an interface of its own name,
/// and `down` is also on `down'`. Other interfaces run no LDP. The line `without-ldp = up down`
/// turns LDP off on these interfaces, and `ipv4-only = down` turns IPv6 off. Labels start at 16, to
/// keep the scripts short. `graceful-restart.enabled` is accepted although the driver could not
/// preserve entries. Requests have no Queue Request TLV unless `labels.queue-requests` is set.
pub fn config(settings: &str) -> Arc<Config> {
    const ENABLED: &str = "graceful-restart.enabled = true";
    let (preserves, settings) = (settings.contains(ENABLED), settings.replace(ENABLED, ""));
    let (without, settings): (Vec<_>, Vec<_>) = settings
        .lines()
        .partition(|line| line.starts_with("without-ldp"));
    let (ipv4_only, settings): (Vec<_>, Vec<_>) = settings
        .into_iter()
        .partition(|line| line.starts_with("ipv4-only"));
    let ipv4_only = Vec::from_iter(ipv4_only.iter().flat_map(|line| line.split(' ')));
    let (without, settings) = (without.join(" "), settings.join("\n"));
    let runs_ldp = |name: &&str| without.split(' ').all(|word| word != *name);
    let mut text = format!("router-id = '{}'\n", lsr_id("me"));
    text += &format!("switch.driver = 'software'\n{settings}\n");
    if !settings.contains("labels.range") {
        text += "labels.range = [16, 1048575]\n";
    }
    for name in LSRS.into_iter().chain(["down'"]).filter(runs_ldp) {
        text += &format!("[[interface]]\nname = \"{name}\"\n");
        if ipv4_only.contains(&name) {
            text += "address-families = ['ipv4']\n";
        }
        text += match name {
            "atm" | "atm2" => "atm = { vpi = [1, 1], vci = [33, 35] }\n",
            "frame" => "frame-relay = { dlci = [100, 199] }\n",
            _ => "",
        };
    }
    let mut config = Config::parse(&text, "bench.toml").unwrap_or_else(|error| panic!("{error}"));
    config.graceful_restart.enabled = preserves;
    config.labels.queue_requests &= settings.contains("queue-requests");
    Arc::new(config)
}

pub fn peer(name: &str, mode: Option<Advertisement>, config: &Config) -> Peer {
    let (lsr, interface) = (lsr_id(name), config.interface(name).unwrap());
    Peer {
        id: LdpId { lsr, space: 0 },
        space: interface.space,
        advertisement: mode.unwrap_or(interface.advertisement),
        circuits: interface.circuits.clone(),
        common_circuits: interface.circuits.clone(),
        max_pdu_length: DEFAULT_MAX_PDU_LENGTH,
        families: config.families,
        capabilities: Capabilities::default(),
        restart: None,
        usage: Arc::default(),
    }
}

pub fn link(interface: &str, config: &Config) -> Link {
    let peer = peer(interface.trim_end_matches('\''), None, config);
    Link {
        interface: Some(interface.into()),
        peer: peer.id,
        source: peer.id.lsr.into(),
        space: peer.space,
    }
}

/// After `dev:`, the next hop is only the interface.
fn next_hop(&name: &&str) -> Arc<NextHop> {
    let interface = name.trim_start_matches("dev:");
    let lsr = interface.trim_end_matches('\'');
    let gateway = lsr_id(if lsr == "outside" { "far" } else { lsr });
    Arc::new(NextHop {
        interface: interface.into(),
        index: None,
        gateway: (name == interface).then_some(gateway.into()),
    })
}

/// Returns a route over these interfaces. `local` gives a local route, and `none` gives no route.
/// The route is static unless `igp` comes first.
pub fn route(interfaces: &[&str]) -> Option<Arc<Route>> {
    let via = |interfaces: &[&str]| Via {
        next_hops: interfaces.iter().map(next_hop).collect(),
        ..Via::default()
    };
    Some(Arc::new(match interfaces {
        ["none"] => return None,
        ["local"] => Route::Local,
        ["bgp"] => Route::Excluded(Exclusion::Protocol(186)),
        ["aggregate", interface] => Route::Via(Via {
            longer_routes: LongerRoutes::Diverge,
            ..via(&[interface])
        }),
        ["igp", interfaces @ ..] => Route::Via(Via {
            is_from_igp: true,
            ..via(interfaces)
        }),
        ["blackhole"] => Route::Excluded(Exclusion::Discard),
        _ => Route::Via(via(interfaces)),
    }))
}

impl Bench {
    pub fn new(settings: &str) -> Self {
        let (config, metrics) = (config(settings), Metrics::default());
        let spaces = LabelSpaces::new(&config, &metrics);
        let transitions = Arc::new(Mutex::new(Vec::new()));
        let panic_countdown = Arc::new(AtomicU64::new(0));
        let (seen, countdown) = (transitions.clone(), panic_countdown.clone());
        let mut fecs = Fecs::new(ShardSetup {
            config,
            allocator: spaces.allocator(),
            capabilities: Default::default(),
            metrics: metrics.clone(),
            observer: Some(Arc::new(move |each| {
                seen.lock().unwrap().push(each.clone());
                super::count_down_to_panic(&countdown);
            })),
            tracer: Default::default(),
            partition: Partition {
                number: 0,
                count: 1,
            },
        });
        let protocol_errors = Arc::new(AtomicU64::new(0));
        fecs.ctx.services.stats.protocol_errors = Counter::from_arc(protocol_errors.clone());
        fecs.prefixes.configure_lsps(None, &mut fecs.ctx);
        Self {
            fecs,
            metrics,
            settings: settings.into(),
            switch: VcTable::default(),
            spaces,
            sessions: Vec::new(),
            links: Vec::new(),
            devices: BTreeMap::new(),
            transitions,
            panic_countdown,
            protocol_errors,
            effects: Vec::new(),
        }
    }

    pub fn session(&self, name: &str) -> Option<SessionId> {
        let latest = self.sessions.iter().rfind(|(_, peer)| *peer == name);
        let session = latest.map(|&(session, _)| session);
        session.filter(|&session| !self.fecs.ctx.services.peers.is_lost(session))
    }

    pub fn name_of(&self, session: SessionId) -> &'static str {
        self.sessions[session.0.get() as usize - 1].1
    }

    /// Brings a peer up: its adjacency, its session, and then its Address message.
    pub fn join(&mut self, name: &str, mode: Option<Advertisement>) {
        self.join_as(name, peer(name, mode, self.fecs.ctx.config()));
    }

    pub fn join_as(&mut self, name: &str, peer: Peer) {
        let session = SessionId(NonZeroU32::MIN.saturating_add(self.sessions.len() as u32));
        let name = LSRS.into_iter().find(|&lsr| lsr == name).unwrap();
        self.sessions.push((session, name));
        self.set_link(name, true);
        self.fecs.change_peers().attach(session, peer);
        self.receive(name, "address");
    }

    pub fn set_families(&mut self, name: &str, names: &[&str]) {
        let session = self.session(name).expect("no session to change");
        let is_named = |family: &Family| names.contains(&&*family.to_string().to_lowercase());
        let families = Families::of(Family::ALL.into_iter().filter(is_named));
        self.fecs
            .peers_mut()
            .set_families(session, families.unwrap());
    }

    pub fn lose(&mut self, name: &str) {
        let session = self.session(name).expect("no session to lose");
        self.fecs.change_peers().detach(session);
    }

    /// Brings up a peer that helps others to restart, but preserves no labels itself.
    pub fn join_helper(&mut self, name: &str) {
        let mut peer = peer(name, None, self.fecs.ctx.config());
        peer.restart = Some(RestartTimers::default());
        self.join_as(name, peer);
    }

    pub fn suspend(&mut self, name: &str) {
        let session = self.session(name).expect("no session to suspend");
        self.fecs.change_peers().suspend(session);
    }

    /// Detaches the peer's stale sessions.
    pub fn expire(&mut self, name: &str) {
        for &(session, peer) in &self.sessions {
            if peer == name && self.fecs.ctx.services.peers.is_stale(session) {
                self.fecs.change_peers().detach(session);
            }
        }
    }

    /// Adopts entries as after a graceful restart. Label 20 and unlabelled packets both go to
    /// `outs`, which are pairs of an interface and a label. After the word `local`, label 20 ends
    /// here.
    pub fn adopt(&mut self, fec: Prefix, outs: &[&str]) {
        let label = |value| Label::generic(value).unwrap();
        let ends_here = outs.first().is_none_or(|&word| word == "local");
        let outs = outs.strip_prefix(&["local"]).unwrap_or(outs);
        let next_hops = Vec::from_iter(outs.iter().step_by(2).map(next_hop));
        let outs = next_hops.iter().zip(outs.iter().skip(1).step_by(2));
        let outs = outs.map(|(next_hop, value)| Out {
            next_hop,
            label: label(value.parse().unwrap()),
            hops: 0,
            mtu: u16::MAX,
        });
        let imposed = Forwarding::from_iter(outs);
        let switched = if ends_here {
            Forwarding::Local
        } else {
            imposed.clone()
        };
        let preserved = Preserved {
            fec,
            label: Some((label(20), switched)),
            imposed,
        };
        self.spaces.reserve([label(20)].into_iter());
        for entry in preserved.entries() {
            self.switch.set(&entry);
        }
        self.fecs.prefixes.adopt(preserved, &mut self.fecs.ctx);
    }

    /// After `targeted:`, the name is that of a peer whose targeted Hellos are meant.
    pub fn set_link(&mut self, name: &str, up: bool) {
        let peer = name.strip_prefix("targeted:");
        let mut link = link(peer.unwrap_or(name), self.fecs.ctx.config());
        link.interface.take_if(|_| peer.is_some());
        self.links.retain(|other| *other != link);
        self.links.extend(up.then_some(link));
        self.fecs.peers_mut().set_links(self.links.clone());
    }

    /// Changes one device. The first call also creates all devices, with a carrier and an MTU of
    /// 1500.
    pub fn change_device(&mut self, name: &str, change: &str) {
        for name in LSRS.into_iter().chain(["down'", "outside"]) {
            self.devices.entry(name.into()).or_insert(Interface {
                name: name.into(),
                index: None,
                up: true,
                addresses: Vec::new(),
                mtu: Some(1500),
                altnames: Vec::new(),
                carries_mpls: true,
                medium: Default::default(),
            });
        }
        let device = self.devices.get_mut(name).unwrap();
        match change {
            "fails" | "returns" => device.up = change == "returns",
            "ip-only" => device.carries_mpls = false,
            "multipoint" => device.medium = Medium::Multipoint,
            "numbered" => device.addresses = vec![IpNet::new_assert(lsr_id("me").into(), 8)],
            mtu => device.mtu = Some(mtu.parse().unwrap()),
        }
        let all = self.devices.values().cloned().collect();
        self.fecs.peers_mut().set_interfaces(all);
    }

    /// Delivers a report from the switch on the entry for this label.
    pub fn report(&mut self, fec: Prefix, label: &str, result: &str) {
        let result = match result {
            "taken" => InstallResult::Failed(EntryFailure::LabelUnusable),
            "lost" => InstallResult::Failed(EntryFailure::Lost),
            "refused" => InstallResult::Failed(EntryFailure::NotInstalled),
            "installed" => InstallResult::Installed,
            _ => InstallResult::Gone,
        };
        let label = text::label(label);
        let space = match label.kind() {
            crate::wire::LabelKind::Generic => 0,
            _ => self.fecs.ctx.config().interface("atm").unwrap().space,
        };
        let from = Some(LocalLabel { space, label });
        (self.fecs.prefixes).report(EntryReport { fec, from, result }, &mut self.fecs.ctx);
    }

    pub fn set_route(&mut self, prefix: Prefix, interfaces: &[&str]) {
        (self.fecs.prefixes).set_route(prefix, route(interfaces).as_ref(), &mut self.fecs.ctx);
    }

    pub fn set_wanted(&mut self, prefix: Prefix, pinned: Option<bool>) {
        (self.fecs.prefixes).command_lsp(prefix, pinned, &mut self.fecs.ctx);
    }

    /// Changes one setting.
    pub fn reload(&mut self, setting: &str) {
        let key = |line| str::split(line, " = ").next();
        let others = self
            .settings
            .lines()
            .filter(|line| key(line) != key(setting));
        self.settings = Vec::from_iter(others.chain([setting])).join("\n");
        self.fecs.reconfigure(config(&self.settings));
    }

    /// Delivers a message from a peer. The Release that answers a wildcard Withdraw is not among
    /// the effects, because `ShardSender` sends it.
    pub fn receive(&mut self, name: &str, line: &str) {
        let session = self.session(name).expect("no session to speak on");
        let message = text::parse(name, line);
        match message.body {
            Body::Withdraw(Withdraw { fec, .. })
            | Body::Release(Release { fec, .. })
            | Body::Request(Request { fec, .. })
                if fec.prefix().is_none() =>
            {
                let mut cursor = 0;
                while !(self.fecs.prefixes).apply_wildcard(
                    session,
                    &message,
                    &mut cursor,
                    &mut self.fecs.ctx,
                ) {
                    self.commit();
                }
            }
            _ => self.fecs.receive(session, message),
        }
    }

    /// Advances the clock, stopping at each deadline. Effects that come early are listed after
    /// their time.
    pub fn wait(&mut self, duration: Duration) {
        let (start, end) = (self.fecs.ctx.now(), self.fecs.ctx.now() + duration);
        while let Some(at) = self.next_deadline().filter(|&at| at <= end) {
            let before = self.effects.len();
            self.fecs.ctx.services.timers.advance_to(at);
            if self.fecs.ctx.services.labels.expire(at) {
                self.fecs.labels_available();
            }
            self.settle();
            if at < end && self.effects.len() > before {
                let elapsed = humantime::format_duration(at.since(start));
                self.effects.insert(before, format!("after {elapsed}"));
            }
        }
        self.fecs.ctx.services.timers.advance_to(end);
    }

    fn next_deadline(&self) -> Option<Tick> {
        let ctx = &self.fecs.ctx;
        let timer = ctx.services.timers.earliest();
        timer
            .into_iter()
            .chain(ctx.services.labels.next_expiry())
            .min()
    }

    /// Runs the shard until it has nothing to do without a new message or a later time.
    pub fn settle(&mut self) {
        for _ in 0..100 {
            self.fecs.deliver_timeouts();
            self.fecs.prefixes.sweep(&mut self.fecs.ctx);
            if self.commit() {
                self.fecs.labels_available();
            } else if !self.fecs.prefixes.is_behind(&mut self.fecs.ctx)
                && self.fecs.ctx.services.timers.next_due().is_none()
            {
                return self.check_usage();
            }
        }
        panic!("the shard does not come to rest: {:?}", self.effects);
    }

    /// Each peer's running counts must equal a fresh count of what is kept for it.
    fn check_usage(&self) {
        for &(session, name) in &self.sessions {
            let Some(peer) = self.fecs.ctx.services.peers.get(session) else {
                continue;
            };
            let (mut bindings, mut requests) = (0, 0);
            for (_, registry) in self.fecs.prefixes.registries().iter() {
                requests += registry.fec.requests().of(session).count();
                for (_, block) in registry.blocks() {
                    let key = block.upstream().filter(|key| key.session == session);
                    requests += usize::from(key.is_some_and(|key| key.unanswered.is_some()));
                    if let Block::UnsolicitedDownstream(downstream) = block
                        && peer.advertisement == Advertisement::Unsolicited
                    {
                        bindings += downstream
                            .bindings()
                            .filter(|b| b.session == session)
                            .count();
                    }
                }
            }
            let counted = [&peer.usage.bindings, &peer.usage.requests];
            let counted = counted.map(|count| count.load(Ordering::Relaxed));
            assert_eq!(counted, [bindings, requests], "{name}: {:?}", self.effects);
        }
    }

    /// Applies the switch operations, then sends the messages. Returns whether awaited labels are free.
    fn commit(&mut self) -> bool {
        self.fecs.ctx.services.end_batch();
        let mut freed = Vec::new();
        for operation in std::mem::take(&mut self.fecs.ctx.services.operations) {
            match operation {
                Operation::Connect(entry) => self.connect(entry),
                Operation::Bind(..) | Operation::Route(..) | Operation::Pseudowire(_) => {}
                Operation::Free(local) => {
                    let label = text::show_label(local.label);
                    let mut entries = self.switch.entries();
                    assert!(
                        entries.all(|old| old.from != Some(local)),
                        "{label} is in use"
                    );
                    self.effects.push(format!("{label} freed"));
                    freed.push(local);
                }
            }
        }
        let Output {
            messages, signals, ..
        } = self.fecs.ctx.services.outbox.take();
        let output = messages.into_iter();
        let peers = &self.fecs.ctx.services.peers;
        let output = output.filter(|&(to, _)| !peers.is_lost(to) && !peers.is_stale(to));
        let output = output.map(|(session, messages)| (self.name_of(session), messages));
        let output: BTreeMap<_, _> = output.map(|each| (lsr_id(each.0), each)).collect();
        for (name, messages) in output.into_values() {
            let shown = messages.into_iter().map(text::show);
            self.effects.extend(shown.map(|m| format!("{name}: {m}")));
        }
        for (session, signal) in signals {
            let name = self.name_of(session);
            self.effects.push(match signal {
                Signal::Advertised(family) => format!("{name}: end of {family}"),
                Signal::AskAgain(family) => format!("{name}: request all {family}"),
                Signal::Installed => format!("{name}: installed"),
            });
        }
        let errors = 0..self.protocol_errors.swap(0, Ordering::Relaxed);
        self.effects.extend(errors.map(|_| "protocol error".into()));
        self.spaces.free(freed)
    }

    /// Applies an entry. An entry that is written again unchanged is not listed as an effect.
    fn connect(&mut self, entry: Entry) {
        let same =
            |old: &Entry| old.from == entry.from && (old.from.is_some() || old.fec == entry.fec);
        let old = self.switch.entries().find(same);
        let (owner, to) = old.map_or((entry.fec, Forwarding::Nowhere), |old| (old.fec, old.to));
        assert_eq!(owner, entry.fec, "a label has two owners");
        if to != entry.to {
            self.effects.push(show_entry(&entry));
        }
        self.switch.set(&entry);
    }

    pub fn note(&mut self, effects: impl IntoIterator<Item = String>) {
        self.effects.extend(effects);
    }

    pub fn entries(&self) -> Vec<String> {
        let entries = self.switch.entries();
        let mut entries: Vec<_> = entries.map(|entry| show_entry(&entry)).collect();
        entries.sort();
        entries
    }

    pub fn take_effects(&mut self) -> Vec<String> {
        std::mem::take(&mut self.effects)
    }

    pub fn take_transitions(&mut self) -> Vec<Transition> {
        std::mem::take(&mut self.transitions.lock().unwrap())
    }

    /// Removes every session, route and configured LSP, and returns the state that has leaked.
    pub fn tear_down(mut self) -> Vec<String> {
        for name in LSRS {
            if self.session(name).is_some() {
                self.lose(name);
            }
            self.expire(name);
        }
        self.fecs.end_holding_time();
        let prefixes: Vec<_> = self
            .fecs
            .prefixes
            .registries()
            .iter()
            .map(|(fec, _)| fec)
            .collect();
        for prefix in prefixes {
            self.set_wanted(prefix, None);
            self.set_route(prefix, &["none"]);
        }
        self.settle();

        let mut left = self.entries();
        let registries = self.fecs.prefixes.registries().iter();
        left.extend(registries.map(|(fec, _)| format!("the registry of {fec}")));
        left.extend(
            self.fecs
                .ctx
                .services
                .timers
                .earliest()
                .map(|_| "a timer".into()),
        );
        let open = (1..1000)
            .filter(|&n| (self.fecs.ctx.services.outbox.fec_of_request(text::our(n))).is_some());
        left.extend(open.map(|number| format!("request #{number}")));
        let attributes = self.fecs.ctx.services.sent_attributes.len();
        left.extend((attributes > 0).then(|| format!("{attributes} sent attributes")));
        let gauges = [
            "lsrd_labels_in_use",
            "lsrd_control_blocks",
            "lsrd_lsps_broken",
        ];
        let metrics = self.metrics.render();
        let counted = |line: &&str| gauges.iter().any(|name| line.starts_with(name));
        let series = metrics.lines().filter(counted);
        left.extend(series.filter(|s| !s.ends_with(" 0")).map(String::from));
        left
    }
}

/// Shows an entry as a script writes it. `ip` stands for packets that arrive unlabelled.
fn show_entry(Entry { fec, from, to }: &Entry) -> String {
    let from = from.map_or("ip".into(), |local| text::show_label(local.label));
    let out = |Out {
                   next_hop,
                   label,
                   mtu,
                   ..
               }: Out| {
        let way = format!("{} {}", next_hop.interface, text::show_label(label));
        if mtu == u16::MAX {
            way
        } else {
            format!("{way} mtu={mtu}")
        }
    };
    let to = match to {
        Forwarding::Nowhere => "cut".into(),
        Forwarding::Local => "-> local".into(),
        _ => format!("-> {}", to.outs().map(out).collect::<Vec<_>>().join(" + ")),
    };
    format!("{from} {to}{}", text::for_fec(*fec))
}
