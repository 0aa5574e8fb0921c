//! What a static route or an LSP may name, in the file and in the API alike.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;
use std::sync::Arc;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::printable;
use crate::wire::{Families, Family, Prefix};

/// `192.0.2.1`, or with its interface `fe80::1%eth0` (RFC 4007 11).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Gateway {
    pub address: IpAddr,
    pub interface: Option<Arc<str>>,
}

/// Why a gateway or a prefix cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum Unfit {
    #[error("\"{0}\" is not the address of a host, such as \"192.0.2.1\" or \"fe80::1%eth0\"")]
    Unreadable(String),
    #[error("{0} is not the address of a host; write a unicast address")]
    NoHost(IpAddr),
    #[error("{0} may be on any link; name the interface, as in \"{0}%eth0\"")]
    NoInterface(IpAddr),
    #[error("{0} is of another family than {1}, and not the far end of a udp link")]
    OtherFamily(IpAddr, Prefix),
    #[error("{0} is link-local, loopback, multicast or IPv4-mapped, and can have no label")]
    Barred(Prefix),
    #[error("{0} is {family}", family = match .0.family() {
        Family::Ipv4 => "IPv4, which is off; add it to address-families",
        Family::Ipv6 => "IPv6, which is off; see transport-address-v6 and address-families",
    })]
    FamilyOff(Prefix),
}

/// Checks that a router of these families can have `prefix` as a FEC.
pub fn check_fec(prefix: Prefix, families: Families) -> Result<(), Unfit> {
    if prefix.is_barred() {
        return Err(Unfit::Barred(prefix));
    }
    if !families.has(prefix.family()) {
        return Err(Unfit::FamilyOff(prefix));
    }
    Ok(())
}

impl Gateway {
    pub fn may_be_on(&self, interface: &str) -> bool {
        self.interface
            .as_deref()
            .is_none_or(|name| name == interface)
    }

    /// Checks a gateway on a kernel device. The far end of a virtual link needs no such check,
    /// since it serves both families.
    pub fn check_on_device(&self, prefix: Prefix) -> Result<(), Unfit> {
        match self.address {
            address if Family::of(address) != prefix.family() => {
                Err(Unfit::OtherFamily(address, prefix))
            }
            IpAddr::V6(address) if address.is_unicast_link_local() && self.interface.is_none() => {
                Err(Unfit::NoInterface(self.address))
            }
            _ => Ok(()),
        }
    }
}

impl From<IpAddr> for Gateway {
    fn from(address: IpAddr) -> Self {
        let interface = None;
        Self { address, interface }
    }
}

impl FromStr for Gateway {
    type Err = Unfit;

    fn from_str(text: &str) -> Result<Self, Unfit> {
        let unreadable = || Unfit::Unreadable(printable(text));
        let (address, interface) = text.split_once('%').unzip();
        let address: IpAddr = (address.unwrap_or(text).parse()).map_err(|_| unreadable())?;
        let is_odd = |c: char| c.is_control() || c.is_whitespace() || c == ',';
        if interface.is_some_and(|name| name.is_empty() || name.contains(is_odd)) {
            return Err(unreadable());
        }
        let is_mapped = address.to_canonical() != address;
        let is_many = address.is_multicast() || address == Ipv4Addr::BROADCAST;
        if address.is_unspecified() || is_many || is_mapped {
            return Err(Unfit::NoHost(address));
        }
        let interface = interface.map(Into::into);
        Ok(Self { address, interface })
    }
}

impl fmt::Display for Gateway {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.interface {
            Some(name) => write!(f, "{}%{name}", self.address),
            None => self.address.fmt(f),
        }
    }
}

impl<'de> Deserialize<'de> for Gateway {
    fn deserialize<D: Deserializer<'de>>(value: D) -> Result<Self, D::Error> {
        String::deserialize(value)?.parse().map_err(Error::custom)
    }
}

impl Serialize for Gateway {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(self)
    }
}
