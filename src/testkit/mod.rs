//! Code that only tests and fuzz targets use. None of it is in the `lsrd` binary.

#[doc(hidden)]
pub mod fuzzing;
pub mod paused_time;
#[cfg(test)]
pub mod seeds;
#[cfg_attr(fuzzing, allow(dead_code, reason = "the tests use the rest"))]
pub mod simulated_net;
#[cfg(test)]
mod simulation;
