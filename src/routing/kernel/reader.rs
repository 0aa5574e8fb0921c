//! The netlink thread: passes notices on, and dumps at the start and whenever they fall short.
//!
//! Notices wait in their socket while a dump runs, and are passed on after it, so none is lost.

use std::io::{self, ErrorKind, PipeReader};
use std::mem;
use std::os::fd::AsFd;
use std::thread::sleep;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tokio::sync::mpsc::Sender;
use tracing::{debug, error, warn};

use super::socket::{Dump, subscribe};
use super::trust::{Crossing, Dependencies};
use super::{Devices, Event, Scope};
use crate::net::netlink::Socket;

const BATCH: usize = 1024;
/// A notice seldom comes alone. Waiting this long for the rest makes fewer, fuller batches.
const GATHER: Duration = Duration::from_millis(1);
/// Lets a burst of changes end in one dump.
const SETTLE: Duration = Duration::from_millis(20);
const RETRY: Duration = Duration::from_secs(1);
/// More notices than this after a dump are not checked against it; it is repeated.
const MAX_CROSSING: usize = 1 << 16;

pub struct Reader {
    scope: Scope,
    notices: Socket,
    output: Output,
    /// Closed when the actor is gone.
    lifeline: PipeReader,
    dependencies: Dependencies,
    /// When the next dump is due, if one is needed.
    due: Option<Instant>,
    /// Dumps rest for as long as the last one took, so that they never take the whole thread.
    rested: Instant,
}

struct Output {
    sender: Sender<Vec<Event>>,
    batch: Vec<Event>,
}

impl Reader {
    pub fn new(scope: Scope, sender: Sender<Vec<Event>>, lifeline: PipeReader) -> io::Result<Self> {
        let batch = Vec::new();
        Ok(Self {
            scope,
            notices: subscribe(scope)?,
            output: Output { sender, batch },
            lifeline,
            dependencies: Dependencies::default(),
            due: Some(Instant::now()),
            rested: Instant::now(),
        })
    }

    pub fn run(mut self) {
        if let Err(error) = self.follow()
            && !self.output.sender.is_closed()
        {
            error!(%error, "cannot follow the kernel's routes");
        }
    }

    fn follow(&mut self) -> io::Result<()> {
        while self.wait()? {
            // A dump must start with the socket empty: after an overflow, the kernel drops every
            // notice until it is.
            self.pass_notices(Vec::new(), false)?;
            if self.due.is_some_and(|due| due <= Instant::now()) {
                self.refresh()?;
            }
        }
        Ok(())
    }

    /// Waits for a notice, or for a dump to be due. False if the actor is gone.
    fn wait(&self) -> io::Result<bool> {
        let timeout = self.due.map_or(PollTimeout::NONE, |due| {
            let left = due.saturating_duration_since(Instant::now());
            left.try_into().unwrap_or(PollTimeout::MAX)
        });
        let descriptors = [self.notices.as_fd(), self.lifeline.as_fd()];
        let mut watched = descriptors.map(|each| PollFd::new(each, PollFlags::POLLIN));
        match poll(&mut watched, timeout) {
            Ok(_) | Err(Errno::EINTR) => sleep(GATHER),
            Err(error) => return Err(error.into()),
        }
        Ok(watched[1].any() != Some(true))
    }

    fn schedule_dump(&mut self, delay: Duration) {
        let due = (Instant::now() + delay).max(self.rested);
        self.due.get_or_insert(due);
    }

