//! What the shards know of a single FEC or peer.

use std::net::IpAddr;

use super::{Error, Handle};
use crate::lsp::{FecFacts, Inspect, ListAddresses};
use crate::wire::{LdpId, Prefix};

impl Handle {
    pub async fn inspect(&self, fec: Prefix) -> Result<Option<FecFacts>, Error> {
        let shard = &self.shards[fec.shard(self.shards.len())];
        Ok(shard.send(Inspect(fec)).await?)
    }

    /// Every shard hears of every address, so the first can answer.
    pub async fn addresses_of(&self, peer: LdpId, space: u16) -> Result<Vec<IpAddr>, Error> {
        Ok(self.shards[0].send(ListAddresses(peer, space)).await?)
    }
}
