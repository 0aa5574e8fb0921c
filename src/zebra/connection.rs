//! A stream to zebra, with its buffers. Nothing here blocks the thread.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use tokio::io::AsyncWriteExt;
use tokio::net::UnixStream;

use super::codec::{Command, Dialect, Frame, Identity, Request};

const READ_SIZE: usize = 16 << 10;

pub struct Connection {
    stream: UnixStream,
    input: BytesMut,
    output: Vec<u8>,
    /// The dialect in which requests are written. The handshake starts with a guess.
    pub dialect: Dialect,
    identity: Identity,
    /// How many Hellos and barriers zebra has yet to answer with its capabilities.
    unanswered: usize,
}

impl Connection {
    pub fn new(stream: UnixStream) -> Self {
        Self {
            stream,
            input: BytesMut::new(),
            output: Vec::new(),
            dialect: Dialect::Frr8,
            identity: Identity::NOBODY,
            unanswered: 0,
        }
    }

    /// Queues a request. It is sent while the caller waits for frames.
    pub fn push(&mut self, request: &Request) {
        if let Request::Hello(identity) = request {
            self.identity = *identity;
        }
        self.unanswered += usize::from(matches!(request, Request::Hello(_) | Request::Barrier));
        request.write(self.dialect, self.identity, &mut self.output);
    }

    /// Queues a command whose body is four zero bytes, to find out whether zebra knows it.
    pub fn push_probe(&mut self, command: u16) {
        Frame::write(&mut self.output, command, |body| body.extend([0; 4]));
    }

    pub fn has_output(&self) -> bool {
        !self.output.is_empty()
    }

    /// Writes as much as zebra takes, and reads one frame. A bad header is `InvalidData`.
    pub fn poll_frame(&mut self, task: &mut Context<'_>) -> Poll<io::Result<Frame>> {
        while self.has_output() && self.stream.poll_write_ready(task)?.is_ready() {
            let written = unless_blocked(self.stream.try_write(&self.output))?;
            self.output.drain(..written.unwrap_or(0));
        }
        loop {
            let frame = Frame::split(&mut self.input);
            if let Some(frame) = frame.map_err(|it| io::Error::new(ErrorKind::InvalidData, it))? {
                let is_answer = frame.command == self.dialect.number(Command::Capabilities);
                self.unanswered = self.unanswered.saturating_sub(is_answer.into());
                return Poll::Ready(Ok(frame));
            }
            ready!(self.stream.poll_read_ready(task))?;
            self.input.reserve(READ_SIZE);
            if unless_blocked(self.stream.try_read_buf(&mut self.input))? == Some(0) {
                return Poll::Ready(Err(ErrorKind::UnexpectedEof.into()));
            }
        }
    }

    pub async fn frame(&mut self) -> io::Result<Frame> {
        poll_fn(|task| self.poll_frame(task)).await
    }

    /// Says nothing more, and returns when zebra has closed its end.
    pub async fn await_end(mut self) {
        self.output.clear();
        while self.frame().await.is_ok() {}
    }

    /// Closes our end. zebra removes the labels of our protocol before it closes its own.
    ///
    /// zebra can handle a client's last messages after that removal, which would bring labels back.
    /// So the connection closes only when zebra has answered all that it was sent.
    pub async fn close(mut self) {
        self.push(&Request::Barrier);
        while self.unanswered > 0 && self.frame().await.is_ok() {}
        _ = self.stream.shutdown().await;
        self.await_end().await;
    }
}

fn unless_blocked(outcome: io::Result<usize>) -> io::Result<Option<usize>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        outcome => outcome.map(Some),
    }
}
