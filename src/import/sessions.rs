//! Interfaces, targets, neighbors and their timers.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};
use std::num::NonZeroU16;

use super::commands::{Block, Commands, Setting};
use super::toml_file::{Table, TomlFile};
use crate::wire::{Families, Family};

/// ldpd's defaults, in seconds. Only the targeted interval and the wait differ from lsrd's.
const HELLO: Hellos = Hellos {
    interval: 5,
    hold: 15,
};
const TARGETED_HELLO: Hellos = Hellos {
    interval: 5,
    hold: 45,
};
const KEEPALIVE: u16 = 180;
const WAIT_FOR_SYNC: u16 = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
struct Hellos {
    interval: u16,
    hold: u16,
}

type Seconds = Setting<NonZeroU16>;

pub fn translate(commands: &mut Commands, families: Families, file: &mut TomlFile) {
    hellos(commands, families, file);
    let blocks = Vec::from_iter(families.iter().map(Block::Family));
    let keepalives = blocks
        .iter()
        .map(|it| commands.take_value(it, "session holdtime _"));
    let keepalives = Vec::from_iter(keepalives);
    let keepalive = one_for_both(commands, keepalives, KEEPALIVE);
    let timers = file.section("timers");
    if keepalive != KEEPALIVE {
        timers.set("keepalive", seconds(keepalive));
    }
    let wait: Option<Seconds> = commands.take_value(&Block::Ldp, "wait-for-sync _");
    timers.set(
        "sync-quiet",
        seconds(wait.map_or(WAIT_FOR_SYNC, |it| it.value.get())),
    );

    discovery(commands, &blocks, file);
    for block in &blocks {
        let targets = commands.take_all::<IpAddr>(block, "neighbor _ targeted");
        for address in BTreeSet::from_iter(targets.iter().map(|it| it.value)) {
            file.entry("target").set("address", address.to_string());
        }
    }
    for block in commands.blocks() {
        if let Block::Neighbor(lsr) = block {
            neighbor(commands, lsr, file);
        }
    }
}

fn seconds(count: u16) -> String {
    format!("{count}s")
}

/// The value of the first family, where ldpd has one for each and lsrd one for both.
fn one_for_both(commands: &mut Commands, settings: Vec<Option<Seconds>>, default: u16) -> u16 {
    let value = |setting: &Option<Seconds>| setting.as_ref().map_or(default, |it| it.value.get());
    let first = settings.first().map_or(default, value);
    if settings.iter().any(|it| value(it) != first) {
        for setting in settings.iter().flatten() {
            let reason =
                format!("lsrd has one value for both families, and takes IPv4's {first} s");
            commands.report(&setting.line, reason);
        }
    }
    first
}

/// The Hello timers that some block gives, or that it inherits.
#[derive(Clone, Default)]
struct HelloSettings {
    interval: Option<Seconds>,
    hold: Option<Seconds>,
}

impl HelloSettings {
    /// The settings of `block`, which lies inside the block of these settings.
    fn inside(&self, commands: &mut Commands, block: &Block, kind: &str) -> Self {
        let mut take = |timer| commands.take_value(block, &format!("discovery {kind} {timer} _"));
        Self {
            interval: take("interval").or(self.interval.clone()),
            hold: take("holdtime").or(self.hold.clone()),
        }
    }

    /// The timers that lsrd uses in place of those of each family.
    fn common(commands: &mut Commands, families: &[Self], default: Hellos) -> Hellos {
        let intervals = families.iter().map(|it| it.interval.clone()).collect();
        let holds = families.iter().map(|it| it.hold.clone()).collect();
        let interval = one_for_both(commands, intervals, default.interval);
        let hold = one_for_both(commands, holds, default.hold);
        let own = families.first().cloned().unwrap_or_default();
        if let Some(setting) = own.hold.as_ref().filter(|_| hold == u16::MAX) {
            commands.report(
                &setting.line,
                "lsrd has no infinite hold time, and takes the longest",
            );
        }
        if let Some(setting) = own.interval.or(own.hold).filter(|_| interval >= hold) {
            let reason =
                "the hold time would run out between Hellos, so lsrd sends them more often";
            commands.report(&setting.line, reason);
        }
        let hold = hold.min(u16::MAX - 1);
        Hellos { interval, hold }
    }
}

