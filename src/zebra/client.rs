//! The actor that looks for zebra, keeps a session with it, and leaves it in good order.

use std::io;
use std::sync::Arc;
use std::task::{self, Poll, ready};
use std::time::Duration;

use actix::prelude::*;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use hashbrown::HashMap;
use tokio::sync::oneshot;
use tokio::time::Instant;
use tracing::warn;

use super::connection::Connection;
use super::handshake::{self, Failure};
use super::igp_sync::IgpSync;
use super::session::{Actors, Session};
use super::status::Reporter;
use super::{AnnounceSync, Fault, GetStatus, Handover, InspectFec, Leave, SetSync, State, Status};
use crate::config::{Config, ZebraMode};
use crate::routing::OwnLabels;
use crate::runtime::poll::{PollActor, PollLoop, WakeTimer};
use crate::runtime::reload::Reconfigure;
use crate::switch::{
    DriverCapabilities, Forwarding, IngressChanged, Preserved, Switch, WatchIngress,
};
use crate::telemetry::Metrics;
use crate::wire::Prefix;

/// How often the client looks for zebra's socket.
const LOOK_INTERVAL: Duration = Duration::from_secs(1);
/// The wait after a failed handshake, each of which makes zebra log a few lines.
const RETRY_INTERVAL: Duration = Duration::from_secs(5);
/// A zebra that owes an answer for this long is reported. The connection stays, since its end
/// would cost the labels.
const PATIENCE: Duration = Duration::from_secs(10);

enum Link {
    /// There is no connection. The client looks for zebra at this time, if it is on.
    Down(Instant),
    /// The handshake began at this time.
    Greeting(
        Instant,
        BoxFuture<'static, Result<(Connection, bool), Failure>>,
    ),
    Up(Box<Session>),
    /// The client waits for an unusable zebra to stop.
    Parked(BoxFuture<'static, ()>),
    /// The labels are being taken back.
    Leaving(BoxFuture<'static, ()>),
}

pub struct ZebraClient {
    config: Arc<Config>,
    /// It is false if the driver is not the kernel's, and after `Leave`.
    may_connect: bool,
    link: Link,
    /// What the last run imposed, until the first look for zebra has had a result.
    adopted: HashMap<Prefix, Forwarding>,
    sync: IgpSync,
    /// These are dropped when the link is not `Leaving`.
    leavers: Vec<oneshot::Sender<()>>,
    actors: Actors,
    reporter: Reporter,
    timer: WakeTimer,
}

impl ZebraClient {
    pub fn new(
        config: Arc<Config>,
        driver: DriverCapabilities,
        switch: Addr<Switch>,
        routing: Recipient<OwnLabels>,
        metrics: &Metrics,
    ) -> Self {
        Self {
            config,
            may_connect: driver.switches_in_kernel,
            link: Link::Down(Instant::now()),
            adopted: HashMap::default(),
            sync: IgpSync::default(),
            leavers: Vec::new(),
            actors: Actors { switch, routing },
            reporter: Reporter::new(metrics),
            timer: WakeTimer::default(),
        }
    }

    /// After a warm start, zebra may still have the labels of these entries.
    pub fn adopt(&mut self, preserved: &[Preserved]) {
        if self.is_on() {
            let imposed = preserved.iter().filter(|it| it.imposed.is_labelled());
            self.adopted = imposed.map(|it| (it.fec, it.imposed.clone())).collect();
        }
    }

    fn is_on(&self) -> bool {
        self.may_connect && self.config.uses_zebra()
    }

    /// Is ready with the next link when the present one is over.
    fn poll_link(&mut self, ctx: &Context<Self>, task: &mut task::Context<'_>) -> Poll<Link> {
        let is_on = self.is_on();
        match &mut self.link {
            Link::Down(_) if !is_on => self.reporter.set(State::Off, None),
            Link::Down(time) if Instant::now() < *time => self.timer.wake_by(*time, task),
            Link::Down(_) => return Poll::Ready(self.greet()),
            Link::Greeting(began, greeting) => match (greeting.poll_unpin(task), *began) {
                (Poll::Ready(Ok(greeted)), _) => return Poll::Ready(self.begin(greeted, ctx)),
                (Poll::Ready(Err(failure)), _) => return Poll::Ready(self.note_failure(failure)),
                (Poll::Pending, began) if self.is_overdue(began, task) => {
                    self.reporter.set(State::Faulty(Fault::NoAnswer), None);
                }
                (Poll::Pending, _) => {}
            },
            Link::Up(session) => {
                if let Poll::Ready(error) = session.poll(&mut self.sync, task) {
                    return Poll::Ready(self.note_loss(&error));
                }
                let (since, dialect) = (session.waiting_since(), session.dialect());
                let state = match session.has_mpls() {
                    _ if since.is_some_and(|since| self.is_overdue(since, task)) => {
                        State::Faulty(Fault::NoAnswer)
                    }
                    true => State::Connected(dialect),
                    false => State::Faulty(Fault::NoMpls),
                };
                self.reporter.set(state, None);
            }
            Link::Parked(end) => {
                ready!(end.poll_unpin(task));
                return Poll::Ready(Link::Down(Instant::now() + LOOK_INTERVAL));
            }
            Link::Leaving(end) => {
                ready!(end.poll_unpin(task));
                return Poll::Ready(Link::Down(Instant::now()));
            }
        }
        Poll::Pending
    }

    fn is_overdue(&mut self, since: Instant, task: &mut task::Context<'_>) -> bool {
        let is_overdue = since.elapsed() >= PATIENCE;
        if !is_overdue {
            self.timer.wake_by(since + PATIENCE, task);
        }
        is_overdue
    }

    fn greet(&self) -> Link {
        // The IGPs cost out their links when an LDP client goes, unless its session is 0.
        let session = u32::from(!self.config.graceful_restart.enabled);
        let socket = self.config.zebra.socket.clone();
        let greeting = async move { handshake::greet(&socket, session).await };
        Link::Greeting(Instant::now(), greeting.boxed())
    }

    fn begin(&mut self, greeted: (Connection, bool), ctx: &Context<Self>) -> Link {
        let adopted = std::mem::take(&mut self.adopted);
        // After a warm start the links have stayed in sync, and their costs must not change.
        self.sync.start_over(adopted.is_empty());
        let watcher = WatchIngress(Some(ctx.address().recipient()));
        self.actors.switch.do_send(watcher);
        let (config, actors) = (self.config.clone(), self.actors.clone());
        Link::Up(Box::new(Session::new(config, greeted, adopted, actors)))
    }

    fn note_failure(&mut self, failure: Failure) -> Link {
        match failure {
            Failure::Absent => {
                self.adopted = HashMap::default();
                self.reporter.set(self.absence(), None);
                Link::Down(Instant::now() + LOOK_INTERVAL)
            }
            Failure::Passing(fault, error) => {
                self.reporter.set(State::Faulty(fault), Some(&error));
                Link::Down(Instant::now() + RETRY_INTERVAL)
            }
            Failure::Lasting(fault, connection) => {
                self.adopted = HashMap::default();
                self.reporter.set(State::Faulty(fault), None);
                Link::Parked(connection.await_end().boxed())
            }
        }
    }

    fn note_loss(&mut self, error: &io::Error) -> Link {
        warn!(%error, "lost the connection to zebra");
        self.disconnect();
        self.reporter.set(self.absence(), None);
        Link::Down(Instant::now() + LOOK_INTERVAL)
    }

    fn absence(&self) -> State {
        match self.config.zebra.mode {
            ZebraMode::Required => State::Faulty(Fault::Missing),
            ZebraMode::Auto | ZebraMode::Off => State::Absent,
        }
    }

    /// Takes the link down, and returns the connection of its session if it had one.
    fn disconnect(&mut self) -> Option<Connection> {
        self.sync.start_over(false);
        match std::mem::replace(&mut self.link, Link::Down(Instant::now())) {
            Link::Up(session) => Some(session.end()),
            _ => None,
        }
    }

    /// Begins to take our labels back from the zebra that the present settings name.
    fn leave(&mut self) {
        if !self.is_on() || matches!(self.link, Link::Leaving(_)) {
            return;
        }
        let (connection, config) = (self.disconnect(), self.config.clone());
        let leaving = async move {
            let socket = (config.graceful_restart.enabled).then_some(&*config.zebra.socket);
            if let Err(fault) = handshake::leave(connection, socket).await {
                warn!("cannot take the labels back from zebra: {fault}");
            }
        };
        self.link = Link::Leaving(leaving.boxed());
    }
}

impl PollActor for ZebraClient {
    fn poll_io(&mut self, ctx: &mut Context<Self>, task: &mut task::Context<'_>) {
        while let Poll::Ready(link) = self.poll_link(ctx, task) {
            self.link = link;
        }
        if !matches!(self.link, Link::Leaving(_)) {
            self.leavers.clear();
        }
    }
}

impl Actor for ZebraClient {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.spawn(PollLoop);
    }
}

impl Supervised for ZebraClient {
    fn restarting(&mut self, _: &mut Context<Self>) {
        self.disconnect();
    }
}

impl Handler<IngressChanged> for ZebraClient {
    type Result = ();

