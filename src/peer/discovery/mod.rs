//! The `Discovery` actor, which does the I/O of [`Peering`].
//!
//! It turns datagrams, connections, timers and messages into events, and carries out the actions
//! that result. It decides nothing itself. Start with `Discovery::poll_io`.

mod hello_sockets;
mod messages;
mod sockets;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;

use actix::{Actor, Addr, AsyncContext, Context, Recipient, Supervised};
use tokio::sync::oneshot;
use tokio::task::AbortHandle;
use tokio::time::{Instant, timeout};
use tracing::{debug, warn};

use self::messages::Connected;
pub use self::messages::{Clear, ListAdjacencies, ListInterfaces, ListSync, PreviewResets};
pub use self::messages::{SetDrains, Shutdown};
use self::sockets::Sockets;
use super::directory::{Directory, DirectoryWriter};
use super::env::{Action, ConnectRequest, Env, Timer, password};
use super::ids::ConnectionId;
use super::igp_sync::Drains;
use super::peering::Peering;
use super::session::{Reporter, Session};
use crate::config::{Config, Password};
use crate::lsp::Shards;
use crate::net::{self, GTSM_TTL, Network, Security, Stream};
use crate::runtime::poll::{PollActor, PollLoop, WakeTimer};
use crate::switch::Preserved;
use crate::telemetry::Metrics;
use crate::wire::DEFAULT_MAX_PDU_LENGTH;
use crate::zebra::SetSync;

/// How much one poll takes from the sockets, so that a flood cannot hold up timers or sessions.
const HELLOS_PER_POLL: usize = 64;
const CONNECTIONS_PER_POLL: usize = 16;

/// The pause after `accept` has failed. If descriptors have run out, it would fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

/// How long we try to connect: the time for four SYNs.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Discovery {
    peering: Peering,
    env: Env<Sockets>,
    shards: Shards,
    /// The actor that tells the IGPs which links are in sync.
    igps: Option<Recipient<SetSync>>,
    sessions: BTreeMap<ConnectionId, Addr<Session>>,
    /// The tasks that are opening connections.
    connecting: BTreeMap<ConnectionId, AbortHandle>,
    wake_timer: WakeTimer,
    /// Dropping these answers each [`Shutdown`]. They come last, so the sockets have closed by
    /// then.
    shutdown_waiters: Vec<oneshot::Sender<()>>,
}

impl Discovery {
    /// Binds the sockets. The actor may then be started on any thread, where its sessions run too.
    pub fn new(
        config: Arc<Config>,
        network: Arc<dyn Network>,
        shards: Shards,
        directory: Directory,
        metrics: Metrics,
    ) -> Result<Self, net::Error> {
        // The number comes from the clock, so it also grows when a restart brings a new
        // configuration.
        let sequence_number = (network.clock().as_millis() / 100) as u32;
        let mut env = Env {
            host: Sockets::bind(&config, network)?,
            now: Instant::now(),
            config,
            timers: Default::default(),
            actions: Default::default(),
            directory: DirectoryWriter::new(directory),
            metrics,
        };
        Ok(Self {
            peering: Peering::new(sequence_number, &mut env)?,
            env,
            shards,
            igps: None,
            sessions: BTreeMap::new(),
            connecting: BTreeMap::new(),
            wake_timer: WakeTimer::default(),
            shutdown_waiters: Vec::new(),
        })
    }

    /// Notes that we have restarted gracefully, and hold these stale entries until `time`.
    pub fn adopt(&mut self, preserved: &[Preserved], time: Instant) {
        let mut links = BTreeSet::new();
        for entry in preserved.iter().flat_map(Preserved::entries) {
            links.extend(entry.to.outs().map(|out| out.next_hop.interface.clone()));
        }
        self.peering.hold_until(time, links);
    }

    /// Has `igps` told which links are in sync. The `drains` apply from the first report on.
    pub fn synchronize(&mut self, igps: Recipient<SetSync>, drains: Drains) {
        self.igps = Some(igps);
        self.peering.igp_sync_mut().set_drains(drains);
    }

    /// Gives the protocol one event at the present time, and carries out the actions that result.
    fn dispatch<T>(
        &mut self,
        ctx: &Context<Self>,
        event: impl FnOnce(&mut Peering, &mut Env) -> T,
    ) -> T {
        self.env.now = Instant::now();
        let answer = event(&mut self.peering, &mut self.env);
        self.run_actions(ctx);
        answer
    }

