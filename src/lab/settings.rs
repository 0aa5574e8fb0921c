//! A lab router's configuration, merged from parts of the topology file and the lab's own settings.
//!
//! The merged table is read as a daemon's file would be, so that a lab accepts just what a daemon
//! does. Each value keeps its place in the topology file, and an error is reported at that place.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::config::{Config, ConfigError, Document, Field, unfit_for_circuits};

/// The place of a value that the lab supplies, which is on no line of the file.
const NOWHERE: Range<usize> = usize::MAX..usize::MAX;

/// A table of the daemon's keys.
pub struct Settings<'a>(DeTable<'a>);

impl<'a> Settings<'a> {
    /// Parses settings that the lab supplies.
    pub fn supplied(text: &'a str) -> Self {
        fn forget_place(value: &mut Spanned<DeValue>) {
            let inner = std::mem::replace(value.get_mut(), DeValue::Boolean(false));
            *value = Spanned::new(NOWHERE, inner);
            if let DeValue::Table(table) = value.get_mut() {
                table.iter_mut().for_each(|(_, value)| forget_place(value));
            }
        }
        let parsed = DeTable::parse(text).expect("the lab writes valid TOML");
        let mut table = parsed.into_inner();
        table.iter_mut().for_each(|(_, value)| forget_place(value));
        Self(table)
    }

    /// Copies those of `keys` that a section of the topology file has.
    pub fn picked(section: &Field<'a>, keys: &[&str]) -> Self {
        let entries = section.value().and_then(DeValue::as_table).into_iter();
        let entries = (entries.flatten()).filter(|(key, _)| keys.contains(&&**key.get_ref()));
        let copies = entries.map(|(key, value)| (key.clone(), value.clone()));
        Self(copies.collect())
    }

    /// Tables merge key by key. Any other value of `upper` replaces the value here.
    pub fn under(mut self, upper: &Self) -> Self {
        merge(&mut self.0, &upper.0);
        self
    }

    pub fn with_interfaces(mut self, interfaces: impl Iterator<Item = Self>) -> Self {
        let tables = interfaces.map(|each| Spanned::new(NOWHERE, DeValue::Table(each.0)));
        let list = Spanned::new(NOWHERE, DeValue::Array(tables.collect()));
        self.0
            .insert(Spanned::new(NOWHERE, "interface".into()), list);
        self
    }

    /// Roughly how many bytes the values take in the file.
    pub fn size(&self) -> usize {
        let is_leaf = |value: &DeValue| !value.is_table() && !value.is_array();
        let leaves = self.values().filter(|value| is_leaf(value.get_ref()));
        leaves.map(|value| 1 + value.span().len()).sum()
    }

    /// Every value, at any depth.
    fn values(&self) -> impl Iterator<Item = &Spanned<DeValue<'a>>> {
        let mut stack = Vec::from_iter(self.0.values());
        std::iter::from_fn(move || {
            let value = stack.pop()?;
            let table = value.get_ref().as_table();
            stack.extend(table.into_iter().flat_map(DeTable::values));
            stack.extend(value.get_ref().as_array().into_iter().flatten());
            Some(value)
        })
    }

    /// Reads the settings as the configuration of `router`, whose section of `file` holds `own`.
    pub fn config(
        self,
        router: &str,
        own: &Self,
        file: &Document<'a>,
    ) -> Result<Config, ConfigError> {
        let document = file.with_root(self.0);
        let place = |mut error: ConfigError| {
            let mut own_offsets = own.values().map(|value| Some(value.span().start));
            let is_own = own_offsets.any(|offset| offset == error.offset);
            error.key = error.key.map(|key| match key.strip_prefix("interface") {
                Some(rest) if error.line.is_some() => format!("link{rest}"),
                _ if is_own => format!("router.{key}"),
                _ => key,
            });
            error.message += &format!(" (router {router})");
            error
        };
        let config = Config::read(&document).map_err(place)?;
        for warning in unfit_for_circuits(&config, &document) {
            tracing::warn!("{}", place(warning));
        }
        Ok(config)
    }
}

fn merge<'a>(lower: &mut DeTable<'a>, upper: &DeTable<'a>) {
    for (key, above) in upper {
        let mut merged = above.clone();
        if let Some(DeValue::Table(mut below)) = lower.remove(key).map(Spanned::into_inner)
            && let DeValue::Table(above) = merged.get_mut()
        {
            merge(&mut below, above);
            *above = below;
        }
        lower.insert(key.clone(), merged);
    }
}
