//! The kernel's links, addresses and routes, as one ordered stream of events.
//!
//! A thread of its own reads them. The kernel builds a dump in the time of whoever reads it, and
//! may first wait for a lock that is held through the removal of a whole table.
//!
//! Notices keep the routes right, once [`inference`] has added what the kernel does not announce.
//! Only the start and a loss of notices call for dumps, which [`route_dump`] merges with them.

mod devices;
mod inference;
mod link_kind;
mod message;
mod objects;
mod prefix_set;
mod reader;
mod route_dump;
mod socket;

use std::io::{self, PipeWriter};
use std::task::{Context, Poll};
use std::thread;

use tokio::sync::mpsc;

pub use self::devices::{Address, Devices, Link};
pub use self::objects::Object;
pub use self::prefix_set::PrefixSet;
use self::reader::Reader;
use super::candidate::{Candidate, Edit};
use super::dependency::SilentChange;
use crate::wire::{Families, Prefix};

/// Past this many batches, the reader waits, and notices queue up in the kernel.
const BATCHES_IN_FLIGHT: usize = 8;

/// `None` and `false` stand for a deletion.
#[derive(Clone, Debug)]
pub enum Event {
    Link(u32, Option<Link>),
    Address(Address, bool),
    Object(u32, Option<Object>),
    Route(Prefix, Edit, Candidate),
    Silent(SilentChange),
    /// These take the place of all links, addresses and objects.
    DevicesDumped(Box<Devices>),
    /// A dump that fails is begun again without having ended.
    DumpBegun,
    /// The dump has reached a prefix, whose earlier routes are void, and may list one of its
    /// routes. Those of one prefix come in order, in one batch.
    Listed(Prefix, Option<Candidate>),
    /// Of these prefixes, those that the dump did not list are gone. This ends its batch.
    DumpEnded(PrefixSet),
}

/// What is followed: links, the addresses of some families, and their routes if a table is given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Scope {
    pub families: Families,
    pub table: Option<u32>,
}

/// Dropping it ends the thread.
pub struct Kernel {
    events: mpsc::Receiver<Vec<Event>>,
    _lifeline: PipeWriter,
}

impl Kernel {
    /// A dump comes first.
    pub fn open(scope: Scope) -> io::Result<Self> {
        let (sender, events) = mpsc::channel(BATCHES_IN_FLIGHT);
        let (lifeline, _lifeline) = io::pipe()?;
        let reader = Reader::new(scope, sender, lifeline)?;
        let span = tracing::Span::current();
        thread::Builder::new()
            .name("netlink".into())
            .spawn(move || span.in_scope(|| reader.run()))?;
        Ok(Self { events, _lifeline })
    }

    /// `None` if the thread has failed.
    pub fn poll_events(&mut self, task: &mut Context) -> Poll<Option<Vec<Event>>> {
        self.events.poll_recv(task)
    }
}
