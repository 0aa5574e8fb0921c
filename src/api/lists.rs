//! Lists as the body of an answer, written no faster than the client reads.

use std::time::Duration;

use axum::BoxError;
use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use futures_util::stream::{self, StreamExt};
use serde::Serialize;
use tokio::time::timeout;

use crate::router::Pages;

/// How long a stream that has no end may be silent. The empty line that then follows shows each
/// side that the other is still there.
const HEARTBEAT: Duration = Duration::from_secs(10);

pub fn whole<T: Serialize + Send + 'static>(items: Vec<T>) -> Response {
    array(stream::iter([Ok(items)]).boxed())
}

/// One JSON array with an item to a line. A page is fetched only when the client has room for it.
/// An error breaks the connection, so that a part is never taken for the whole.
pub fn array<T: Serialize + 'static>(pages: Pages<T>) -> Response {
    let mut separator = "\n";
    let items = pages.map(move |page| {
        let mut chunk = Vec::new();
        for item in page? {
            chunk.extend(std::mem::replace(&mut separator, ",\n").bytes());
            serde_json::to_writer(&mut chunk, &item)?;
        }
        Ok::<_, BoxError>(chunk)
    });
    let text = |text: &str| stream::iter([Ok(text.into())]);
    let body = Body::from_stream(text("[").chain(items).chain(text("\n]\n")));
    ([(CONTENT_TYPE, "application/json")], body).into_response()
}

/// A list without an end: a JSON value to a line, and an empty line when there is nothing to say.
pub fn lines<T: Serialize + Send + 'static>(pages: Pages<T>) -> Response {
    let next = async |mut pages: Pages<T>| {
        let page = timeout(HEARTBEAT, pages.next())
            .await
            .unwrap_or(Some(Ok(Vec::new())));
        Some((page?, pages))
    };
    let chunks = stream::unfold(pages, next).map(|page| {
        let mut chunk = Vec::new();
        for item in page? {
            serde_json::to_writer(&mut chunk, &item)?;
            chunk.push(b'\n');
        }
        chunk.extend(chunk.is_empty().then_some(b'\n'));
        Ok::<_, BoxError>(chunk)
    });
    (
        [(CONTENT_TYPE, "application/x-ndjson")],
        Body::from_stream(chunks),
    )
        .into_response()
}
