//! What would go wrong if RFC 3215 were followed to the letter, shown not to. Each test is named
//! for the harm that it rules out. `docs/state-machines.md` lists the departures.

mod matching;
mod merge;
mod on_demand;
mod outages;
mod races;
mod repair;
mod unsolicited;
