//! A configuration written out again, in the file's own keys, with its defaults and no secrets.
//!
//! Each struct is taken apart without `..`, so a field that is not shown does not compile.

use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Map, Value, json};

use super::{
    Config, Control, ControlSocket, Discovery, Driver, Egress, Exporter, Filter, GracefulRestart,
    Guards, Interface, Labels, Lsp, Merge, Neighbor, Policy, Repair, Retention, Route, Routing,
    Runtime, Source, Switch, Target, Timers, Web, interface::Udp,
};
use crate::wire::{DlciLength, Families, LabelSet, LabelValue};

/// Stands in for a neighbor's password. It is no key of the file.
const PASSWORD_SET: &str = "password-set";
/// The keys that say what their table is about, and so come first in it.
const NAMES: [&str; 5] = ["router-id", "name", "lsr-id", "prefix", "fec"];

impl Config {
    /// Every setting in force. A key that has no value is left out.
    pub fn effective(&self) -> Value {
        let Self {
            router_id,
            transport_address,
            transport_address_v6,
            families,
            port,
            labels,
            policy,
            timers,
            discovery,
            limits,
            ping,
            interfaces,
            targets,
            neighbors,
            lsps,
            routing,
            routes,
            switch,
            graceful_restart,
            control: ControlSocket { socket },
            metrics: Exporter { listen: metrics },
            web: Web { listen: web },
            runtime: Runtime { shards },
        } = self;
        let mut file = json!({
            "router-id": router_id,
            "transport-address": transport_address,
            "transport-address-v6": transport_address_v6,
            "address-families": families.shown(),
            "port": port,
            "labels": labels.shown(),
            "policy": policy.shown(),
            "timers": timers.shown(),
            "discovery": discovery.shown(),
            "limits": limits.shown(),
            "ping": ping.shown(),
            "interface": interfaces.shown(),
            "target": targets.shown(),
            "neighbor": neighbors.shown(),
            "lsp": lsps.shown(),
            "routing": routing.shown(),
            "route": routes.shown(),
            "switch": switch.shown(),
            "graceful-restart": graceful_restart.shown(),
            "control": { "socket": socket.shown() },
            "metrics": { "listen": metrics.map_or("off".into(), |address| address.to_string()) },
            "web": { "listen": web },
            "runtime": { "shards": shards },
        });
        drop_nulls(&mut file);
        file
    }
}

/// What [`Config::effective`] gave, as the text of a file.
pub fn file_text(effective: &Map<String, Value>) -> Result<String, toml::ser::Error> {
    let is_section = |value: &Value| match value.as_array() {
        Some(items) => items.iter().all(Value::is_object),
        None => value.is_object(),
    };
    let mut text = assignments(effective.iter().filter(|(_, value)| !is_section(value)))?;
    for (name, value) in effective {
        if let Some(table) = value.as_object().filter(|table| !table.is_empty()) {
            text += &format!("\n[{name}]\n{}", assignments(table)?);
        }
        for table in value
            .as_array()
            .into_iter()
            .flatten()
            .flat_map(Value::as_object)
        {
            text += &format!("\n[[{name}]]\n{}", assignments(table)?);
        }
    }
    Ok(text)
}

fn assignments<'a>(
    table: impl IntoIterator<Item = (&'a String, &'a Value)>,
) -> Result<String, toml::ser::Error> {
    let mut entries = Vec::from_iter(table);
    entries.sort_by_key(|(key, _)| !NAMES.contains(&key.as_str()));
    let line = |(key, value): (&String, &Value)| match key.as_str() {
        PASSWORD_SET => Ok("# A password is set, and is not shown.\n".to_owned()),
        _ => Ok(format!("{key} = {}\n", toml::Value::try_from(value)?)),
    };
    entries.into_iter().map(line).collect()
}

fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(table) => {
            table.retain(|_, value| !value.is_null());
            table.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}

/// A setting as the file has it.
pub(super) trait Shown {
    fn shown(&self) -> Value;
}

impl<T: Shown> Shown for Vec<T> {
    fn shown(&self) -> Value {
        self.iter().map(T::shown).collect()
    }
}

impl<T: Shown> Shown for Option<T> {
    fn shown(&self) -> Value {
        self.as_ref().map_or(Value::Null, T::shown)
    }
}

impl Shown for usize {
    fn shown(&self) -> Value {
        json!(self)
    }
}

impl Shown for Duration {
    fn shown(&self) -> Value {
        match self.subsec_nanos() {
            0 => text(format_args!("{}s", self.as_secs())),
            _ => text(humantime::format_duration(*self)),
        }
    }
}

