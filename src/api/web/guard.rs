//! What every request to a page must pass, and what every answer tells the browser.

use std::net::{IpAddr, SocketAddr};

use axum::extract::{Request, State};
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, HOST, X_CONTENT_TYPE_OPTIONS};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::api::problem::Problem;

/// The browser may load only our own files. Trusted Types keep scripts from turning a string into
/// markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

pub async fn guard(State(bound): State<SocketAddr>, request: Request, next: Next) -> Response {
    // Any site can point a name of its own at loopback, and would then count as this page's origin.
    let host = request.headers().get(HOST);
    if bound.ip().to_canonical().is_loopback() && !host.is_some_and(names_loopback) {
        let error = "this page listens on loopback; open it as localhost or by its address";
        return Problem::new(StatusCode::FORBIDDEN, error).into_response();
    }
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CACHE_CONTROL, "no-store"),
    ];
    (headers, next.run(request).await).into_response()
}

/// Whether a Host header names loopback. Any port will do, since a tunnel may change the port.
fn names_loopback(host: &HeaderValue) -> bool {
    Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        let is_loopback = |address: IpAddr| address.to_canonical().is_loopback();
        name.eq_ignore_ascii_case("localhost") || name.parse().is_ok_and(is_loopback)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_names_that_nobody_can_rebind_count_as_loopback() {
        let passes = |host| names_loopback(&HeaderValue::from_static(host));
        for host in ["localhost", "LOCALHOST:80", "127.0.0.9:9647", "[::1]:9647"] {
            assert!(passes(host), "{host}");
        }
        for host in ["", "localhost.example", "127.0.0.1.example", "192.0.2.1:80"] {
            assert!(!passes(host), "{host}");
        }
    }
}
