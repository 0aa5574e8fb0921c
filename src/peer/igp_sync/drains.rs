//! What the operator has drained.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::config::Config;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Drains {
    /// Every interface is drained, also one that a reload adds later.
    Router,
    /// A name stays here when a reload removes its interface, which may return.
    Interfaces(BTreeSet<String>),
}

impl Default for Drains {
    fn default() -> Self {
        Self::Interfaces(BTreeSet::new())
    }
}

impl Drains {
    pub fn covers(&self, interface: &str) -> bool {
        match self {
            Self::Router => true,
            Self::Interfaces(names) => names.contains(interface),
        }
    }

    /// The interfaces that are drained by name.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let names = match self {
            Self::Router => None,
            Self::Interfaces(names) => Some(names),
        };
        names.into_iter().flatten().map(String::as_str)
    }

    /// Drains or undrains one interface, or without a name the router and all its interfaces.
    pub fn set(&mut self, interface: Option<&str>, is_drained: bool, config: &Config) {
        match (&mut *self, interface, is_drained) {
            (_, None, true) | (Self::Router, Some(_), true) => *self = Self::Router,
            (_, None, false) => *self = Self::default(),
            (Self::Router, Some(name), false) => {
                let all = config.interfaces.iter().map(|it| it.name.to_string());
                *self = Self::Interfaces(all.filter(|other| other != name).collect());
            }
            (Self::Interfaces(names), Some(name), true) => _ = names.insert(name.into()),
            (Self::Interfaces(names), Some(name), false) => _ = names.remove(name),
        }
    }
}
