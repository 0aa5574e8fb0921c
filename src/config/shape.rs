//! The keys that a type takes, which are learned by watching what it asks of a deserializer.

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, IntoDeserializer, Visitor};

/// What a type expects at one place in a file.
#[derive(Clone, Copy, Debug, Default, thiserror::Error)]
#[error("a probe has ended")]
pub struct Shape {
    /// The keys of a table. A plain value has none.
    pub keys: &'static [&'static str],
    pub is_list: bool,
}

impl Shape {
    /// The shape of the value that lies under the keys of `path` in a `T`.
    pub fn of<T: DeserializeOwned>(path: &[&str]) -> Self {
        T::deserialize(Probe(path)).err().unwrap_or_default()
    }

    /// The shape of the items that a list's visitor expects.
    pub fn of_items<'de>(visitor: impl Visitor<'de>) -> Self {
        let outcome = de::Deserializer::deserialize_seq(Probe(&[]), visitor);
        outcome.err().unwrap_or_default()
    }
}

impl de::Error for Shape {
    fn custom<T>(_: T) -> Self {
        Self::default()
    }
}

/// A deserializer that goes down a path of keys, and then fails with the [`Shape`] that it finds.
#[derive(Clone, Copy)]
struct Probe<'a>(&'a [&'a str]);

impl<'de> de::Deserializer<'de> for Probe<'_> {
    type Error = Shape;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Shape> {
        Err(Shape::default())
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Shape> {
        visitor.visit_some(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Shape> {
        let outcome = visitor.visit_seq(SeqDeserializer::new([self].into_iter()));
        outcome.map_err(|shape| Shape {
            is_list: shape.is_list || self.0.is_empty(),
            ..shape
        })
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        keys: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Shape> {
        let is_list = false;
        let (&key, rest) = self.0.split_first().ok_or(Shape { keys, is_list })?;
        visitor.visit_map(MapDeserializer::new([(key, Probe(rest))].into_iter()))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct
        newtype_struct tuple tuple_struct map enum identifier ignored_any
    }
}

impl IntoDeserializer<'_, Shape> for Probe<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
