//! What both daemons are timed at. Each returns seconds, and then MiB.

use std::time::Instant;

use crate::daemon::{Mode, Product};
use crate::peer::{MAPPING, REQUEST, Seen};
use crate::run::{DOWN, Run};
use crate::testbed::Testbed;

pub type Figures = (f64, f64);
pub type Workload = fn(Product, &Testbed, u32) -> Figures;

/// With its routes read and every session up.
pub fn ready(product: Product, mode: Mode, testbed: &Testbed, peers: u32) -> Run<'_> {
    let mut run = Run::start(product, mode, testbed, peers);
    run.settle();
    run.connect(DOWN);
    run.connect(run.upstream());
    run.settle();
    run
}

/// The next hop maps every FEC, until every upstream peer has them all.
pub fn map(run: &mut Run) -> Figures {
    let began = run.burst(DOWN, MAPPING);
    (run.time(began, run.upstream(), Seen::Mapped), run.settle())
}

/// Every upstream peer asks for every FEC, until all are answered.
pub fn ask(run: &mut Run) -> Figures {
    let began = run.burst(run.upstream(), REQUEST);
    (
        run.time(began, run.upstream(), Seen::Answered),
        run.settle(),
    )
}

pub fn transit(product: Product, testbed: &Testbed, peers: u32) -> Figures {
    map(&mut ready(product, Mode::Ordered, testbed, peers))
}

/// From the first session, until every peer has every label.
fn dumped(product: Product, testbed: &Testbed, peers: u32) -> (Run<'_>, Figures) {
    let mut run = Run::start(product, Mode::Independent, testbed, peers);
    run.settle();
    let began = run.connect(run.upstream());
    let figures = (run.time(began, run.upstream(), Seen::Mapped), run.settle());
    (run, figures)
}

pub fn dump(product: Product, testbed: &Testbed, peers: u32) -> Figures {
    dumped(product, testbed, peers).1
}

pub fn request(product: Product, testbed: &Testbed, peers: u32) -> Figures {
    ask(&mut dumped(product, testbed, peers).0)
}

pub fn coldstart(product: Product, testbed: &Testbed, peers: u32) -> Figures {
    let began = Instant::now();
    let mut run = Run::start(product, Mode::Independent, testbed, peers);
    run.connect(run.upstream());
    (run.time(began, run.upstream(), Seen::Mapped), run.settle())
}

pub fn on_demand<const MERGE: bool>(product: Product, testbed: &Testbed, peers: u32) -> Figures {
    ask(&mut ready(
        product,
        Mode::OnDemand { merge: MERGE },
        testbed,
        peers,
    ))
}