/// A relative path would lead elsewhere from wherever the output is saved.
impl Shown for PathBuf {
    fn shown(&self) -> Value {
        text(std::path::absolute(self).as_ref().unwrap_or(self).display())
    }
}

impl Shown for GracefulRestart {
    fn shown(&self) -> Value {
        let Self {
            enabled,
            reconnect_time,
            recovery_time,
            max_reconnect_time,
            max_recovery_time,
            state_dir,
        } = self;
        json!({
            "enabled": enabled,
            "reconnect-time": reconnect_time.shown(),
            "recovery-time": recovery_time.shown(),
            "max-reconnect-time": max_reconnect_time.shown(),
            "max-recovery-time": max_recovery_time.shown(),
            "state-dir": state_dir.shown(),
        })
    }
}

impl Shown for Filter {
    fn shown(&self) -> Value {
        self.rules().map(text).collect()
    }
}

fn text(value: impl Display) -> Value {
    value.to_string().into()
}

impl Shown for Labels {
    fn shown(&self) -> Value {
        let Self {
            advertisement,
            control,
            retention,
            merge,
            loop_detection,
            max_hops,
            range,
            egress,
            repair,
            longest_match,
            queue_requests,
        } = self;
        json!({
            "advertisement": advertisement,
            "control": control.map(|control| match control {
                Control::Independent => "independent",
                Control::Ordered => "ordered",
            }),
            "retention": match retention {
                Retention::Liberal => "liberal",
                Retention::Conservative => "conservative",
            },
            "merge": match merge {
                Merge::No => json!(false),
                Merge::Limit(most) => json!(most),
                Merge::Unlimited => json!(true),
            },
            "loop-detection": loop_detection,
            "max-hops": max_hops,
            "range": match ends(range) {
                Some((LabelValue::Generic(first), LabelValue::Generic(last))) => Some([first, last]),
                _ => None,
            },
            "egress": match egress {
                Egress::ImplicitNull => "implicit-null",
                Egress::ExplicitNull => "explicit-null",
                Egress::Label => "label",
            },
            "repair": match repair {
                Repair::MakeBeforeBreak => "make-before-break",
                Repair::BreakBeforeMake => "break-before-make",
            },
            "longest-match": longest_match,
            "queue-requests": queue_requests,
        })
    }
}

/// A configured set is one range, so its first and last labels tell all of it.
fn ends(labels: &LabelSet) -> Option<(LabelValue, LabelValue)> {
    let last = labels.nth(labels.len().checked_sub(1)?)?;
    Some((labels.nth(0)?.value(), last.value()))
}

impl Shown for Families {
    fn shown(&self) -> Value {
        json!(Vec::from_iter(self.iter()))
    }
}

impl Shown for Discovery {
    fn shown(&self) -> Value {
        let Self {
            accept_targeted,
            require_password,
            transport_preference,
            guards,
        } = self;
        guards.added_to(json!({
            "accept-targeted": accept_targeted.shown(),
            "require-password": require_password,
            "transport-preference": transport_preference,
        }))
    }
}

impl Guards {
    fn added_to(self, mut table: Value) -> Value {
        let Self {
            gtsm,
            session_protection,
        } = self;
        table["gtsm"] = json!(gtsm);
        table["session-protection"] = session_protection.map_or("off".into(), |time| time.shown());
        table
    }
}

impl Shown for Policy {
    fn shown(&self) -> Value {
        let Self {
            allocate,
            advertise,
            accept,
            request,
            proxy_egress,
        } = self;
        json!({
            "allocate": allocate.shown(),
            "advertise": advertise.shown(),
            "accept": accept.shown(),
            "request": request.shown(),
            "proxy-egress": proxy_egress.shown(),
        })
    }
}

impl Shown for Timers {
    fn shown(&self) -> Value {
        let Self {
            hello_interval,
            hello_hold,
            targeted_hello_interval,
            targeted_hello_hold,
            keepalive,
            next_hop_retry,
            repair_deadline,
            request_backoff,
            end_of_lib,
        } = self;
        json!({
            "hello-interval": hello_interval.shown(),
            "hello-hold": hello_hold.shown(),
            "targeted-hello-interval": targeted_hello_interval.shown(),
            "targeted-hello-hold": targeted_hello_hold.shown(),
            "keepalive": keepalive.shown(),
            "next-hop-retry": next_hop_retry.shown(),
            "repair-deadline": repair_deadline.shown(),
            "request-backoff": request_backoff.shown(),
            "end-of-lib": end_of_lib.shown(),
        })
    }
}

