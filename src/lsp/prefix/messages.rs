//! The messages that registries and control blocks exchange, named as RFC 3215 names its events.

use std::rc::Rc;

use super::attributes::Path;
use super::block::{AnyLsp, AnyMember};
use super::merge::{Membership, MembershipId};
use super::non_merge::Lsp;
use super::on_demand::{Cause, Origin, UpstreamSide};
use super::peer_hop::PeerHop;
use super::route::ResolvedRoute;
use super::unsolicited::Offer;
use crate::lsp::actor::{ActorId, Address, EventName};
pub use crate::lsp::services::RetryTimeout;
use crate::lsp::services::{Epoch, SessionId};
use crate::switch::{EntryFailure, LocalLabel};
use crate::wire::{Attributes, Label, StatusCode};

/// Declares each message with its name in metrics and traces. `extern` marks a message that is
/// declared elsewhere.
macro_rules! messages {
    ($($(#[$doc:meta])* $name:literal $message:ident $body:tt;)*) => {
        $(
            messages!(@declare $(#[$doc])* $message $body);

            impl $message {
                pub const NAME: EventName = EventName { index: Index::$message as usize, text: $name };
            }

            impl From<$message> for AnyMessage {
                fn from(message: $message) -> Self {
                    Self::$message(message)
                }
            }
        )*

        enum Index {
            $($message),*
        }

        /// Any of the messages, as it waits in the queue. With a tag of one byte, each move of a
        /// message would be a series of unaligned copies, at which the processor stalls.
        #[repr(u64)]
        pub enum AnyMessage {
            $($message($message)),*
        }

        impl AnyMessage {
            pub fn name(&self) -> EventName {
                match self {
                    $(Self::$message(_) => $message::NAME),*
                }
            }
        }
    };
    (@declare $(#[$doc:meta])* $message:ident extern) => {};
    (@declare $(#[$doc:meta])* $message:ident {}) => {
        $(#[$doc])*
        #[derive(Clone, actix::Message)]
        #[rtype(result = "()")]
        pub struct $message;
    };
    (@declare $(#[$doc:meta])* $message:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, actix::Message)]
        #[rtype(result = "()")]
        pub struct $message {
            $($(#[$field_doc])* pub $field: $type),*
        }
    };
}

messages! {
    // Peers send these, and the registry passes each to the blocks that it concerns.
    "ldp-request" Request { session: SessionId, id: u32, attributes: Attributes, queue: bool };
    "ldp-mapping" Mapping {
        session: SessionId,
        label: Label,
        request_id: Option<u32>,
        attributes: Attributes,
    };
    "ldp-release" Release { session: SessionId, label: Option<Label>, status: Option<StatusCode> };
    "ldp-withdraw" Withdraw { session: SessionId, label: Option<Label> };
    "ldp-abort" Abort { session: SessionId, id: u32, request_id: u32 };
    "ldp-nak" Nak { session: SessionId, request_id: u32, cause: Cause };
    "upstream-lost" UpstreamLost {};
    "downstream-lost" DownstreamLost { session: SessionId };

    // The registry sends these when the FEC's route has changed.
    "new-next-hop" NewNextHop {};
    "next-hop-change" NextHopChange {};
    "delete-fec" DeleteFec {};

    "retry-timeout" RetryTimeout extern;

    // The switch reports these. `from` is the entry's label, or None if the entry imposes one.
    "entry-failed" EntryFailed { from: Option<LocalLabel>, failure: EntryFailure };
    /// The entry works again, or is no longer wanted.
    "failure-ended" FailureEnded { from: Option<LocalLabel> };

    // These pass between an LSP and the trigger block that started it.
    "set-up" SetUp {
        /// The next hop that the trigger block wants. If this is None, the route decides.
        via: Option<Rc<PeerHop>>,
    };
    "destroy" Destroy {
        /// The LSP that takes over the upstream side, at the end of a repair.
        successor: Option<Address<Lsp>>,
    };
    "lsp-up" LspUp { lsp: Address<AnyLsp> };
    "lsp-nak" LspNak { lsp: ActorId, cause: Cause };

    // These end a repair.
    "cross-connect" CrossConnect { upstream: Box<UpstreamSide> };
    "re-cross-connect" ReCrossConnect { trigger: ActorId, membership: Membership };
    "repair-ended" RepairEnded {
        trigger: ActorId,
        /// This is true if the deadline passed, and false if the old route came back.
        failed: bool,
    };

    // These pass between a downstream block and its members.
    /// Adds a member. If the membership exists already, `member` replaces its holder.
    "add-upstream" AddUpstream { member: Address<AnyMember>, membership: Membership, origin: Origin };
    "delete-upstream" DeleteUpstream { id: MembershipId };
    "downstream-mapping" DownstreamMapping { membership: Membership, path: Path };
    "downstream-withdraw" DownstreamWithdraw { id: MembershipId };
    "downstream-nak" DownstreamNak { id: MembershipId, cause: Cause };

    // The unsolicited downstream block reports its out set. The registry makes an offer of it for
    // each peer, and puts that in every message after which an upstream block may advertise.
    "out-set-changed" OutSetChanged { out_set: Path, route_changed: bool };
    "internal-mapping" InternalMapping { offer: Option<Offer> };
    /// The out set has become empty. Under independent control the peer still gets an offer.
    "internal-withdraw" InternalWithdraw { offer: Option<Offer> };
    "resource-available" ResourceAvailable { offer: Option<Offer> };
    "ldp-release" UnsolicitedRelease { status: Option<StatusCode>, offer: Option<Offer> };

    // Only the registry handles these.
    "route-changed" RouteChanged { route: Option<Rc<ResolvedRoute>> };
    /// Sessions or the configuration have changed after the epoch `since`.
    "catch-up" CatchUp { since: Epoch, route: Option<Rc<ResolvedRoute>> };
    /// Unsolicited sessions that came after the epoch `since` have yet to be offered the label.
    "peers-joined" PeersJoined { since: Epoch };
    "offers-changed" OffersChanged { rerouted: bool };
    /// Blocks in RESOURCE_AWAITED may be able to get a label now.
    "label-available" LabelAvailable {};
    /// A Label Request for all FECs of this one's family.
    "wildcard-request" WildcardRequest { request: Request };
    /// The FEC has no route, but plain IP has another way for its packets.
    "reachable-by-ip" ReachableByIp {};
    /// The operator asks for an LSP that starts here, and says whether it is pinned. None ends it.
    "configure-lsp" ConfigureLsp { pinned: Option<bool> };
}
