//! One neighbor: a pair of label spaces with at least one adjacency, which should have a session.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use getset::{CopyGetters, Getters};
use tokio::time::Instant;
use tracing::info;

use super::attempts::Attempts;
use super::gtsm::{Conditions, Gtsm, Verdict};
use super::transport::{self, Choice, Heard, Transport};
use super::{Adjacencies, Cause, ChannelId, ChannelIds, Command, ConnectionId, Ending, Env};
use super::{Established, Failure, PeerMeters, Proposal, ReceivedHello, SessionKey, Stack, Stall};
use super::{Timer, TransportInfo, password};
use crate::config::{Config, Merge};
use crate::peer::listener::Accepted;
use crate::peer::view::Protection;
use crate::wire::{Advertisement, Families, Family, LdpId, Preference, RestartTimers, StatusCode};

/// Duplicate address detection holds a new link-local address back for less than this.
const LINK_LOCAL_WAIT: Duration = Duration::from_secs(8);
/// How long a Hello that contradicts a session is remembered. Any usual Hello interval is shorter.
const CONFIRMATION_TIME: Duration = Duration::from_secs(60);
/// How long a neighbor is without a session before we try rediscovery, and between two tries.
const REDISCOVERY_WAIT: Duration = Duration::from_secs(15);
/// If this many tries have not brought a session, something else is wrong.
const MAX_REDISCOVERIES: u8 = 3;

#[derive(CopyGetters, Getters)]
pub struct Neighbor {
    #[getset(get_copy = "pub")]
    key: SessionKey,
    /// When the first adjacency began.
    #[getset(get_copy = "pub")]
    since: Instant,
    /// The combined settings of the interfaces and targets that lead to the neighbor.
    #[getset(get_copy = "pub")]
    stack: Stack,
    /// The Dual-Stack capability in the neighbor's Hellos.
    #[getset(get_copy = "pub")]
    announced: Option<Preference>,
    /// `None` while the adjacencies allow no session.
    #[getset(get_copy = "pub")]
    transport: Option<Transport>,
    /// The families whose addresses and labels the neighbor is sent.
    families: Families,
    #[getset(get = "pub")]
    attempts: Attempts,
    /// The advertisement mode that we last proposed.
    proposed_mode: Option<Advertisement>,
    /// The channels that the neighbor had when we last proposed a session.
    proposed_on: ChannelIds,
    #[getset(get = "pub")]
    gtsm: Gtsm,
    /// How often we have tried rediscovery since the last session.
    rediscoveries: u8,
    /// When a Hello last contradicted the operational session.
    last_contradiction: Option<Instant>,
}

impl Neighbor {
    pub(super) fn new(received: &ReceivedHello, meters: PeerMeters, env: &mut Env) -> Self {
        let key = received.key;
        env.start_timer(Timer::Rediscover(key), REDISCOVERY_WAIT);
        Self {
            key,
            since: env.now,
            stack: Stack::default(),
            announced: None,
            transport: None,
            families: Families::Only(received.channel.family()),
            attempts: Attempts::new(key, received.hello.sequence_number, meters, env),
            proposed_mode: None,
            proposed_on: ChannelIds::new(),
            gtsm: Gtsm::default(),
            rediscoveries: 0,
            last_contradiction: None,
        }
    }

    pub fn is_operational(&self) -> bool {
        self.attempts.is_operational()
    }

    /// The neighbor's end of the session's connection.
    pub fn remote(&self) -> Option<IpAddr> {
        self.transport.map(|transport| transport.remote)
    }

    /// Whether a channel has the family of the transport.
    pub fn runs_over(&self, id: ChannelId) -> bool {
        self.transport.map(Transport::family) == Some(id.family())
    }

    /// Whether the neighbor has a link adjacency in the family of its transport.
    pub fn has_link(&self, adjacencies: &Adjacencies) -> bool {
        (adjacencies.of(self.key)).any(|(it, _)| it.id().is_link() && self.runs_over(it.id()))
    }

    pub fn transport_info(&self, protection: Option<Protection>) -> TransportInfo {
        TransportInfo {
            address: self.remote(),
            families: self.transport.map(|_| self.families),
            gtsm: self.gtsm.is_enforced(),
            protection,
        }
    }

