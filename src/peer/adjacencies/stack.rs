//! Whether we are dual-stack toward a peer (RFC 7552 6.1.1).
//!
//! We are dual-stack toward a peer if the interfaces and targets that lead to it have both families
//! between them.

use std::net::Ipv4Addr;

use crate::config::{Config, Interface};
use crate::wire::{Families, Family};

/// The families and the transport preference of some interfaces and targets, taken together. The
/// default stands for no interface at all.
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

    /// Combines two stacks. If both have a preference, that of `self` counts.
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

    /// The transport that we prefer toward `lsr`, or else toward an LSR that has no `[[neighbor]]`.
    /// A single stack has no preference.
    pub fn preferred(self, lsr: Option<Ipv4Addr>, config: &Config) -> Option<Family> {
        self.is_dual().then(|| {
            let own = lsr.and_then(|lsr| config.neighbor(lsr)?.transport_preference);
            (own.or(self.preference)).unwrap_or(config.discovery.transport_preference)
        })
    }
}
