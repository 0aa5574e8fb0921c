//! The bodies of answers. A list is written no faster than the client reads it.

use std::time::Duration;

use axum::BoxError;
use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, NoContent, Response};
use futures_util::stream::{self, StreamExt};
use serde::Serialize;
use tokio::time::timeout;

use crate::router::Pages;

/// How long a stream that has no end may be silent. The empty line that then follows shows each
/// side that the other is still there.
const HEARTBEAT: Duration = Duration::from_secs(10);

/// A content type, and text of that type.
pub struct Text(pub &'static str, pub String);

impl IntoResponse for Text {
    fn into_response(self) -> Response {
        ([(CONTENT_TYPE, self.0)], self.1).into_response()
    }
}

/// The header of a [`Changed`].
pub const CHANGED: &str = "lsrd-changed";

/// An answer without a body, whose header says whether the request has changed anything.
pub struct Changed(pub bool);

impl IntoResponse for Changed {
    fn into_response(self) -> Response {
        ([(CHANGED, self.0.to_string())], NoContent).into_response()
    }
}

/// One JSON array with an item to a line. A page is fetched only when the client has room for it.
/// An error breaks the connection, so that a part of the list is never taken for the whole.
pub struct Array<T>(pub Pages<T>);

impl<T: Send + 'static> From<Vec<T>> for Array<T> {
    fn from(items: Vec<T>) -> Self {
        Self(stream::iter([Ok(items)]).boxed())
    }
}

impl<T: Serialize + 'static> IntoResponse for Array<T> {
    fn into_response(self) -> Response {
        let mut separator = "\n";
        let items = self.0.map(move |page| {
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
}

/// A list without an end: a JSON value to a line, and an empty line when there is nothing to say.
pub struct Lines<T>(pub Pages<T>);

impl<T: Serialize + Send + 'static> IntoResponse for Lines<T> {
    fn into_response(self) -> Response {
        let next = async |mut pages: Pages<T>| {
            let page = timeout(HEARTBEAT, pages.next())
                .await
                .unwrap_or(Some(Ok(Vec::new())));
            Some((page?, pages))
        };
        let chunks = stream::unfold(self.0, next).map(|page| {
            let mut chunk = Vec::new();
            for item in page? {
                serde_json::to_writer(&mut chunk, &item)?;
                chunk.push(b'\n');
            }
            chunk.extend(chunk.is_empty().then_some(b'\n'));
            Ok::<_, BoxError>(chunk)
        });
        let body = Body::from_stream(chunks);
        ([(CONTENT_TYPE, "application/x-ndjson")], body).into_response()
    }
}
