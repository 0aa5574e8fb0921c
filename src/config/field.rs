//! Reading typed values out of a [`Document`], so that every error knows its line and key.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use humantime::format_duration;
use toml::Spanned;
use toml::de::DeValue;

use super::filter::parse_network;
use super::{ConfigError, Document, Result, printable, suggestion};
use crate::wire::Prefix;

/// [`Field::fields`] for a large table: it binds each name to the key that is written beside it.
macro_rules! let_fields {
    ($table:ident { $($name:ident: $key:literal,)* }) => {
        let [$($name),*] = $table.fields([$($key),*])?;
    };
}
pub(super) use let_fields;

/// The place of one key, or of one item of a list. The file need not fill it.
///
/// [`fields`](Self::fields) and [`items`](Self::items) go down the tree, and take what is absent
/// as empty. The other readers demand a value, unless they are given to [`or`](Self::or) or
/// [`optional`](Self::optional).
#[derive(Clone)]
pub struct Field<'a> {
    document: &'a Document<'a>,
    key: String,
    /// Where the value starts or, if it is absent, the table that lacks it.
    offset: Option<usize>,
    value: Option<&'a DeValue<'a>>,
}

impl<'a> Field<'a> {
    pub(super) fn root(document: &'a Document<'a>, value: &'a DeValue<'a>) -> Self {
        Self {
            document,
            key: String::new(),
            offset: None,
            value: Some(value),
        }
    }

    fn holding(&self, key: String, value: Option<&'a Spanned<DeValue<'a>>>) -> Self {
        Self {
            document: self.document,
            key,
            offset: value.map(|value| value.span().start).or(self.offset),
            value: value.map(Spanned::get_ref),
        }
    }

    fn child(&self, name: &str, value: Option<&'a Spanned<DeValue<'a>>>) -> Self {
        let dot = if self.key.is_empty() { "" } else { "." };
        self.holding(format!("{}{dot}{name}", self.key), value)
    }

    /// An error at this place. The message should read "what is wrong; how to mend it".
    pub fn error(&self, message: impl Display) -> ConfigError {
        let mut error = ConfigError::new(self.document.path, message);
        error.key = Some(self.key.clone()).filter(|key| !key.is_empty());
        match self.offset {
            Some(offset) => error.at(self.document.text.as_bytes(), offset),
            None => error,
        }
    }

    /// Fails with `message` if `wrong` is true.
    pub fn refuse_if(&self, wrong: bool, message: impl Display) -> Result<()> {
        if wrong {
            return Err(self.error(message));
        }
        Ok(())
    }

    /// Fails if `value` is among those `seen`, and otherwise adds it.
    pub fn unique<T: Ord + Display + Clone>(&self, value: T, seen: &mut BTreeSet<T>) -> Result<T> {
        let repeated = !seen.insert(value.clone());
        self.refuse_if(repeated, format_args!("{value} appears twice; keep one"))?;
        Ok(value)
    }

    /// The error for a value that is missing or of the wrong type. It does not show the value.
    pub fn expected(&self, wanted: impl Display) -> ConfigError {
        let found = match self.value {
            None => return self.error(format!("missing; set it to {wanted}")),
            Some(DeValue::String(_)) => "quoted text",
            Some(DeValue::Integer(_)) => "a number",
            Some(DeValue::Float(_)) => "a decimal number",
            Some(DeValue::Boolean(_)) => "a boolean",
            Some(DeValue::Datetime(_)) => "a date or time",
            Some(DeValue::Array(_)) => "a list",
            Some(DeValue::Table(_)) => "a table",
        };
        self.error(format!("found {found}; write {wanted}"))
    }

    /// The value as TOML has it, for a key that takes several types.
    pub fn value(&self) -> Option<&'a DeValue<'a>> {
        self.value
    }

    pub fn is_set(&self) -> bool {
        self.value.is_some()
    }

    pub fn optional<T>(&self, read: impl FnOnce(&Self) -> Result<T>) -> Result<Option<T>> {
        self.is_set().then(|| read(self)).transpose()
    }

    pub fn or<T>(&self, default: T, read: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        Ok(self.optional(read)?.unwrap_or(default))
    }

    /// The keys of a table. Any other key is an error, so that none is ever ignored.
    pub fn fields<const N: usize>(&self, names: [&str; N]) -> Result<[Self; N]> {
        let table = match self.value {
            None => return Ok(names.map(|name| self.child(name, None))),
            Some(DeValue::Table(table)) => table,
            Some(_) => {
                let (key, names) = (&self.key, names.join(", "));
                return Err(self.expected(format!("a table, such as [{key}], with: {names}")));
            }
        };
        let unknown = table.iter().filter(|(name, _)| {
            let name: &str = name.get_ref();
            !names.contains(&name)
        });
        if let Some((name, value)) = unknown.min_by_key(|(name, _)| name.span().start) {
            let field = self.child(&printable(name.get_ref()), Some(value));
            let mend = suggestion(name.get_ref(), &names);
            return Err(field.error(format!("unknown key; {mend}")));
        }
        Ok(names.map(|name| self.child(name, table.get(name))))
    }

    /// One key of a table, whatever other keys it has. It is absent if this is no table.
    pub(super) fn member(&self, name: &str) -> Self {
        self.child(
            name,
            self.value.and_then(|value| value.as_table()?.get(name)),
        )
    }

    /// The items of a list, or the tables of a `[[section]]`.
    pub fn items(&self) -> Result<Vec<Self>> {
        let item = |value| self.holding(self.key.clone(), Some(value));
        match self.value {
            None => Ok(Vec::new()),
            Some(DeValue::Array(items)) => Ok(items.iter().map(item).collect()),
            Some(DeValue::Table(_)) => {
                Err(self.expected(format!("[[{}]], with double brackets", self.key)))
            }
            Some(_) => Err(self.expected("a list in square brackets")),
        }
    }

