//! Aligned columns, printed as the rows arrive.

use std::io::{self, Write};

use anstyle::Style;
use comfy_table::{ColumnConstraint, Width, presets};

use super::colour::{HEADING, paint};

/// How many rows are measured together. Between batches a column can only widen.
const BATCH: usize = 4096;
const GAP: u16 = 2;

pub struct Table<W, const N: usize> {
    out: W,
    rows: Vec<([String; N], Style)>,
    widths: [u16; N],
}

impl<W: Write, const N: usize> Table<W, N> {
    pub fn new(out: W, header: [&str; N]) -> Self {
        Self {
            out,
            rows: vec![(header.map(String::from), HEADING)],
            widths: [0; N],
        }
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
        let (rows, styles): (Vec<_>, Vec<_>) = self.rows.drain(..).unzip();
        table.add_rows(rows);
        let needed = table.column_max_content_widths();
        let columns = table.column_iter_mut().zip(needed).zip(&mut self.widths);
        for ((column, needed), width) in columns {
            *width = needed.saturating_add(GAP).max(*width);
            column.set_padding((0, GAP));
            column.set_constraint(ColumnConstraint::Absolute(Width::Fixed(*width)));
        }
        for (line, style) in table.lines().zip(styles) {
            writeln!(self.out, "{}", paint(style, line.trim_end()))?;
        }
        self.out.flush()
    }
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
