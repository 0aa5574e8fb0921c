//! What an on-demand LSP may be waiting for: its timer, and the trigger block that repairs it. Most
//! LSPs wait for neither, so the state is allocated only while it is used.

use crate::lsp::prefix::prelude::*;

#[derive(smart_default::SmartDefault)]
pub struct Waits<Trigger>(Option<Box<Parts<Trigger>>>);

#[derive(smart_default::SmartDefault)]
struct Parts<Trigger> {
    trigger: Option<Address<Trigger>>,
    timer: Timer,
}

impl<Trigger> Waits<Trigger> {
    pub fn trigger(&self) -> Option<Address<Trigger>> {
        self.0.as_ref()?.trigger
    }

    /// Returns the trigger block that was set before.
    pub fn set_trigger(&mut self, trigger: Option<Address<Trigger>>) -> Option<Address<Trigger>> {
        let old = self.trigger();
        if trigger.is_some() || old.is_some() {
            self.change(|parts| parts.trigger = trigger);
        }
        old
    }

    pub fn has_timer(&self) -> bool {
        self.0.as_ref().is_some_and(|parts| parts.timer.is_set())
    }

    /// Starts or moves the timer of `lsp`, or stops it if `at` is None.
    pub fn set_timer<A>(&mut self, lsp: Address<A>, at: Option<Tick>, ctx: &mut Context)
    where
        A: Handler<RetryTimeout>,
    {
        if at.is_some() || self.has_timer() {
            self.change(|parts| ctx.set_timer(lsp, &mut parts.timer, at));
        }
    }

    fn change(&mut self, change: impl FnOnce(&mut Parts<Trigger>)) {
        change(self.0.get_or_insert_default());
        (self.0).take_if(|parts| parts.trigger.is_none() && !parts.timer.is_set());
    }
}
