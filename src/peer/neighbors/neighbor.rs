//! One neighbor: a pair of label spaces with at least one adjacency, which should have a session.

use std::collections::BTreeSet;
use std::io;
use std::net::IpAddr;
use std::time::Duration;

use tokio::time::Instant;
use tracing::info;

use super::attempts::Attempts;
use super::gtsm::{self, Conditions, Gtsm, Verdict};
use super::proposal::propose;
use super::rediscovery::Rediscovery;
use super::transport::{self, Choice, Transport};
use crate::config::Config;
use crate::peer::adjacencies::{Adjacencies, ReceivedHello, Rejection, Stack};
use crate::peer::directory::TransportInfo;
use crate::peer::env::{Env, Timer, password};
use crate::peer::failure::{Cause, Ending, Failure};
use crate::peer::ids::{ChannelId, ConnectionId, SessionKey};
use crate::peer::listener::Accepted;
use crate::peer::session::{Command, Established, Stall};
use crate::peer::view::Protection;
use crate::wire::{Advertisement, Families, Family, Preference, RestartTimers, StatusCode};

/// A new neighbor may take this long to be heard on all the links that lead to it.
const DISCOVERY_TIME: Duration = Duration::from_secs(6);
/// Duplicate address detection holds a new link-local address back for less than this.
const LINK_LOCAL_WAIT: Duration = Duration::from_secs(8);
/// How long a Hello that contradicts a session is remembered. Any usual Hello interval is shorter.
const CONFIRMATION_TIME: Duration = Duration::from_secs(60);

pub struct Neighbor {
    key: SessionKey,
    /// When the first adjacency began.
    since: Instant,
    /// The combined settings of the interfaces and targets that lead to the neighbor.
    stack: Stack,
    /// The Dual-Stack capability in the neighbor's Hellos.
    announced: Option<Preference>,
    /// `None` while the adjacencies allow no session.
    transport: Option<Transport>,
    /// The families whose addresses and labels the neighbor is sent.
    families: Families,
    attempts: Attempts,
    /// The advertisement mode that we last proposed, and the channels that the neighbor had then.
    proposed_mode: Option<Advertisement>,
    proposed_on: BTreeSet<ChannelId>,
    gtsm: Gtsm,
    rediscovery: Rediscovery,
    /// When a Hello last contradicted the operational session.
    last_contradiction: Option<Instant>,
}

impl Neighbor {
    pub(super) fn new(key: SessionKey, family: Family, attempts: Attempts, env: &mut Env) -> Self {
        Self {
            key,
            since: env.now,
            stack: Stack::default(),
            announced: None,
            transport: None,
            families: Families::Only(family),
            attempts,
            proposed_mode: None,
            proposed_on: BTreeSet::new(),
            gtsm: Gtsm::default(),
            rediscovery: Rediscovery::start(key, env),
            last_contradiction: None,
        }
    }

    pub fn key(&self) -> SessionKey {
        self.key
    }

    pub fn stack(&self) -> Stack {
        self.stack
    }

    pub fn announced(&self) -> Option<Preference> {
        self.announced
    }

    pub fn attempts(&self) -> &Attempts {
        &self.attempts
    }

    pub fn gtsm(&self) -> &Gtsm {
        &self.gtsm
    }

    pub fn is_operational(&self) -> bool {
        self.attempts.is_operational()
    }

    /// The neighbor's end of the session's connection.
    pub fn remote(&self) -> Option<IpAddr> {
        self.transport.map(|transport| transport.remote)
    }

    fn is_active(&self) -> bool {
        self.transport.is_some_and(Transport::is_active)
    }

    fn runs_over(&self, id: ChannelId) -> bool {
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
}

// The transport.
impl Neighbor {
    /// Takes the stack and the peer's preference from the adjacencies. Returns whether either has
    /// changed.
    ///
    /// An operational session keeps the families of a link that it loses, because a peer such as FRR
    /// ignores Hellos whose Dual-Stack capability comes or goes.
    pub fn update_stack(&mut self, adjacencies: &Adjacencies) -> bool {
        let (old, mut heard) = ((self.stack, self.announced), adjacencies.of(self.key));
        let kept = Some(self.stack).filter(|_| self.is_operational());
        let stacks = heard.clone().map(|(channel, _)| channel.stack());
        self.stack = stacks.fold(kept.unwrap_or_default(), Stack::with);
        self.announced = heard.find_map(|(_, it)| it.latest().dual_stack);
        (self.stack, self.announced) != old
    }

