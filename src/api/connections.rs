//! The connections of one listener, within `[limits]`.

use std::error::Error;
use std::io::{self, ErrorKind};
use std::time::Duration;

use axum::http::StatusCode;
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutStream;

use super::problem::Problem;
use crate::config::{Limit, Limits};
use crate::telemetry::Metrics;

/// How long a connection may stay open without making a request.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// How many clients are being refused at once. A refusal waits for the client's request, since
/// closing first would reach the client as a reset. Each refusal holds a descriptor meanwhile, so
/// further clients wait in the kernel's backlog.
const MAX_REFUSALS: usize = 16;
const REFUSAL_TIME: Duration = Duration::from_secs(1);

pub async fn accept(
    mut listener: impl Listener,
    routes: axum::Router,
    limits: Limits,
    metrics: Metrics,
) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(REQUEST_TIMEOUT)
        .max_header_size(limits.api_request_bytes)
        .max_buf_size(limits.api_request_bytes);
    let mut once = http.clone();
    once.keep_alive(false);
    let busy = axum::Router::new().fallback(async || {
        let error = "too many clients; try again, or raise api-clients in [limits]";
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, error)
    });
    let (mut clients, mut refusals) = (JoinSet::new(), JoinSet::new());
    loop {
        tokio::select! {
            // A client that has left makes room before the next client is counted.
            biased;
            Some(outcome) = clients.join_next() => if let Ok(Err(error)) = outcome {
                tracing::debug!(%error, "HTTP connection ended");
                if let Some(limit) = passed_limit(&error) {
                    limit.refusals(&metrics).increment(1);
                }
            },
            Some(_) = refusals.join_next() => {}
            (stream, _) = listener.accept(), if refusals.len() < MAX_REFUSALS => {
                let mut stream = TimeoutStream::new(stream);
                stream.set_write_timeout(Some(limits.api_stall_time));
                let stream = TokioIo::new(Box::pin(stream));
                if clients.len() < limits.api_clients {
                    let service = TowerToHyperService::new(routes.clone());
                    clients.spawn(http.serve_connection(stream, service));
                } else {
                    Limit::ApiClients.refusals(&metrics).increment(1);
                    let service = TowerToHyperService::new(busy.clone());
                    refusals.spawn(timeout(REFUSAL_TIME, once.serve_connection(stream, service)));
                }
            }
        }
    }
}

fn passed_limit(error: &hyper::Error) -> Option<Limit> {
    let cause = error.source().and_then(|cause| cause.downcast_ref());
    match cause.map(io::Error::kind) {
        Some(ErrorKind::TimedOut) => Some(Limit::ApiStallTime),
        _ => error.is_parse_too_large().then_some(Limit::ApiRequestBytes),
    }
}
