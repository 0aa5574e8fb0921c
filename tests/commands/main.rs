//! The `lsrd` binary, as its users meet it. Nothing here needs root, a fixed port or another
//! program.

mod access;
mod automation;
mod check;
mod config;
mod docs;
mod drain;
mod explain;
mod import;
mod install;
mod lab;
mod log;
mod lsp;
mod misbehaviour;
mod monitoring;
mod openapi;
mod overload;
mod password;
mod ping;
mod pseudowires;
mod reload;
mod restarting_peer;
mod route;
mod run;
mod show;
mod soak;
mod status;
#[path = "../support/mod.rs"]
mod support;
mod watch;