    pub fn list<T>(&self, read: impl FnMut(&Self) -> Result<T>) -> Result<Vec<T>> {
        self.items()?.iter().map(read).collect()
    }

    pub fn boolean(&self) -> Result<bool> {
        let value = self.value.and_then(DeValue::as_bool);
        value.ok_or_else(|| self.expected("true or false, without quotes"))
    }

    pub fn integer<T>(&self, allowed: RangeInclusive<T>) -> Result<T>
    where
        T: TryFrom<i64> + PartialOrd + Display,
    {
        let wanted = || {
            format!(
                "a whole number from {} to {}",
                allowed.start(),
                allowed.end()
            )
        };
        let integer = self.value.and_then(DeValue::as_integer);
        let integer = integer.ok_or_else(|| self.expected(wanted()))?;
        i64::from_str_radix(integer.as_str(), integer.radix())
            .ok()
            .and_then(|value| T::try_from(value).ok())
            .filter(|value| allowed.contains(value))
            .ok_or_else(|| self.error(format!("out of range; write {}", wanted())))
    }

    /// `[lowest, highest]`, both within `allowed`.
    pub fn range<T>(&self, allowed: RangeInclusive<T>) -> Result<RangeInclusive<T>>
    where
        T: TryFrom<i64> + PartialOrd + Display + Copy,
    {
        let (start, end) = (allowed.start(), allowed.end());
        let wanted = format!("the lowest and the highest value, such as [{start}, {end}]");
        if !self.value.is_some_and(DeValue::is_array) {
            return Err(self.expected(wanted));
        }
        match self.list(|end| end.integer(allowed.clone()))?[..] {
            [low, high] if low <= high => Ok(low..=high),
            [low, high] => Err(self.error(format!("the range is empty; write [{high}, {low}]"))),
            _ => Err(self.error(format!("not two numbers; write {wanted}"))),
        }
    }

    pub fn text(&self) -> Result<&'a str> {
        self.text_for("text in quotes")
    }

    fn text_for(&self, wanted: impl Display) -> Result<&'a str> {
        let text = self.value.and_then(DeValue::as_str);
        text.ok_or_else(|| self.expected(wanted))
    }

    /// Text that `T` can parse. `wanted` describes it, with an example.
    pub fn parsed<T: FromStr>(&self, wanted: &str) -> Result<T> {
        let text = self.text_for(wanted)?;
        let shown = || printable(text);
        text.parse()
            .map_err(|_| self.error(format!("cannot read \"{}\"; write {wanted}", shown())))
    }

    /// One of a fixed set of words.
    pub fn choice<T: Clone>(&self, choices: &[(&str, T)]) -> Result<T> {
        let words: Vec<_> = choices.iter().map(|(word, _)| *word).collect();
        let text = self.text_for(format_args!("one of {words:?}"))?;
        let found = choices.iter().find(|(word, _)| *word == text);
        found.map(|(_, value)| value.clone()).ok_or_else(|| {
            let (shown, mend) = (printable(text), suggestion(text, &words));
            self.error(format!("unknown value \"{shown}\"; {mend}"))
        })
    }

    pub fn duration(&self, allowed: RangeInclusive<Duration>) -> Result<Duration> {
        let wanted = r#"a duration with its unit, such as "15s" or "500ms""#;
        let duration = *self.parsed::<humantime::Duration>(wanted)?;
        let (shortest, longest) = (format_duration(*allowed.start()), allowed.end().as_secs());
        let message = format_args!("out of range; write a duration from {shortest} to {longest}s");
        self.refuse_if(!allowed.contains(&duration), message)?;
        Ok(duration)
    }

    /// The IPv4 address of one host.
    pub fn ipv4_host(&self) -> Result<Ipv4Addr> {
        let address: Ipv4Addr = self.parsed(r#"an IPv4 address, such as "192.0.2.1""#)?;
        self.check_host(address.into())?;
        Ok(address)
    }

    pub(super) fn check_host(&self, address: IpAddr) -> Result<()> {
        self.refuse_if(
            address.is_unspecified() || address.is_multicast() || address == Ipv4Addr::BROADCAST,
            format_args!("{address} is not one host; write a unicast address"),
        )
    }

    /// An address by which a host is reached from any link (RFC 7552 5.2, 6.1).
    pub(super) fn check_remote_host(&self, address: IpAddr) -> Result<()> {
        self.check_host(address)?;
        let IpAddr::V6(address) = address else {
            return Ok(());
        };
        self.refuse_if(
            address.is_unicast_link_local() || address.to_ipv4_mapped().is_some(),
            format_args!("{address} is link-local or IPv4-mapped; write a global address"),
        )
    }

    pub fn socket_address(&self) -> Result<SocketAddr> {
        self.parsed(r#"an IP address and a port, such as "127.0.0.1:6635""#)
    }

    pub fn prefix(&self) -> Result<Prefix> {
        let text = self.text_for(r#"a prefix, such as "192.0.2.0/24""#)?;
        let network = parse_network(text).map_err(|message| self.error(message))?;
        Ok(network.into())
    }

    /// A path. A relative one starts at the document's directory. Errors do not show it, since a
    /// password may be given by mistake where its file belongs.
    pub fn path(&self) -> Result<PathBuf> {
        let text = self.text_for("a path in quotes")?;
        self.refuse_if(text.is_empty(), "empty; write a path")?;
        self.refuse_if(
            text.trim() != text || text.contains(char::is_control),
            "the path has a space at one end, or a control character; remove it",
        )?;
        let directory = self.document.path.parent().unwrap_or(Path::new(""));
        Ok(directory.join(text))
    }
}
