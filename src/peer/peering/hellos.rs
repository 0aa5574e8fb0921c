//! The way of a Hello: from its checks to its adjacency, and out of a channel (RFC 5036 3.5.2.1).

use std::net::IpAddr;
use std::time::Duration;

use tracing::{info, warn};

use super::{Cause, ChannelId, Ending, Env, Failure, Neighbor, Peering, SessionKey, Timer};
use super::{igp_sync, password, protection};
use crate::net::Arrival;
use crate::peer::adjacencies::{Channel, Check, ReceivedHello, Rejection};
use crate::peer::env::OutgoingHello;
use crate::wire::{Family, Hello, LdpId, StatusCode};

/// In rediscovery, the hold time that we propose, in seconds. FRR ignores a Hello with less.
const REDISCOVERY_HOLD: u16 = 3;
const REDISCOVERY_SILENCE: Duration = Duration::from_secs(4);

impl Peering {
    pub fn receive_hello(&mut self, datagram: &[u8], arrival: Arrival, env: &mut Env) {
        let (channel, key, why) = match ReceivedHello::parse(datagram, arrival, &self.adjacencies) {
            Err(why) => (self.adjacencies.link_of(arrival), None, why),
            Ok(received) => match self.accept_hello(&received, env) {
                Ok(()) => return,
                Err(why) => (Some(received.channel), Some(received.key), why),
            },
        };
        let interface = self.adjacencies.name(channel);
        self.rejections
            .count(interface.clone(), arrival.source, &why, env);
        if let Some((key, cause)) = key.zip(why.cause())
            && !(matches!(why, Rejection::NotPermitted(_)) && protection::has_run_out(key, env))
        {
            env.directory.record_refusal(key, &why.as_failure(cause));
            if !self.neighbors.is_operational(key) {
                env.directory.record_interface(key, interface);
            }
        }
    }

