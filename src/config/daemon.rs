//! The sections about the process and not the protocol: its driver, its sockets and its threads.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::thread::available_parallelism;

use serde_json::{Value, json};

use super::effective::Shown;
use super::{Field, Result, Routing};

pub const DEFAULT_SOCKET: &str = "/run/lsrd/lsrd.sock";
/// `sun_path` holds 108 bytes with its terminator (unix(7)).
const MAX_SOCKET_PATH: usize = 107;
const DEFAULT_METRICS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9646);
/// LDP's port, which makes the table easy to recognise.
pub(super) const DEFAULT_TABLE: u32 = 646;
/// The last before the main table's rule, so that all other policy comes first.
const LAST_RULE_PRIORITY: u32 = 32765;
pub(super) const DRIVERS: [(&str, Driver); 2] =
    [("linux", Driver::Linux), ("software", Driver::Software)];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Switch {
    pub driver: Driver,
    /// The kernel's table in which the `linux` driver imposes labels.
    pub table: u32,
    /// Of the rule that leads to `table`.
    pub rule_priority: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Driver {
    Linux,
    Software,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ControlSocket {
    pub socket: PathBuf,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exporter {
    /// `None` if it is turned off.
    pub listen: Option<SocketAddr>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Web {
    /// `None` unless the page is asked for.
    pub listen: Option<SocketAddr>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Runtime {
    /// At least one.
    pub shards: usize,
}

impl Switch {
    pub(super) fn read(section: &Field, routing: &Routing) -> Result<Self> {
        let [driver, table, priority] = section.fields(["driver", "table", "rule-priority"])?;
        let switch = Self {
            driver: driver.or(Driver::Linux, |field| field.choice(&DRIVERS))?,
            table: table.or(DEFAULT_TABLE, |field| field.integer(1..=u32::MAX))?,
            rule_priority: priority.or(LAST_RULE_PRIORITY, |field| {
                field.integer(1..=LAST_RULE_PRIORITY)
            })?,
        };
        let is_taken = switch.table == routing.table || (252..=255).contains(&switch.table);
        table.refuse_if(
            switch.driver == Driver::Linux && is_taken,
            "labels need a table of their own; \
             write a number other than routing.table and 252 to 255",
        )?;
        Ok(switch)
    }
}

impl ControlSocket {
    pub(super) fn read(section: &Field) -> Result<Self> {
        let [field] = section.fields(["socket"])?;
        let socket = field.or(DEFAULT_SOCKET.into(), Field::path)?;
        field.refuse_if(
            socket.as_os_str().len() > MAX_SOCKET_PATH,
            format_args!("a socket's path holds at most {MAX_SOCKET_PATH} bytes; shorten it"),
        )?;
        Ok(Self { socket })
    }
}

impl Exporter {
    pub(super) fn read(section: &Field) -> Result<Self> {
        let [listen] = section.fields(["listen"])?;
        let wanted = r#"an IP address and a port, such as "127.0.0.1:9646", or "off""#;
        let listen = match listen.value().and_then(|value| value.as_str()) {
            Some("off") => None,
            _ => Some(listen.or(DEFAULT_METRICS, |field| field.parsed(wanted))?),
        };
        Ok(Self { listen })
    }
}

impl Web {
    pub(super) fn read(section: &Field) -> Result<Self> {
        let [listen] = section.fields(["listen"])?;
        let wanted = r#"an IP address and a port, such as "127.0.0.1:9647""#;
        let listen = listen.optional(|field| field.parsed(wanted))?;
        Ok(Self { listen })
    }
}

impl Runtime {
    pub(super) fn read(section: &Field) -> Result<Self> {
        let [shards] = section.fields(["shards"])?;
        let shards = shards.optional(|field| field.integer(1..=64))?;
        // One core is left to the sessions.
        let spare_cores = || available_parallelism().map_or(0, |cores| cores.get() - 1);
        Ok(Self {
            shards: shards.unwrap_or_else(|| spare_cores().clamp(1, 8)),
        })
    }
}

impl Shown for Switch {
    fn shown(&self) -> Value {
        let Self {
            driver,
            table,
            rule_priority,
        } = self;
        let driver = match driver {
            Driver::Linux => "linux",
            Driver::Software => "software",
        };
        json!({ "driver": driver, "table": table, "rule-priority": rule_priority })
    }
}
