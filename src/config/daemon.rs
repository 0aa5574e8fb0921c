//! The sections about the process and not the protocol: its driver, its sockets and its threads.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::thread::available_parallelism;

use serde::de::IntoDeserializer;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smart_default::SmartDefault;

use super::value::{self, FilePath, Integer, PositiveU32};
use super::{Config, Field, Result};

pub const DEFAULT_SOCKET: &str = "/run/lsrd/lsrd.sock";
/// `sun_path` holds 108 bytes with its terminator (unix(7)).
const MAX_SOCKET_PATH: usize = 107;

#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Switch {
    #[default(Driver::Linux)]
    pub driver: Driver,
    /// The kernel's table in which the `linux` driver imposes labels. The default is the number of
    /// LDP's port, which makes the table easy to recognise.
    #[default(646)]
    #[serde(with = "PositiveU32")]
    pub table: u32,
    /// The priority of the rule that leads to `table`. The default is the last one before the main
    /// table's rule, so that all other policy routing comes first.
    #[default(32_765)]
    #[serde(with = "Integer::<1, 32_765>")]
    pub rule_priority: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Driver {
    Linux,
    Software,
}

#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct ControlSocket {
    #[default(DEFAULT_SOCKET.into())]
    #[serde(with = "FilePath")]
    pub socket: PathBuf,
}

#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Exporter {
    /// `None` turns the metrics listener off.
    #[default(Some(([127, 0, 0, 1], 9646).into()))]
    #[serde(
        deserialize_with = "metrics_address",
        serialize_with = "address_or_off"
    )]
    pub listen: Option<SocketAddr>,
}

#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Web {
    /// The page is served only if this address is set.
    #[serde(deserialize_with = "web_address")]
    pub listen: Option<SocketAddr>,
}

#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Runtime {
    /// The default leaves one core to the sessions.
    #[default(available_parallelism().map_or(0, |cores| cores.get() - 1).clamp(1, 8))]
    #[serde(with = "Integer::<1, 64>")]
    pub shards: usize,
}

fn metrics_address<'de, D: Deserializer<'de>>(value: D) -> Result<Option<SocketAddr>, D::Error> {
    let wanted = r#"an IP address and a port, such as "127.0.0.1:9646", or "off""#;
    match &*value::text(value, wanted)? {
        "off" => Ok(None),
        text => value::parsed(text.into_deserializer(), wanted).map(Some),
    }
}

fn address_or_off<S: Serializer>(address: &Option<SocketAddr>, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_str(&address.map_or("off".into(), |address| address.to_string()))
}

fn web_address<'de, D: Deserializer<'de>>(value: D) -> Result<Option<SocketAddr>, D::Error> {
    let wanted = r#"an IP address and a port, such as "127.0.0.1:9647""#;
    value::parsed(value, wanted).map(Some)
}

pub(super) fn resolve(config: &mut Config, root: &Field) -> Result<()> {
    let Switch { driver, table, .. } = config.switch;
    root.key("switch").key("table").refuse_if(
        driver == Driver::Linux && (table == config.routing.table || (252..=255).contains(&table)),
        "labels need a table of their own; write a number other than routing.table and 252 to 255",
    )?;
    check_socket_path(&root.key("control").key("socket"), &config.control.socket)
}

pub(super) fn check_socket_path(key: &Field, path: &Path) -> Result<()> {
    key.refuse_if(
        path.as_os_str().len() > MAX_SOCKET_PATH,
        format_args!("a socket's path holds at most {MAX_SOCKET_PATH} bytes; shorten it"),
    )
}
