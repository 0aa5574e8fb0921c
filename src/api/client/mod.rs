//! A blocking client of the control socket.

mod answer;

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Empty;
use hyper::body::Incoming;
use hyper::header::HOST;
use hyper::http::response::Parts;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use serde::Serialize;
use tokio::io::AsyncReadExt;
use tokio::net::UnixStream;
use tokio::runtime::{self, Runtime};

pub use self::answer::Answer;
use super::answers::CHANGED;
use super::path;
use super::problem::Problem;
use super::status::Forgotten;
use crate::config::Gateway;
use crate::router::{DrainOutcome, Reloaded};
use crate::wire::{Lsr, Prefix};

/// How long the daemon may be silent. A whole answer may take longer.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);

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
    #[error("the daemon refused: {}", .0.replace(char::is_control, " "))]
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

/// Asks the daemon at this socket. Each request has a connection of its own.
#[derive(Clone, Copy)]
pub struct Client<'a>(pub &'a Path);

impl Client<'_> {
    /// Asks for a list, or for the part of it that `query` selects.
    pub fn get(self, path: &str, query: impl Serialize) -> Result<Answer, ClientError> {
        self.ask(Method::GET, path, query)
    }

    pub fn add_route(self, prefix: Prefix, via: &[Gateway]) -> Result<bool, ClientError> {
        let via = Vec::from_iter(via.iter().map(Gateway::to_string)).join(",");
        let query = (
            ("prefix", prefix),
            ("via", (!via.is_empty()).then_some(via)),
        );
        self.change(Method::PUT, path::ROUTES, query)
    }

    pub fn remove_route(self, prefix: Prefix) -> Result<bool, ClientError> {
        let query = [("prefix", prefix)];
        self.change(Method::DELETE, path::ROUTES, query)
    }

    /// Starts an LSP at the daemon, pinned or not, or ends it if `pinned` is `None`.
    pub fn want_lsp(self, fec: Prefix, pinned: Option<bool>) -> Result<bool, ClientError> {
        let method = pinned.map_or(Method::DELETE, |_| Method::PUT);
        let query = (("fec", fec), ("pinned", pinned));
        self.change(method, path::LSPS, query)
    }

    /// Drains or undrains an interface, or without one the whole router.
    pub fn set_drained(
        self,
        interface: Option<&str>,
        is_drained: bool,
    ) -> Result<DrainOutcome, ClientError> {
        let method = if is_drained {
            Method::PUT
        } else {
            Method::DELETE
        };
        self.ask(method, path::DRAIN, [("interface", interface)])?
            .whole()
    }

    pub fn reload(self, dry_run: bool) -> Result<Reloaded, ClientError> {
        self.post(path::RELOAD, [("dry_run", dry_run)])?.whole()
    }

    pub fn clear(self, peer: Lsr) -> Result<bool, ClientError> {
        let query = [("peer", peer)];
        self.change(Method::DELETE, path::NEIGHBORS, query)
    }

    pub fn clear_lsps(self) -> Result<Forgotten, ClientError> {
        self.ask(Method::DELETE, path::BROKEN_LSPS, ())?.whole()
    }

    /// Returns once the daemon has closed its sockets.
    pub fn stop(self, flush: bool) -> Result<(), ClientError> {
        let runtime = self.post(path::STOP, [("flush", flush)])?.into_runtime();
        // An idle connection ends when the daemon does. If connecting fails, the daemon has already
        // ended.
        let end = async { UnixStream::connect(self.0).await?.read_u8().await };
        _ = wait(&runtime, end);
        Ok(())
    }

    pub fn post(self, path: &str, query: impl Serialize) -> Result<Answer, ClientError> {
        self.ask(Method::POST, path, query)
    }

    /// Makes a request that may be repeated, and returns whether it has changed anything.
    fn change(
        self,
        method: Method,
        path: &str,
        query: impl Serialize,
    ) -> Result<bool, ClientError> {
        let is_removal = method == Method::DELETE;
        let (head, answer) = self.send(method, path, query)?;
        if is_removal && head.status == StatusCode::NOT_FOUND {
            return Ok(false);
        }
        accept(head.status, answer)?;
        Ok(head.headers.get(CHANGED).is_none_or(|it| it == "true"))
    }

    fn ask(self, method: Method, path: &str, query: impl Serialize) -> Result<Answer, ClientError> {
        let (head, answer) = self.send(method, path, query)?;
        accept(head.status, answer)
    }

    fn send(
        self,
        method: Method,
        path: &str,
        query: impl Serialize,
    ) -> Result<(Parts, Answer), ClientError> {
        let query = serde_urlencoded::to_string(query).expect("queries are flat");
        let target = &format!("{path}?{query}");
        let Self(socket) = self;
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
        let (head, body) = response.into_parts();
        Ok((head, Answer::new(body, runtime)))
    }
}

/// Turns the answer to a refused request into an error.
fn accept(status: StatusCode, answer: Answer) -> Result<Answer, ClientError> {
    if status.is_success() {
        return Ok(answer);
    }
    let problem = answer.whole::<Problem>();
    let reason = problem.map_or_else(|_| status.to_string(), |problem| problem.error);
    Err(match status {
        StatusCode::UNPROCESSABLE_ENTITY => ClientError::WrongFile(reason),
        _ => ClientError::Refused(reason),
    })
}

fn wait<T>(runtime: &Runtime, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let silent = |_| io::Error::other(format!("it was silent for {} s", SILENCE_TIMEOUT.as_secs()));
    runtime.block_on(async {
        tokio::time::timeout(SILENCE_TIMEOUT, work)
            .await
            .map_err(silent)?
    })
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
