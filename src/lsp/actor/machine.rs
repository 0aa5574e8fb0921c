//! What makes an actor one of RFC 3215's state machines: named states, named events, and one `step`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumCount, IntoStaticStr};

/// The seven machines of RFC 3215.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    JsonSchema,
    Display,
    EnumCount,
    IntoStaticStr,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum MachineName {
    NonmergeLsp,
    NonmergeTrigger,
    MergeUpstream,
    MergeDownstream,
    MergeTrigger,
    UnsolicitedUpstream,
    UnsolicitedDownstream,
    #[serde(skip)]
    IngressTrigger,
}

/// The states of all machines. Each machine has some of them.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    JsonSchema,
    Display,
    EnumCount,
    IntoStaticStr,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum StateName {
    Idle,
    ResponseAwaited,
    Established,
    ReleaseAwaited,
    ResourceAwaited,
    NewNhRetry,
    NewNhResponseAwaited,
    #[serde(skip)]
    RetryAwaited,
}

impl MachineName {
    /// Whether metrics, traces and lists show this machine's blocks. They show the seven machines
    /// for which RFC 3215 has a state table.
    pub fn is_shown(self) -> bool {
        self != Self::IngressTrigger
    }
}

/// A message's name in metrics and traces, and its place in the list of all messages.
#[derive(Clone, Copy)]
pub struct EventName {
    pub index: usize,
    pub text: &'static str,
}

/// A control block's state machine. The `machine!` macro implements this trait.
pub trait Machine {
    const NAME: MachineName;
    const STATES: &[StateName];
    const EVENTS: &[EventName];

    fn state_name(&self) -> StateName;
}

/// Declares the states of a machine. A block starts in the first of them.
macro_rules! states {
    ($(#[$doc:meta])* $visibility:vis $type:ident { $($state:ident),* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        $visibility enum $type {
            #[default]
            $($state),*
        }

        impl $type {
            $visibility const NAMES: &[$crate::lsp::StateName] = &[$($crate::lsp::StateName::$state),*];
        }
    };
}

/// Declares `receive`, which passes a queued message to the actor's `Handler` for it. Each call
/// on the way is inlined, so that the message is not copied from one to the next.
macro_rules! receives {
    ($actor:ident: $($message:ident),* $(,)?) => {
        impl $actor {
            #[inline(always)]
            pub fn receive(&mut self, message: AnyMessage, ctx: &mut Context) {
                match message {
                    $(AnyMessage::$message(message) => actix::Handler::handle(self, message, ctx),)*
                    _ => ctx.unexpected(),
                }
            }
        }

        impl $crate::lsp::actor::PartOf for $actor {
            type Actor = Self;
        }
    };
}

/// Declares a block's `Event`, and a `Handler` for each event that calls the block's `step`.
macro_rules! machine {
    ($block:ident is $name:ident, events [$($event:ident),* $(,)?]) => {
        #[allow(dead_code, reason = "a machine may need only the kind of an event, not its fields")]
        #[repr(u64)]
        enum Event {
            $($event($event)),*
        }

        $(impl actix::Handler<$event> for $block {
            type Result = ();

            #[inline(always)]
            fn handle(&mut self, message: $event, ctx: &mut Context) {
                self.step(Event::$event(message), ctx);
            }
        })*

        receives!($block: $($event),*);

        impl $crate::lsp::actor::Machine for $block {
            const NAME: $crate::lsp::MachineName = $crate::lsp::MachineName::$name;
            const STATES: &[$crate::lsp::StateName] = State::NAMES;
            const EVENTS: &[$crate::lsp::actor::EventName] = &[$($event::NAME),*];

            fn state_name(&self) -> $crate::lsp::StateName {
                State::NAMES[self.state as usize]
            }
        }
    };
}
