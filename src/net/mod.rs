//! Sockets and their options, behind a seam that simulation replaces.

mod interface;

pub use interface::{Interface, NextHop};
