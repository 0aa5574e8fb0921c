//! The client of FRR's zebra, through which bgpd and the IGPs learn of our LSPs.
//!
//! It is an add-on to the kernel driver: zebra acknowledges no label, so nothing in LDP waits for
//! it. The [`client`] actor keeps one [`connection`] open, once [`namespace`] and [`handshake`] have
//! found that this zebra is ours and speaks a known dialect of the [`codec`]. A [`session`] then
//! sends, in rounds, what [`route_labels`], [`reservation`] and [`igp_sync`] have to say.

mod client;
pub mod codec;
mod connection;
mod handshake;
mod igp_sync;
mod namespace;
mod reservation;
mod route_labels;
mod session;
mod status;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use actix::Message;
use tokio::sync::oneshot;

pub use self::client::ZebraClient;
pub use self::handshake::remove_lasting_labels;
pub use self::route_labels::Handover;
pub use self::status::{Fault, State, Status};
use crate::wire::Prefix;

/// Asks how the client stands with zebra.
#[derive(Message)]
#[rtype(result = "Status")]
pub struct GetStatus;

/// Asks what zebra has been given for a FEC. The answer is None if there is no session.
#[derive(Message)]
#[rtype(result = "Option<Handover>")]
pub struct InspectFec(pub Prefix);

/// Says for each interface, by the kernel's index, whether LDP is in sync on it (RFC 5443).
///
/// The client tells the IGPs of each change, and answers their requests from the latest map. An
/// interface that the map lacks is not in sync. The IGPs hear nothing before the first map.
#[derive(Message)]
#[rtype(result = "()")]
pub struct SetSync(pub BTreeMap<u32, bool>);

/// Makes the IGPs ask about every link afresh. They cost each link out until they have the answer.
#[derive(Message)]
#[rtype(result = "()")]
pub struct AnnounceSync;

/// Takes every label back from zebra, and ends the client's work. The sender is dropped when that
/// is done, or when zebra has failed to answer for a few seconds.
#[derive(Message)]
#[rtype(result = "()")]
pub struct Leave(pub oneshot::Sender<()>);