    /// Applies a new configuration to the families that the session keeps of its lost links.
    pub fn reconfigure_stack(&mut self, adjacencies: &Adjacencies, config: &Config) {
        self.stack = adjacencies.stack_under(&self.proposed_on, config);
    }

    /// What the present adjacencies call for.
    pub(super) fn choose_transport(&self, adjacencies: &Adjacencies, config: &Config) -> Choice {
        self.choose_among(|_| true, self.stack, adjacencies, config)
    }

    fn choose_among(
        &self,
        counts: impl Fn(ChannelId) -> bool,
        stack: Stack,
        adjacencies: &Adjacencies,
        config: &Config,
    ) -> Choice {
        let heard = Vec::from_iter(adjacencies.of(self.key).filter(|(it, _)| counts(it.id())));
        let preferred = stack.preferred(Some(self.key.peer.lsr), config);
        let in_use = self.transport.filter(|_| self.is_operational());
        transport::choose(&heard, preferred, in_use.map(Transport::family), config)
    }

    /// Whether `choice` names another transport than the present one.
    pub(super) fn is_moved_by(&self, choice: &Choice) -> bool {
        choice.as_ref().ok().map(|&(transport, _)| transport) != self.transport
    }

    /// Adopts a choice. If the transport moves, the caller has ended the present attempt.
    pub(super) fn set_transport(&mut self, choice: Choice, env: &mut Env) {
        if self.is_moved_by(&choice) {
            self.transport = choice.as_ref().ok().map(|&(transport, _)| transport);
            self.attempts.reschedule(self.is_active(), env);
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
}

// What would disturb the session.
impl Neighbor {
    /// Whether an adjacency on one more channel calls for another mode than the session has. An
    /// interface's own advertisement mode applies whichever adjacency came first.
    pub(super) fn is_mode_changed_by(
        &self,
        id: ChannelId,
        adjacencies: &Adjacencies,
        config: &Config,
    ) -> bool {
        let mut ids = adjacencies.ids_of(self.key);
        ids.insert(id);
        let mode = || propose(self.key, &ids, adjacencies, config).advertisement;
        self.attempts.session().is_some() && self.proposed_mode != Some(mode())
    }

    /// Rejects the first Hello that would end or narrow a signed session, because Hellos are not
    /// signed (RFC 5036 5.1). A peer that has really changed says so again, and is believed then.
    pub fn confirm(
        &mut self,
        id: ChannelId,
        received: &ReceivedHello,
        adjacencies: &Adjacencies,
        env: &Env,
    ) -> Result<(), Rejection> {
        if !self.is_operational() || password(&env.config, self.key.peer).is_none() {
            return Ok(());
        }
        let is_dual = self.stack.with(adjacencies.stack(id)).is_dual();
        let theirs = received.hello.dual_stack;
        let contradicts = match adjacencies.get(id, self.key.peer) {
            Some(adjacency) => is_dual && theirs != adjacency.latest().dual_stack,
            None => {
                let is_noncompliant = theirs.is_none() && !self.runs_over(id);
                (is_dual && (theirs != self.announced || is_noncompliant))
                    || self.is_mode_changed_by(id, adjacencies, &env.config)
            }
        };
        let is_old = |last| env.now >= last + CONFIRMATION_TIME;
        match contradicts && self.last_contradiction.replace(env.now).is_none_or(is_old) {
            true => Err(Rejection::Unconfirmed),
            false => Ok(()),
        }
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
        let (key, present) = (self.key, adjacencies.ids_of(self.key));
        // A link that is only down still gives the mode. A link that this reload removes does not.
        let mut known = &present | &self.proposed_on;
        known.retain(|&id| stays(id));
        let mut proposed = propose(key, &known, adjacencies, old);
        proposed.advertisement = self.proposed_mode.unwrap_or(proposed.advertisement);
        let choice = self.choose_among(
            &stays,
            adjacencies.stack_under(&known, new),
            adjacencies,
            new,
        );
        // Keys are installed by address, and an address is most often an LSR Id.
        let ipv4 = adjacencies.transport_address(key, Family::Ipv4);
        let has_new_key = |lsr| {
            let [old, new] = [old, new].map(|config| config.neighbor(lsr)?.password.as_ref());
            old != new
        };
        let is_renumbered = |it: Transport| new.transport(it.family()) != Some(it.local);
        Some(if self.transport.is_some_and(is_renumbered) {
            "our transport address changes"
        } else if !present.into_iter().any(&stays) {
            "the interface or target of its last adjacency changes"
        } else if self.transport.is_some() && self.is_moved_by(&choice) {
            "the family of its transport changes"
        } else if has_new_key(key.peer.lsr)
            || matches!(ipv4, Some(IpAddr::V4(it)) if has_new_key(it))
        {
            "its password changes"
        } else if new.discovery.require_password && password(new, key.peer).is_none() {
            "it has no password, and one is required"
        } else if proposed != propose(key, &known, adjacencies, new) {
            "a negotiated parameter changes"
        } else if old.labels.retention != new.labels.retention {
            "the retention mode changes"
        } else {
            return None;
        })
    }
}

// The session.
impl Neighbor {
    /// Sends our Hellos, and has the connection follow them. A peer that has not heard a Hello would
    /// reject the connection.
    pub fn prepare_to_connect(&self, adjacencies: &Adjacencies, env: &mut Env) {
        let hellos = (adjacencies.of(self.key)).map(|(it, _)| it.sender().send_soon(env));
        if let Some(first) = hellos.min() {
            env.timers.set(Timer::Connect(self.key), first);
        }
    }

    pub(super) fn connect(&mut self, id: ConnectionId, env: &mut Env) {
        if let Some(transport) = self.transport {
            let gtsm = self.gtsm.begin_enforcing(env);
            self.attempts.connect(id, transport, gtsm, env);
        }
    }

    /// Explains why there is no connection. `error` is that of our own attempt, if we made one.
    pub(super) fn diagnose(
        &self,
        error: Option<io::Error>,
        adjacencies: &Adjacencies,
        env: &Env,
    ) -> Failure {
        match self.choose_transport(adjacencies, &env.config) {
            Ok((transport, _)) => transport.diagnose(self.key.peer, error, env),
            Err(ending) => ending.failure,
        }
    }

    /// Checks that an accepted connection may become the session now (RFC 5036 2.5.3).
    pub(super) fn check_connection(
        &self,
        accepted: &Accepted,
        adjacencies: &Adjacencies,
        config: &Config,
    ) -> Result<(), Ending> {
        let source = accepted.source;
        let text = match self.choose_transport(adjacencies, config) {
            Err(ending) if ending.failure.cause == Cause::NoHello => ending.failure.text,
            Err(ending) => return Err(ending),
            Ok((Transport { remote, .. }, _)) if remote != source => {
                format!("it connected from {source}, but its Hellos name {remote}")
            }
            Ok((transport, _)) if transport.is_active() => {
                format!("it connected from {source}, but the higher address is ours")
            }
            Ok(_) if self.is_operational() => {
                let failure = Cause::RejectedByUs.because("it already has a session");
                return Err(failure.notifying(StatusCode::SHUTDOWN));
            }
            // All neighbors share the listener, so GTSM can judge a handshake only afterwards.
            Ok(_) if self.gtsm.is_enforced() && !accepted.is_direct => {
                return Err(Cause::NoConnection.because_of_gtsm().silently());
            }
            Ok(_) => return Ok(()),
        };
        Err(Ending::no_hello(text))
    }

    /// Makes a connection the session, and has it start the initialization.
    pub(super) fn admit(
        &mut self,
        id: ConnectionId,
        restart: Option<RestartTimers>,
        adjacencies: &Adjacencies,
        env: &mut Env,
    ) {
        self.proposed_on = adjacencies.ids_of(self.key);
        let proposal = propose(self.key, &self.proposed_on, adjacencies, &env.config);
        self.proposed_mode = Some(proposal.advertisement);
        let gtsm = self.gtsm.begin_enforcing(env);
        env.command(id, Command::Gtsm(gtsm));
        env.command(id, Command::Families(self.families));
        self.attempts.admit(id, proposal, restart, env);
    }

    pub(super) fn establish(&mut self, id: ConnectionId, session: Established, env: &Env) {
        self.attempts.establish(id, session, self.is_active(), env);
    }

    /// Ends the session or the attempt at one. Adds to `failure` what GTSM or a stall explains.
    pub(super) fn end_attempt(&mut self, failure: &mut Failure, env: &mut Env) {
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
            self.rediscovery = Rediscovery::start(self.key, env);
        }
        self.attempts.end(failure, self.is_active(), env);
    }

    /// See [`Attempts::note_reconfigured`].
    pub fn note_reconfigured(&mut self, env: &mut Env) {
        self.attempts.note_reconfigured(env);
    }

    /// Handles the rediscovery timer. Returns whether to make the peer forget us now.
    pub fn take_rediscovery(&mut self, adjacencies: &Adjacencies, env: &mut Env) -> bool {
        let channels = || adjacencies.of(self.key).map(|(channel, _)| channel);
        let may_seem_single_stack = self.stack.is_dual()
            && self.announced.is_some()
            && channels().any(|it| !it.stack().is_dual());
        // Silence on a shared link would cost its other peers their adjacencies.
        let is_alone = channels().all(|it| it.adjacencies().len() == 1);
        let may_help = is_alone && (self.gtsm.is_waived() || may_seem_single_stack);
        !self.is_operational() && self.rediscovery.take_try(self.key, may_help, env)
    }

    pub(super) fn cancel_timers(&self, env: &mut Env) {
        self.attempts.cancel_timers(env);
        env.timers.cancel(Timer::LinkLocal(self.key));
        env.timers.cancel(Timer::Rediscover(self.key));
    }
}

// GTSM.
impl Neighbor {
    /// Gathers what GTSM depends on. `is_operational` tells which other neighbors have a session.
    ///
    /// IPv6 has no G flag, and uses GTSM by default. A flag that is clear for IPv4 counts for both.
    pub(super) fn gtsm_conditions(
        &self,
        adjacencies: &Adjacencies,
        is_operational: impl Fn(SessionKey) -> bool,
        env: &Env,
    ) -> Conditions {
        let links = || adjacencies.of(self.key).filter(|(it, _)| it.is_direct());
        let we_offer = env.config.guards(self.key.peer.lsr).offers_gtsm();
        let has_link = links().any(|(channel, _)| self.runs_over(channel.id()));
        let transport = self.transport.filter(|_| we_offer && has_link);
        let port = env.config.port;
        let hop = transport.and_then(|it| env.host.first_hop(it.local, (it.remote, port).into()));
        let is_new = env.now < self.since + DISCOVERY_TIME;
        let is_detour = |hop| gtsm::is_detour(hop, self.key, is_new, adjacencies, is_operational);
        Conditions {
            we_offer,
            peer_offers: links().all(|(channel, it)| {
                channel.id().family() == Family::Ipv6 || it.latest().offers_gtsm
            }),
            has_link,
            is_detoured: hop.is_some_and(is_detour),
            is_connected: self.attempts.session().is_some(),
        }
    }

