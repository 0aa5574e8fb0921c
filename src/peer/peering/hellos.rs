//! The way of a Hello: from its checks to its adjacency, and out of a channel (RFC 5036 3.5.2.1).

use std::net::IpAddr;

use tracing::{info, warn};

use super::Peering;
use crate::net::Arrival;
use crate::peer::adjacencies::{ReceivedHello, Rejection, Role};
use crate::peer::env::{Env, OutgoingHello, Timer, password};
use crate::peer::failure::{Cause, Failure};
use crate::peer::ids::{ChannelId, SessionKey};
use crate::peer::neighbors::{Neighbor, Rediscovery};
use crate::peer::protection;
use crate::wire::{Family, Hello, LdpId, StatusCode};

impl Peering {
    pub fn receive_hello(&mut self, datagram: &[u8], arrival: Arrival, env: &mut Env) {
        let mut channel = self.adjacencies.link_of(arrival);
        let mut sender = None;
        let outcome = ReceivedHello::parse(datagram, arrival).and_then(|received| {
            sender = Some(received.peer);
            if received.hello.targeted {
                channel = Some(ChannelId::Target(arrival.source));
            }
            self.accept_hello(channel.ok_or(Rejection::NoInterface)?, &received, env)
        });
        let Err(why) = outcome else {
            return;
        };
        (self.rejections).count(channel, arrival.source, &why, &self.adjacencies, env);
        if let (Some(id), Some(peer), Some(cause)) = (channel, sender, why.cause()) {
            let key = self.adjacencies.key(id, peer);
            if !(matches!(why, Rejection::NotPermitted(_)) && protection::has_run_out(key, env)) {
                env.directory.record_refusal(key, &why.as_failure(cause));
            }
        }
    }

    fn accept_hello(
        &mut self,
        id: ChannelId,
        received: &ReceivedHello,
        env: &mut Env,
    ) -> Result<(), Rejection> {
        let key = self.adjacencies.key(id, received.peer);
        let is_target =
            (self.adjacencies.channel(id)).is_some_and(|it| it.role() == Role::Initiator);
        received.check_scope()?;
        received.check_sender(is_target, self.would_protect(id, key, env), &env.config)?;
        received.check_transport_address()?;
        self.claim_transport_address(id, key, received.transport_address, env)?;
        if let Some(neighbor) = self.neighbors.get_mut(key) {
            neighbor.confirm(id, received, &self.adjacencies, env)?;
        }
        self.check_preference(id, key, received, env)?;
        if self.adjacencies.get(id, key.peer).is_none() {
            self.start_adjacency(id, key, received, env)?;
        }
        if let Some(changes) = self.adjacencies.refresh(id, received, env)
            && let Some(neighbor) = self.neighbors.get_mut(key)
        {
            if changes.sequence_number {
                neighbor.note_reconfigured(env);
            }
            if changes.offer || neighbor.is_due_for_review(&self.adjacencies, env) {
                self.reevaluate(key, None, env);
            }
        }
        Ok(())
    }

    /// Whether session protection is about to ask this target for Hellos. The peer may ask for its
    /// protection a moment before we ask for ours.
    fn would_protect(&self, id: ChannelId, key: SessionKey, env: &Env) -> bool {
        let address = || self.adjacencies.transport_address(key, id.family());
        protection::duration(key, &env.config).is_some()
            && address().map(ChannelId::Target) == Some(id)
            && (self.neighbors.get(key)).is_some_and(|it| it.has_link(&self.adjacencies))
    }

    /// A label space has one transport address in each family (RFC 7552 4). The address may move,
    /// but Hellos are not signed, so a Hello cannot end an operational session by saying so.
    fn claim_transport_address(
        &mut self,
        id: ChannelId,
        key: SessionKey,
        address: IpAddr,
        env: &mut Env,
    ) -> Result<(), Rejection> {
        if self.addresses.contains(&address) {
            return Err(Rejection::OwnTransportAddress(address));
        }
        if password(&env.config, key.peer).is_some() && self.listener.is_unkeyed(address) {
            self.take_from_unkeyed(address, key.peer, env);
        }
        if (self.listener).clashes(address, password(&env.config, key.peer)) {
            return Err(Rejection::TakenTransportAddress(address));
        }
        let other = |this: &Self| {
            (this.adjacencies.transport_address(key, id.family())).filter(|&it| it != address)
        };
        if other(self).is_some() && !self.neighbors.is_operational(key) {
            let text = format!("its transport address moved to {address}");
            self.end_adjacency(
                id,
                key.peer,
                &Cause::TransportAddressClash.because(text),
                env,
            );
        }
        other(self).map_or(Ok(()), |it| {
            Err(Rejection::SecondTransportAddress(address, it))
        })
    }

    /// Anyone can name an address in a Hello. Neighbors that have neither a key nor a session give
    /// their address up to a `claimant` that has a key.
    fn take_from_unkeyed(&mut self, address: IpAddr, claimant: LdpId, env: &mut Env) {
        let holds = |&key: &_| {
            self.adjacencies.transport_address(key, Family::of(address)) == Some(address)
        };
        let holders = Vec::from_iter(self.neighbors.iter().map(Neighbor::key).filter(holds));
        if !holders
            .iter()
            .any(|&key| self.neighbors.is_operational(key))
        {
            let failure = Cause::TransportAddressClash.because(format!(
                "its transport address {address} is claimed by {claimant}, which has a password"
            ));
            for key in holders {
                self.end_adjacencies(key, &failure, env);
            }
        }
    }

