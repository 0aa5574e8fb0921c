//! Whether we are dual-stack toward a peer, and what our Hellos say of that (RFC 7552 6.1.1).
//!
//! We are if the interfaces and targets that lead to the peer have both families between them. So
//! the Hellos of an interface or target with one family have no Dual-Stack capability, unless its
//! peer is also reached in the other family, and would take its absence for noncompliance.

use std::net::Ipv4Addr;

use crate::config::{Config, Interface};
use crate::wire::{Families, Family, Preference, PreferenceForm};

/// What some interfaces and targets are set to, taken together. The default is that of none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stack {
    families: Option<Families>,
    preference: Option<Family>,
}

impl Stack {
    pub fn single(family: Family) -> Self {
        Self {
            families: Some(Families::Only(family)),
            preference: None,
        }
    }

    pub fn of(interface: &Interface) -> Self {
        Self {
            families: Some(interface.families),
            preference: interface.transport_preference,
        }
    }

    /// Where both have a preference, that of `self` counts.
    pub fn with(self, other: Self) -> Self {
        let families = [self.families, other.families].into_iter().flatten();
        Self {
            families: Families::of(families.flat_map(Families::iter)),
            preference: self.preference.or(other.preference),
        }
    }

    pub fn is_dual(self) -> bool {
        self.families == Some(Families::Both)
    }

    /// Our preference for this LSR, or for any that has no `[[neighbor]]`. A single stack has none.
    pub fn preferred(self, lsr: Option<Ipv4Addr>, config: &Config) -> Option<Family> {
        self.is_dual().then(|| {
            let own = lsr.and_then(|lsr| config.neighbor(lsr)?.transport_preference);
            (own.or(self.preference)).unwrap_or(config.discovery.transport_preference)
        })
    }
}

/// A peer that hears the Hellos of some interface or target.
#[derive(Clone, Copy)]
pub struct Receiver {
    /// What we prefer for it, if we are dual-stack toward it.
    pub ours: Option<Family>,
    /// The capability in its Hellos.
    pub theirs: Option<Preference>,
}

/// The one capability that suits all `receivers`. `usual` is the interface's own preference.
pub fn capability(usual: Option<Family>, receivers: &[Receiver]) -> Option<Preference> {
    let announcing = || receivers.iter().filter(|it| it.theirs.is_some());
    if announcing().any(|it| it.ours.is_none()) {
        return None;
    }
    let of_any = || receivers.iter().find_map(|it| it.ours);
    let family = announcing()
        .find_map(|it| it.ours)
        .or(usual)
        .or_else(of_any)?;
    let is_cisco = |it: &&Receiver| it.theirs.is_some_and(|it| it.form == PreferenceForm::Cisco);
    let form = match announcing().filter(is_cisco).count() {
        0 => PreferenceForm::Standard,
        count if count == announcing().count() => PreferenceForm::Cisco,
        _ => PreferenceForm::Both,
    };
    Some(Preference::of(family).in_form(form))
}