    pub(super) fn update_gtsm(
        &mut self,
        conditions: Conditions,
        adjacencies: &Adjacencies,
        env: &mut Env,
    ) {
        let before = self.gtsm;
        let needs_probe = self.gtsm.update(conditions, env.now);
        self.apply_gtsm(before, needs_probe, adjacencies, env);
    }

    /// Waives our GTSM if it causes a stall. Returns why the session must end if the peer's does.
    pub(super) fn judge_stall(
        &mut self,
        stall: Stall,
        adjacencies: &Adjacencies,
        env: &mut Env,
    ) -> Option<Failure> {
        let before = self.gtsm;
        match self.gtsm.judge(stall, env) {
            Verdict::Wait => None,
            Verdict::Waive => {
                self.gtsm.waive(env.now);
                self.apply_gtsm(before, false, adjacencies, env);
                None
            }
            Verdict::EndSession => Some(Cause::RouteNotDirect.because(
                "the route between us began to cross a router, \
                 and the peer's GTSM most likely drops our segments",
            )),
        }
    }

    /// Carries a change of GTSM out, on the connection and in our Hellos.
    fn apply_gtsm(
        &mut self,
        before: Gtsm,
        mut needs_probe: bool,
        adjacencies: &Adjacencies,
        env: &mut Env,
    ) {
        if self.gtsm.is_enforced() != before.is_enforced() {
            self.attempts.reconnect(env);
            if let Some(id) = self.attempts.session() {
                let is_enforced = self.gtsm.begin_enforcing(env);
                env.command(id, Command::Gtsm(is_enforced));
                needs_probe |= is_enforced;
            }
        }
        if needs_probe {
            self.attempts.command(Command::Probe, env);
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
