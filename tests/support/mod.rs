//! What the tests of the commands and the system tests share. None of it needs privileges.

mod command;
mod http;
mod lab;
pub mod ldp;
mod pair;
mod ports;
mod running;
pub mod speaker;
pub mod wait;

pub use self::command::{BINARY, Ended, assert_has, finish, json, lsrd, run, show, words, write};
pub use self::http::{control, exchange, get, request};
pub use self::lab::{CHAIN, KeptLab};
pub use self::pair::Pair;
pub use self::ports::Ports;
pub use self::running::Running;
pub use self::wait::{PATIENCE, wait_until};
