//! Where an LSP comes from, and where the route says that it must go.

use crate::config::RepairScope;
use crate::lsp::prefix::prelude::*;

/// Why an LSP cannot be set up.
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

    /// Returns the cause as a trace gives it.
    pub fn text(self) -> &'static str {
        match self {
            Self::NoRoute => "no route to an egress",
            Self::Loop => "the path loops or is too long",
            Self::NoLabelHere => "no label is free",
            Self::NoLabelDownstream => "the next hop has no free label",
        }
    }

    /// Returns the status for the upstream peer. No Label Resources stops a peer from asking for
    /// any FEC, so it is sent only when this LSR itself has no label (RFC 5036 3.5.8.1).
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
    /// A peer has sent a Label Request.
    Transit {
        session: SessionId,
        attributes: Attributes,
    },
}

/// What this LSR must do to set an LSP up.
pub enum NextStep {
    EndHere,
    Ask(Rc<PeerHop>),
    Refuse(Cause),
}

impl Origin {
    pub fn is_pinned(&self) -> bool {
        match self {
            Self::Ingress { pinned } => *pinned,
            Self::Transit { attributes, .. } => attributes.is_pinned(),
        }
    }

    /// Whether this LSR may look for another path for the LSP (RFC 3215 2.2.7, 2.3.4). Only its
    /// ingress may move a pinned LSP.
    pub fn is_repaired_here(&self, ctx: &Context) -> bool {
        matches!(self, Self::Ingress { .. })
            || !self.is_pinned() && ctx.config().labels.repair_scope == RepairScope::Local
    }

    /// Follows RFC 5036 steps LRq.1 to LRq.3. Among equal-cost next hops, the LSP keeps `current` if
    /// it may, and otherwise takes the first.
    pub fn next_step(&self, current: Option<&Rc<PeerHop>>, ctx: &Context) -> NextStep {
        let Some(route) = ctx.route() else {
            return NextStep::Refuse(Cause::NoRoute);
        };
        if route.egress {
            return NextStep::EndHere;
        }
        if matches!(self, Self::Transit { session, .. } if ctx.is_next_hop(*session)) {
            return NextStep::Refuse(Cause::Loop);
        }
        // Merging LSPs all take the first next hop, so that they do merge. Unsolicited next hops all
        // belong to one downstream block, so the choice among them does not matter. Only a repair
        // here could move an LSP without breaking it.
        let kept = current.filter(|hop| {
            !ctx.policy.merges() || hop.is_unsolicited() || !self.is_repaired_here(ctx)
        });
        let kept = kept.and_then(|current| {
            let same = route.hops.iter().find(|hop| *hop == current);
            same.or_else(|| route.hop_of(current.session))
        });
        match kept.or(route.hops.first()) {
            None => NextStep::Refuse(Cause::NoRoute),
            Some(hop) if self.request_attributes(hop, ctx).is_none() => {
                NextStep::Refuse(Cause::Loop)
            }
            Some(hop) => NextStep::Ask(hop.clone()),
        }
    }

    /// Returns None if the request would loop, or has come too far.
    pub fn request_attributes(&self, hop: &PeerHop, ctx: &Context) -> Option<Attributes> {
        let received = match self {
            Self::Ingress { .. } => None,
            Self::Transit { attributes, .. } => Some(attributes),
        };
        let peer = ctx.peers().get(hop.session);
        ctx.policy
            .loops
            .for_request(received, self.is_pinned(), peer)
            .ok()
    }
}
