//! The messages by which a running router takes a new configuration, all of it or none.

use std::sync::Arc;

use actix::Message;

use crate::config::Config;

/// Asks an actor to acquire what the configuration needs, such as sockets, without using it yet.
/// The actor drops what an earlier `Prepare` acquired, so a `Prepare` with the present
/// configuration cancels a reload.
#[derive(Message)]
#[rtype(result = "Result<(), String>")]
pub struct Prepare(pub Arc<Config>);

/// Puts a configuration into effect. An actor that handles `Prepare` has just prepared this one.
#[derive(Message)]
#[rtype(result = "()")]
pub struct Reconfigure(pub Arc<Config>);
