//! One LSR's label distribution, tested as conversations with its peers. `script` has the language.

#[macro_use]
mod script;

mod actors;
mod bench;
mod cells;
mod durations;
mod harms;
mod modes;
mod panics;
mod port;
mod random;
mod scenes;
mod text;
