//! A lab router's configuration, laid together from parts of the topology file and the lab's own.
//!
//! The result is written out and read as a daemon's file would be, so that a lab accepts just what
//! a daemon does. Each line remembers its origin, and an error is reported there.

use std::collections::BTreeMap;
use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::config::{Config, ConfigError, Field};

/// The part of the topology file that a setting is written in.
#[derive(Clone, Copy, Debug)]
pub enum Scope {
    Top,
    Router,
    Link,
}

#[derive(Clone, Copy, Debug)]
struct Origin {
    scope: Scope,
    offset: usize,
}

/// A TOML value. Those that the lab supplies have no origin.
#[derive(Clone, Debug)]
pub struct Setting {
    origin: Option<Origin>,
    value: Value,
}

#[derive(Clone, Debug)]
enum Value {
    /// As its source spells it.
    Plain(String),
    List(Vec<Setting>),
    Table(BTreeMap<String, Setting>),
}

impl Setting {
    /// A table of the lab's own making.
    pub fn supplied(text: &str) -> Self {
        let table = DeTable::parse(text).expect("the lab writes valid TOML");
        Self::table(table.get_ref().iter(), text, None)
    }

    /// Those `keys` that `section` has. `text` is its document's.
    pub fn picked(section: &Field, keys: &[&str], text: &str, scope: Scope) -> Self {
        let entries = section.value().and_then(DeValue::as_table).into_iter();
        let entries = (entries.flatten()).filter(|(key, _)| keys.contains(&&**key.get_ref()));
        Self::table(entries, text, Some(scope))
    }

    /// A table with one key, whose value is a list.
    pub fn listed(key: &str, items: Vec<Self>) -> Self {
        let made = |value| Self {
            origin: None,
            value,
        };
        let entry = (key.to_owned(), made(Value::List(items)));
        made(Value::Table([entry].into()))
    }

    fn table<'a, K: AsRef<str> + 'a>(
        entries: impl Iterator<Item = (&'a Spanned<K>, &'a Spanned<DeValue<'a>>)>,
        text: &str,
        scope: Option<Scope>,
    ) -> Self {
        let entry = |(key, value): (&Spanned<K>, _)| {
            let key = key.get_ref().as_ref().to_owned();
            (key, Self::copied(value, text, scope))
        };
        Self {
            origin: None,
            value: Value::Table(entries.map(entry).collect()),
        }
    }

    fn copied(source: &Spanned<DeValue>, text: &str, scope: Option<Scope>) -> Self {
        let offset = source.span().start;
        let value = match source.get_ref() {
            DeValue::Table(table) => Self::table(table.iter(), text, scope).value,
            DeValue::Array(items) => {
                let copy = |item| Self::copied(item, text, scope);
                Value::List(items.iter().map(copy).collect())
            }
            _ => Value::Plain(text[source.span()].to_owned()),
        };
        let origin = scope.map(|scope| Origin { scope, offset });
        Self { origin, value }
    }

    /// Tables merge key by key. Otherwise `upper` hides what is below it.
    pub fn under(self, upper: &Self) -> Self {
        let (Value::Table(mut merged), Value::Table(entries)) = (self.value, &upper.value) else {
            return upper.clone();
        };
        for (key, above) in entries {
            let below = merged.remove(key);
            let setting = below.map_or_else(|| above.clone(), |below| below.under(above));
            merged.insert(key.clone(), setting);
        }
        Self {
            origin: upper.origin.or(self.origin),
            value: Value::Table(merged),
        }
    }

    /// Roughly how many bytes this takes to write.
    pub fn size(&self) -> usize {
        let member = |(key, setting): (&String, &Self)| key.len() + setting.size();
        1 + match &self.value {
            Value::Plain(text) => text.len(),
            Value::List(items) => items.iter().map(Self::size).sum(),
            Value::Table(entries) => entries.iter().map(member).sum(),
        }
    }

    /// Reads this table as `router`'s configuration. `text` and `path` are the topology file's.
    pub fn config(&self, router: &str, text: &str, path: &Path) -> Result<Config, ConfigError> {
        let mut draft = Draft::default();
        draft.members(self, "");
        Config::parse(&draft.text, path).map_err(|error| {
            let index = error.line.and_then(|line| line.checked_sub(1));
            let origin = index.and_then(|index| *draft.origins.get(index)?);
            let key = match (origin.map(|origin| origin.scope), error.key) {
                (Some(Scope::Router), Some(key)) => Some(format!("router.{key}")),
                (Some(Scope::Link), Some(key)) => Some(key.replacen("interface", "link", 1)),
                (_, key) => key,
            };
            ConfigError {
                line: origin.map(|origin| 1 + text[..origin.offset].matches('\n').count()),
                key,
                message: format!("{} (router {router})", error.message),
                path: error.path,
            }
        })
    }
}

/// TOML in which every value starts a line, as version 1.1 allows within inline tables.
#[derive(Default)]
struct Draft {
    text: String,
    /// One for each line.
    origins: Vec<Option<Origin>>,
}

impl Draft {
    fn members(&mut self, setting: &Setting, comma: &str) {
        match &setting.value {
            Value::Plain(_) => {}
            Value::List(items) => items.iter().for_each(|item| self.value("", item, comma)),
            Value::Table(entries) => {
                for (key, entry) in entries {
                    // JSON's escapes are among TOML's.
                    let key = serde_json::Value::from(key.as_str());
                    self.value(&format!("{key} = "), entry, comma);
                }
            }
        }
    }

    fn value(&mut self, head: &str, setting: &Setting, comma: &str) {
        let (open, close) = match &setting.value {
            Value::Plain(text) => return self.line(&format!("{head}{text}{comma}"), setting),
            Value::List(_) => ('[', ']'),
            Value::Table(_) => ('{', '}'),
        };
        self.line(&format!("{head}{open}"), setting);
        self.members(setting, ",");
        self.line(&format!("{close}{comma}"), setting);
    }

    fn line(&mut self, text: &str, of: &Setting) {
        self.text.extend([text, "\n"]);
        self.origins.extend(text.split('\n').map(|_| of.origin));
    }
}
