//! The kinds of value that keys hold, for serde's `with` and `deserialize_with`.
//!
//! Each kind refuses what is wrong with one value alone. A rule that involves another key belongs
//! in a section's `resolve`. Booleans, text, enums, lists and tables need nothing from here.

use std::ffi::{CString, OsString};
use std::fmt::{self, Display};
use std::marker::PhantomData;
use std::net::{IpAddr, Ipv4Addr};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf, absolute};
use std::str::FromStr;
use std::time::Duration;

use humantime::format_duration;
use serde::de::value::SeqAccessDeserializer;
use serde::de::{Error, IgnoredAny, IntoDeserializer, SeqAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::filter::parse_network;
use super::printable;
use crate::wire::Prefix;

/// A value of any type, for a key that takes several types or describes its own.
pub enum Any<Item = IgnoredAny> {
    Boolean(bool),
    Integer(i64),
    Text(String),
    List(Vec<Item>),
    Other,
}

impl<'de, Item: Deserialize<'de>> Deserialize<'de> for Any<Item> {
    fn deserialize<D: Deserializer<'de>>(value: D) -> Result<Self, D::Error> {
        value.deserialize_any(AnyVisitor(PhantomData))
    }
}

struct AnyVisitor<Item>(PhantomData<Item>);

impl<'de, Item: Deserialize<'de>> Visitor<'de> for AnyVisitor<Item> {
    type Value = Any<Item>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_bool<E>(self, value: bool) -> Result<Any<Item>, E> {
        Ok(Any::Boolean(value))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Any<Item>, E> {
        Ok(Any::Integer(value))
    }

    fn visit_str<E>(self, value: &str) -> Result<Any<Item>, E> {
        Ok(Any::Text(value.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Any<Item>, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(items)).map(Any::List)
    }

    fn visit_unit<E>(self) -> Result<Any<Item>, E> {
        Ok(Any::Other)
    }
}

pub fn any<'de, D: Deserializer<'de>>(value: D) -> Result<Any, D::Error> {
    Any::deserialize(value)
}

/// The error for a value of the wrong type. `wanted` describes the right one, with an example.
pub fn expected<E: Error>(wanted: &str) -> E {
    E::invalid_type(Unexpected::Other("another type"), &wanted)
}

/// Fails with `message` if `wrong` is true.
pub fn refuse_if<E: Error>(wrong: bool, message: impl Display) -> Result<(), E> {
    match wrong {
        true => Err(E::custom(message)),
        false => Ok(()),
    }
}

/// A whole number from `MIN` to `MAX`.
pub struct Integer<const MIN: i64, const MAX: i64>(pub i64);

pub const U32_MAX: i64 = u32::MAX as i64;
pub type PositiveU32 = Integer<1, U32_MAX>;

impl<'de, const MIN: i64, const MAX: i64> Deserialize<'de> for Integer<MIN, MAX> {
    fn deserialize<D: Deserializer<'de>>(value: D) -> Result<Self, D::Error> {
        let wanted = || format!("a whole number from {MIN} to {MAX}");
        match any(value)? {
            Any::Integer(number) if (MIN..=MAX).contains(&number) => Ok(Self(number)),
            Any::Integer(_) => Err(Error::custom(format!("out of range; write {}", wanted()))),
            _ => Err(expected(&wanted())),
        }
    }
}

impl<const MIN: i64, const MAX: i64> Integer<MIN, MAX> {
    pub fn deserialize<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
        value: D,
    ) -> Result<T, D::Error> {
        let Self(number) = Deserialize::deserialize(value)?;
        T::deserialize(number.into_deserializer())
    }

    pub fn serialize<S: Serializer>(number: &impl Serialize, out: S) -> Result<S::Ok, S::Error> {
        number.serialize(out)
    }
}

/// `[lowest, highest]`, both from `MIN` to `MAX`.
pub fn range<'de, const MIN: i64, const MAX: i64, D: Deserializer<'de>, T: Deserialize<'de>>(
    value: D,
) -> Result<[T; 2], D::Error> {
    let wanted = format!("the lowest and the highest value, such as [{MIN}, {MAX}]");
    let Any::<Integer<MIN, MAX>>::List(ends) = Any::deserialize(value)? else {
        return Err(expected(&wanted));
    };
    let [Integer(low), Integer(high)] = ends[..] else {
        return Err(Error::custom(format!("not two numbers; write {wanted}")));
    };
    let message = format_args!("the range is empty; write [{high}, {low}]");
    refuse_if(low > high, message)?;
    let [low, high] = [low, high].map(|end| T::deserialize(end.into_deserializer()));
    Ok([low?, high?])
}

/// A duration from `MIN_MS` milliseconds to `MAX_S` seconds. `WHOLE` demands whole seconds.
pub struct Time<const MIN_MS: u64, const MAX_S: u64, const WHOLE: bool>;

