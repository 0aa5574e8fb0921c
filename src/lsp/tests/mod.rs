//! One LSR's label distribution, tested as conversations with its peers. `script` has the language.

#[macro_use]
mod script;

mod bench;
mod cells;
mod scenes;
mod text;
