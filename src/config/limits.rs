//! `[limits]`: how much peers and clients may ask of this router.

use std::time::Duration;

use metrics::Counter;
use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use super::value::{Integer, Wait, seconds};
use crate::telemetry::Metrics;
use crate::telemetry::metrics::LIMIT_REFUSALS;

pub(super) type Count = Integer<1, 1_000_000_000>;
/// The HTTP server takes no buffer under 8 KiB.
type RequestBytes = Integer<8192, { 1 << 24 }>;

/// Declares each key both as a field of [`Limits`] and as a variant of [`Limit`].
macro_rules! limits {
    ($($key:literal $field:ident $name:ident: $type:ty = $default:expr, $kind:literal;)*) => {
        /// `docs/operations.md` says what happens when each limit is passed.
        #[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
        #[serde(default)]
        pub struct Limits {
            $(#[default($default)] #[serde(rename = $key, with = $kind)] pub $field: $type,)*
        }

        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Limit {
            $($name,)*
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
    "adjacencies" adjacencies Adjacencies: usize = 16_384, "Count";
    "adjacencies-per-interface" adjacencies_per_interface AdjacenciesPerInterface: usize =
        4096, "Count";
    "adjacencies-per-source" adjacencies_per_source AdjacenciesPerSource: usize = 1024, "Count";
    "hello-answers" hello_answers HelloAnswers: usize = 2000, "Count";
    "connections" connections Connections: usize = 256, "Count";
    "connections-per-source" connections_per_source ConnectionsPerSource: usize = 8, "Count";
    "initialization-time" initialization_time InitializationTime: Duration = seconds(15), "Wait";
    "addresses" addresses Addresses: usize = 65_536, "Count";
    "bindings" bindings Bindings: usize = 4_000_000, "Count";
    "requests" requests Requests: usize = 4_000_000, "Count";
    "requests-per-fec" requests_per_fec RequestsPerFec: usize = 4096, "Count";
    "pseudowire-mappings" pseudowire_mappings PseudowireMappings: usize = 16_384, "Count";
    "api-clients" api_clients ApiClients: usize = 64, "Count";
    "api-request-bytes" api_request_bytes ApiRequestBytes: usize = 65_536, "RequestBytes";
    "api-stall-time" api_stall_time ApiStallTime: Duration = seconds(60), "Wait";
}

impl Limit {
    /// The counter of what was refused for passing this limit.
    pub fn refusals(self, metrics: &Metrics) -> Counter {
        metrics.counter(&LIMIT_REFUSALS, [self.key()])
    }
}
