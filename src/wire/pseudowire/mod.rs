//! Pseudowires: the PWid FEC element (RFC 8077 6.1), and the messages that carry one.
//!
//! These messages have LDP's ordinary types, but little else in common with a prefix's messages. So
//! they are values of their own, and a prefix's Mapping does not pay for their fields.

mod fec;
mod message;
mod status;

pub(super) use self::fec::PWID;
pub use self::fec::{PwElement, PwFec, PwKey, PwType};
pub use self::message::{MacAddress, PwMapping, PwMessage, PwUnbinding};
pub use self::status::PwStatus;
