//! The messages that the registry sends to a pseudowire's block.

use crate::config::Pseudowire;
use crate::switch::PseudowireFaults;
use crate::wire::{MacAddress, PwMapping, PwUnbinding};

/// Declares the messages, and an `Event` that is any of them.
macro_rules! messages {
    ($($(#[$doc:meta])* $message:ident $(($field:ty))?;)*) => {
        $(
            $(#[$doc])*
            #[derive(Clone, actix::Message)]
            #[rtype(result = "()")]
            pub struct $message$((pub $field))?;

            impl From<$message> for Event {
                fn from(message: $message) -> Self {
                    Self::$message(message)
                }
            }
        )*

        pub enum Event {
            $($message($message)),*
        }
    };
}

messages! {
    /// A session with the peer is operational. It replaces any session before it.
    SessionUp;
    SessionDown;

    /// The peer's Label Mapping, which the context has already.
    Mapping(PwMapping);
    /// The peer's Mapping has a new status, was withdrawn, or was stale and has expired.
    MappingChanged;
    /// The peer's Label Request, with its Message ID.
    Request(u32);
    Release(PwUnbinding);
    /// The peer withdraws these MAC addresses.
    MacWithdraw(Vec<MacAddress>);

    /// The switch reports all present faults of this end.
    Faults(PseudowireFaults);
    /// The switch asks that these MAC addresses be withdrawn from the peer.
    MacsLost(Vec<MacAddress>);
    /// The label space was exhausted, and has a label again.
    LabelAvailable;
    /// A reload has changed the settings, but not the PW type.
    Reconfigure(Pseudowire);
}
