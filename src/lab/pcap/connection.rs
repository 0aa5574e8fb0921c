//! A TCP connection whose bytes are recorded, both ways, as segments.

use std::io;
use std::net::IpAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::file::Medium;
use super::{Recorder, ip};
use crate::net::{self, Stream};

/// The largest recorded segment, which must fit an IP packet.
const SEGMENT: usize = 32 << 10;

pub struct Connection {
    stream: Stream,
    recorder: Recorder,
    /// The address and port of each end, ours first. `sent` has each end's next sequence number, in
    /// the same order.
    ends: [(IpAddr, u16); 2],
    sent: [u32; 2],
}

impl Connection {
    pub fn new(stream: Stream, recorder: Recorder, ends: [(IpAddr, u16); 2]) -> Self {
        Self {
            stream,
            recorder,
            ends,
            sent: [1, 1],
        }
    }

    fn record(&mut self, sender: usize, bytes: &[u8]) {
        let ((from, from_port), (to, to_port)) = (self.ends[sender], self.ends[1 - sender]);
        for segment in bytes.chunks(SEGMENT) {
            let header = ip([from, to]).tcp(from_port, to_port, self.sent[sender], u16::MAX);
            let mut packet = Vec::new();
            let header = header.ack(self.sent[1 - sender]);
            if header.write(&mut packet, segment).is_ok() {
                self.recorder.capture().packet(Medium::Ip, &packet);
            }
            self.sent[sender] = self.sent[sender].wrapping_add(segment.len() as u32);
        }
    }
}

impl net::Duplex for Connection {
    fn enforce_gtsm(&self, enforced: bool) -> io::Result<()> {
        self.stream.enforce_gtsm(enforced)
    }

    fn set_key(&self, key: &[u8]) -> io::Result<()> {
        self.stream.set_key(key)
    }

    fn handshake_ttl(&self) -> io::Result<u8> {
        self.stream.handshake_ttl()
    }

    fn delivery(&self) -> io::Result<net::Delivery> {
        self.stream.delivery()
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(task, buffer))?;
        self.record(1, &buffer.filled()[before..]);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.stream).poll_write(task, bytes))?;
        self.record(0, &bytes[..written]);
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(task)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(task)
    }
}
