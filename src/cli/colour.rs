//! Colour, which only ever repeats what the words say.

use std::io;

use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};

pub const PLAIN: Style = Style::new();
pub const HEADING: Style = Style::new().bold();
pub const GOOD: Style = AnsiColor::Green.on_default();
pub const DOUBTFUL: Style = AnsiColor::Yellow.on_default();
pub const BAD: Style = AnsiColor::Red.on_default();

#[derive(Clone, Copy)]
pub enum Palette {
    Plain,
    Coloured,
}

impl Palette {
    /// Coloured on a terminal, unless `NO_COLOR` or `TERM` says otherwise.
    pub fn of_stdout() -> Self {
        match AutoStream::choice(&io::stdout()) {
            ColorChoice::Never => Self::Plain,
            _ => Self::Coloured,
        }
    }

    pub fn paint(self, style: Style, text: &str) -> String {
        match self {
            Self::Plain => text.into(),
            Self::Coloured => format!("{style}{text}{style:#}"),
        }
    }
}

pub fn bad_if(is_bad: bool) -> Style {
    if is_bad { BAD } else { PLAIN }
}
