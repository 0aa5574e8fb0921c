//! The paths of the API, which its routes and its client share.

pub const BINDINGS: &str = "/v1/bindings";
pub const BROKEN_LSPS: &str = "/v1/broken-lsps";
pub const CONFIG: &str = "/v1/config";
pub const DISCOVERY: &str = "/v1/discovery";
pub const DRAIN: &str = "/v1/drain";
pub const EVENTS: &str = "/v1/events";
pub const EXPLAIN: &str = "/v1/explain";
pub const IGP_SYNC: &str = "/v1/igp-sync";
pub const INTERFACES: &str = "/v1/interfaces";
pub const LSPS: &str = "/v1/lsps";
pub const NEIGHBOR: &str = "/v1/neighbor";
pub const NEIGHBORS: &str = "/v1/neighbors";
pub const PING: &str = "/v1/ping";
pub const RELOAD: &str = "/v1/reload";
pub const ROUTES: &str = "/v1/routes";
pub const STATUS: &str = "/v1/status";
pub const STOP: &str = "/v1/stop";
pub const PSEUDOWIRES: &str = "/v1/pseudowires";
pub const SWITCH: &str = "/v1/switch";
pub const TRACEROUTE: &str = "/v1/traceroute";
pub const WATCHED_LSPS: &str = "/v1/watched-lsps";