/// Each example is accepted with every key's default: a hold time must be longer than an interval.
pub const DURATION: &str = r#"a duration with its unit, such as "15s""#;
const SHORT_DURATION: &str = r#"a duration with its unit, such as "1s" or "500ms""#;

/// A timer that never goes on the wire.
pub type Wait = Time<1, 65_535, false>;

impl<const MIN_MS: u64, const MAX_S: u64, const WHOLE: bool> Time<MIN_MS, MAX_S, WHOLE> {
    pub fn deserialize<'de, D: Deserializer<'de>>(value: D) -> Result<Duration, D::Error> {
        let wanted = if MIN_MS < 1000 {
            SHORT_DURATION
        } else {
            DURATION
        };
        let time = *parsed::<_, humantime::Duration>(value, wanted)?;
        let allowed = Duration::from_millis(MIN_MS)..=Duration::from_secs(MAX_S);
        let (shortest, whole) = (format_duration(*allowed.start()), time.as_secs());
        refuse_if(
            !allowed.contains(&time),
            format_args!("out of range; write a duration from {shortest} to {MAX_S}s"),
        )?;
        refuse_if(
            WHOLE && time.subsec_nanos() != 0,
            format_args!("LDP carries this time in whole seconds; write \"{whole}s\""),
        )?;
        Ok(time)
    }

    pub fn serialize<S: Serializer>(time: &Duration, out: S) -> Result<S::Ok, S::Error> {
        match time.subsec_nanos() {
            0 => out.collect_str(&format_args!("{}s", time.as_secs())),
            _ => out.collect_str(&format_duration(*time)),
        }
    }
}

pub const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// A path. A relative path starts at the directory of the file that names it.
pub struct FilePath;

impl FilePath {
    pub fn deserialize<'de, D: Deserializer<'de>>(value: D) -> Result<PathBuf, D::Error> {
        Ok(OsString::from_vec(CString::deserialize(value)?.into_bytes()).into())
    }

    /// Writes an absolute path, because the output may be saved in another directory.
    pub fn serialize<S: Serializer>(path: &Path, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(&absolute(path).as_deref().unwrap_or(path).display())
    }
}

pub fn text<'de, D: Deserializer<'de>>(value: D, wanted: &str) -> Result<String, D::Error> {
    match any(value)? {
        Any::Text(text) => Ok(text),
        _ => Err(expected(wanted)),
    }
}

/// An operator's note on an interface or a neighbor, which tables, metrics and alerts repeat.
pub fn description<'de, D: Deserializer<'de>>(value: D) -> Result<Option<String>, D::Error> {
    const LONGEST: usize = 200;
    let text = text(value, r#"text, such as "to Berlin""#)?;
    refuse_if(
        text.chars().count() > LONGEST || text.contains(char::is_control),
        format_args!("write one line of at most {LONGEST} characters"),
    )?;
    Ok(Some(text).filter(|text| !text.is_empty()))
}

/// Text that `T` can parse. `wanted` describes such text, with an example.
pub fn parsed<'de, D: Deserializer<'de>, T: FromStr>(
    value: D,
    wanted: &str,
) -> Result<T, D::Error> {
    let text = text(value, wanted)?;
    let message = |_| format!("cannot read \"{}\"; write {wanted}", printable(&text));
    text.parse().map_err(message).map_err(Error::custom)
}

pub fn prefix<'de, D: Deserializer<'de>>(value: D) -> Result<Prefix, D::Error> {
    let text = text(value, r#"a prefix, such as "192.0.2.0/24""#)?;
    Ok(parse_network(&text).map_err(Error::custom)?.into())
}

pub fn ipv4_host<'de, D: Deserializer<'de>>(value: D) -> Result<Ipv4Addr, D::Error> {
    host(value, r#"an IPv4 address, such as "192.0.2.1""#)
}

/// An address at which one host can be reached from any link (RFC 7552 5.2, 6.1).
pub fn host<'de, D: Deserializer<'de>, T: FromStr + Into<IpAddr> + Copy>(
    value: D,
    wanted: &str,
) -> Result<T, D::Error> {
    let address: T = parsed(value, wanted)?;
    check_host(address.into()).map_err(Error::custom)?;
    Ok(address)
}

pub fn check_host(address: IpAddr) -> Result<(), String> {
    if address.is_unspecified() || address.is_multicast() || address == Ipv4Addr::BROADCAST {
        return Err(format!(
            "{address} is not one host; write a unicast address"
        ));
    }
    match address {
        IpAddr::V6(v6) if v6.is_unicast_link_local() || v6.to_ipv4_mapped().is_some() => Err(
            format!("{address} is link-local or IPv4-mapped; write a global address"),
        ),
        _ => Ok(()),
    }
}
