//! On-demand LSPs whose next hop is unsolicited. They are members of the FEC's unsolicited
//! downstream block, as they would be of a merging one (RFC 7032 4.1).

use super::bindings::Bindings;
use crate::lsp::prefix::prelude::*;

struct Served {
    member: Member,
    pinned: bool,
    /// The path that the member was last sent, or None while it waits for its first.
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
        self.remove(add.membership.id);
        self.0.push(Served {
            member: add.into(),
            pinned: add.origin.is_pinned(),
            path: None,
        });
    }

    pub fn remove(&mut self, id: MembershipId) {
        self.0.retain(|served| served.member.membership.id != id);
    }

    /// Tells each member what has changed for it. Until a new next hop has given a label, a member
    /// stays on the old one's, so that its repair makes before it breaks.
    pub fn serve(&mut self, out_set: &Path, bindings: &Bindings, ctx: &mut Context) {
        let labelled = ctx.route().and_then(|route| {
            let mut hops = route.hops.iter().filter(|hop| hop.is_unsolicited());
            hops.find(|hop| bindings.of_peer(hop.session, ctx.peers()).is_some())
                .cloned()
        });
        self.0.retain_mut(|served| {
            let membership = &mut served.member.membership;
            // A next hop that has restarted has a new session, though the path is as it was.
            let session = ctx.peers().successor_of(membership.hop.session);
            let has_restarted = session != membership.hop.session;
            if has_restarted {
                let next_hop = membership.hop.next_hop.clone();
                membership.hop = Rc::new(PeerHop {
                    session,
                    next_hop,
                    ..*membership.hop
                });
            }
            let path = match &labelled {
                Some(hop) if !served.pinned || served.path.is_none() => {
                    membership.hop = hop.clone();
                    if served.pinned {
                        bindings.via(hop, ctx.peers())
                    } else {
                        Some(out_set.clone())
                    }
                }
                _ => bindings.via(&membership.hop, ctx.peers()),
            };
            // Without a route, only a member that has no label yet is refused. A member with a
            // label is repaired, and its trigger block limits the wait for a route.
            if ctx.route().is_none() && served.path.is_none()
                || path.is_none() && ctx.peers().is_lost_downstream(membership.hop.session)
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