    /// Takes the stack and the peer's preference from the adjacencies. Returns whether either has
    /// changed.
    ///
    /// An operational session keeps the families of a link that it loses, because a peer such as
    /// FRR ignores Hellos whose Dual-Stack capability comes or goes.
    pub fn update_stack(&mut self, adjacencies: &Adjacencies) -> bool {
        let (old, mut heard) = ((self.stack, self.announced), adjacencies.of(self.key));
        let kept = Some(self.stack).filter(|_| self.is_operational());
        let stacks = heard.clone().map(|(channel, _)| channel.stack());
        self.stack = stacks.fold(kept.unwrap_or_default(), Stack::with);
        self.announced = heard.find_map(|(_, it)| it.dual_stack());
        (self.stack, self.announced) != old
    }

    /// Applies a new configuration to the families that the session keeps of its lost links.
    pub fn reconfigure_stack(&mut self, adjacencies: &Adjacencies, env: &Env) {
        self.stack = adjacencies.stack_under(&self.proposed_on, &env.config);
    }

    /// What the present adjacencies call for.
    pub fn choose_transport(&self, adjacencies: &Adjacencies, env: &Env) -> Choice {
        let heard = Vec::from_iter(adjacencies.of(self.key));
        self.choose_among(&heard, self.stack, &env.config)
    }

    fn choose_among(&self, heard: &Heard, stack: Stack, config: &Config) -> Choice {
        let preferred = stack.preferred(Some(self.key.peer.lsr), config);
        let in_use = self.transport.filter(|_| self.is_operational());
        transport::choose(heard, preferred, in_use.map(Transport::family), config)
    }

    /// Whether `choice` names another transport than the present one.
    pub fn is_moved_by(&self, choice: &Choice) -> bool {
        choice.as_ref().ok().map(|&(transport, _)| transport) != self.transport
    }

    /// Adopts a choice. If the transport moves, the caller has ended the present attempt.
    pub fn set_transport(&mut self, choice: Choice, env: &mut Env) {
        if self.is_moved_by(&choice) {
            self.transport = choice.as_ref().ok().map(|&(transport, _)| transport);
            (self.attempts).reschedule(self.transport.is_some_and(Transport::is_active), env);
        }
        match choice {
            Ok((_, families)) if families == self.families => {}
            Ok((_, families)) => {
                self.families = families;
                self.attempts.command(Command::Families(families), env);
            }
            // The other family's Hello is most likely on its way.
            Err(ending) if ending.failure.cause == Cause::NoHello => {
                env.ensure_timer(Timer::LinkLocal(self.key), LINK_LOCAL_WAIT);
            }
            Err(ending) => self.attempts.record_failure(&ending.failure, env),
        }
    }

    /// The links on which the neighbor has waited in vain for our IPv6 Hellos, because we have no
    /// link-local address there.
    pub fn links_without_ipv6(&self, adjacencies: &Adjacencies, now: Instant) -> Vec<ChannelId> {
        let waited = adjacencies.of(self.key).filter_map(|(channel, adjacency)| {
            let ipv6 = adjacencies.channel(channel.id().in_family(Family::Ipv6)?)?;
            let is_late = now >= adjacency.since() + LINK_LOCAL_WAIT;
            (is_late && ipv6.sender().path().is_none()).then_some(channel.id())
        });
        waited.filter(|_| self.transport.is_none()).collect()
    }

    /// Whether a Hello that changes nothing is still a reason to re-evaluate the neighbor: it may
    /// prove that the two families disagree, or the route may be due for a check.
    pub fn is_due_for_review(&self, adjacencies: &Adjacencies, env: &Env) -> bool {
        let may_disagree = env.config.families == Families::Both && self.transport.is_some();
        (may_disagree && transport::families_disagree(&Vec::from_iter(adjacencies.of(self.key))))
            || self.gtsm.is_route_check_due(env.now)
    }

