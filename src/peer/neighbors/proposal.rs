//! What the configuration proposes for a neighbor's session.

use std::collections::BTreeSet;

use crate::config::{Config, Merge};
use crate::peer::adjacencies::Adjacencies;
use crate::peer::ids::{ChannelId, SessionKey};
use crate::peer::session::Proposal;
use crate::wire::LdpId;

/// The proposal for a neighbor on these channels. Of several interfaces, the first in the
/// configuration gives its settings.
pub fn propose(
    key: SessionKey,
    ids: &BTreeSet<ChannelId>,
    adjacencies: &Adjacencies,
    config: &Config,
) -> Proposal {
    let interface = adjacencies.first_interface(ids, config);
    let own = config.neighbor(key.peer.lsr);
    let keepalive = own.map_or(config.timers.keepalive, |own| own.keepalive);
    let (lsr, space) = (config.router_id, key.space);
    Proposal {
        local: LdpId { lsr, space },
        peer: key.peer,
        keepalive_time: keepalive.as_secs().try_into().unwrap_or(u16::MAX),
        advertisement: interface.map_or(config.labels.advertisement, |it| it.advertisement),
        end_of_lib_time: config.timers.end_of_lib,
        merges: !matches!(config.labels.merge, Merge::No),
        path_vector_limit: (config.labels.loop_detection).then_some(config.labels.max_hops),
        circuits: interface.and_then(|interface| interface.circuits.clone()),
    }
}
