//! The kernel's links, addresses and routes, as one ordered stream of events.
//!
//! A separate thread reads them. The kernel builds a dump on the reader's own CPU time, and may
//! first wait for a lock that is held during the removal of a whole table.
//!
//! Notices keep the routes up to date, once [`inference`] has added what the kernel does not
//! announce. Dumps are needed only at the start and after a loss of notices. [`route_dump`] merges
//! a dump with the notices.

mod inference;
mod link_kind;
mod lookup;
mod message;
mod reader;
mod route_dump;
mod socket;

use std::io::{self, PipeWriter};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::thread;

use tokio::sync::mpsc;

pub use self::lookup::look_up;
use self::reader::Reader;
use super::Error;
use super::event::Event;
use super::prefix_set::PrefixSet;
use super::source::RouteSource;
use super::table::RouteTable;
use super::topology::{Topology, needs_kernel};
use crate::config::{Config, Source};
use crate::net::Interface;
use crate::wire::Families;

/// Past this many batches, the reader waits, and notices queue up in the kernel.
const BATCHES_IN_FLIGHT: usize = 8;

/// The route source that follows the kernel. It is idle if the configuration needs no kernel.
#[derive(Default)]
pub struct Netlink {
    /// Whether to read the kernel's routes even when they are no FECs.
    always_reads_routes: bool,
    reader: Option<ReaderThread>,
    /// The reader for a configuration that is yet to take effect.
    prepared: Option<ReaderThread>,
    is_loading: bool,
}

/// What a reader follows: links, the addresses of `families`, and their routes in `table`.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Scope {
    families: Families,
    table: Option<u32>,
}

/// A handle to the reader's thread, which ends when the handle is dropped.
struct ReaderThread {
    scope: Scope,
    events: mpsc::Receiver<Vec<Event>>,
    _stop_pipe: PipeWriter,
}

/// The interfaces that the routing actor would report now, for use before that actor runs.
pub fn read_interfaces(config: &Config) -> Result<Arc<[Interface]>, Error> {
    let mut topology = Topology::new(config);
    if needs_kernel(config) {
        let (families, table) = (config.families, None);
        let devices = socket::dump_devices(Scope { families, table })?;
        topology.apply(&Event::DevicesDumped(devices.into()));
    }
    Ok(topology.interfaces())
}

impl Netlink {
    pub fn new(always_reads_routes: bool) -> Self {
        Self {
            always_reads_routes,
            ..Self::default()
        }
    }
}

impl RouteSource for Netlink {
    fn prepare(&mut self, config: &Config) -> Result<(), Error> {
        let reads_routes = self.always_reads_routes || config.routing.source == Source::Kernel;
        let (families, table) = (
            config.families,
            reads_routes.then_some(config.routing.table),
        );
        let scope = Scope { families, table };
        self.prepared = None;
        if needs_kernel(config) && self.reader.as_ref().is_none_or(|it| it.scope != scope) {
            self.prepared = Some(ReaderThread::spawn(scope)?);
        }
        Ok(())
    }

    fn configure(&mut self, config: &Arc<Config>, table: &mut RouteTable) {
        if let Some(reader) = self.prepared.take() {
            (self.reader, self.is_loading) = (Some(reader), true);
        } else if !needs_kernel(config) && self.reader.take().is_some() {
            // An empty dump removes the kernel's routes, which nothing keeps up to date any more.
            table.apply(Event::DumpBegun);
            table.apply(Event::DumpEnded(PrefixSet::all()));
            self.is_loading = false;
        }
    }

    fn poll_events(&mut self, task: &mut Context<'_>) -> Poll<Vec<Event>> {
        let Some(reader) = &mut self.reader else {
            return Poll::Pending;
        };
        // A thread that fails logs its reason. Unwinding makes the supervisor restart the actor.
        let events = ready!(reader.events.poll_recv(task));
        let events = events.unwrap_or_else(|| std::panic::resume_unwind(Box::new(())));
        self.is_loading &= !matches!(events.last(), Some(Event::DumpEnded(_)));
        Poll::Ready(events)
    }

    fn is_loading(&self) -> bool {
        self.is_loading
    }

    fn restart(&mut self) {
        if let Some(reader) = &mut self.reader {
            match ReaderThread::spawn(reader.scope) {
                Ok(fresh) => *reader = fresh,
                Err(error) => tracing::error!(%error, "cannot read the kernel's routes afresh"),
            }
        }
    }
}

impl ReaderThread {
    /// Starts a thread, whose first events are a dump.
    fn spawn(scope: Scope) -> io::Result<Self> {
        let (sender, events) = mpsc::channel(BATCHES_IN_FLIGHT);
        let (stop_pipe, _stop_pipe) = io::pipe()?;
        let (reader, span) = (
            Reader::new(scope, sender, stop_pipe)?,
            tracing::Span::current(),
        );
        let thread = thread::Builder::new().name("netlink".into());
        thread.spawn(move || span.in_scope(|| reader.run()))?;
        Ok(Self {
            scope,
            events,
            _stop_pipe,
        })
    }
}
