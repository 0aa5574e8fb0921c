//! The lab's output, with the routers' transitions printed in between as they happen.

use std::fmt::Arguments;
use std::io::{ErrorKind, Write};
use std::pin::pin;
use std::sync::Arc;

use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

use super::Error;
use crate::lsp::{Observer, Transition};

pub struct Printer<W> {
    out: W,
    /// The routers share our thread, so this queue holds only what they produce before they next
    /// yield.
    trace: UnboundedReceiver<String>,
}

#[derive(Clone)]
pub struct Tracer(UnboundedSender<String>);

impl Tracer {
    pub fn observer(&self, router: &str) -> Observer {
        let (lines, router) = (self.0.clone(), router.to_owned());
        Arc::new(move |transition: &Transition| {
            let _ = lines.send(format!("    {router}  {} {transition}\n", transition.fec));
        })
    }
}

impl<W: Write> Printer<W> {
    pub fn new(out: W) -> (Self, Tracer) {
        let (tracer, trace) = mpsc::unbounded_channel();
        (Self { out, trace }, Tracer(tracer))
    }

    /// Lets `write!` print. A reader that has left does not end the lab, whose exit status is still
    /// wanted.
    pub fn write_fmt(&mut self, text: Arguments) -> Result<(), Error> {
        match self.out.write_all(text.to_string().as_bytes()) {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Error::Output(error)),
            _ => Ok(()),
        }
    }

    /// Prints the transitions that happen until `work` is done.
    pub async fn during<T>(
        &mut self,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let mut work = pin!(work);
        loop {
            tokio::select! {
                biased;
                Some(line) = self.trace.recv() => write!(self, "{line}")?,
                outcome = &mut work => return outcome,
            }
        }
    }
}
