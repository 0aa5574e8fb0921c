//! The mail by which a running router takes a new configuration, all of it or none.

use std::sync::Arc;

use actix::Message;

use crate::config::Config;

/// Gets whatever the configuration needs and may fail to get, such as sockets, and changes nothing.
/// What an earlier `Prepare` got is let go, so one with the present configuration cancels it.
#[derive(Message)]
#[rtype(result = "Result<(), String>")]
pub struct Prepare(pub Arc<Config>);

/// Puts a configuration into effect. An actor that handles `Prepare` has just done so for this one.
#[derive(Message)]
#[rtype(result = "()")]
pub struct Reconfigure(pub Arc<Config>);
