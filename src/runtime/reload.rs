//! The messages by which a running router takes a new configuration, all of it or none.

use std::sync::Arc;

use actix::Message;

use crate::config::Config;

/// Gets whatever the configuration needs and may fail to get, such as sockets, and changes nothing.
/// The actor drops what an earlier `Prepare` got, so a `Prepare` with the present configuration
/// cancels a reload.
#[derive(Message)]
#[rtype(result = "Result<(), String>")]
pub struct Prepare(pub Arc<Config>);

/// Puts a configuration into effect. An actor that handles `Prepare` has just done so for this one.
#[derive(Message)]
#[rtype(result = "()")]
pub struct Reconfigure(pub Arc<Config>);
