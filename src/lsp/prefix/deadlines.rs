//! The deadlines of a whole FEC: the end of its pause after a panic, the end of its wait for a new
//! route, and when its next hop gets the label again.

use crate::lsp::services::Tick;

#[derive(Default, PartialEq, getset::CopyGetters, getset::Setters)]
pub struct Deadlines {
    /// After a panic, the FEC is advertised again at this time.
    resume_at: Option<Tick>,
    /// After the FEC's links have failed, its label is withdrawn at this time unless a route comes.
    #[getset(get_copy = "pub", set = "pub")]
    withdraw_at: Option<Tick>,
    /// After a next hop has released the withdrawn label, it is offered the label again at this time.
    #[getset(get_copy = "pub", set = "pub")]
    offer_at: Option<Tick>,
}

impl Deadlines {
    pub fn earliest(&self) -> Option<Tick> {
        [self.resume_at, self.withdraw_at, self.offer_at]
            .into_iter()
            .flatten()
            .min()
    }

    pub fn pause_until(&mut self, resume_at: Tick) {
        self.resume_at = Some(resume_at);
    }

    pub fn is_paused(&self) -> bool {
        self.resume_at.is_some()
    }

    /// Ends the pause if `is_over` is true of its deadline. Returns whether the pause has ended.
    pub fn resume_if(&mut self, is_over: impl FnOnce(Tick) -> bool) -> bool {
        self.resume_at.take_if(|at| is_over(*at)).is_some()
    }
}
