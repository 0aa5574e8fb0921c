//! What actors of every kind share: compact maps, timers, restart delays and the reload messages.

pub mod poll;
pub mod reload;
pub mod restart_delay;
pub mod table;
pub mod window;
