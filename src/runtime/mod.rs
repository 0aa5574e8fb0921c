//! What actors of every kind share: compact maps, timers, restart delays and the reload messages.

mod cache;
pub mod interner;
pub mod poll;
pub mod reload;
pub mod restart_delay;
pub mod short_list;
pub mod table;
pub mod window;

pub use self::cache::{prefetch, push_and_prefetch};
