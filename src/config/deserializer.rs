//! A serde deserializer for a [`Field`].
//!
//! The `toml` crate has a deserializer too, but its errors are finished sentences that may quote a
//! password. This one gives each error its line, its key and a fix. It refuses unknown keys in
//! every struct, so no struct needs `deny_unknown_fields`. It does not support `flatten`.

use std::fmt::Display;
use std::iter::Peekable;
use std::os::unix::ffi::OsStringExt;

use serde::de::{self, DeserializeOwned, DeserializeSeed, IntoDeserializer, Visitor};
use toml::de::DeValue;

use super::error::unknown_value;
use super::shape::Shape;
use super::{ConfigError, Field, Result};

/// An error during deserialization. The innermost field that sees it adds its line and key.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("{0}")]
    Message(String),
    /// The value has the wrong type. The text describes the right one.
    #[error("write {0}")]
    Expected(String),
    /// A table lacks a required key, whose dotted name this is.
    #[error("{0} is missing")]
    Missing(String),
    #[error(transparent)]
    Located(#[from] ConfigError),
}

impl de::Error for Fault {
    fn custom<T: Display>(message: T) -> Self {
        Self::Message(message.to_string())
    }

    fn invalid_type(_: de::Unexpected, wanted: &dyn de::Expected) -> Self {
        Self::Expected(wanted.to_string())
    }

    fn missing_field(name: &'static str) -> Self {
        Self::Missing(name.into())
    }
}

#[derive(Clone, Copy)]
pub struct Deserializer<'a> {
    field: &'a Field<'a>,
    /// A dotted key that is visited even where the file lacks it. serde knows only the name of a
    /// missing key, so a second run visits that key to learn what it should hold.
    missing: Option<&'a str>,
}

impl Field<'_> {
    pub fn read<T: DeserializeOwned>(&self) -> Result<T> {
        self.read_with(|value| T::deserialize(value))
    }

    /// Reads the value with a function that could also serve as serde's `deserialize_with`.
    pub fn read_with<T>(&self, read: impl Fn(Deserializer) -> Result<T, Fault>) -> Result<T> {
        let field = self;
        let run = |missing: Option<&str>| read(Deserializer { field, missing });
        let outcome = match run(None) {
            Err(Fault::Missing(key)) => run(Some(&key)),
            outcome => outcome,
        };
        outcome.map_err(|fault| self.locate(fault))
    }

    fn locate(&self, fault: Fault) -> ConfigError {
        match fault {
            Fault::Expected(wanted) => self.expected(wanted),
            Fault::Located(error) => error,
            Fault::Message(_) | Fault::Missing(_) => self.error(fault),
        }
    }
}

impl<'de> de::Deserializer<'de> for Deserializer<'_> {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match self.field.value() {
            Some(DeValue::String(text)) => visitor.visit_str(text),
            Some(DeValue::Boolean(value)) => visitor.visit_bool(*value),
            // A number that overflows is out of every key's range, as the largest one is.
            Some(DeValue::Integer(number)) => visitor.visit_i64(
                i64::from_str_radix(number.as_str(), number.radix()).unwrap_or(i64::MAX),
            ),
            Some(DeValue::Array(_)) => self.deserialize_seq(visitor),
            _ => visitor.visit_unit(),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        let value = self.field.value().and_then(DeValue::as_bool);
        let wrong = || self.field.expected("true or false, without quotes");
        visitor.visit_bool(value.ok_or_else(wrong)?)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_str(self.field.text()?)
    }

    /// TOML has no bytes, so a request for them stands for a path: see `FilePath`.
    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_byte_buf(self.field.path()?.into_os_string().into_vec())
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_some(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        words: &[&str],
        visitor: V,
    ) -> Result<V::Value, Fault> {
        match self.field.text_for(format_args!("one of {words:?}"))? {
            word if words.contains(&word) => visitor.visit_enum(word.into_deserializer()),
            word => Err(Fault::Message(unknown_value(word, words))),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        if self.field.value().is_some_and(|value| !value.is_array()) {
            return Err(match Shape::of_items(visitor).keys {
                [] => Fault::Expected("a list in square brackets".into()),
                keys => self.field.expected_sections(keys).into(),
            });
        }
        let items = self.field.items()?.into_iter().map(|item| ("", item));
        visitor.visit_seq(Children(items.peekable(), self.missing))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        names: &'static [&str],
        visitor: V,
    ) -> Result<V::Value, Fault> {
        self.field.check_keys(names)?;
        let keys = names.iter().map(|&name| (name, self.field.key(name)));
        let keys = keys.filter(|(_, key)| key.is_set() || Some(key.name()) == self.missing);
        match visitor.visit_map(Children(keys.peekable(), self.missing)) {
            Err(Fault::Missing(name)) if names.contains(&&*name) => {
                Err(Fault::Missing(self.field.key(&name).name().into()))
            }
            outcome => outcome,
        }
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str bytes unit unit_struct newtype_struct
        tuple tuple_struct map identifier ignored_any
    }
}

/// The keys of a table or the items of a list, and [`Deserializer::missing`].
struct Children<'a, I: Iterator>(Peekable<I>, Option<&'a str>);

impl<'de, 'a, I: Iterator<Item = (&'a str, Field<'a>)>> de::SeqAccess<'de> for Children<'a, I> {
    type Error = Fault;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Fault> {
        let Some((_, field)) = &self.0.next() else {
            return Ok(None);
        };
        let missing = self.1;
        match seed.deserialize(Deserializer { field, missing }) {
            Err(fault @ Fault::Missing(_)) => Err(fault),
            outcome => Ok(Some(outcome.map_err(|fault| field.locate(fault))?)),
        }
    }
}

impl<'de, 'a, I: Iterator<Item = (&'a str, Field<'a>)>> de::MapAccess<'de> for Children<'a, I> {
    type Error = Fault;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Fault> {
        let name = self.0.peek().map(|&(name, _)| name.into_deserializer());
        name.map(|name| seed.deserialize(name)).transpose()
    }

    fn next_value_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<T::Value, Fault> {
        let value = de::SeqAccess::next_element_seed(self, seed)?;
        value.ok_or_else(|| de::Error::custom("the table has no more keys"))
    }
}