impl Shown for Interface {
    fn shown(&self) -> Value {
        // `space` follows from the names.
        let Self {
            name,
            families,
            advertisement,
            hello_interval,
            hello_hold,
            circuits,
            space: _,
            udp,
        } = self;
        let mut table = json!({
            "name": name,
            "address-families": families.shown(),
            "advertisement": advertisement,
            "hello-interval": hello_interval.shown(),
            "hello-hold": hello_hold.shown(),
            "udp": udp.map(|Udp { local, remote }| json!({ "local": local, "remote": remote })),
        });
        match circuits.as_ref().and_then(ends) {
            Some((
                LabelValue::Atm { vpi, vci },
                LabelValue::Atm {
                    vpi: last_vpi,
                    vci: last_vci,
                },
            )) => {
                table["atm"] = json!({ "vpi": [vpi, last_vpi], "vci": [vci, last_vci] });
            }
            Some((
                LabelValue::FrameRelay { dlci, length },
                LabelValue::FrameRelay { dlci: last, .. },
            )) => {
                let bits = match length {
                    DlciLength::Ten => 10,
                    DlciLength::TwentyThree => 23,
                };
                table["frame-relay"] = json!({ "dlci": [dlci, last], "dlci-bits": bits });
            }
            _ => {}
        }
        table
    }
}

impl Shown for Target {
    fn shown(&self) -> Value {
        let Self { address } = self;
        json!({ "address": address })
    }
}

impl Shown for Neighbor {
    fn shown(&self) -> Value {
        let Self {
            lsr_id,
            password,
            keepalive,
            targeted_hello_interval,
            targeted_hello_hold,
            max_bindings,
            advertise,
            accept,
            request,
            guards,
        } = self;
        guards.added_to(json!({
            "lsr-id": lsr_id,
            PASSWORD_SET: password.is_some().then_some(true),
            "keepalive": keepalive.shown(),
            "targeted-hello-interval": targeted_hello_interval.shown(),
            "targeted-hello-hold": targeted_hello_hold.shown(),
            "max-bindings": max_bindings,
            "advertise": advertise.shown(),
            "accept": accept.shown(),
            "request": request.shown(),
        }))
    }
}

impl Shown for Lsp {
    fn shown(&self) -> Value {
        let Self { fec, pinned } = self;
        json!({ "fec": fec, "pinned": pinned })
    }
}

impl Shown for Routing {
    fn shown(&self) -> Value {
        let Self { source, table } = self;
        let source = match source {
            Source::Kernel => "kernel",
            Source::Static => "static",
        };
        json!({ "source": source, "table": table })
    }
}

impl Shown for Route {
    fn shown(&self) -> Value {
        let Self { prefix, via } = self;
        let via = Vec::from_iter(via.iter().map(ToString::to_string));
        json!({ "prefix": prefix, "via": (!via.is_empty()).then_some(via) })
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

#[cfg(test)]
mod tests {
    use super::*;

    /// No value is its key's default.
    const EVERY_KEY: &str = include_str!("every-key.toml");

    fn parse(text: &str) -> Config {
        Config::parse(text, "lsrd.toml").unwrap_or_else(|error| panic!("{error} in:\n{text}"))
    }

    fn written(config: &Config) -> String {
        file_text(config.effective().as_object().unwrap()).unwrap()
    }

    #[test]
    fn each_key_is_shown_as_it_was_written() {
        let file: Value = toml::from_str(EVERY_KEY).unwrap();
        assert_eq!(parse(EVERY_KEY).effective(), file);
    }

    #[test]
    fn the_text_reads_back_equal() {
        for text in [
            EVERY_KEY,
            "router-id = '192.0.2.1'",
            "router-id = '192.0.2.1'
            labels.merge = false
            timers.hello-hold = '1s'
            policy.request = ['permit 10.0.0.1', '10.0.0.0/8 ge 8 le 8', '10.0.0.1/32 le 32']
            discovery.accept-targeted = ['10.0.0.1', '0.0.0.0/0', '10.0.0.0/8 ge 9']
            interface = [{ name = 'a\"\\é' }]
            neighbor = [{ lsr-id = '192.0.2.2' }]",
        ] {
            let config = parse(text);
            assert_eq!(parse(&written(&config)), config);
        }
    }

    #[test]
    fn a_password_shows_only_as_being_set() {
        let open = "router-id = '192.0.2.1'\n[[neighbor]]\nlsr-id = '192.0.2.2'";
        let with = |password| parse(&format!("{open}\npassword = '{password}'"));
        let config = with("hunter2");
        assert_eq!(config.effective(), with("another").effective());
        assert_eq!(config.effective()["neighbor"][0]["password-set"], true);
        assert!(written(&config).contains("\n# A password is set"));
        assert_eq!(parse(&written(&config)), parse(open));
    }
}
