//! The body of an answer, which hands on each item of a list as it arrives.

use std::fmt;
use std::io::{self, BufReader, ErrorKind, Read};
use std::marker::PhantomData;

use bytes::{Buf, Bytes};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use serde::de::{self, DeserializeOwned, Deserializer, SeqAccess, Visitor};
use tokio::runtime::Runtime;

use super::{ClientError, wait};

/// JSON that is still arriving.
pub struct Answer {
    body: Incoming,
    unread: Bytes,
    runtime: Runtime,
}

impl Answer {
    /// `runtime` must be the runtime that drives the body's connection.
    pub(super) fn new(body: Incoming, runtime: Runtime) -> Self {
        Self {
            body,
            unread: Bytes::new(),
            runtime,
        }
    }

    pub(super) fn into_runtime(self) -> Runtime {
        self.runtime
    }

    /// Reads the whole answer as one value.
    pub fn whole<T: DeserializeOwned>(self) -> Result<T, ClientError> {
        Ok(serde_json::from_reader(BufReader::new(self))?)
    }

    /// The next piece of the JSON text, or `None` at its end.
    pub fn chunk(&mut self) -> Result<Option<Bytes>, ClientError> {
        self.next_chunk().map_err(ClientError::BrokenOff)
    }

    /// Gives each item to `take`, until that fails.
    pub fn for_each<T: DeserializeOwned, E: From<ClientError>>(
        self,
        mut take: impl FnMut(T) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut taken = Ok(());
        let items = Items(PhantomData, |item| {
            taken = take(item);
            taken.is_ok()
        });
        let parsed =
            serde_json::Deserializer::from_reader(BufReader::new(self)).deserialize_seq(items);
        taken?;
        Ok(parsed.map_err(ClientError::from)?)
    }

    /// The items of a list that has no end, and so ends only with an error.
    pub fn lines<T: DeserializeOwned>(self) -> impl Iterator<Item = Result<T, ClientError>> {
        let items = serde_json::Deserializer::from_reader(BufReader::new(self)).into_iter();
        let end = ClientError::BrokenOff(ErrorKind::UnexpectedEof.into());
        items.map(|item| Ok(item?)).chain([Err(end)])
    }

    fn next_chunk(&mut self) -> io::Result<Option<Bytes>> {
        let frame = async { (self.body.frame().await.transpose()).map_err(io::Error::other) };
        let frame = wait(&self.runtime, frame)?;
        Ok(frame.and_then(|frame| frame.into_data().ok()))
    }
}

impl Read for Answer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unread.is_empty() {
            self.unread = self.next_chunk()?.unwrap_or_default();
        }
        (&mut self.unread).reader().read(buffer)
    }
}

/// Passes each item of a sequence to a function, for as long as that returns true.
struct Items<T, F>(PhantomData<T>, F);

impl<'de, T: DeserializeOwned, F: FnMut(T) -> bool> Visitor<'de> for Items<T, F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an array")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        while let Some(item) = items.next_element()? {
            if !(self.1)(item) {
                return Err(de::Error::custom("no more items are wanted"));
            }
        }
        Ok(())
    }
}
