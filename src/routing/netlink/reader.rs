//! The netlink thread. It passes notices on, and dumps at the start and when notices were lost.

use std::io::{self, ErrorKind, PipeReader};
use std::mem;
use std::ops::RangeInclusive;
use std::os::fd::AsFd;
use std::thread::sleep;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tokio::sync::mpsc::Sender;
use tracing::{debug, error, info, warn};

use super::inference::Inference;
use super::route_dump::{Datagram, RouteDump};
use super::socket::{Dump, dump_devices, subscribe};
use super::{Event, Scope};
use crate::net::netlink::Socket;
use crate::routing::candidate::Edit;
use crate::routing::devices::Devices;
use crate::routing::prefix_set::PrefixSet;
use crate::wire::Family;

const BATCH: usize = 1024;
/// The wait after a notice, which makes fewer and fuller batches because notices come in bursts.
const BATCH_DELAY: Duration = Duration::from_millis(1);
/// After `QUIET` without a notice, this many reads of new routes skip `BATCH_DELAY`. When an IGP
/// moves a route, FRR's bgpd drops the VPN routes over it unless zebra has its label within 50 ms.
const PROMPT_READS: u32 = 32;
const QUIET: Duration = Duration::from_millis(100);
/// The longest wait for the route that may replace one that zebra has just deleted.
const REPLACEMENT_WAIT_MS: u8 = 5;
/// The kernel's numbers for the protocols of FRR's daemons, from BGP to OpenFabric.
const FRR_PROTOCOLS: RangeInclusive<u8> = 186..=197;
/// The wait between an overflow and its dump, in which a burst of changes can end.
const DUMP_DELAY: Duration = Duration::from_millis(20);
const RETRY: Duration = Duration::from_secs(1);
/// If more notices than this come between two datagrams of a dump, the dump is repeated.
const MAX_NOTICES_PER_DATAGRAM: usize = 1 << 16;
/// The message of a route with a hundred next hops is smaller than this.
const LARGEST_ROUTE: usize = 4096;
/// A few dumps are usually enough for a busy table. After this many, the pause between dumps
/// doubles each time.
const DUMPS_BEFORE_BACKOFF: u32 = 4;
const MAX_PAUSE: Duration = Duration::from_secs(60);

pub struct Reader {
    scope: Scope,
    notices: Socket,
    inference: Inference,
    sender: Sender<Vec<Event>>,
    /// A pipe whose other end is closed when the actor drops this reader.
    stop_pipe: PipeReader,
    /// Whether everything must be dumped again, including links, addresses and objects.
    has_lost_notices: bool,
    /// The prefixes whose routes the actor may have wrong.
    unverified: PrefixSet,
    /// How many dumps in a row have left prefixes unverified.
    dumps: u32,
    /// No dump starts before this time, so that dumps never take the whole thread.
    next_dump: Instant,
}

impl Reader {
    pub fn new(
        scope: Scope,
        sender: Sender<Vec<Event>>,
        stop_pipe: PipeReader,
    ) -> io::Result<Self> {
        Ok(Self {
            scope,
            notices: subscribe(scope)?,
            inference: Inference::new(Devices::default(), scope.table),
            sender,
            stop_pipe,
            has_lost_notices: true,
            unverified: PrefixSet::default(),
            dumps: 0,
            next_dump: Instant::now(),
        })
    }

    pub fn run(mut self) {
        if let Err(error) = self.follow()
            && !self.sender.is_closed()
        {
            error!(%error, "cannot follow the kernel's routes");
        }
    }

    fn follow(&mut self) -> io::Result<()> {
        let (mut last_read, mut prompt_reads) = (Instant::now(), 0);
        while self.wait()? {
            if mem::replace(&mut last_read, Instant::now()).elapsed() >= QUIET {
                prompt_reads = PROMPT_READS;
            }
            let mut first = self.read_notices(BATCH)?;
            match prompt_reads > 0 && first.iter().all(is_addition) {
                true => prompt_reads -= 1,
                false => sleep(BATCH_DELAY),
            }
            // A dump must start with the socket empty: after an overflow, the kernel drops every
            // notice until it is.
            loop {
                let mut events = mem::take(&mut first);
                events.extend(self.read_notices(BATCH.saturating_sub(events.len()))?);
                let is_empty = events.len() < BATCH;
                let is_empty = !self.complete_replacement(&mut events)? && is_empty;
                self.send(events)?;
                if is_empty {
                    break;
                }
            }
            if self.needs_dump() && self.next_dump <= Instant::now() {
                self.dump()?;
            }
        }
        Ok(())
    }

    /// The zebra of FRR 8 changes an IPv6 route, or only its label, by deleting it and adding it
    /// again. A batch that ended between the two would take the LSP down for a moment. So this adds
    /// the notices that follow such a deletion, and returns whether there were any.
    fn complete_replacement(&mut self, events: &mut Vec<Event>) -> io::Result<bool> {
        let before = events.len();
        while events.len() < before + BATCH
            && let Some(Event::Route(prefix, Edit::Delete, route)) = events.last()
            && !prefix.is_ipv4()
            && FRR_PROTOCOLS.contains(&route.protocol)
        {
            let mut watched = [PollFd::new(self.notices.as_fd(), PollFlags::POLLIN)];
            _ = poll(&mut watched, REPLACEMENT_WAIT_MS);
            let more = self.read_notices(1)?;
            if more.is_empty() {
                break;
            }
            events.extend(more);
        }
        Ok(events.len() > before)
    }

