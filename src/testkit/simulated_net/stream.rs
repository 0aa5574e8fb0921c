//! A simulated TCP connection: two bounded pipes that deliver in order, after the pair's delay.

use std::collections::VecDeque;
use std::io;
use std::net::IpAddr;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Instant;

use super::{ArrivalTimer, Fabric, HostId, State, Waiter, Written};
use crate::net::{Delivery, Duplex, GTSM_TTL};

pub struct Connection {
    ends: [(HostId, IpAddr); 2],
    /// Each pipe is written by the end of the same index.
    pipes: [Pipe; 2],
    is_reset: bool,
    /// The MD5 key of each end. While the keys differ, no segment gets through.
    keys: [Option<Vec<u8>>; 2],
    /// The end that has been reset. The other end does not know until it writes.
    pub forgotten_by: Option<usize>,
    /// The end whose next read panics.
    pub panics_on_read: Option<usize>,
}

#[derive(Default)]
struct Pipe {
    /// The segments in flight, each with its time of arrival. An empty segment is the close.
    segments: VecDeque<(Instant, Bytes)>,
    held: usize,
    close_sent: bool,
    close_read: bool,
    reader_gone: bool,
    /// Whether the pipe's reader enforces GTSM.
    enforces_gtsm: bool,
    written: u64,
    /// The counters that the pipe's writer last read.
    delivery: Delivery,
    reader: Waiter,
    writer: Waiter,
}

impl Connection {
    pub fn new(ends: [(HostId, IpAddr); 2], key: Option<&[u8]>) -> Self {
        Self {
            ends,
            keys: [key; 2].map(|key| key.map(Vec::from)),
            pipes: Default::default(),
            is_reset: false,
            forgotten_by: None,
            panics_on_read: None,
        }
    }

    pub fn joins(&self, a: HostId, b: HostId) -> bool {
        let hosts = self.ends.map(|(host, _)| host);
        hosts == [a, b] || hosts == [b, a]
    }

    pub fn side_of(&self, host: HostId) -> Option<usize> {
        self.ends.iter().position(|&(end, _)| end == host)
    }

    pub fn is_open(&self) -> bool {
        !self.is_reset
            && self.forgotten_by.is_none()
            && self
                .pipes
                .iter()
                .all(|pipe| !pipe.close_sent && !pipe.reader_gone)
    }

    pub fn is_quiet(&self) -> bool {
        let quiet = |pipe: &Pipe| pipe.reader_gone || (pipe.segments.is_empty() && !self.is_reset);
        self.pipes.iter().all(quiet)
    }

    pub fn reset(&mut self) {
        self.is_reset = true;
        self.wake();
    }

    pub fn wake(&mut self) {
        for pipe in &mut self.pipes {
            pipe.reader.wake();
            pipe.writer.wake();
        }
    }
}

pub struct End {
    fabric: Fabric,
    connection: u64,
    side: usize,
    timer: ArrivalTimer,
}

impl End {
    pub fn pair(fabric: &Fabric, connection: u64) -> [Self; 2] {
        [0, 1].map(|side| Self {
            fabric: fabric.clone(),
            connection,
            side,
            timer: ArrivalTimer::default(),
        })
    }

    fn send(&self, state: &mut State, bytes: &[u8]) {
        let connection = state.connections.get_mut(&self.connection).unwrap();
        let [(a, _), (b, _)] = connection.ends;
        let due = Instant::now() + state.conditions.delay(a, b);
        let pipe = &mut connection.pipes[self.side];
        if !pipe.close_sent {
            pipe.close_sent = bytes.is_empty();
            pipe.held += bytes.len();
            pipe.written += bytes.len() as u64;
            pipe.segments.push_back((due, bytes.to_vec().into()));
            pipe.reader.wake();
        }
    }
}

impl Duplex for End {
    fn enforce_gtsm(&self, enforced: bool) -> io::Result<()> {
        let mut state = self.fabric.state();
        let connection = state.connections.get_mut(&self.connection).unwrap();
        connection.pipes[1 - self.side].enforces_gtsm = enforced;
        connection.wake();
        Ok(())
    }

    fn set_key(&self, key: &[u8]) -> io::Result<()> {
        let mut state = self.fabric.state();
        let connection = state.connections.get_mut(&self.connection).unwrap();
        connection.keys[self.side] = Some(key.into());
        connection.wake();
        Ok(())
    }

    fn handshake_ttl(&self) -> io::Result<u8> {
        let state = self.fabric.state();
        let [(from, _), (to, _)] = state.connections[&self.connection].ends;
        Ok(state.conditions.ttl(from, to))
    }