    fn accept_hello(&mut self, received: &ReceivedHello, env: &mut Env) -> Check {
        let (id, key) = (received.channel, received.key);
        let role = self.adjacencies.channel(id).map(Channel::role);
        received.check_scope()?;
        received.check_sender(role, self.would_protect(id, key, env), &env.config)?;
        received.check_transport_address()?;
        self.claim_transport_address(received, env)?;
        let believes = |it: &mut Neighbor| it.believes(received, &self.adjacencies, env);
        if self.neighbors.update(key, believes) == Some(false) {
            return Err(Rejection::Unconfirmed);
        }
        self.check_preference(received, env)?;
        if self.adjacencies.get(id, key.peer).is_none() {
            self.start_adjacency(received, env)?;
        }
        if let Some(changes) = self.adjacencies.refresh(received, env) {
            if changes.sequence_number {
                self.neighbors.update(key, |it| it.note_reconfigured(env));
            }
            let is_due = |it: &Neighbor| it.is_due_for_review(&self.adjacencies, env);
            if changes.offer || self.neighbors.get(key).is_some_and(is_due) {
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
    fn claim_transport_address(&mut self, received: &ReceivedHello, env: &mut Env) -> Check {
        let (id, key, address) = (received.channel, received.key, received.transport_address);
        if self.addresses.contains(&address) {
            return Err(Rejection::OwnTransportAddress(address));
        }
        if password(&env.config, key.peer).is_some() && self.listener.is_unkeyed(address) {
            self.take_from_unkeyed(address, key.peer, env);
        }
        if (self.listener).clashes(address, password(&env.config, key.peer)) {
            return Err(Rejection::TakenTransportAddress(address));
        }
        let known = self.adjacencies.transport_address(key, id.family());
        if known.is_some_and(|it| it != address) && !self.neighbors.is_operational(key) {
            let text = format!("its transport address moved to {address}");
            let why = Cause::TransportAddressClash.because(text);
            self.end_adjacency(id, key.peer, &why, env);
        }
        match self.adjacencies.transport_address(key, id.family()) {
            Some(it) if it != address => Err(Rejection::SecondTransportAddress(address, it)),
            _ => Ok(()),
        }
    }

    /// Anyone can name an address in a Hello. Neighbors that have neither a key nor a session give
    /// their address up to a `claimant` that has a key.
    fn take_from_unkeyed(&mut self, address: IpAddr, claimant: LdpId, env: &mut Env) {
        let held = |key| self.adjacencies.transport_address(key, Family::of(address));
        let holders = self.neighbors.keys(|&key| held(key) == Some(address));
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
    fn check_preference(&mut self, received: &ReceivedHello, env: &mut Env) -> Check {
        let (id, key) = (received.channel, received.key);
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

    fn start_adjacency(&mut self, received: &ReceivedHello, env: &mut Env) -> Check {
        let (id, key) = (received.channel, received.key);
        self.adjacencies.check_room(received, env)?;
        if (self.adjacencies.transport_address(key, id.family())).is_none() {
            (self.listener).expect(received.transport_address, key.peer.lsr, env)?;
        }
        let neighbor = self.neighbors.get_or_add(received, env);
        if neighbor.is_mode_changed_by(id, &self.adjacencies, env) {
            let ending = Ending::shutdown("a new adjacency has another advertisement mode");
            self.sessions(env).end(key, ending);
        }
        self.adjacencies.add(received, env);
        self.hasten_links(key, env);
        self.reevaluate(key, None, env);
        Ok(())
    }

    /// Ends an adjacency. The session ends with the last adjacency of its family (RFC 5036 2.5.5,
    /// RFC 7552 6.2).
    pub fn end_adjacency(&mut self, id: ChannelId, peer: LdpId, why: &Failure, env: &mut Env) {
        let key = self.adjacencies.key(id, peer);
        let link = self.adjacencies.channel(id).and_then(|it| it.link(peer));
        let Some(last) = self.adjacencies.remove(id, peer, why, env) else {
            return;
        };
        self.hasten_links(key, env);
        if (self.adjacencies.transport_address(key, id.family())).is_none()
            && let Err(error) =
                (self.listener).forget(last.latest().transport_address, peer.lsr, env)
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
            // The back-off is saved, or a peer could shorten it by letting its adjacency lapse.
            let neighbor = (self.neighbors.get(key)).filter(|_| why.cause != Cause::LinkDown);
            let number = last.latest().hello.sequence_number;
            let backoff = neighbor.and_then(|it| it.attempts().save_backoff(number));
            self.sessions(env).end(key, ending);
            self.neighbors.remove(key, backoff, env);
            self.end_protection(key, env);
        }
        let link = link.filter(|_| !self.neighbors.is_operational(key));
        self.restart_helper.keep_link(key, id, link);
        igp_sync::review_soon(env);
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
            if channel.sender().announced() != capability {
                channel.sender().send_soon(env);
            }
        }
    }

    /// Rediscovery: makes a peer forget us, when something that it remembers keeps the session
    /// down.
    ///
    /// A peer whose GTSM drops our segments receives neither our Notification nor our SYN-ACK. FRR
    /// also keeps the transport family that it chose on our first Hello. Both faults last as long
    /// as the peer's adjacency. To end that, we propose a short hold time, and stay silent for
    /// longer.
    pub(super) fn rediscover(&mut self, key: SessionKey, env: &mut Env) {
        let is_due = |it: &mut Neighbor| it.take_rediscovery(&self.adjacencies, env);
        if self.neighbors.update(key, is_due) != Some(true) {
            return;
        }
        info!(peer = %key.peer, "Hellos pause, so that the peer discovers us afresh");
        let hold_time = REDISCOVERY_HOLD;
        for id in self.adjacencies.ids_of(key) {
            let hello = self.policy(env).hello(id, self.sequence_number);
            if let Some(channel) = self.adjacencies.channel_mut(id) {
                channel.send(hello.map(|hello| Hello { hold_time, ..hello }), env);
                channel.sender_mut().pause(REDISCOVERY_SILENCE, env);
            }
        }
    }
}