    fn run_actions(&mut self, ctx: &Context<Self>) {
        while let Some(action) = self.env.actions.pop_front() {
            match action {
                Action::SendHello(mut outgoing) => {
                    let error = self.env.host.hellos.send(&mut outgoing).err();
                    (self.peering).note_hello_result(&outgoing, error.map(|it| it.to_string()));
                }
                Action::LeaveGroup(path) => self.env.host.hellos.leave(path),
                Action::Connect(request) => self.connect(request, ctx),
                Action::AbortConnect(id) => {
                    if let Some(task) = self.connecting.remove(&id) {
                        task.abort();
                    }
                }
                Action::Command(id, command) => {
                    if let Some(session) = self.sessions.get(&id) {
                        session.do_send(command);
                    }
                }
                Action::PublishLinks(links) => self.shards.links(links),
                Action::ReportSync(states) => {
                    // Sessions end as we stop, but with graceful restart their labels go on working.
                    if let Some(igps) = self.igps.as_ref().filter(|_| !self.is_stopping()) {
                        igps.do_send(SetSync(states));
                    }
                }
            }
        }
    }

    fn is_stopping(&self) -> bool {
        !self.shutdown_waiters.is_empty()
    }

    fn connect(&mut self, request: ConnectRequest, ctx: &Context<Self>) {
        let (config, discovery) = (&self.env.config, ctx.address());
        let security = Security {
            key: password(config, request.key.peer).map(Password::as_bytes),
            gtsm: request.gtsm,
        };
        let (local, remote) = (request.local, (request.remote, config.port).into());
        let connecting = self.env.host.network.connect(local, remote, security);
        let connecting = timeout(CONNECT_TIMEOUT, connecting);
        let task = actix::spawn(async move {
            let timed_out = Err(io::ErrorKind::TimedOut.into());
            discovery.do_send(Connected(request, connecting.await.unwrap_or(timed_out)));
        });
        self.connecting.insert(request.id, task.abort_handle());
    }

    fn start_session(&mut self, id: ConnectionId, stream: Stream, space: u16, ctx: &Context<Self>) {
        let local = self.env.local_id(space);
        let reporter = Reporter::new(id, ctx.address().recipient());
        let (shards, addresses) = (self.shards.clone(), self.peering.addresses().clone());
        let session = Session::new(stream, local, shards, addresses, reporter, &self.env.config);
        self.sessions.insert(id, session.start());
    }

    fn read_hellos(&mut self, ctx: &Context<Self>, task: &mut task::Context<'_>) {
        // The PDU Length leaves out four octets.
        let mut buffer = [0; DEFAULT_MAX_PDU_LENGTH as usize + 4];
        for _ in 0..HELLOS_PER_POLL {
            match self.env.host.hellos.poll_receive(task, &mut buffer) {
                Poll::Pending => return,
                Poll::Ready(Ok(arrival)) => self.dispatch(ctx, |peering, env| {
                    peering.receive_hello(&buffer[..arrival.length], arrival, env);
                }),
                Poll::Ready(Err(error)) => debug!("cannot read a Hello: {error}"),
            }
        }
        task.waker().wake_by_ref();
    }

    fn accept_connections(&mut self, ctx: &Context<Self>, task: &mut task::Context<'_>) {
        for _ in 0..CONNECTIONS_PER_POLL {
            let (stream, source) = match self.env.host.poll_accept(task) {
                Poll::Pending => return,
                Poll::Ready(Ok(accepted)) => accepted,
                Poll::Ready(Err(error)) => {
                    warn!("cannot accept a connection: {error}");
                    return self.env.timers.set_after(Timer::AcceptPause, ACCEPT_PAUSE);
                }
            };
            let is_direct = stream.handshake_ttl().is_ok_and(|ttl| ttl == GTSM_TTL);
            let accepted = self.dispatch(ctx, |it, env| it.sessions(env).accept(source, is_direct));
            if let Some((id, gtsm)) = accepted {
                if gtsm {
                    // Admission sets the option again, and deals with any failure.
                    _ = stream.enforce_gtsm(true);
                }
                self.start_session(id, stream, 0, ctx);
            }
        }
        task.waker().wake_by_ref();
    }
}

impl PollActor for Discovery {
    fn poll_io(&mut self, ctx: &mut Context<Self>, task: &mut task::Context<'_>) {
        if !self.peering.is_ready() || self.is_stopping() {
            return;
        }
        // Hellos come first: one may save an adjacency from its timer, or match a connection.
        self.read_hellos(ctx, task);
        let now = Instant::now();
        while let Some(timer) = self.env.timers.pop_due(now) {
            self.dispatch(ctx, |peering, env| peering.handle_timer(timer, env));
        }
        if self.env.timers.get(Timer::AcceptPause).is_none() {
            self.accept_connections(ctx, task);
        }
        self.dispatch(ctx, Peering::publish_links);
        if let Some(next) = self.env.timers.next() {
            self.wake_timer.wake_by(next, task);
        }
    }
}

impl Actor for Discovery {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.spawn(PollLoop);
    }
}

impl Supervised for Discovery {
    fn restarting(&mut self, ctx: &mut Context<Self>) {
        self.dispatch(ctx, Peering::recover);
    }
}