    /// Each call stands for one transmission of all that is unacknowledged, in both directions.
    fn delivery(&self) -> io::Result<Delivery> {
        let state = &mut *self.fabric.state();
        let connection = state.connections.get_mut(&self.connection).unwrap();
        let (near, far) = (
            connection.ends[self.side].0,
            connection.ends[1 - self.side].0,
        );
        let drops = |pipe: &Pipe, from, to| {
            pipe.enforces_gtsm && state.conditions.ttl(from, to) != GTSM_TTL
        };
        let incoming = &connection.pipes[1 - self.side];
        let (we_drop, is_offered) = (drops(incoming, far, near), incoming.held > 0);
        let pipe = &mut connection.pipes[self.side];
        let arrives = !drops(pipe, near, far) && !state.conditions.is_blocked(near, far);
        let keys_agree = connection.keys[0] == connection.keys[1];
        let delivery = &mut pipe.delivery;
        if !keys_agree {
            delivery.segments_dropped += u32::from(is_offered);
        } else if !we_drop {
            delivery.segments_received += 1;
        } else if is_offered || (arrives && delivery.acknowledged < pipe.written) {
            delivery.segments_dropped += 1;
            *state.gtsm_drops.entry(near).or_default() += 1;
        }
        if arrives && !we_drop && keys_agree {
            delivery.acknowledged = pipe.written;
        }
        delivery.unacknowledged = (pipe.written - delivery.acknowledged) as usize;
        Ok(*delivery)
    }
}

impl AsyncRead for End {
    fn poll_read(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let end = self.get_mut();
        let state = &mut *end.fabric.state();
        let connection = state.connections.get_mut(&end.connection).unwrap();
        if connection
            .panics_on_read
            .take_if(|side| *side == end.side)
            .is_some()
        {
            std::panic::resume_unwind(Box::new("poison"));
        }
        if connection.is_reset || connection.forgotten_by == Some(end.side) {
            return Poll::Ready(Err(io::ErrorKind::ConnectionReset.into()));
        }
        let (from, to) = (connection.ends[1 - end.side], connection.ends[end.side]);
        let pipe = &mut connection.pipes[1 - end.side];
        let held = pipe.held;
        let dropped = pipe.enforces_gtsm && state.conditions.ttl(from.0, to.0) != GTSM_TTL;
        if dropped {
            *state.gtsm_drops.entry(to.0).or_default() += pipe.segments.len() as u64;
        }
        while !dropped
            && connection.keys[0] == connection.keys[1]
            && !state.conditions.is_blocked(from.0, to.0)
            && connection.forgotten_by.is_none()
            && buffer.remaining() > 0
            && let Some((due, bytes)) = pipe.segments.front_mut()
            && end.timer.is_due(*due, task)
        {
            if bytes.is_empty() && pipe.held < held {
                break; // The close gets a read of its own.
            }
            pipe.close_read = bytes.is_empty();
            let length = bytes.len().min(buffer.remaining());
            buffer.put_slice(&bytes[..length]);
            bytes.advance(length);
            pipe.held -= length;
            pipe.segments.pop_front_if(|(_, bytes)| bytes.is_empty());
        }
        if pipe.held == held && !pipe.close_read {
            pipe.reader.wait(task);
            return Poll::Pending;
        }
        pipe.writer.wake();
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for End {
    fn poll_write(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let mut guard = self.fabric.state();
        let state = &mut *guard;
        let connection = state.connections.get_mut(&self.connection).unwrap();
        let (from, to) = (connection.ends[self.side], connection.ends[1 - self.side]);
        if connection.forgotten_by == Some(1 - self.side) {
            connection.reset();
        }
        // A writer learns that the other end has gone no sooner than a reader would.
        let seen_close = connection.pipes[1 - self.side].close_read;
        let pipe = &mut connection.pipes[self.side];
        if connection.is_reset || pipe.close_sent || (pipe.reader_gone && seen_close) {
            return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
        }
        if bytes.is_empty() {
            return Poll::Ready(Ok(0));
        }
        let bytes = &bytes[..bytes.len().min(state.buffer.saturating_sub(pipe.held))];
        if bytes.is_empty() {
            pipe.writer.wait(task);
            return Poll::Pending;
        }
        self.send(state, bytes);
        let tap = state.tap.clone();
        drop(guard);
        if let Some(tap) = tap.lock().unwrap().as_mut() {
            tap(Written {
                connection: self.connection,
                from: from.1,
                to: to.1,
                bytes,
            });
        }
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.send(&mut self.fabric.state(), &[]);
        Poll::Ready(Ok(()))
    }
}

impl Drop for End {
    fn drop(&mut self) {
        let mut state = self.fabric.state();
        self.send(&mut state, &[]);
        let connection = state.connections.get_mut(&self.connection).unwrap();
        connection.pipes[1 - self.side].reader_gone = true;
        if connection.pipes[self.side].reader_gone {
            state.connections.remove(&self.connection);
        }
    }
}