impl Hellos {
    /// Writes the timers that differ from those that the table `inherits`. Without an interval, lsrd
    /// picks one that fits the hold time.
    fn write(self, inherits: Self, [interval, hold]: [&'static str; 2], table: &mut Table) {
        if self.interval != inherits.interval && self.interval < self.hold {
            table.set(interval, seconds(self.interval));
        }
        if self.hold != inherits.hold {
            table.set(hold, seconds(self.hold));
        }
    }
}

fn hellos(commands: &mut Commands, families: Families, file: &mut TomlFile) {
    const KEYS: [&str; 2] = ["hello-interval", "hello-hold"];
    let mut of_families = |kind| {
        let general = HelloSettings::default().inside(commands, &Block::Ldp, kind);
        let inside = |family| {
            (
                family,
                general.inside(commands, &Block::Family(family), kind),
            )
        };
        BTreeMap::from_iter(families.iter().map(inside))
    };
    let (links, targets) = (of_families("hello"), of_families("targeted-hello"));

    // Families that differ matter only on an interface that has both.
    let first = Vec::from_iter(links.values().take(1).cloned());
    let usual = HelloSettings::common(commands, &first, HELLO);
    usual.write(HELLO, KEYS, file.section("timers"));
    let targeted = HelloSettings::common(
        commands,
        &Vec::from_iter(targets.into_values()),
        TARGETED_HELLO,
    );
    let of_lsrd = Hellos {
        interval: 15,
        ..TARGETED_HELLO
    };
    let keys = ["targeted-hello-interval", "targeted-hello-hold"];
    targeted.write(of_lsrd, keys, file.section("timers"));

    let mut interfaces: BTreeMap<_, (Vec<_>, Vec<_>)> = BTreeMap::new();
    for block in commands.blocks() {
        if let Block::Interface(name, family) = &block
            && let Some(inherited) = links.get(family)
        {
            let (families, settings) = interfaces.entry(name.clone()).or_default();
            families.push(if *family == Family::Ipv4 {
                "ipv4"
            } else {
                "ipv6"
            });
            settings.push(inherited.inside(commands, &block, "hello"));
        }
    }
    for (name, (own_families, settings)) in interfaces {
        let entry = file.entry("interface");
        entry.set("name", name);
        if own_families.len() < links.len() {
            entry.set("address-families", own_families);
        }
        HelloSettings::common(commands, &settings, HELLO).write(usual, KEYS, entry);
    }
}

fn discovery(commands: &mut Commands, families: &[Block], file: &mut TomlFile) {
    let discovery = file.section("discovery");
    let prefers_ipv4 = "dual-stack transport-connection prefer ipv4";
    if commands.take_flag(&Block::Ldp, prefers_ipv4).is_some() {
        discovery.set("transport-preference", "ipv4");
    }
    if commands
        .take_flag(&Block::Ldp, "dual-stack cisco-interop")
        .is_some()
    {
        discovery.comment(
            "cisco-interop needs no key: lsrd answers each peer in the form that it uses.",
        );
    }
    let disabled = families
        .iter()
        .filter_map(|it| commands.take_flag(it, "ttl-security disable"));
    let disabled = Vec::from_iter(disabled);
    if let [line, ..] = &disabled[..] {
        discovery.set("gtsm", false);
        if disabled.len() < families.len() {
            commands.report(
                line,
                "lsrd's discovery.gtsm applies to the other family too",
            );
        }
    }
}

fn neighbor(commands: &mut Commands, lsr: Ipv4Addr, file: &mut TomlFile) {
    let (block, entry) = (&Block::Neighbor(lsr), file.neighbor(lsr));
    match commands.take_value::<String>(block, "neighbor _ password _") {
        Some(it) if it.value.contains(char::REPLACEMENT_CHARACTER) => {
            commands.report(
                &it.line,
                "the password is not UTF-8; put it in a password-file",
            );
        }
        Some(it) => entry.set("password", it.value),
        None => {}
    }
    if let Some(it) = commands.take_value::<NonZeroU16>(block, "neighbor _ session holdtime _") {
        entry.set("keepalive", seconds(it.value.get()));
    }
    let hops = commands.take_with(block, |line| {
        match line.arguments("neighbor _ ttl-security disable") {
            Some(_) => Some(None),
            None => line.arguments("neighbor _ ttl-security hops _")?[1]
                .parse::<u8>()
                .ok()
                .map(Some),
        }
    });
    if let Some(Setting { value: hops, line }) = commands.last_of(hops) {
        entry.set("gtsm", hops == Some(1));
        if hops > Some(1) {
            commands.report(
                &line,
                "lsrd's GTSM is for one hop, so it is off for this neighbor",
            );
        }
    }
}
