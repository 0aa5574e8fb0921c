//! HTTP: a router's state as JSON on its control socket, its metrics and its page on TCP, and a
//! client.
//!
//! [`server`] binds the listeners, and [`routes`] says which handler answers each path on each of
//! them: start there. [`openapi`] draws the API's description from those routes. The commands use
//! [`Client`].

mod answers;
mod bindings;
mod client;
mod connections;
mod drain;
mod echo;
mod events;
mod explain;
mod lsps;
mod neighbor;
mod openapi;
pub mod path;
mod port;
mod problem;
mod reload;
mod routes;
mod selection;
mod server;
mod socket;
mod static_routes;
mod status;
mod stop;
mod web;

pub use self::bindings::BindingQuery;
pub use self::client::{Answer, Client, ClientError};
pub use self::connections::accept;
pub use self::events::EventQuery;
pub use self::neighbor::NeighborDetail;
pub use self::problem::{Problem, Query};
pub use self::selection::{
    AdjacencyQuery, EntryQuery, LinkQuery, NeighborQuery, PseudowireQuery, RegistryQuery,
    WatchedQuery,
};
pub use self::server::{BindError, Listeners, Server};
pub use self::status::BrokenQuery;
pub use self::web::{Matches, Search, lab_site};
