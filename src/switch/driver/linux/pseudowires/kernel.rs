//! Requests about devices and filters. They go one at a time, since each depends on what the one
//! before it found.

use std::io;

use netlink_packet_core::{NLM_F_ACK, NLM_F_DUMP};

use crate::net::netlink::{Message, Requests, Socket};
use crate::switch::DriverFault;
use crate::switch::driver::linux::channel::explanation;

/// How often a dump is tried, since a concurrent change interrupts it.
const TRIES: usize = 5;

pub type Result<T> = std::result::Result<T, Refused>;

#[derive(Debug, thiserror::Error)]
#[error("{reason}")]
pub struct Refused {
    pub code: i32,
    pub reason: String,
}

impl Refused {
    /// Says what could not be done. `modules` are the kernel's modules that the request needs.
    pub fn while_trying(self, what: &str, modules: &str) -> Self {
        let Self { code, reason } = self;
        let reason = match code {
            libc::ENOENT | libc::EOPNOTSUPP if !modules.is_empty() => {
                format!("cannot {what}: the kernel lacks a module; run `modprobe -a {modules}`")
            }
            _ => format!("cannot {what}: {reason}"),
        };
        Self { code, reason }
    }
}

impl From<io::Error> for Refused {
    fn from(error: io::Error) -> Self {
        Self {
            code: error.raw_os_error().unwrap_or(libc::EIO),
            reason: error.to_string(),
        }
    }
}

impl From<Refused> for DriverFault {
    fn from(refused: Refused) -> Self {
        Self::Refused(refused.reason.into())
    }
}

/// Treats a refusal with `code` as success.
pub fn ignoring(code: i32, outcome: Result<()>) -> Result<()> {
    outcome.or_else(|refused| (refused.code == code).then_some(()).ok_or(refused))
}

pub struct Kernel {
    socket: Socket,
    sequence: u32,
}

impl Kernel {
    pub fn open() -> io::Result<Self> {
        let socket = Socket::non_blocking()?;
        Ok(Self {
            socket,
            sequence: 0,
        })
    }

    pub fn change(
        &mut self,
        kind: u16,
        flags: u16,
        body: impl FnOnce(&mut Requests),
    ) -> Result<()> {
        self.exchange(kind, flags | NLM_F_ACK, body, |_| {})
    }

    pub fn get<T>(
        &mut self,
        kind: u16,
        body: impl FnOnce(&mut Requests),
        read: impl Fn(&Message) -> Option<T>,
    ) -> Result<Option<T>> {
        let mut found = None;
        self.exchange(kind, NLM_F_ACK, body, |answer| found = read(answer))?;
        Ok(found)
    }

    pub fn dump<T>(
        &mut self,
        kind: u16,
        header: &[u8],
        read: impl Fn(&Message) -> Option<T>,
    ) -> Result<Vec<T>> {
        for _ in 0..TRIES {
            let (mut found, mut is_whole) = (Vec::new(), true);
            let take = |answer: &Message| {
                is_whole &= answer.ends_dump(0).is_ok();
                found.extend(read(answer));
            };
            self.exchange(kind, NLM_F_DUMP, |body| body.put(header), take)?;
            if is_whole {
                return Ok(found);
            }
        }
        Err(io::Error::from_raw_os_error(libc::EINTR).into())
    }

    /// The kernel writes each answer while the request or the answer before is handled, so this
    /// never waits.
    fn exchange(
        &mut self,
        kind: u16,
        flags: u16,
        body: impl FnOnce(&mut Requests),
        mut take: impl FnMut(&Message),
    ) -> Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut request = Requests::default();
        request.message(kind, flags, self.sequence, body);
        self.socket.send(&mut request)?;
        loop {
            let answers = self.socket.receive()?;
            for answer in answers.filter(|answer| answer.sequence == self.sequence) {
                match answer.outcome() {
                    None => take(&answer),
                    Some(0) => return Ok(()),
                    Some(code) => {
                        let reason = explanation(&answer, code);
                        return Err(Refused { code, reason });
                    }
                }
            }
        }
    }
}
