//! The file that is being written, with its comments. Its tables may be filled in any order.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use toml::Value;

use super::Untranslated;

/// The order of the `[section]`s.
const SECTIONS: [&str; 5] = ["labels", "policy", "timers", "discovery", "routing"];
/// A longer list is written with an item to a line.
const LINE_WIDTH: usize = 100;

#[derive(Default)]
pub struct TomlFile {
    top: Table,
    sections: BTreeMap<&'static str, Table>,
    entries: Vec<(&'static str, Table)>,
    neighbors: BTreeMap<Ipv4Addr, Table>,
}

/// The lines of one table.
#[derive(Default)]
pub struct Table(String);

impl Table {
    pub fn set(&mut self, key: &str, value: impl Into<Value>) {
        let value = value.into();
        let line = format!("{key} = {value}\n");
        self.0 += &match value.as_array().filter(|_| line.len() > LINE_WIDTH) {
            Some(items) => {
                let items = String::from_iter(items.iter().map(|item| format!("    {item},\n")));
                format!("{key} = [\n{items}]\n")
            }
            None => line,
        };
    }

    pub fn comment(&mut self, text: &str) {
        self.0 += &format!("# {}\n", text.replace(char::is_control, " "));
    }
}

impl TomlFile {
    pub fn top(&mut self) -> &mut Table {
        &mut self.top
    }

    pub fn section(&mut self, name: &'static str) -> &mut Table {
        debug_assert!(SECTIONS.contains(&name));
        self.sections.entry(name).or_default()
    }

    /// Starts another `[[name]]`.
    pub fn entry(&mut self, name: &'static str) -> &mut Table {
        &mut self.entries.push_mut((name, Table::default())).1
    }

    pub fn neighbor(&mut self, lsr_id: Ipv4Addr) -> &mut Table {
        self.neighbors.entry(lsr_id).or_default()
    }

    pub fn text(self, untranslated: &[Untranslated]) -> String {
        let mut head = Table::default();
        head.comment("Translated from FRR's configuration by `lsrd import`.");
        for line in untranslated {
            head.comment(&format!("NOT TRANSLATED: {line}"));
        }
        let sections = SECTIONS
            .iter()
            .filter_map(|name| Some((name, self.sections.get(name)?)));
        let sections = sections.map(|(name, table)| (format!("[{name}]"), table));
        let entries = (self.entries.iter()).map(|(name, table)| (format!("[[{name}]]"), table));
        let neighbors = (self.neighbors.iter())
            .map(|(lsr_id, table)| (format!("[[neighbor]]\nlsr-id = \"{lsr_id}\""), table));
        let tables = sections
            .chain(entries)
            .chain(neighbors)
            .filter(|it| !it.1.0.is_empty());
        let tables = tables.map(|(header, Table(lines))| format!("\n{header}\n{lines}"));
        format!("{}\n{}{}", head.0, self.top.0, String::from_iter(tables))
    }
}