    fn needs_dump(&self) -> bool {
        self.has_lost_notices || !self.unverified.is_empty()
    }

    /// Waits for a notice, or for a dump to be due. Returns false if the actor is gone.
    fn wait(&self) -> io::Result<bool> {
        let left = self.next_dump.saturating_duration_since(Instant::now());
        let timeout = match self.needs_dump() {
            true => left.try_into().unwrap_or(PollTimeout::MAX),
            false => PollTimeout::NONE,
        };
        let descriptors = [self.notices.as_fd(), self.stop_pipe.as_fd()];
        let mut watched = descriptors.map(|each| PollFd::new(each, PollFlags::POLLIN));
        match poll(&mut watched, timeout) {
            Ok(_) | Err(Errno::EINTR) => Ok(watched[1].any() != Some(true)),
            Err(error) => Err(error.into()),
        }
    }

    /// Reads until the socket is empty, or until there are `limit` events or more.
    fn read_notices(&mut self, limit: usize) -> io::Result<Vec<Event>> {
        let mut events = Vec::new();
        while events.len() < limit {
            match self.notices.receive() {
                Ok(messages) => {
                    for notice in messages.filter_map(|each| each.event(self.scope.table)) {
                        self.inference.expand(notice, &mut events);
                    }
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                    debug!("the kernel's notices overflowed");
                    if !mem::replace(&mut self.has_lost_notices, true) {
                        (self.dumps, self.next_dump) = (0, Instant::now() + DUMP_DELAY);
                    }
                }
                Err(error) => return Err(error),
            }
        }
        Ok(events)
    }

    fn send(&self, events: Vec<Event>) -> io::Result<()> {
        if events.is_empty() {
            return Ok(());
        }
        (self.sender.blocking_send(events)).map_err(|_| ErrorKind::BrokenPipe.into())
    }

    fn dump(&mut self) -> io::Result<()> {
        let started = Instant::now();
        let pause = match self.try_dump() {
            Ok(()) => {
                let (took, complete) = (started.elapsed(), !self.needs_dump());
                info!(?took, complete, "read the kernel's tables");
                self.dumps = if complete { 0 } else { self.dumps + 1 };
                let factor = 2_u32.saturating_pow(self.dumps.saturating_sub(DUMPS_BEFORE_BACKOFF));
                took.max(DUMP_DELAY).saturating_mul(factor).min(MAX_PAUSE)
            }
            Err(error) if self.sender.is_closed() => return Err(error),
            Err(error) => {
                warn!(%error, "cannot dump the kernel's routes; trying again");
                self.has_lost_notices = true;
                RETRY
            }
        };
        self.next_dump = Instant::now() + pause;
        Ok(())
    }

    fn try_dump(&mut self) -> io::Result<()> {
        let mut events = vec![Event::DumpBegun];
        if mem::take(&mut self.has_lost_notices) {
            let devices = dump_devices(self.scope)?;
            self.inference = Inference::new(devices.clone(), self.scope.table);
            events.push(Event::DevicesDumped(Box::new(devices)));
            self.unverified = PrefixSet::all();
        }
        let mut dump = RouteDump::new(mem::take(&mut self.unverified));
        for family in self.scope.families.iter() {
            if let Some(table) = self.scope.table
                && dump.begin(family)
            {
                self.dump_routes(family, table, &mut dump, &mut events)?;
            }
        }
        let verified;
        (verified, self.unverified) = dump.end();
        events.push(Event::DumpEnded(verified));
        self.send(events)
    }

    /// Dumps one family's routes. The notices are read after each datagram, so that they neither
    /// wait nor overflow.
    fn dump_routes(
        &mut self,
        family: Family,
        table: u32,
        dump: &mut RouteDump,
        events: &mut Vec<Event>,
    ) -> io::Result<()> {
        let request = Dump::Routes(family, table);
        let (mut socket, mut is_last) = (request.send()?, false);
        while !is_last {
            let notices = self.read_notices(MAX_NOTICES_PER_DATAGRAM)?;
            self.has_lost_notices |= notices.len() >= MAX_NOTICES_PER_DATAGRAM;
            if self.has_lost_notices {
                dump.lose_notices();
            }
            dump.add_notices(notices, Instant::now(), events);

            let mut routes = Vec::new();
            for message in socket.receive()? {
                is_last |= request.ends_with(&message)?;
                if let Some(Event::Route(prefix, _, mut route)) = message.event(Some(table)) {
                    self.inference.correct_dead_hops(&mut route);
                    routes.push((prefix, route));
                }
            }
            // The actor must not act on some of a prefix's routes without the rest.
            if routes.first().is_none_or(|it| !dump.continues(it.0)) {
                self.send(mem::take(events))?;
            }
            let datagram = match socket.spare_room() {
                _ if is_last => Datagram::Last,
                ..LARGEST_ROUTE => Datagram::Full,
                _ => Datagram::Partial,
            };
            dump.add_datagram(family, routes, datagram, events);
        }
        Ok(())
    }
}

/// Whether the event adds or replaces a route or a nexthop object. Any other event is better taken
/// together with the events that follow it.
fn is_addition(event: &Event) -> bool {
    match event {
        Event::Route(_, edit, _) => *edit != Edit::Delete,
        other => matches!(other, Event::Object(_, Some(_))),
    }
}
