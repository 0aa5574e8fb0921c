//! Aligned columns, printed as the rows arrive.

use std::io::{self, Write};

use anstyle::Style;
use comfy_table::{ColumnConstraint, Width, presets};
use textwrap::core::display_width;

use super::colour::{HEADING, paint};

/// How many rows are measured together. Between batches a column can only widen.
const BATCH: usize = 4096;
const GAP: u16 = 2;
/// The width that output keeps to, unless `--wide` is given.
pub const WIDTH: usize = 80;

/// What becomes of a column in a table that has to fit [`WIDTH`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fit {
    Whole,
    /// The column's cells are cut short if the table is too wide.
    Elastic,
    Hidden,
}

pub struct Table<W, const N: usize> {
    out: W,
    rows: Vec<([String; N], Style)>,
    widths: [u16; N],
    fits: [Fit; N],
    /// No column is cut to less than its heading.
    least_widths: [u16; N],
}

impl<W: Write, const N: usize> Table<W, N> {
    pub fn new(out: W, header: [&str; N]) -> Self {
        Self {
            out,
            rows: vec![(header.map(String::from), HEADING)],
            widths: [0; N],
            fits: [Fit::Whole; N],
            least_widths: header.map(|heading| heading.len() as u16 + GAP),
        }
    }

    pub fn with_fits(self, fits: [Fit; N]) -> Self {
        Self { fits, ..self }
    }

    pub fn push(&mut self, row: [String; N], style: Style) -> io::Result<()> {
        self.rows.push((row.map(escape_controls), style));
        if self.rows.len() == BATCH {
            self.flush()?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> io::Result<()> {
        let mut table = comfy_table::Table::new();
        table.load_style(presets::NOTHING);
        for (row, _) in &self.rows {
            for (cell, width) in row.iter().zip(&mut self.widths) {
                let needed = u16::try_from(display_width(cell)).unwrap_or(u16::MAX);
                *width = needed.saturating_add(GAP).max(*width);
            }
        }
        let (widths, fits) = (self.fitted_widths(), self.fits);
        let shown = || (0..N).filter(|&column| fits[column] != Fit::Hidden);
        let mut styles = Vec::new();
        for (row, style) in self.rows.drain(..) {
            table.add_row(shown().map(|column| shorten(&row[column], widths[column] - GAP)));
            styles.push(style);
        }
        for (column, index) in table.column_iter_mut().zip(shown()) {
            column.set_padding((0, GAP));
            column.set_constraint(ColumnConstraint::Absolute(Width::Fixed(widths[index])));
        }
        for (line, style) in table.lines().zip(styles) {
            writeln!(self.out, "{}", paint(style, line.trim_end()))?;
        }
        self.out.flush()
    }

    /// Narrows the widest elastic column until the table fits, or no column can give any more.
    fn fitted_widths(&self) -> [u16; N] {
        let mut widths = self.widths;
        let shown = (0..N).filter(|&column| self.fits[column] != Fit::Hidden);
        let total: usize = shown.map(|column| usize::from(widths[column])).sum();
        for _ in WIDTH + usize::from(GAP)..total {
            let can_give = |&column: &usize| {
                self.fits[column] == Fit::Elastic && widths[column] > self.least_widths[column]
            };
            match (0..N).filter(can_give).max_by_key(|&column| widths[column]) {
                Some(widest) => widths[widest] -= 1,
                None => break,
            }
        }
        widths
    }
}

fn shorten(cell: &str, width: u16) -> String {
    let width = usize::from(width);
    if display_width(cell) <= width {
        return cell.into();
    }
    let mut short = String::from_iter(cell.chars().take(width));
    while display_width(&short) >= width && short.pop().is_some() {}
    short + "…"
}

/// Wraps text to [`WIDTH`] between words. `first` starts the first line, and `indent` the others.
pub fn wrap(first: &str, indent: usize, text: &str) -> String {
    let indent = " ".repeat(indent);
    let options = textwrap::Options::new(WIDTH)
        .word_splitter(textwrap::WordSplitter::NoHyphenation)
        .break_words(false)
        .initial_indent(first)
        .subsequent_indent(&indent);
    textwrap::fill(&escape_controls(text.into()), options)
}

/// Escapes control characters, so that text from a peer cannot break a row or control the terminal.
pub fn escape_controls(cell: String) -> String {
    if cell.contains(char::is_control) {
        return cell.escape_debug().to_string();
    }
    cell
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::colour::BAD;

    fn print(rows: impl IntoIterator<Item = [&'static str; 2]>) -> String {
        let mut table = Table::new(Vec::new(), ["NAME", "N"]);
        for row in rows {
            table.push(row.map(String::from), BAD).unwrap();
        }
        table.flush().unwrap();
        anstream::adapter::strip_str(str::from_utf8(&table.out).unwrap()).to_string()
    }

    #[test]
    fn columns_align_and_control_characters_are_spelled_out() {
        let text = print([["eth0.100", "1"], ["a\nb", ""], ["é", "22"]]);
        assert_eq!(text, "NAME      N\neth0.100  1\na\\nb\né         22\n");
    }

    #[test]
    fn elastic_columns_are_cut_to_fit_and_hidden_ones_left_out() {
        let fits = [Fit::Whole, Fit::Hidden, Fit::Elastic, Fit::Elastic];
        let mut table = Table::new(Vec::new(), ["A", "B", "C", "D"]).with_fits(fits);
        let row = ["a".repeat(50), "b".into(), "c".repeat(9), "é".repeat(99)];
        table.push(row, Style::new()).unwrap();
        table.flush().unwrap();
        let expected = format!("{}  ccccccccc  {}…", "a".repeat(50), "é".repeat(16));
        let text = str::from_utf8(&table.out).unwrap();
        assert_eq!(text.lines().nth(1), Some(&*expected));
    }

    #[test]
    fn colour_takes_no_width() {
        let mut table = Table::new(Vec::new(), ["NAME", "N"]);
        table.push(["a", "1"].map(String::from), BAD).unwrap();
        table.flush().unwrap();
        assert_eq!(
            table.out,
            b"\x1b[1mNAME  N\x1b[0m\n\x1b[31ma     1\x1b[0m\n"
        );
    }

    #[test]
    fn a_later_batch_keeps_the_widths_of_the_first() {
        let text = print(vec![["a", "1"]; 2 * BATCH - 1]);
        assert_eq!(text.lines().count(), 2 * BATCH);
        assert!(text.lines().skip(1).all(|line| line == "a     1"));
    }
}
