//! The messages that registries and control blocks exchange, named as RFC 3215 names its events.

use std::rc::Rc;

use super::actor::{ActorId, Address};
use super::attributes::Path;
use super::merge::{Membership, MembershipId};
use super::non_merge::Lsp;
use super::on_demand::{Cause, Origin, UpstreamSide};
use super::peers::{Epoch, SessionId};
use super::route::{Hop, Route};
use crate::switch::{EntryFailure, LocalLabel};
use crate::wire::{Attributes, Label, StatusCode};

macro_rules! mail {
    ($($(#[$doc:meta])* $name:literal $message:ident $({ $($(#[$field_doc:meta])* $field:ident: $type:ty),* $(,)? })?;)*) => {
        $(
            mail!(@declare $(#[$doc])* $message $({ $($(#[$field_doc])* $field: $type),* })?);

            impl actix::Message for $message {
                type Result = ();
            }

            impl From<$message> for AnyMessage {
                fn from(message: $message) -> Self {
                    Self::$message(message)
                }
            }
        )*

        /// Any of the messages, as it waits in the queue.
        #[derive(Clone)]
        pub enum AnyMessage {
            $($message($message)),*
        }

        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum EventName {
            $($message),*
        }

        impl EventName {
            pub const COUNT: usize = [$($name),*].len();

            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$message => $name),*
                }
            }
        }

        impl AnyMessage {
            pub fn name(&self) -> EventName {
                match self {
                    $(Self::$message(_) => EventName::$message),*
                }
            }
        }
    };
    (@declare $(#[$doc:meta])* $message:ident) => {
        $(#[$doc])*
        #[derive(Clone)]
        pub struct $message;
    };
    (@declare $(#[$doc:meta])* $message:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty),* }) => {
        $(#[$doc])*
        #[derive(Clone)]
        pub struct $message {
            $($(#[$field_doc])* pub $field: $type),*
        }
    };
}

mail! {
    // From peers. The registry passes each to the blocks that it concerns.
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
    "upstream-lost" UpstreamLost;
    "downstream-lost" DownstreamLost { session: SessionId };

    // From routing. The route itself is in the context.
    "new-next-hop" NewNextHop;
    "next-hop-change" NextHopChange;
    "delete-fec" DeleteFec;

    // From the shard.
    "retry-timeout" RetryTimeout;
    "resource-available" ResourceAvailable;

    // From the switch. `from` is the entry's label, or None for the entry that imposes one.
    "entry-failed" EntryFailed { from: Option<LocalLabel>, failure: EntryFailure };
    /// The entry works again, or is no longer wanted.
    "failure-ended" FailureEnded { from: Option<LocalLabel> };

    // Between an LSP and whoever started it.
    "set-up" SetUp {
        /// The next hop that a trigger block wants. Otherwise the route decides.
        via: Option<Hop>,
    };
    "destroy" Destroy {
        /// The LSP that takes over the upstream side, at the end of a repair.
        successor: Option<Address<Lsp>>,
    };
    "lsp-up" LspUp { lsp: ActorId };
    "lsp-nak" LspNak { lsp: ActorId, cause: Cause };

    // At the end of a repair.
    "cross-connect" CrossConnect { upstream: Box<UpstreamSide> };
    "re-cross-connect" ReCrossConnect { trigger: ActorId, join: Membership };
    "repair-ended" RepairEnded {
        trigger: ActorId,
        /// The deadline passed. Otherwise the route came back.
        failed: bool,
    };

    // Between a downstream block and its members.
    /// With a token that the block knows, it moves that membership to the sender.
    "add-upstream" AddUpstream { member: ActorId, join: Membership, origin: Origin };
    "delete-upstream" DeleteUpstream { token: MembershipId };
    "downstream-mapping" DownstreamMapping { join: Membership, path: Path };
    "downstream-withdraw" DownstreamWithdraw { token: MembershipId };
    "downstream-nak" DownstreamNak { token: MembershipId, cause: Cause };

    // To unsolicited upstream blocks. What there is to advertise is in the context.
    "internal-mapping" InternalMapping { rerouted: bool };
    "internal-withdraw" InternalWithdraw;

    // For the registry alone.
    "route-changed" RouteChanged { route: Option<Rc<Route>> };
    /// After this epoch, sessions or the configuration changed, or next hops resolve differently.
    "resync" Resync { since: Epoch, route: Option<Rc<Route>> };
    /// A Label Request for this FEC among all of its family.
    "wildcard-request" WildcardRequest { request: Request };
    /// The FEC has no route, but plain IP has another way for its packets.
    "reachable-by-ip" ReachableByIp;
    "offer-changed" OfferChanged { rerouted: bool };
    /// Whether an LSP should start here, and if so whether it is pinned.
    "set-wanted" SetWanted { pinned: Option<bool> };
}
