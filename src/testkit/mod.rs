//! Code that only tests and fuzz targets use. None of it is in the `lsrd` binary.

#[doc(hidden)]
pub mod fuzzing;
pub mod paused_time;
#[cfg(test)]
pub mod seeds;
#[cfg(test)]
mod simulation;
