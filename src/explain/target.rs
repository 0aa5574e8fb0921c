//! What a user asks about.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::is_pseudowire_name;
use crate::wire::{LdpId, Prefix};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub enum Target {
    Fec(Prefix),
    Peer(LdpId),
    /// The peer that has this LSR Id or, without such a peer, the address's longest match.
    Address(IpAddr),
    /// The address's longest match in the VRF of this name.
    InVrf(IpAddr, String),
    /// The pseudowire or the VPLS of this name.
    Pseudowire(String),
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some((address, vrf)) = text.split_once('%') {
            let address = address
                .parse()
                .or(Err("give an IP address before the VRF (203.0.113.9%red)"))?;
            return Ok(Self::InVrf(address, vrf.into()));
        }
        if text.contains('/') {
            return (text.parse().map(Self::Fec)).map_err(|error| error.to_string());
        }
        if is_pseudowire_name(text) {
            return Ok(Self::Pseudowire(text.into()));
        }
        let target = (text.parse().map(Self::Address)).or_else(|_| text.parse().map(Self::Peer));
        target.map_err(|_| {
            "give a prefix (192.0.2.9/32), an IP address, a peer (192.0.2.2:0), or a pseudowire's name".into()
        })
    }
}

impl TryFrom<String> for Target {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Fec(fec) => fec.fmt(f),
            Self::Peer(peer) => peer.fmt(f),
            Self::Address(address) => address.fmt(f),
            Self::Pseudowire(name) => name.fmt(f),
            Self::InVrf(address, vrf) => write!(f, "{address}%{vrf}"),
        }
    }
}
