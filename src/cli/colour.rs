//! Colour, which only ever repeats what the words say.
//!
//! Print coloured text through `anstream::stdout`. That stream removes the colour unless the output
//! is a terminal, and obeys `NO_COLOR` and `TERM`.

use anstyle::{AnsiColor, Style};

pub const PLAIN: Style = Style::new();
pub const HEADING: Style = Style::new().bold();
pub const GOOD: Style = AnsiColor::Green.on_default();
pub const DOUBTFUL: Style = AnsiColor::Yellow.on_default();
pub const BAD: Style = AnsiColor::Red.on_default();

pub fn paint(style: Style, text: &str) -> String {
    format!("{style}{text}{style:#}")
}

pub fn bad_if(is_bad: bool) -> Style {
    if is_bad { BAD } else { PLAIN }
}
