//! A place in a [`Document`], so that every error knows its line and key.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::DeValue;

use super::{ConfigError, Document, Result, printable, suggestion};

/// The place of one key, or of one item of a list. The file need not have a value there.
///
/// [`key`](Self::key), [`keys`](Self::keys) and [`items`](Self::items) go down the tree, and treat
/// an absent table or list as empty. [`read`](Self::read) deserializes the value.
#[derive(Clone, getset::CopyGetters)]
pub struct Field<'a> {
    document: &'a Document<'a>,
    /// The dotted key, such as `labels.range`.
    key: String,
    /// Where the value starts in the text. An absent value has the offset of its table.
    offset: Option<usize>,
    /// Whether the place is an item of a list, and not a key's whole value.
    is_item: bool,
    #[getset(get_copy = "pub")]
    value: Option<&'a DeValue<'a>>,
}

impl<'a> Field<'a> {
    pub(super) fn root(document: &'a Document<'a>, value: &'a DeValue<'a>) -> Self {
        Self {
            document,
            key: String::new(),
            offset: None,
            is_item: false,
            value: Some(value),
        }
    }

    fn holding(&self, key: String, value: Option<&'a Spanned<DeValue<'a>>>) -> Self {
        Self {
            document: self.document,
            key,
            offset: value.map(|value| value.span().start).or(self.offset),
            is_item: false,
            value: value.map(Spanned::get_ref),
        }
    }

    fn child(&self, name: &str, value: Option<&'a Spanned<DeValue<'a>>>) -> Self {
        let dot = if self.key.is_empty() { "" } else { "." };
        self.holding(format!("{}{dot}{name}", self.key), value)
    }

    pub fn name(&self) -> &str {
        &self.key
    }

    /// An error at this place. The message should read "what is wrong; how to fix it".
    pub fn error(&self, message: impl Display) -> ConfigError {
        let mut error = ConfigError::new(self.document.path, message);
        error.key = Some(self.key.clone()).filter(|key| !key.is_empty());
        let text = self.document.text.as_bytes();
        match self.offset.filter(|&offset| offset <= text.len()) {
            Some(offset) => error.at(text, offset),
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

    /// Adds `value` to `seen`, and fails if it was there already.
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

    /// The error for a value that should be a list of tables with these keys.
    pub(super) fn expected_sections(&self, names: &[&str]) -> ConfigError {
        let (key, names) = (&self.key, names.join(", "));
        self.expected(format_args!(
            "a section [[{key}]] for each, with double brackets and these keys: {names}"
        ))
    }

    pub fn is_set(&self) -> bool {
        self.value.is_some()
    }

    pub fn optional<T>(&self, read: impl FnOnce(&Self) -> Result<T>) -> Result<Option<T>> {
        self.is_set().then(|| read(self)).transpose()
    }

    /// Gives `setting` the value of another key, unless the file sets this key.
    pub fn inherit<T>(&self, setting: &mut T, inherited: T) {
        if !self.is_set() {
            *setting = inherited;
        }
    }

    /// The keys of a table that may have no others.
    pub fn keys<const N: usize>(&self, names: [&str; N]) -> Result<[Self; N]> {
        self.check_keys(&names)?;
        Ok(names.map(|name| self.key(name)))
    }

    /// Refuses a table with a key that is not among `names`, so that no key is ever ignored.
    pub(super) fn check_keys(&self, names: &[&str]) -> Result<()> {
        let table = match self.value {
            None => return Ok(()),
            Some(DeValue::Table(table)) => table,
            Some(_) if self.is_item => return Err(self.expected_sections(names)),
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
            // A key that the table has already cannot be given again.
            let unset = names.iter().filter(|&&known| table.get(known).is_none());
            let fix = match &Vec::from_iter(unset.copied())[..] {
                [] => "remove it".into(),
                unset => suggestion(name.get_ref(), unset),
            };
            return Err(field.error(format!("unknown key; {fix}")));
        }
        Ok(())
    }

    /// One key of a table, whatever other keys the table has.
    pub fn key(&self, name: &str) -> Self {
        let table = self.value.and_then(DeValue::as_table);
        self.child(name, table.and_then(|table| table.get(name)))
    }

    /// The items of a list, or the tables of a `[[section]]`.
    pub fn items(&self) -> Result<Vec<Self>> {
        let item = |value| Self {
            is_item: true,
            ..self.holding(self.key.clone(), Some(value))
        };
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

    pub fn text(&self) -> Result<&'a str> {
        self.text_for("text in quotes")
    }

    pub(super) fn text_for(&self, wanted: impl Display) -> Result<&'a str> {
        let text = self.value.and_then(DeValue::as_str);
        text.ok_or_else(|| self.expected(wanted))
    }

    /// A path. A relative path starts at the document's directory. Errors do not show the path,
    /// since a password may be written by mistake where the name of its file belongs.
    pub(super) fn path(&self) -> Result<PathBuf> {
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
