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
use super::{Devices, Event};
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
    table: Option<u32>,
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
    pub fn new(
        table: Option<u32>,
        sender: Sender<Vec<Event>>,
        lifeline: PipeReader,
    ) -> io::Result<Self> {
        let batch = Vec::new();
        Ok(Self {
            table,
            notices: subscribe(table.is_some())?,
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
            self.pass_notices(None)?;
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

    /// Passes on notices until the socket is empty.
    fn pass_notices(&mut self, mut crossing: Option<Crossing>) -> io::Result<()> {
        let (mut stale, mut count) = (false, 0);
        loop {
            let messages = match self.notices.receive() {
                Ok(messages) => messages,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                    debug!("the kernel's notices overflowed");
                    stale = true;
                    continue;
                }
                Err(error) => return Err(error),
            };
            for event in messages.filter_map(|message| message.event(self.table)) {
                stale |= self.dependencies.observe(&event);
                if let Some(crossing) = &mut crossing {
                    count += 1;
                    stale = stale || count > MAX_CROSSING || crossing.observe(&event);
                }
                self.output.push(event)?;
            }
        }
        if stale {
            self.schedule_dump(SETTLE);
        }
        self.output.flush()
    }

    fn refresh(&mut self) -> io::Result<()> {
        let started = Instant::now();
        let outcome = self.dump_all();
        let took = started.elapsed();
        (self.due, self.rested) = (None, Instant::now() + took);
        match outcome {
            Ok(crossing) => {
                debug!(?took, "dumped the kernel's state");
                return self.pass_notices(Some(crossing));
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

    fn dump_all(&mut self) -> io::Result<Crossing> {
        self.dependencies = Dependencies::default();
        let (mut devices, mut crossing) = (Devices::default(), Crossing::default());
        self.output.push(Event::DumpBegun)?;
        // Links go first. The kernel announces a change before it removes the routes concerned, and
        // this dump waits for the lock that is held until they are gone.
        let mut dumps = vec![Dump::Links, Dump::Addresses];
        if let Some(table) = self.table {
            dumps.extend([Dump::Objects, Dump::Routes { table }]);
        }
        for dump in dumps {
            self.dump(dump, &mut devices, &mut crossing)?;
        }
        self.output.push(Event::DumpEnded(Box::new(devices)))?;
        self.output.flush()?;
        Ok(crossing)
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
                let event = match message.event(self.table) {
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