    /// Adds the next datagram's events to `events`. False if the socket is empty.
    fn read_notices(&mut self, events: &mut Vec<Event>, lost: &mut bool) -> io::Result<bool> {
        match self.notices.receive() {
            Ok(messages) => events.extend(messages.filter_map(|each| each.event(self.scope.table))),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                debug!("the kernel's notices overflowed");
                *lost = true;
            }
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    /// Passes on `events`, and then notices until the socket is empty.
    fn pass_notices(&mut self, mut events: Vec<Event>, mut stale: bool) -> io::Result<()> {
        loop {
            for event in events.drain(..) {
                stale |= self.dependencies.observe(&event);
                self.output.push(event)?;
            }
            if !self.read_notices(&mut events, &mut stale)? {
                break;
            }
        }
        if stale {
            self.schedule_dump(SETTLE);
        }
        self.output.flush()
    }

    /// Ends a dump, once the notices that crossed it have shown how far it can be trusted.
    fn end_dump(&mut self, devices: Devices, mut crossing: Crossing) -> io::Result<()> {
        let (mut events, mut stale) = (Vec::new(), false);
        while !stale && self.read_notices(&mut events, &mut stale)? {
            stale |= events.len() > MAX_CROSSING;
        }
        if stale {
            crossing.lose_track();
        }
        for event in &events {
            stale |= crossing.observe(event);
        }
        if crossing.slipped {
            self.output.push(Event::DumpSlipped)?;
        }
        self.output.push(Event::DumpEnded(Box::new(devices)))?;
        self.output.flush()?;
        self.pass_notices(events, stale)
    }

    fn refresh(&mut self) -> io::Result<()> {
        let started = Instant::now();
        let outcome = self.dump_all();
        let took = started.elapsed();
        (self.due, self.rested) = (None, Instant::now() + took);
        match outcome {
            Ok((devices, crossing)) => {
                debug!(?took, "dumped the kernel's state");
                return self.end_dump(devices, crossing);
            }
            Err(error) if self.output.sender.is_closed() => return Err(error),
            Err(error) if error.kind() == ErrorKind::Interrupted => self.schedule_dump(SETTLE),
            Err(error) => {
                warn!(%error, "cannot dump the kernel's routes; trying again");
                self.schedule_dump(RETRY);
            }
        }
        Ok(())
    }

    fn dump_all(&mut self) -> io::Result<(Devices, Crossing)> {
        self.dependencies = Dependencies::default();
        let (mut devices, mut crossing) = (Devices::default(), Crossing::default());
        self.output.push(Event::DumpBegun)?;
        // Links go first. The kernel announces a change before it removes the routes concerned, and
        // this dump waits for the lock that is held until they are gone.
        let mut dumps = vec![Dump::Links];
        let Scope { families, table } = self.scope;
        dumps.extend(families.iter().map(Dump::Addresses));
        if let Some(table) = table {
            dumps.push(Dump::Objects);
            dumps.extend(families.iter().map(|family| Dump::Routes(family, table)));
        }
        for dump in dumps {
            self.dump(dump, &mut devices, &mut crossing)?;
        }
        Ok((devices, crossing))
    }

    fn dump(
        &mut self,
        dump: Dump,
        devices: &mut Devices,
        crossing: &mut Crossing,
    ) -> io::Result<()> {
        let mut socket = dump.request()?;
        loop {
            for message in socket.receive()? {
                if dump.ends_with(&message)? {
                    return Ok(());
                }
                let event = match message.event(self.scope.table) {
                    Some(Event::Route(prefix, _, route)) => Event::Listed(prefix, route),
                    Some(event) => event,
                    None => continue,
                };
                devices.apply(&event);
                self.dependencies.observe(&event);
                self.output.push(event)?;
            }
            if let Some(&Event::Listed(prefix, _)) = self.output.batch.last() {
                crossing.pause_at(prefix);
            }
        }
    }
}

impl Output {
    fn push(&mut self, event: Event) -> io::Result<()> {
        let continues_prefix = matches!(
            (self.batch.last(), &event),
            (Some(Event::Listed(last, _)), Event::Listed(next, _)) if last == next
        );
        if self.batch.len() >= BATCH && !continues_prefix {
            self.flush()?;
            self.batch.reserve(BATCH);
        }
        self.batch.push(event);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.batch.is_empty() {
            return Ok(());
        }
        let sent = self.sender.blocking_send(mem::take(&mut self.batch));
        sent.map_err(|_| ErrorKind::BrokenPipe.into())
    }
}