    fn handle(&mut self, IngressChanged(fecs): IngressChanged, _: &mut Context<Self>) {
        if let Link::Up(session) = &mut self.link {
            (fecs.into_iter()).for_each(|fec| session.note_ingress_change(fec));
        }
    }
}

impl Handler<SetSync> for ZebraClient {
    type Result = ();

    fn handle(&mut self, SetSync(states): SetSync, _: &mut Context<Self>) {
        self.sync.set(states);
        if !matches!(self.link, Link::Up(_)) {
            // Interfaces that come and go without a session leave nothing to send.
            self.sync.start_over(false);
        }
    }
}

impl Handler<AnnounceSync> for ZebraClient {
    type Result = ();

    fn handle(&mut self, _: AnnounceSync, _: &mut Context<Self>) {
        self.sync.start_over(matches!(self.link, Link::Up(_)));
    }
}

impl Handler<GetStatus> for ZebraClient {
    type Result = MessageResult<GetStatus>;

    fn handle(&mut self, _: GetStatus, _: &mut Context<Self>) -> Self::Result {
        MessageResult(Status {
            state: self.reporter.state(),
            sync_asked: self.sync.asked().clone(),
            sync_announced: self.sync.announces(),
        })
    }
}

impl Handler<InspectFec> for ZebraClient {
    type Result = Option<Handover>;

    fn handle(&mut self, InspectFec(fec): InspectFec, _: &mut Context<Self>) -> Option<Handover> {
        match &self.link {
            Link::Up(session) => Some(session.handover(fec)),
            _ => None,
        }
    }
}

impl Handler<Reconfigure> for ZebraClient {
    type Result = ();

    fn handle(&mut self, Reconfigure(config): Reconfigure, _: &mut Context<Self>) {
        if !config.uses_zebra() || config.zebra.socket != self.config.zebra.socket {
            self.leave();
        }
        if let Link::Up(session) = &mut self.link {
            session.reconfigure(config.clone());
        }
        self.config = config;
    }
}

impl Handler<Leave> for ZebraClient {
    type Result = ();

    fn handle(&mut self, Leave(waiter): Leave, _: &mut Context<Self>) {
        self.leave();
        self.may_connect = false;
        self.leavers.push(waiter);
    }
}
