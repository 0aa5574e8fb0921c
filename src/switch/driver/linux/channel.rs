//! Sends requests in batches. The kernel answers only those that fail.

use std::io::{self, ErrorKind};

use super::request::Request;
use crate::net::netlink::{HEADER, Message, Requests, Socket, text};

/// Few enough that their errors fit the receive buffer, even where its size cannot be forced.
const BATCH: usize = 256;
/// Well within the send buffer.
const BATCH_BYTES: usize = 64 << 10;
const NLMSGERR_ATTR_MSG: u16 = 1;

pub struct Channel {
    socket: Socket,
    requests: Requests,
}

pub struct Failure {
    /// The request's place among those sent.
    pub index: usize,
    pub code: i32,
    pub reason: String,
}

impl Channel {
    pub fn open() -> io::Result<Self> {
        Ok(Self {
            socket: Socket::non_blocking()?,
            requests: Requests::default(),
        })
    }

    pub fn port(&self) -> u32 {
        self.socket.port()
    }

    /// Has the requests carried out, in order, and returns those that failed, in order.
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
            (requests.get(failure.index)).is_some_and(|sent| !sent.is_content_with(failure.code))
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
                // What is left must not be taken for the next batch's answers.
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
        let words = answer.attribute(size_of_val(&code) + HEADER, NLMSGERR_ATTR_MSG);
        let reason = match words {
            _ if code == libc::EEXIST => "another program holds this entry".into(),
            Some(words) => text(words),
            None => io::Error::from_raw_os_error(code).to_string(),
        };
        Some(Self {
            index: answer.sequence as usize,
            code,
            reason,
        })
    }
}
