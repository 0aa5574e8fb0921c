//! Sends requests in batches. The kernel answers only those that fail.

use std::io::{self, ErrorKind};

use super::request::{Request, RouteKey};
use super::{Error, sysctls};
use crate::net::netlink::{HEADER, Message, Requests, Socket, text};
use crate::wire::Label;

/// The largest number of requests in a batch. Their errors fit the receive buffer, even where its
/// size cannot be forced.
const BATCH: usize = 256;
/// The size at which a batch is sent, which is well within the send buffer.
const BATCH_BYTES: usize = 64 << 10;
const NLMSGERR_ATTR_MSG: u16 = 1;

pub struct Channel {
    socket: Socket,
    requests: Requests,
}

pub struct Failure {
    /// The request's index among those that were sent.
    pub index: usize,
    pub code: i32,
    pub reason: String,
}

impl Channel {
    /// Fails unless the kernel has MPLS, and this process may change its routes.
    pub fn open() -> Result<Self, Error> {
        sysctls::platform_labels().map_err(|error| match error.kind() {
            ErrorKind::NotFound => Error::NoMpls,
            _ => error.into(),
        })?;
        let (socket, requests) = (Socket::non_blocking()?, Requests::default());
        let mut channel = Self { socket, requests };
        // The kernel checks privileges before it finds that this label can have no route.
        let probe = channel.send(&[Request::Delete(RouteKey::Label(Label::IMPLICIT_NULL))]);
        let is_permitted = probe.iter().all(|failure| failure.code != libc::EPERM);
        is_permitted.then_some(channel).ok_or(Error::Unprivileged)
    }

    pub fn port(&self) -> u32 {
        self.socket.port()
    }

    /// Sends the requests in order, and returns their failures in the same order.
    pub fn send(&mut self, requests: &[Request]) -> Vec<Failure> {
        let mut failures = Vec::new();
        let mut first = 0;
        for (index, request) in requests.iter().enumerate() {
            request.write(index as u32, &mut self.requests);
            let end = index + 1;
            if end == requests.len() || end - first == BATCH || self.requests.size() > BATCH_BYTES {
                match self.exchange() {
                    Ok(answers) => failures.extend(answers),
                    Err(error) => failures.extend((first..end).map(|index| Failure {
                        index,
                        code: error.raw_os_error().unwrap_or(libc::EIO),
                        reason: error.to_string(),
                    })),
                }
                first = end;
            }
        }
        failures.retain(|failure| {
            (requests.get(failure.index)).is_some_and(|sent| !sent.is_harmless_error(failure.code))
        });
        failures
    }

    fn exchange(&mut self) -> io::Result<Vec<Failure>> {
        self.socket.send(&mut self.requests)?;
        let (mut failures, mut outcome) = (Vec::new(), Ok(()));
        loop {
            match self.socket.receive() {
                Ok(answers) => failures.extend(answers.filter_map(Failure::read)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                // The loop goes on, so that the remaining answers are not mistaken for the next
                // batch's.
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => outcome = Err(error),
                Err(error) => return Err(error),
            }
        }
        outcome.map(|()| failures)
    }
}

impl Failure {
    fn read(answer: Message) -> Option<Self> {
        let code = answer.outcome().filter(|&code| code != 0)?;
        let reason = match code {
            libc::EEXIST => "another program holds this entry".into(),
            _ => explanation(&answer, code),
        };
        Some(Self {
            index: answer.sequence as usize,
            code,
            reason,
        })
    }
}

/// Returns the kernel's own words for a failure, or else the meaning of its `code`.
pub fn explanation(answer: &Message, code: i32) -> String {
    let message = answer.attribute(size_of_val(&code) + HEADER, NLMSGERR_ATTR_MSG);
    message.map_or_else(|| io::Error::from_raw_os_error(code).to_string(), text)
}
