//! A session's bytes. Reading and writing never wait on each other, and an idle connection holds
//! almost no memory.

use std::collections::VecDeque;
use std::io;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use getset::CopyGetters;
use tokio::io::{AsyncReadExt, AsyncWrite};

use crate::net::{Delivery, Stream};
use crate::peer::meters::MessageCounter;
use crate::wire::{DecodeError, LdpId, Message, Packer, Pdu, PduDecoder, TooLong};

/// How many bytes one read takes. The busy size also bounds how long a flood holds the thread.
const IDLE_READ: usize = 512;
const BUSY_READ: usize = 64 * 1024;

/// Output is stored in chunks of about this size, and each is freed once it has been written.
const CHUNK_BYTES: usize = 64 * 1024;
const TYPICAL_MESSAGE: usize = 32;
const WRITES_PER_POLL: usize = 8;

#[derive(CopyGetters)]
pub struct Connection {
    stream: Stream,
    decoder: PduDecoder,
    input: BytesMut,
    /// Whether `input` has grown beyond its idle size.
    busy: bool,
    packer: Packer,
    /// Messages wait here to be packed together, so that those queued separately still share PDUs.
    queued: Vec<Vec<Message>>,
    queued_messages: usize,
    /// The packed bytes. Each chunk ends with a whole PDU.
    output: VecDeque<BytesMut>,
    /// The number of bytes that are packed and not yet written.
    #[getset(get_copy = "pub")]
    unsent: usize,
    write_closed: bool,
}

impl Connection {
    pub fn new(stream: Stream, local: LdpId) -> Self {
        Self {
            stream,
            decoder: PduDecoder::default(),
            input: BytesMut::new(),
            busy: false,
            packer: Packer::new(local),
            queued: Vec::new(),
            queued_messages: 0,
            output: VecDeque::new(),
            unsent: 0,
            write_closed: false,
        }
    }

    /// Sets our LDP Identifier. The passive role learns its label space before it sends anything.
    pub fn set_local(&mut self, local: LdpId) {
        self.packer = Packer::new(local);
    }

    pub fn set_max_pdu_length(&mut self, length: u16) {
        self.decoder.set_max_length(length);
        self.packer.set_max_length(length);
    }

    pub fn enforce_gtsm(&self, enforced: bool) -> io::Result<()> {
        self.stream.enforce_gtsm(enforced)
    }

    pub fn set_key(&self, key: &[u8]) -> io::Result<()> {
        self.stream.set_key(key)
    }

    pub fn delivery(&self) -> io::Result<Delivery> {
        self.stream.delivery()
    }

    /// The next PDU among the bytes already read.
    pub fn next_pdu(&mut self) -> Result<Option<Pdu>, DecodeError> {
        self.decoder.next_pdu(&mut self.input)
    }

    /// Reads once. Returns the number of bytes, which is 0 once the peer has closed.
    pub fn poll_read(&mut self, task: &mut Context<'_>) -> Poll<io::Result<usize>> {
        let size = if self.busy { BUSY_READ } else { IDLE_READ };
        self.input.reserve(size);
        let read = pin!(self.stream.read_buf(&mut self.input)).poll(task);
        match read {
            Poll::Ready(Ok(length)) => self.busy |= length >= IDLE_READ,
            Poll::Pending if self.busy => {
                self.input = BytesMut::from(&self.input[..]);
                self.busy = false;
            }
            _ => {}
        }
        read
    }

    pub fn queue(&mut self, messages: Vec<Message>) {
        if !messages.is_empty() {
            self.queued_messages += messages.len();
            self.queued.push(messages);
        }
    }

    pub fn has_queued(&self) -> bool {
        !self.queued.is_empty()
    }

    /// Whether more than a chunk waits to be written.
    pub fn is_congested(&self) -> bool {
        self.unsent + self.queued_messages * TYPICAL_MESSAGE > CHUNK_BYTES
    }

    /// Turns what is queued into PDUs. A message that no PDU can hold is left out, and reported.
    pub fn pack(&mut self, counter: &mut MessageCounter) -> Result<(), TooLong> {
        let queued = std::mem::take(&mut self.queued);
        let mut messages = queued.iter().flatten();
        let mut left = std::mem::take(&mut self.queued_messages);
        let mut outcome = Ok(());
        while left > 0 {
            let count = left.min(CHUNK_BYTES / TYPICAL_MESSAGE);
            let open = self.output.pop_back_if(|last| last.len() < CHUNK_BYTES / 2);
            let mut chunk = open.unwrap_or_default();
            chunk.reserve((count + 1) * TYPICAL_MESSAGE);
            let before = chunk.len();
            let mut batch = self.packer.batch(&mut chunk);
            for message in messages.by_ref().take(count) {
                match batch.push(message) {
                    Ok(copies) => counter.count(&message.body, copies as u64),
                    Err(error) => outcome = Err(error),
                }
            }
            self.unsent += chunk.len() - before;
            self.output.extend((!chunk.is_empty()).then_some(chunk));
            left -= count;
        }
        outcome
    }

    /// Forgets the backlog, so that a last Notification does not wait behind it. The first chunk
    /// stays, since it may have been written in part.
    pub fn drop_backlog(&mut self) {
        self.output.truncate(1);
        self.unsent = self.output.front().map_or(0, BytesMut::len);
    }

    /// Writes the packed bytes. Returns `Ready` once all have been written.
    pub fn poll_write(&mut self, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        for _ in 0..WRITES_PER_POLL {
            let Some(chunk) = self.output.front_mut() else {
                self.output.shrink_to(4);
                return Poll::Ready(Ok(()));
            };
            let written = ready!(Pin::new(&mut self.stream).poll_write(task, chunk))?;
            if written == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            chunk.advance(written);
            self.unsent -= written;
            self.output.pop_front_if(|chunk| chunk.is_empty());
        }
        task.waker().wake_by_ref();
        Poll::Pending
    }

    /// Writes what is left, and waits for the peer to close too. Closing with unread input would
    /// reset the connection, and the peer could then miss our last Notification.
    pub fn poll_close(&mut self, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        if !self.write_closed && self.poll_write(task)?.is_ready() {
            self.write_closed = Pin::new(&mut self.stream).poll_shutdown(task)?.is_ready();
        }
        self.input.clear();
        match ready!(self.poll_read(task))? {
            0 if self.write_closed => return Poll::Ready(Ok(())),
            0 => {}
            _ => task.waker().wake_by_ref(),
        }
        Poll::Pending
    }
}
