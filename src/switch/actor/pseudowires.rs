//! The switch's messages about pseudowires.

use std::task;

use actix::{Context, Handler};

use super::Switch;
use crate::config::Config;
use crate::switch::{PseudowireLabels, PseudowireTraffic, ReadPseudowireTraffic, WatchPseudowires};
use crate::wire::PwKey;

impl Switch {
    /// Takes on the configured services. Returns the pseudowires that go on forwarding after a
    /// graceful restart, whose local labels are in use. Call `adopt` first.
    pub fn start_pseudowires(&mut self, config: &Config) -> Vec<(PwKey, PseudowireLabels)> {
        let driver = self.driver.as_mut().and_then(|it| it.pseudowires());
        let adopted = driver.map(|it| it.take_adopted()).unwrap_or_default();
        self.pseudowires.configure(config, &self.table);
        self.pseudowires.adopt(adopted)
    }

    pub(super) fn poll_pseudowires(&mut self, task: &mut task::Context<'_>) {
        if let Some(driver) = self.driver.as_mut().and_then(|it| it.pseudowires()) {
            let freed = self.pseudowires.poll(driver, task);
            freed.into_iter().for_each(|label| self.failed.free(label));
        }
    }
}

impl Handler<WatchPseudowires> for Switch {
    type Result = ();

    fn handle(&mut self, WatchPseudowires(watcher): WatchPseudowires, _: &mut Context<Self>) {
        self.pseudowires.watch(watcher);
    }
}

impl Handler<ReadPseudowireTraffic> for Switch {
    type Result = Vec<(PwKey, PseudowireTraffic)>;

    fn handle(&mut self, _: ReadPseudowireTraffic, _: &mut Context<Self>) -> Self::Result {
        let driver = self.driver.as_mut().and_then(|it| it.pseudowires());
        driver.map(|it| it.traffic()).unwrap_or_default()
    }
}
