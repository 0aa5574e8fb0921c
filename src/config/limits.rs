//! `[limits]`: how much peers and clients may ask of this router.

use std::time::Duration;

use metrics::Counter;
use serde_json::{Value, json};

use super::effective::Shown;
use super::timers::read_wait;
use super::{Field, Result};
use crate::telemetry::Metrics;
use crate::telemetry::metrics::LIMIT_REFUSALS;

/// Each row is a key, with its field, its name in [`Limit`], its reader and its default.
macro_rules! limits {
    ($($key:literal $field:ident $name:ident: $kind:ty = $read:ident or $default:expr;)*) => {
        /// `docs/operations.md` says what happens past each.
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub struct Limits {
            $(pub $field: $kind,)*
        }

        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Limit {
            $($name,)*
        }

        impl Default for Limits {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }

        impl Limits {
            pub(super) fn read(section: &Field) -> Result<Self> {
                let [$($field),*] = section.fields([$($key),*])?;
                let usual = Self::default();
                Ok(Self { $($field: $field.or(usual.$field, $read)?,)* })
            }
        }

        impl Shown for Limits {
            fn shown(&self) -> Value {
                json!({ $($key: self.$field.shown(),)* })
            }
        }

        impl Limit {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            pub fn key(self) -> &'static str {
                match self {
                    $(Self::$name => $key,)*
                }
            }
        }
    };
}

limits! {
    "adjacencies" adjacencies Adjacencies: usize = read_count or 16_384;
    "adjacencies-per-interface" adjacencies_per_interface AdjacenciesPerInterface: usize =
        read_count or 4096;
    "adjacencies-per-source" adjacencies_per_source AdjacenciesPerSource: usize =
        read_count or 1024;
    "hello-answers" hello_answers HelloAnswers: usize = read_count or 2000;
    "connections" connections Connections: usize = read_count or 256;
    "connections-per-source" connections_per_source ConnectionsPerSource: usize = read_count or 8;
    "initialization-time" initialization_time InitializationTime: Duration =
        read_wait or Duration::from_secs(15);
    "addresses" addresses Addresses: usize = read_count or 65_536;
    "bindings" bindings Bindings: usize = read_count or 4_000_000;
    "requests" requests Requests: usize = read_count or 4_000_000;
    "requests-per-fec" requests_per_fec RequestsPerFec: usize = read_count or 4096;
    "api-clients" api_clients ApiClients: usize = read_count or 64;
    "api-request-bytes" api_request_bytes ApiRequestBytes: usize = read_request_bytes or 65_536;
    "api-stall-time" api_stall_time ApiStallTime: Duration = read_wait or Duration::from_secs(60);
}

impl Limit {
    /// Counts what is refused for passing it.
    pub fn refusals(self, metrics: &Metrics) -> Counter {
        metrics.counter(&LIMIT_REFUSALS, [self.key()])
    }
}

pub(super) fn read_count(field: &Field) -> Result<usize> {
    field.integer(1..=1_000_000_000)
}

/// The HTTP server takes no buffer under 8 KiB.
fn read_request_bytes(field: &Field) -> Result<usize> {
    field.integer(8192..=1 << 24)
}