    /// Whether an adjacency on one more channel calls for another mode than the session has. An
    /// interface's own advertisement mode applies whichever adjacency came first.
    pub fn is_mode_changed_by(&self, id: ChannelId, adjacencies: &Adjacencies, env: &Env) -> bool {
        let ids = &adjacencies.ids_of(self.key) | &[id].into();
        let mode = || self.propose(&ids, adjacencies, &env.config).advertisement;
        self.attempts.session().is_some() && self.proposed_mode != Some(mode())
    }

    /// Whether to believe a Hello. Hellos are not signed, so the first that would end or narrow a
    /// signed session is not believed (RFC 5036 5.1). A peer that has really changed says so again.
    pub fn believes(&mut self, new: &ReceivedHello, adjacencies: &Adjacencies, env: &Env) -> bool {
        if !self.is_operational() || password(&env.config, self.key.peer).is_none() {
            return true;
        }
        let (id, theirs) = (new.channel, new.hello.dual_stack);
        let is_dual = self.stack.with(adjacencies.stack(id)).is_dual();
        let contradicts = match adjacencies.get(id, self.key.peer) {
            Some(adjacency) => is_dual && theirs != adjacency.dual_stack(),
            None => {
                let is_noncompliant = theirs.is_none() && !self.runs_over(id);
                (is_dual && (theirs != self.announced || is_noncompliant))
                    || self.is_mode_changed_by(id, adjacencies, env)
            }
        };
        let is_recent = |last| env.now < last + CONFIRMATION_TIME;
        !contradicts || (self.last_contradiction.replace(env.now)).is_some_and(is_recent)
    }

