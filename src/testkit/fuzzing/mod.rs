//! The bodies of the fuzz targets in `tests/fuzz/`. Each module's `run` takes any bytes and panics
//! on a defect, and its `seeds` are inputs to start from.

pub mod config;
pub mod echo;
pub mod filter;
pub mod lab;
pub mod pdu;
mod script;
pub mod session;
pub mod switch;
#[cfg(test)]
mod tests;
pub mod zebra;
