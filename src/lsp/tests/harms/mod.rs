//! Tests of the departures from RFC 3215. Each test is named for a fault that following the RFC to
//! the letter would cause. `docs/state-machines.md` lists the departures.

mod matching;
mod merge;
mod on_demand;
mod outages;
mod races;
mod repair;
mod unsolicited;