    /// Why the neighbor must start over if the configuration changes from `old` to `new`. `stays`
    /// tells which channels survive the change.
    pub fn reset_reason(
        &self,
        stays: impl Fn(ChannelId) -> bool,
        adjacencies: &Adjacencies,
        old: &Config,
        new: &Config,
    ) -> Option<&'static str> {
        let key = self.key;
        let staying = Vec::from_iter(adjacencies.of(key).filter(|(it, _)| stays(it.id())));
        // A link that is only down still gives the mode. A link that this reload removes does not.
        let mut known = &adjacencies.ids_of(key) | &self.proposed_on;
        known.retain(|&id| stays(id));
        let mut proposed = self.propose(&known, adjacencies, old);
        proposed.advertisement = self.proposed_mode.unwrap_or(proposed.advertisement);
        let choice = self.choose_among(&staying, adjacencies.stack_under(&known, new), new);
        let is_renumbered = |it: Transport| new.transport(it.family()) != Some(it.local);
        Some(if self.transport.is_some_and(is_renumbered) {
            "our transport address changes"
        } else if staying.is_empty() {
            "the interface or target of its last adjacency changes"
        } else if self.transport.is_some() && self.is_moved_by(&choice) {
            "the family of its transport changes"
        } else if self.is_reset_by_key(adjacencies, old, new) {
            "its password changes"
        } else if new.discovery.require_password && password(new, key.peer).is_none() {
            "it has no password, and one is required"
        } else if proposed != self.propose(&known, adjacencies, new) {
            "a negotiated parameter changes"
        } else if old.labels.retention != new.labels.retention {
            "the retention mode changes"
        } else {
            return None;
        })
    }

    /// An operational session can move from one key to another. It cannot gain or lose a key.
    fn is_reset_by_key(&self, adjacencies: &Adjacencies, old: &Config, new: &Config) -> bool {
        let peer = self.key.peer;
        let [before, after] = [old, new].map(|config| password(config, peer));
        let can_move = self.is_operational() && before.is_some() && after.is_some();
        // Keys are installed by address, and this one may be the LSR Id of another `[[neighbor]]`.
        let is_address_rekeyed = match adjacencies.transport_address(self.key, Family::Ipv4) {
            Some(IpAddr::V4(lsr)) if lsr != peer.lsr => {
                let [before, after] = [old, new].map(|it| it.neighbor(lsr).and(it.password(lsr)));
                before != after
            }
            _ => false,
        };
        (before != after && !can_move) || is_address_rekeyed
    }

    /// Sends our Hellos, and has the connection follow them. A peer that has not heard a Hello
    /// would reject the connection.
    pub fn prepare_connect(&self, adjacencies: &Adjacencies, env: &mut Env) {
        let hellos = (adjacencies.of(self.key)).map(|(it, _)| it.sender().send_soon(env));
        if let Some(first) = hellos.min() {
            env.timers.set(Timer::Connect(self.key), first);
        }
    }

    pub fn connect(&mut self, id: ConnectionId, env: &mut Env) {
        if let Some(transport) = self.transport {
            let gtsm = self.gtsm.begin_enforcing(env);

            self.attempts.connect(id, transport, gtsm, env);
        }
    }

    /// Explains why there is no connection. `error` is that of our own attempt, if we made one.
    pub fn diagnose(
        &self,
        error: Option<&io::Error>,
        adjacencies: &Adjacencies,
        env: &Env,
    ) -> Failure {
        match self.choose_transport(adjacencies, env) {
            Ok((transport, _)) => transport.diagnose(self.key.peer, error, env),
            Err(ending) => ending.failure,
        }
    }

    /// Why an accepted connection cannot become the session now (RFC 5036 2.5.3).
    pub fn refusal(&self, new: &Accepted, adjacencies: &Adjacencies, env: &Env) -> Option<Ending> {
        let source = new.source;
        let text = match self.choose_transport(adjacencies, env) {
            Err(ending) if ending.failure.cause == Cause::NoHello => ending.failure.text,
            Err(ending) => return Some(ending),
            Ok((Transport { remote, .. }, _)) if remote != source => {
                format!("it connected from {source}, but its Hellos name {remote}")
            }
            Ok((transport, _)) if transport.is_active() => {
                format!("it connected from {source}, but the higher address is ours")
            }
            Ok(_) if self.is_operational() => {
                let failure = Cause::RejectedByUs.because("it already has a session");
                return Some(failure.notifying(StatusCode::SHUTDOWN));
            }
            // All neighbors share the listener, so GTSM can judge a handshake only afterwards.
            Ok(_) if self.gtsm.is_enforced() && !new.is_direct => {
                return Some(Cause::NoConnection.because_of_gtsm().silently());
            }
            Ok(_) => return None,
        };
        Some(Ending::no_hello(text))
    }

    /// What `config` proposes for a session on these channels. Of several interfaces, the first in
    /// the configuration gives its settings.
    fn propose(&self, on: &ChannelIds, adjacencies: &Adjacencies, config: &Config) -> Proposal {
        let interface = adjacencies.first_interface(on, config);
        let own = config.neighbor(self.key.peer.lsr);
        let keepalive = own.map_or(config.timers.keepalive, |own| own.keepalive);
        let (lsr, space) = (config.router_id, self.key.space);
        Proposal {
            local: LdpId { lsr, space },
            peer: self.key.peer,
            keepalive_time: keepalive.as_secs().try_into().unwrap_or(u16::MAX),
            advertisement: interface.map_or(config.labels.advertisement, |it| it.advertisement),
            end_of_lib_time: config.timers.end_of_lib,
            merges: !matches!(config.labels.merge, Merge::No),
            path_vector_limit: (config.labels.loop_detection).then_some(config.labels.max_hops),
            circuits: interface.and_then(|interface| interface.circuits.clone()),
        }
    }

    /// Makes a connection the session, and has it start the initialization.
    pub fn admit(
        &mut self,
        id: ConnectionId,
        restart: Option<RestartTimers>,
        adjacencies: &Adjacencies,
        env: &mut Env,
    ) {
        self.proposed_on = adjacencies.ids_of(self.key);
        let proposal = self.propose(&self.proposed_on, adjacencies, &env.config);
        self.proposed_mode = Some(proposal.advertisement);
        let gtsm = self.gtsm.begin_enforcing(env);
        env.command(id, Command::Gtsm(gtsm));
        env.command(id, Command::Families(self.families));
        let meters = self.attempts.admit(id, env);
        env.command(id, Command::Admit(proposal, restart, meters));
    }

    pub fn establish(&mut self, id: ConnectionId, session: Established, env: &Env) {
        self.attempts.establish(id, session, env);
    }

    pub fn note_labels_installed(&mut self, now: Instant) {
        self.attempts.note_labels_installed(now);
    }

    /// Ends the session or the attempt at one. Adds to `failure` what GTSM or a stall explains.
    pub fn end_attempt(&mut self, failure: &mut Failure, env: &mut Env) {
        use Cause::*;
        let is_silence = matches!(failure.cause, TransportUnreachable | KeepaliveExpired);
        // On an operational session, drops of the peer's own segments would have led to a waiver.
        if is_silence && !self.is_operational() && self.gtsm.has_dropped(env) {
            *failure = failure.cause.because_of_gtsm();
        }
        // Either end's KeepAlive timer may be the one that ends a stall.
        if let KeepaliveExpired | ClosedByPeer = failure.cause
            && let Some(stall) = env.directory.stall(self.key, env.now)
        {
            failure.text += &format!("; {stall}");
        }
        if self.is_operational() {
            self.rediscoveries = 0;
            env.start_timer(Timer::Rediscover(self.key), REDISCOVERY_WAIT);
        }
        self.attempts.end(failure, env);
    }

    /// Notes that the configuration has changed at either end.
    pub fn note_reconfigured(&mut self, env: &mut Env) {
        self.attempts.note_reconfigured(env);
    }

    /// Handles the rediscovery timer. Returns whether to make the peer forget us now.
    pub fn take_rediscovery(&mut self, adjacencies: &Adjacencies, env: &mut Env) -> bool {
        if self.is_operational() || self.rediscoveries >= MAX_REDISCOVERIES {
            return false;
        }
        env.start_timer(Timer::Rediscover(self.key), REDISCOVERY_WAIT);
        let channels = || adjacencies.of(self.key).map(|(channel, _)| channel);
        let may_seem_single_stack = self.stack.is_dual()
            && self.announced.is_some()
            && channels().any(|it| !it.stack().is_dual());
        // Silence on a shared link would cost its other peers their adjacencies.
        let is_alone = channels().all(|it| it.adjacencies().len() == 1);
        let may_help = is_alone && (self.gtsm.is_waived() || may_seem_single_stack);
        self.rediscoveries += u8::from(may_help);
        may_help
    }

    pub fn update_gtsm(&mut self, new: Conditions, adjacencies: &Adjacencies, env: &mut Env) {
        let before = self.gtsm;
        let needs_probe = self.gtsm.update(new, env.now);
        self.apply_gtsm(before, adjacencies, env);
        if needs_probe {
            self.attempts.command(Command::Probe, env);
        }
    }

    /// Waives our GTSM if it causes a stall. If the peer's GTSM does, returns why the session must
    /// end.
    pub fn judge_stall(
        &mut self,
        stall: Stall,
        adjacencies: &Adjacencies,
        env: &mut Env,
    ) -> Option<Ending> {
        let (before, verdict) = (self.gtsm, self.gtsm.judge(stall, env));
        if verdict == Verdict::Waive {
            self.gtsm.waive(env.now);
            self.apply_gtsm(before, adjacencies, env);
        }
        let text = "the route between us began to cross a router, \
                    and the peer's GTSM most likely drops our segments";
        let failure = Cause::RouteNotDirect.because(text);
        (verdict == Verdict::EndSession).then(|| failure.notifying(StatusCode::SHUTDOWN))
    }

    /// Applies a change of GTSM, on the connection and in our Hellos.
    fn apply_gtsm(&mut self, before: Gtsm, adjacencies: &Adjacencies, env: &mut Env) {
        if self.gtsm.is_enforced() != before.is_enforced() {
            self.attempts.reconnect(env);
            if let Some(id) = self.attempts.session() {
                let is_enforced = self.gtsm.begin_enforcing(env);
                env.command(id, Command::Gtsm(is_enforced));
                if is_enforced {
                    env.command(id, Command::Probe);
                }
            }
        }
        if self.gtsm.is_waived() != before.is_waived() {
            let peer = self.key.peer;
            match self.gtsm.is_waived() {
                true => info!(%peer, "GTSM is waived, since the route is not direct"),
                false => info!(%peer, "GTSM is not waived any more"),
            }
            for (channel, _) in adjacencies.of(self.key) {
                channel.sender().send_soon(env);
            }
        }
    }
}
