//! How a session reads. It reads no faster than the shards take the messages.

use std::task::{self, Poll, ready};

use actix::Context;
use tokio::time::Instant;

use super::Session;
use super::machine::{Event, Machine};
use crate::wire::{DecodeError, Message, MessageType, Pdu};

impl Session {
    /// Handles what has been read, and what one more read brings.
    pub(super) fn read(&mut self, ctx: &mut Context<Self>, task: &mut task::Context<'_>) {
        let mut has_read = false;
        while self.poll_pdus(ctx, task).is_ready() && self.machine.wants_input() {
            if has_read {
                return task.waker().wake_by_ref();
            }
            match self.connection.poll_read(task) {
                Poll::Pending => return,
                Poll::Ready(Ok(0)) => self.close_as_lost("it closed the connection".into(), ctx),
                Poll::Ready(Ok(_)) => has_read = true,
                Poll::Ready(Err(error)) => self.close_as_lost(format!("cannot read: {error}"), ctx),
            }
        }
    }

    /// Handles the whole PDUs that have been read. Stays pending while the shards have no room.
    fn poll_pdus(&mut self, ctx: &mut Context<Self>, task: &mut task::Context<'_>) -> Poll<()> {
        while self.machine.wants_input() {
            if let Some(operation) = &self.operation
                && operation.shards().is_full()
            {
                ready!(self.poll_flush(task));
            }
            if let Some(message) = self.pdu.as_mut().and_then(Pdu::next) {
                self.receive(message, ctx);
                continue;
            }
            self.pdu = None;
            match self.connection.next_pdu() {
                Ok(None) => break,
                Ok(Some(pdu)) => {
                    self.restart_keepalive_timer();
                    self.apply(Event::Pdu(pdu.sender), ctx);
                    self.pdu = Some(pdu);
                }
                Err(error) => self.apply(Event::Malformed(error), ctx),
            }
        }
        self.poll_flush(task)
    }

    fn receive(&mut self, message: Result<Message, DecodeError>, ctx: &mut Context<Self>) {
        match message {
            Ok(message) => {
                self.received.count(&message.body, 1);
                match &mut self.operation {
                    Some(operation) if Machine::passes(&message.body) => {
                        operation.receive(message, &mut self.connection);
                    }
                    _ => self.apply(Event::Received(message), ctx),
                }
            }
            Err(error) => {
                let kind = MessageType::from_code(error.status().message_type);
                self.received.count_type(kind, 1);
                self.apply(Event::Malformed(error), ctx);
            }
        }
    }

    fn poll_flush(&mut self, task: &mut task::Context<'_>) -> Poll<()> {
        let Some(operation) = &mut self.operation else {
            return Poll::Ready(());
        };
        let was_throttled = operation.is_throttled();
        let flushed = operation.poll_flush(task, &mut self.connection);
        // Time in which we do not read must not count against the peer's KeepAlive Time.
        if was_throttled || flushed.is_pending() {
            self.restart_keepalive_timer();
        }
        flushed
    }

    fn restart_keepalive_timer(&mut self) {
        if let Some(operation) = &self.operation {
            self.deadline = Instant::now() + operation.keepalive_time();
        }
    }
}
