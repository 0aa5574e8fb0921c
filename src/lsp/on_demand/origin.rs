//! What an LSP was asked for, and where the route says that it must go.

use crate::lsp::context::Context;
use crate::lsp::peers::SessionId;
use crate::lsp::route::{Hop, PeerHop};
use crate::wire::{Attributes, StatusCode};

/// Why an LSP cannot be had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    NoRoute,
    Loop,
    NoLabelHere,
    NoLabelDownstream,
}

impl Cause {
    pub fn of_notification(code: StatusCode) -> Self {
        match code {
            StatusCode::LOOP_DETECTED => Self::Loop,
            StatusCode::NO_LABEL_RESOURCES => Self::NoLabelDownstream,
            _ => Self::NoRoute,
        }
    }

    /// No Label Resources would stop the peer asking for any FEC, so only our own shortage is
    /// reported as one (RFC 5036 3.5.8.1).
    pub fn status(self) -> StatusCode {
        match self {
            Self::NoRoute | Self::NoLabelDownstream => StatusCode::NO_ROUTE,
            Self::Loop => StatusCode::LOOP_DETECTED,
            Self::NoLabelHere => StatusCode::NO_LABEL_RESOURCES,
        }
    }
}

#[derive(Clone, Debug)]
pub enum Origin {
    /// The LSP starts here. A pinned one keeps its path when the route changes (RFC 3215 2.1).
    Ingress { pinned: bool },
    /// A peer's Label Request.
    Transit {
        session: SessionId,
        attributes: Attributes,
    },
}

#[derive(Debug, PartialEq, Eq)]
pub enum NextStep {
    Egress,
    Via(Hop),
    Closed(Cause),
}

impl Origin {
    pub fn is_pinned(&self) -> bool {
        matches!(self, Self::Ingress { pinned: true })
    }

    /// LRq.1 to LRq.3. Of equal next hops, `current` is kept if it may be, and else the first.
    pub fn way(&self, current: Option<&Hop>, ctx: &Context) -> NextStep {
        let Some(route) = ctx.route() else {
            return NextStep::Closed(Cause::NoRoute);
        };
        if route.egress {
            return NextStep::Egress;
        }
        if matches!(self, Self::Transit { session, .. } if ctx.is_next_hop(*session)) {
            return NextStep::Closed(Cause::Loop);
        }
        // Merged LSPs all take the first, so that they do merge; unsolicited hops serve as one.
        let kept = current.filter(|hop| !ctx.merges() || hop.is_unsolicited());
        let kept = kept.and_then(|current| {
            let same = route.hops.iter().find(|hop| *hop == current);
            same.or_else(|| route.hop_of(current.session))
        });
        match kept.or(route.hops.first()) {
            None => NextStep::Closed(Cause::NoRoute),
            Some(hop) if self.request_attributes(hop, ctx).is_none() => {
                NextStep::Closed(Cause::Loop)
            }
            Some(hop) => NextStep::Via(hop.clone()),
        }
    }

    /// None if the request may go no further.
    pub fn request_attributes(&self, hop: &PeerHop, ctx: &Context) -> Option<Attributes> {
        let received = match self {
            Self::Ingress { .. } => None,
            Self::Transit { attributes, .. } => Some(attributes),
        };
        let peer = ctx.peers.get(hop.session);
        ctx.loops.for_request(received, peer).ok()
    }
}
