//! Which family carries a neighbor's session, and which families the neighbor is told of
//! (RFC 7552 6, 7).
//!
//! Both follow from the adjacencies as they are now, so the order in which those came up does not
//! matter.

use std::io;
use std::net::IpAddr;

use super::{Adjacency, Cause, Channel, Ending, Env, Failure, Rejection, password};
use crate::config::Config;
use crate::wire::{Families, Family, LdpId, StatusCode};

/// The two ends of a session's TCP connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Transport {
    pub local: IpAddr,
    pub remote: IpAddr,
}

/// The transport and the families that a neighbor's adjacencies call for, or why they allow no
/// session.
pub type Choice = Result<(Transport, Families), Ending>;

/// Some of one neighbor's adjacencies, each with its channel.
pub type Heard<'a> = [(&'a Channel, &'a Adjacency)];

impl Transport {
    /// Whether we have the active role, and so connect (RFC 5036 2.5.2).
    pub fn is_active(self) -> bool {
        self.local > self.remote
    }

    pub fn family(self) -> Family {
        Family::of(self.remote)
    }

    /// Explains why there is no connection. `error` is that of our own attempt, if we made one.
    pub fn diagnose(self, peer: LdpId, error: Option<&io::Error>, env: &Env) -> Failure {
        let Self { local, remote } = self;
        if !env.host.owns(local) {
            let suffix = if local.is_ipv4() { "" } else { "-v6" };
            return Cause::TransportAddressNotLocal.because(format!(
                "our transport address {local} is on no interface; add it, \
                 or set `transport-address{suffix}`"
            ));
        }
        let hint = "check the routes between the transport addresses";
        let hint = match password(&env.config, peer) {
            Some(_) => format!("{hint}, and that both ends have the same password"),
            None => format!("{hint}, and whether it expects a password"),
        };
        let Some(error) = error else {
            return Cause::NoConnection.because(format!("{remote} does not connect; {hint}"));
        };
        Cause::TransportUnreachable.because(match error.kind() {
            io::ErrorKind::TimedOut => format!("{remote} does not answer; {hint}"),
            _ => format!("cannot connect to {remote}: {error}"),
        })
    }
}

/// Chooses a neighbor's transport. `ours` is our preference if we are dual-stack toward the
/// neighbor, and `up` is the family of its operational session.
pub fn choose(heard: &Heard, ours: Option<Family>, up: Option<Family>, config: &Config) -> Choice {
    let in_family = |family| heard.iter().find(|(it, _)| it.id().family() == family);
    let if_heard = |family: Option<Family>| family.filter(|&it| in_family(it).is_some());
    let first = heard.first().map(|(it, _)| it.id().family());
    let is_announced = heard.iter().any(|(_, it)| it.dual_stack().is_some());
    let only = |family| (family, Families::Only(family));
    let (family, families) = match ours {
        None => only(first.unwrap_or(Family::Ipv4)),
        Some(preferred) => match sole_family(heard, preferred)? {
            Some(theirs) => only(theirs),
            None if is_announced => (preferred, Families::Both),
            None => only((if_heard(up).or(if_heard(ours)).or(first)).unwrap_or(preferred)),
        },
    };
    // An operational session stays in its family while that has an adjacency (RFC 7552 6.2).
    let family = if_heard(up).unwrap_or(family);
    let remote = in_family(family).map(|(_, it)| it.latest().transport_address);
    let Some((local, remote)) = config.transport(family).zip(remote) else {
        let text =
            format!("the session is to run over {family}, and there is no {family} adjacency");
        return Err(Cause::NoHello.because(text).notifying(StatusCode::SHUTDOWN));
    };
    Ok((Transport { local, remote }, families))
}

/// Applies RFC 7552 6.1.1 to a peer toward which we are dual-stack. Returns the peer's family if it
/// declares itself single-stack, and an error if its Hellos allow no session.
fn sole_family(heard: &Heard, ours: Family) -> Result<Option<Family>, Ending> {
    let mut announced = heard.iter().filter_map(|(_, it)| it.dual_stack());
    if let Some(theirs) = announced.find(|theirs| !theirs.names(ours)) {
        let failure = Rejection::Preference { theirs, ours }.as_failure(Cause::HelloRejected);
        return Err(failure.notifying(StatusCode::TRANSPORT_CONNECTION_MISMATCH));
    }
    // While a peer changes over, only some of its Hellos have the capability. The peer counts as
    // single-stack until all have it, or until the mixture proves to last.
    let text = match Families::of(single_stack(heard).map(|(family, _)| family)) {
        None => return Ok(None),
        Some(_) if families_disagree(heard) => {
            "its Hellos have the Dual-Stack capability in one family only"
        }
        Some(Families::Both) => "it sends IPv4 and IPv6 Hellos without the Dual-Stack capability",
        Some(Families::Only(family)) => return Ok(Some(family)),
    };
    let failure = Cause::RejectedByUs.because(text);
    Err(failure.notifying(StatusCode::DUAL_STACK_NONCOMPLIANCE))
}

/// The adjacencies on which the peer declares itself single-stack. A Hello on an interface or
/// target with one family does not count: the peer may not know yet that it reaches us in the other
/// too.
fn single_stack<'a>(heard: &Heard<'a>) -> impl Iterator<Item = (Family, &'a Adjacency)> {
    let on_dual = heard.iter().filter(|(it, _)| it.stack().is_dual());
    let lacking = on_dual.filter(|(_, it)| it.dual_stack().is_none());
    lacking.map(|&(channel, it)| (channel.id().family(), it))
}

/// Whether the peer's Hellos of one family keep having the Dual-Stack capability, while those of
/// the other keep omitting it (RFC 7552 6.1.1, 3a and 3b).
pub fn families_disagree(heard: &Heard) -> bool {
    single_stack(heard).any(|(family, single)| {
        let mut others = heard.iter().filter(|(it, _)| it.id().family() != family);
        others.any(|(_, other)| other.dual_stack().is_some() && single.has_overlapped(other))
    })
}
