//! The actix context of every registry and control block: the queue, the shard's services, and the
//! current FEC. An actor knows nothing else, and has no other way to act.

use std::sync::Arc;

use actix::{ActorContext, ActorState, Handler};
use tracing::debug;

use super::adopted::Adopted;
use super::block::{Block, MACHINES, Observer};
use super::fec::Fec;
use super::messages::AnyMessage;
use super::outages::Outages;
use super::peer_hop::PeerHop;
use super::policy::Policy;
use super::route::ResolvedRoute;
use super::sender::Sender;
use super::tracer::Tracer;
use crate::config::Config;
use crate::lsp::actor::{Address, LightContext, PartOf, Queue};
use crate::lsp::services::{
    FecId, FecKind, Partition, Peers, RetryTimeout, Services, SessionId, Tick, Timer,
};
use crate::switch::{Allocator, DriverCapabilities};
use crate::telemetry::Metrics;
use crate::wire::Prefix;

/// What a shard needs from the rest of its router.
#[derive(Clone)]
pub struct ShardSetup {
    pub config: Arc<Config>,
    pub allocator: Allocator,
    pub capabilities: DriverCapabilities,
    pub metrics: Metrics,
    pub observer: Option<Observer>,
    pub tracer: Tracer,
    pub partition: Partition,
}

#[derive(getset::CopyGetters)]
pub struct Context {
    queue: Queue<AnyMessage, Block>,
    pub services: Services,
    pub policy: Policy,
    pub adopted: Adopted,
    pub outages: Outages,
    pub observer: Option<Observer>,
    pub tracer: Tracer,
    #[getset(get_copy = "pub")]
    fec_id: FecId,
    #[getset(get_copy = "pub")]
    prefix: Prefix,
    /// An actix context cannot borrow, so the registry swaps its FEC in for as long as it runs.
    pub fec: Fec,
}

impl Context {
    pub fn new(setup: ShardSetup) -> Self {
        let (config, metrics) = (setup.config, &setup.metrics);
        Self {
            queue: Queue::default(),
            services: Services::new(&config, setup.partition, setup.allocator, MACHINES, metrics),
            adopted: Adopted::default(),
            outages: Outages::default(),
            observer: setup.observer,
            tracer: setup.tracer,
            fec_id: FecId::new(FecKind::Ip, 0),
            prefix: Prefix::host(config.router_id.into()),
            fec: Fec::default(),
            policy: Policy::new(config),
        }
    }

    pub fn reconfigure(&mut self, config: Arc<Config>) {
        self.services.reconfigure(self.policy.config(), &config);
        self.policy = Policy::new(config);
    }

    /// Names the FEC whose registry is about to run.
    #[inline]
    pub fn select(&mut self, fec_id: FecId, prefix: Prefix) {
        (self.fec_id, self.prefix) = (fec_id, prefix);
        self.tracer.select(prefix);
    }

    pub fn config(&self) -> &Config {
        self.policy.config()
    }

    pub fn peers(&self) -> &Peers {
        &self.services.peers
    }

    pub fn now(&self) -> Tick {
        self.services.timers.now()
    }

    /// Creates a control block of the current FEC.
    pub fn spawn<A: Into<Block>>(&mut self, block: A) -> Address<A> {
        Address::spawn(block, &mut self.queue)
    }

    /// Returns the address of the running actor, which `part` belongs to.
    pub fn address<P: PartOf>(&self, part: &P) -> Address<P::Actor> {
        Address::of_running(part, &self.queue)
    }

    /// Starts or moves the timer of `owner`, or stops it if `at` is None.
    pub fn set_timer<A>(&mut self, owner: Address<A>, timer: &mut Timer, at: Option<Tick>)
    where
        A: Handler<RetryTimeout>,
    {
        (self.services.timers).set(timer, at, (owner.recipient(), self.fec_id));
    }

    /// Prepares to send an LDP message about the current FEC.
    #[inline]
    pub fn to(&mut self, session: SessionId) -> Sender<'_> {
        Sender {
            session,
            id: self.fec_id,
            prefix: self.prefix,
            queues_requests: self.config().labels.queue_requests,
            fec: &mut self.fec,
            services: &mut self.services,
            tracer: &mut self.tracer,
        }
    }

    pub fn route(&self) -> Option<&ResolvedRoute> {
        self.fec.route().map(|route| &**route)
    }

    /// Whether this peer is a next hop of the FEC, on any of its sessions.
    pub fn is_next_hop(&self, session: SessionId) -> bool {
        let peer = self.peers().get(session);
        (self.route().zip(peer)).is_some_and(|(route, peer)| route.leads_to(peer.id.lsr))
    }

    /// Whether a label would lead this peer's packets back to it (RFC 5036 LRq.3).
    pub fn would_loop(&self, session: SessionId) -> bool {
        self.is_next_hop(session) || self.peers().is_on_path(session, self.fec.old_path())
    }

    /// Whether this hop still has a session, an adjacency and an accepted label.
    pub fn reaches(&self, hop: &PeerHop) -> bool {
        let owner = self.peers().carrier(&hop.next_hop, self.prefix.family());
        owner.is_some_and(|(session, _)| session == self.peers().successor_of(hop.session))
            && self.policy.accepts(hop.lsr, self.prefix)
    }

    /// Whether this peer may not have the FEC's label.
    pub fn withholds_from(&self, session: SessionId) -> bool {
        let peer = self.peers().get(session);
        peer.is_some_and(|peer| !self.policy.gives(peer, self.prefix, self.peers()))
    }

    /// Whether this LSR should be the ingress of an on-demand LSP for the FEC, because of an
    /// `[[lsp]]` entry, a command or the `request` filter.
    pub fn is_wanted(&self) -> bool {
        let next_hop = || Some(self.route()?.hops.first()?.lsr);
        self.fec.ingress().configured().is_some()
            || self.fec.has_exact_route() && self.policy.requests(next_hop(), self.prefix)
    }

    /// Whether this LSR has, or may soon have, unsolicited peers. Each routed FEC then needs the
    /// blocks of RFC 3215 section 3.
    pub fn serves_unsolicited(&self) -> bool {
        let has_peer = || self.peers().unsolicited_count() > 0 || self.peers().has_stale();
        self.policy.merges()
            && (self.policy.proposes_unsolicited() || has_peer() || self.adopted.is_holding())
    }

    /// Counts a message of a peer that the state of its LSP does not allow.
    pub fn protocol_error(&self, session: SessionId, what: &'static str) {
        self.services.stats.protocol_errors.increment(1);
        let peer = self.peers().get(session).map(|peer| peer.id.to_string());
        debug!(peer, fec = %self.prefix, "protocol error: {what}");
    }

    /// The cell of a state table for an unexpected event, which leaves the block in its `state`.
    pub fn unexpected_in<S>(&self, state: S) -> S {
        self.unexpected();
        state
    }

    /// Logs an event that RFC 3215 calls an internal implementation error in the block's state.
    pub fn unexpected(&self) {
        let block = self.queue.running().number();
        debug!(fec = %self.prefix, block, "a control block ignored an unexpected event");
    }
}

impl LightContext for Context {
    type AnyMessage = AnyMessage;
    type Block = Block;

    fn queue(&mut self) -> &mut Queue<AnyMessage, Block> {
        &mut self.queue
    }
}

impl ActorContext for Context {
    fn stop(&mut self) {
        self.queue.set_state(ActorState::Stopping);
    }

    fn terminate(&mut self) {
        self.queue.set_state(ActorState::Stopped);
    }

    fn state(&self) -> ActorState {
        self.queue.state()
    }
}
