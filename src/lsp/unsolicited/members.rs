//! On-demand LSPs whose next hop is unsolicited. They are members of the FEC's unsolicited
//! downstream block, as they would be of a merging one (RFC 7032 4.1).

use std::rc::Rc;

use super::bindings::Bindings;
use crate::lsp::attributes::Path;
use crate::lsp::context::Context;
use crate::lsp::mail::AddUpstream;
use crate::lsp::merge::{Member, MembershipId};
use crate::lsp::on_demand::Cause;
use crate::lsp::peers::SessionId;
use crate::lsp::route::PeerHop;

struct Served {
    member: Member,
    pinned: bool,
    /// What it was last told. None while it waits.
    path: Option<Path>,
}

#[derive(Default)]
pub struct Members(Vec<Served>);

impl Members {
    pub fn iter(&self) -> impl Iterator<Item = &Member> {
        self.0.iter().map(|served| &served.member)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn add(&mut self, add: &AddUpstream) {
        self.remove(add.join.token);
        self.0.push(Served {
            member: add.into(),
            pinned: add.origin.is_pinned(),
            path: None,
        });
    }

    pub fn remove(&mut self, token: MembershipId) {
        self.0.retain(|served| served.member.join.token != token);
    }

    pub fn use_label_of(&self, session: SessionId) -> bool {
        self.iter().any(|member| member.join.hop.session == session)
    }

    /// Tells each member what has changed for it. Until a new next hop has given a label, a member
    /// stays on the old one's, so that its repair makes before it breaks.
    pub fn serve(&mut self, out_set: &Path, bindings: &Bindings, ctx: &mut Context) {
        let labelled = ctx.route().and_then(|route| {
            let mut hops = route.hops.iter().filter(|hop| hop.is_unsolicited());
            hops.find(|hop| bindings.of_peer(hop.session, &ctx.peers).is_some())
                .cloned()
        });
        self.0.retain_mut(|served| {
            let join = &mut served.member.join;
            // A next hop that has restarted has a new session, though the path is as it was.
            let session = ctx.peers.successor_of(join.hop.session);
            let has_restarted = session != join.hop.session;
            if has_restarted {
                let next_hop = join.hop.next_hop.clone();
                join.hop = Rc::new(PeerHop {
                    session,
                    next_hop,
                    ..*join.hop
                });
            }
            let path = match &labelled {
                Some(hop) if !served.pinned || served.path.is_none() => {
                    join.hop = hop.clone();
                    if served.pinned {
                        bindings.via(hop, &ctx.peers)
                    } else {
                        Some(out_set.clone())
                    }
                }
                _ => bindings.via(&join.hop, &ctx.peers),
            };
            // A member that has its label waits a moment for a route, by a timer of its own.
            if ctx.route().is_none() && served.path.is_none()
                || path.is_none() && ctx.peers.is_lost_downstream(join.hop.session)
            {
                served.member.refuse(Cause::NoRoute, ctx);
                return false;
            }
            match (path, &served.path) {
                (None, None) => {}
                (None, Some(_)) => {
                    served.member.withdraw(ctx);
                    return false;
                }
                (Some(path), Some(told)) if path == *told && !has_restarted => {}
                (Some(path), _) => served.member.map(served.path.insert(path).clone(), ctx),
            }
            true
        });
    }
}
