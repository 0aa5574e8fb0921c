//! Which of a host's devices the `[[interface]]` entries stand for.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use glob::Pattern;

use super::{Config, Interface};

/// Finding the nearest name takes a pass over all devices, so only this many entries are reported.
const MAX_UNMATCHED: usize = 100;

/// The names of a kernel device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Device {
    pub name: Arc<str>,
    pub altnames: Vec<Arc<str>>,
}

/// An `[[interface]]` that matches no device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unmatched {
    pub name: Arc<str>,
    /// The name or altname on this host that is most like `name`.
    pub nearest: Option<Arc<str>>,
}

impl Device {
    fn names(&self) -> impl Iterator<Item = &Arc<str>> {
        [&self.name].into_iter().chain(&self.altnames)
    }
}

impl Config {
    /// The value of `interfaces` on a host with these devices. Each device has the settings of its
    /// entry, under the device's own name. An entry that matches nothing stays as it is written,
    /// like any device that is absent.
    pub fn interfaces_among(&self, devices: &[Device]) -> Vec<Interface> {
        let entries = EntryIndex::new(self);
        let mut names = vec![Vec::new(); self.interface_entries.len()];
        for device in devices {
            if let Some(position) = entries.find(device) {
                names[position].push(device.name.clone());
            }
        }
        let mut interfaces = Vec::new();
        for (position, (entry, mut names)) in self.interface_entries.iter().zip(names).enumerate() {
            if names.is_empty() && !entries.matches_any(position, entry, devices) {
                names.push(entry.name.clone());
            }
            interfaces.extend(names.into_iter().map(|name| {
                let mut interface: Interface = entry.clone();
                interface.name = name;
                interface
            }));
        }
        interfaces
    }

    /// The first of the `interfaces` that are not among `devices`.
    pub fn unmatched(&self, devices: &[Device]) -> Vec<Unmatched> {
        let present = BTreeSet::from_iter(devices.iter().map(|device| &device.name));
        let real = self.interfaces.iter().filter(|it| it.udp.is_none());
        let absent = real.filter(|it| !present.contains(&it.name));
        let unmatched = |entry: &Interface| Unmatched {
            name: entry.name.clone(),
            nearest: nearest(&entry.name, devices),
        };
        absent.take(MAX_UNMATCHED).map(unmatched).collect()
    }
}

/// The positions of the entries, by what they match.
struct EntryIndex {
    exact: BTreeMap<Arc<str>, usize>,
    patterns: BTreeMap<usize, Pattern>,
    /// The devices that no pattern matches, because they cannot be links to an LDP peer.
    reserved: BTreeSet<Arc<str>>,
}

impl EntryIndex {
    fn new(config: &Config) -> Self {
        let entries = || config.interface_entries.iter().zip(0..);
        let patterns = entries().filter(|(entry, _)| entry.is_pattern());
        let compile = |(entry, at): (&Interface, _)| Some((at, Pattern::new(&entry.name).ok()?));
        Self {
            exact: entries().map(|(it, at)| (it.name.clone(), at)).collect(),
            patterns: patterns.filter_map(compile).collect(),
            reserved: reserved_devices(config),
        }
    }

    /// A device's own name wins over an altname, and an altname over the first pattern that fits.
    fn find(&self, device: &Device) -> Option<usize> {
        let exact = device.names().find_map(|name| self.exact.get(name));
        let mut patterns = self.patterns.iter();
        let by_pattern = || Some(patterns.find(|(_, it)| self.fits(it, device))?.0);
        exact.or_else(by_pattern).copied()
    }

    fn fits(&self, pattern: &Pattern, device: &Device) -> bool {
        let is_reserved = self.reserved.contains(&device.name) || device.name.starts_with("lsrd-");
        !is_reserved && device.names().any(|name| pattern.matches(name))
    }

    /// Whether an entry matches a device, although that device may have a better entry.
    fn matches_any(&self, position: usize, entry: &Interface, devices: &[Device]) -> bool {
        devices.iter().any(|it| match self.patterns.get(&position) {
            Some(pattern) => self.fits(pattern, it),
            None => entry.udp.is_none() && it.altnames.contains(&entry.name),
        })
    }
}

/// The loopback device, and the devices that face the customers of pseudowires.
fn reserved_devices(config: &Config) -> BTreeSet<Arc<str>> {
    let of_wires = (config.pseudowires.iter()).flat_map(|it| it.attach.iter().chain([&it.name]));
    let of_lans = (config.vpls.iter()).flat_map(|it| it.attach.iter().chain([&it.name]));
    let all = of_wires.chain(of_lans).cloned();
    all.chain(["lo".into()]).collect()
}

fn nearest(name: &str, devices: &[Device]) -> Option<Arc<str>> {
    let name = name.replace(['*', '?', '[', ']'], "").to_lowercase();
    let links = devices.iter().filter(|device| &*device.name != "lo");
    let score = |other: &Arc<str>| strsim::jaro_winkler(&name, &other.to_lowercase());
    let scores = links.flat_map(Device::names).map(|it| (-score(it), it));
    Some(scores.min_by(|a, b| a.0.total_cmp(&b.0))?.1.clone())
}

impl fmt::Display for Unmatched {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "the [[interface]] {:?} matches no device", self.name)?;
        match &self.nearest {
            Some(nearest) => write!(f, "; the nearest name is {nearest:?}"),
            None => Ok(()),
        }
    }
}
