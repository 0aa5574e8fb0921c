//! A blocking client of the control socket, which hands on each item of a list as it arrives.

use std::fmt;
use std::io::{self, BufReader, ErrorKind, Read};
use std::marker::PhantomData;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::{Buf, Bytes};
use http_body_util::{BodyExt, Empty};
use hyper::body::Incoming;
use hyper::header::HOST;
use hyper::{Method, Request, Response};
use hyper_util::rt::TokioIo;
use serde::Serialize;
use serde::de::{self, DeserializeOwned, Deserializer, SeqAccess, Visitor};
use tokio::io::AsyncReadExt;
use tokio::net::UnixStream;
use tokio::runtime::{self, Runtime};

use super::problem::Problem;
use super::routes::Topic;
use super::static_routes;
use crate::config::Gateway;
use crate::echo::{PingPlan, TracePlan};
use crate::router::Reloaded;
use crate::wire::{Lsr, Prefix};

/// The longest silence, not the longest answer.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error(
        "no daemon answers at {0}; start one with `lsrd run`, \
         or name its socket with --socket or LSRD_SOCKET"
    )]
    NoDaemon(PathBuf),
    #[error("permission denied on {0}; run this as the daemon's user or in the socket's group")]
    Denied(PathBuf),
    #[error("cannot reach the daemon at {0}: {1}")]
    Unreachable(PathBuf, io::Error),
    #[error("the daemon refused: {}", .0.escape_debug())]
    Refused(String),
    #[error("{}; nothing changed", .0.replace(char::is_control, " "))]
    WrongFile(String),
    #[error("the daemon's answer broke off: {0}")]
    BrokenOff(io::Error),
    #[error("cannot understand the daemon's answer, which may be of another version: {0}")]
    Unintelligible(serde_json::Error),
}

impl From<serde_json::Error> for ClientError {
    fn from(error: serde_json::Error) -> Self {
        if error.is_io() || error.is_eof() {
            return Self::BrokenOff(error.into());
        }
        Self::Unintelligible(error)
    }
}

/// A JSON array that is still arriving.
pub struct Answer {
    body: Incoming,
    unread: Bytes,
    runtime: Runtime,
}

impl Answer {
    /// Asks the daemon at `socket` for a list, or for the part of it that `query` selects.
    pub fn get(socket: &Path, topic: Topic, query: impl Serialize) -> Result<Self, ClientError> {
        let query = serde_urlencoded::to_string(query).expect("queries are flat");
        Self::ask(socket, Method::GET, &format!("{}?{query}", topic.path()))
    }

    pub fn add_route(socket: &Path, prefix: Prefix, via: &[Gateway]) -> Result<(), ClientError> {
        let mut target = format!("{}?prefix={prefix}", static_routes::PATH);
        if !via.is_empty() {
            let via = Vec::from_iter(via.iter().map(Gateway::to_string)).join(",");
            target += "&";
            target += &serde_urlencoded::to_string([("via", via)]).expect("the query is flat");
        }
        Self::ask(socket, Method::PUT, &target).map(drop)
    }

    pub fn remove_route(socket: &Path, prefix: Prefix) -> Result<(), ClientError> {
        let target = format!("{}?prefix={prefix}", static_routes::PATH);
        Self::ask(socket, Method::DELETE, &target).map(drop)
    }

    /// Starts an LSP at the daemon, pinned or not, or with None ends it.
    pub fn want_lsp(socket: &Path, fec: Prefix, pinned: Option<bool>) -> Result<(), ClientError> {
        let target = format!("{}?fec={fec}", Topic::Lsps.path());
        let answer = match pinned {
            Some(pinned) => Self::ask(socket, Method::PUT, &format!("{target}&pinned={pinned}")),
            None => Self::ask(socket, Method::DELETE, &target),
        };
        answer.map(drop)
    }

    pub fn reload(socket: &Path, dry_run: bool) -> Result<Reloaded, ClientError> {
        let target = format!("{}?dry_run={dry_run}", super::reload::PATH);
        Ok(serde_json::from_reader(Self::ask(
            socket,
            Method::POST,
            &target,
        )?)?)
    }

    pub fn clear(socket: &Path, Lsr(lsr): Lsr) -> Result<(), ClientError> {
        let target = format!("{}?peer={lsr}", Topic::Neighbors.path());
        Self::ask(socket, Method::DELETE, &target).map(drop)
    }

    /// Returns once the daemon has let go of its sockets.
    pub fn stop(socket: &Path, flush: bool) -> Result<(), ClientError> {
        let target = format!("{}?flush={flush}", super::stop::PATH);
        let Self { runtime, .. } = Self::ask(socket, Method::POST, &target)?;
        // A connection that asks nothing ends with the daemon, if it can still be made.
        let end = async { UnixStream::connect(socket).await?.read_u8().await };
        _ = wait(&runtime, end);
        Ok(())
    }

    pub fn ping(socket: &Path, plan: PingPlan) -> Result<Self, ClientError> {
        Self::post(socket, super::echo::PING_PATH, plan)
    }

    pub fn trace(socket: &Path, plan: TracePlan) -> Result<Self, ClientError> {
        Self::post(socket, super::echo::TRACE_PATH, plan)
    }

    fn post(socket: &Path, path: &str, query: impl Serialize) -> Result<Self, ClientError> {
        let query = serde_urlencoded::to_string(query).expect("queries are flat");
        Self::ask(socket, Method::POST, &format!("{path}?{query}"))
    }

    fn ask(socket: &Path, method: Method, target: &str) -> Result<Self, ClientError> {
        let failed = |error: io::Error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
                ClientError::NoDaemon(socket.into())
            }
            ErrorKind::PermissionDenied => ClientError::Denied(socket.into()),
            _ => ClientError::Unreachable(socket.into(), error),
        };
        let runtime = runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(failed)?;
        let response = wait(&runtime, request(socket, method, target)).map_err(failed)?;
        let status = response.status();
        let answer = Self {
            body: response.into_body(),
            unread: Bytes::new(),
            runtime,
        };
        if !status.is_success() {
            let problem = serde_json::from_reader::<_, Problem>(answer);
            let reason = problem.map_or_else(|_| status.to_string(), |problem| problem.error);
            return Err(match status {
                hyper::StatusCode::UNPROCESSABLE_ENTITY => ClientError::WrongFile(reason),
                _ => ClientError::Refused(reason),
            });
        }
        Ok(answer)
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

fn wait<T>(runtime: &Runtime, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let silent = |_| io::Error::other(format!("it was silent for {} s", PATIENCE.as_secs()));
    runtime.block_on(async { tokio::time::timeout(PATIENCE, work).await.map_err(silent)? })
}

async fn request(socket: &Path, method: Method, target: &str) -> io::Result<Response<Incoming>> {
    let stream = TokioIo::new(UnixStream::connect(socket).await?);
    let handshake = hyper::client::conn::http1::handshake(stream).await;
    let (mut sender, connection) = handshake.map_err(io::Error::other)?;
    tokio::spawn(connection);
    let request = Request::builder()
        .method(method)
        .uri(target)
        .header(HOST, "lsrd");
    let request = request.body(Empty::<Bytes>::new());
    let response = sender.send_request(request.map_err(io::Error::other)?);
    response.await.map_err(io::Error::other)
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
