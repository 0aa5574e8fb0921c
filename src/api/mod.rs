//! HTTP: a router's state as JSON on its control socket, its metrics on TCP, and a client.

mod bindings;
mod client;
mod clients;
mod echo;
mod explain;
mod lists;
mod openapi;
mod problem;
mod reload;
mod routes;
mod server;
mod socket;
mod static_routes;
mod stop;
mod web;

pub use self::bindings::BindingQuery;
pub use self::client::{Answer, ClientError};
pub use self::clients::accept;
pub use self::explain::NeighborDetail;
pub use self::problem::{Problem, Query};
pub use self::routes::{EventQuery, Topic};
pub use self::server::{BindError, Listeners, Server};
pub use self::web::{Matches, Search, lab_site};
