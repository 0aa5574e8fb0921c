//! Light actors: actix's `Actor` and `Handler`, without a task or a channel each.
//!
//! A control block has its own state, address and life cycle, but its messages wait in one
//! [`Queue`] that all blocks of a shard share. The shard empties the queue before it admits the next
//! event from outside. So the queue holds the messages of one FEC at a time, and no message from a
//! peer can fall between two steps of a repair.
//!
//! Only an [`Address`] or a [`Recipient`] can add to the queue, and both check at compile time that
//! the receiver handles the message.

mod queue;

mod address;

#[macro_use]
mod machine;

pub use self::address::{Address, HasRole, PartOf, Recipient, Role, Supervisor};
pub use self::machine::{EventName, Machine, MachineName, StateName};
pub use self::queue::{ActorId, LightContext, Queue};