    /// Checks a Hello's transport preference (RFC 7552 6.1.1). It does not matter if we reach the
    /// peer in only one family.
    fn check_preference(
        &mut self,
        id: ChannelId,
        key: SessionKey,
        received: &ReceivedHello,
        env: &mut Env,
    ) -> Result<(), Rejection> {
        let Some(theirs) = received.hello.dual_stack else {
            return Ok(());
        };
        self.adjacencies.note_announcer(id, key, theirs);
        let Some(ours) = self.policy(env).preference(key, id) else {
            return Ok(());
        };
        if !theirs.names(ours) {
            // The Hello refreshes no adjacency, and those that exist now allow no session.
            (self.adjacencies).update(key, |it| it.note_rejected_preference(theirs));
            self.reevaluate(key, None, env);
            // The peer may in turn be waiting for the preference that we have toward it.
            self.announce_capability(id, env);
            return Err(Rejection::Preference { theirs, ours });
        }
        if self.adjacencies.get(id, key.peer).is_none()
            && let Some(other) = self.policy(env).conflicting_peer(key, id, ours)
        {
            return Err(Rejection::SecondPreference(ours, other));
        }
        Ok(())
    }

    fn start_adjacency(
        &mut self,
        id: ChannelId,
        key: SessionKey,
        received: &ReceivedHello,
        env: &mut Env,
    ) -> Result<(), Rejection> {
        self.adjacencies.check_room(id, received, env)?;
        if (self.adjacencies.transport_address(key, id.family())).is_none() {
            let password = password(&env.config, key.peer).cloned();
            (self.listener).expect(received.transport_address, password.as_ref(), env)?;
        }
        (self.neighbors).expect_adjacency(id, received, &mut self.adjacencies, env);
        self.adjacencies.add(id, received, env);
        self.hasten_links(key, env);
        self.reevaluate(key, None, env);
        Ok(())
    }

    /// Ends an adjacency. The session ends with the last adjacency of its family (RFC 5036 2.5.5,
    /// RFC 7552 6.2).
    pub(super) fn end_adjacency(
        &mut self,
        id: ChannelId,
        peer: LdpId,
        why: &Failure,
        env: &mut Env,
    ) {
        let key = self.adjacencies.key(id, peer);
        let link = self.adjacencies.channel(id).and_then(|it| it.link(peer));
        let Some(last) = self.adjacencies.remove(id, peer, why, env) else {
            return;
        };
        self.hasten_links(key, env);
        if (self.adjacencies.transport_address(key, id.family())).is_none()
            && let Err(error) = self.listener.forget(last.transport_address, env)
        {
            warn!(%peer, "{error}");
        }
        let ending = why.clone().notifying(match why.cause {
            Cause::HoldExpired => StatusCode::HOLD_TIMER_EXPIRED,
            _ => StatusCode::SHUTDOWN,
        });
        if self.adjacencies.of(key).next().is_some() {
            self.reevaluate(key, Some(ending), env);
        } else {
            (self.neighbors).remove(
                key,
                last.sequence_number,
                ending,
                &mut self.adjacencies,
                env,
            );
            self.end_protection(key, env);
        }
        let link = link.filter(|_| !self.neighbors.is_operational(key));
        self.neighbors.restart_helper().keep_link(key, id, link);
    }

    /// Ends all of a neighbor's adjacencies.
    pub(super) fn end_adjacencies(&mut self, key: SessionKey, why: &Failure, env: &mut Env) {
        for id in self.adjacencies.ids_of(key) {
            self.end_adjacency(id, key.peer, why, env);
        }
    }

    /// The links of a session decide where its labels are used, so their changes do not wait.
    fn hasten_links(&self, key: SessionKey, env: &mut Env) {
        if self.neighbors.session(key).is_some() {
            env.timers.cancel(Timer::LinksPause);
        }
    }

    pub(super) fn send_hello(&mut self, id: ChannelId, env: &mut Env) {
        let hello = self.policy(env).hello(id, self.sequence_number);
        if let Some(channel) = self.adjacencies.channel_mut(id) {
            channel.send(hello, env);
        }
    }

    /// Takes the result of an `Action::SendHello`.
    pub fn note_hello_result(&mut self, sent: &OutgoingHello, error: Option<String>) {
        if let Some(channel) = self.adjacencies.channel_mut(sent.channel) {
            channel.note_result(sent.is_joined, error);
        }
    }

    /// Sends Hellos early on an interface or target whose Dual-Stack capability has changed.
    pub(super) fn announce_capability(&self, id: ChannelId, env: &mut Env) {
        let capability = self.policy(env).capability(id);
        for channel in self.adjacencies.siblings(id) {
            channel.sender().announce(capability, env);
        }
    }

    /// Makes a peer forget us, if that may bring its session up. See [`Rediscovery`].
    pub(super) fn rediscover(&mut self, key: SessionKey, env: &mut Env) {
        let neighbor = self.neighbors.get_mut(key);
        if !neighbor.is_some_and(|it| it.take_rediscovery(&self.adjacencies, env)) {
            return;
        }
        info!(peer = %key.peer, "Hellos pause, so that the peer discovers us afresh");
        let hold_time = Rediscovery::SHORT_HOLD;
        for id in self.adjacencies.ids_of(key) {
            let hello = self.policy(env).hello(id, self.sequence_number);
            if let Some(channel) = self.adjacencies.channel_mut(id) {
                channel.send(hello.map(|hello| Hello { hold_time, ..hello }), env);
                channel.sender_mut().pause(Rediscovery::SILENCE, env);
            }
        }
    }
}
