//! What a valid file gives: each value in its field, and the defaults.

use std::collections::BTreeSet;
use std::num::NonZeroU32;
use std::time::Duration;

use super::{EXAMPLE, parse};
use crate::config::*;
use crate::wire::{Advertisement, DlciLength, LabelSet, Prefix};

fn prefix(text: &str) -> Prefix {
    text.parse().unwrap()
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

#[test]
fn the_example_holds_the_defaults() {
    let least = parse("[[interface]]\nname = 'eth0'").unwrap();
    assert_eq!(Config::parse(EXAMPLE, "lsrd.toml").unwrap(), least);
    assert_eq!(least.transport_address, least.router_id);
    assert_eq!((least.port, least.routing.table), (646, 254));
    assert_eq!(least.labels.control, Control::Ordered);
    assert_eq!(least.labels.range, LabelSet::generic(24_000..=1_048_575));
    assert_eq!(least.labels.merge, Merge::Unlimited);
    assert!((1..=8).contains(&least.runtime.shards));
    assert_eq!(least.policy.request, Filter::default());
}

#[test]
fn label_settings_reach_their_fields() {
    let text = "[labels]
        advertisement = 'on-demand'
        control = 'independent'
        retention = 'conservative'
        merge = 4
        loop-detection = true
        max-hops = 9
        range = [1_000, 0x7ff]
        egress = 'label'
        repair = 'break-before-make'
        repair-scope = 'global'
        queue-requests = false";
    let expected = Labels {
        advertisement: Advertisement::OnDemand,
        control: Control::Independent,
        retention: Retention::Conservative,
        merge: Merge::Limit(NonZeroU32::new(4).unwrap()),
        loop_detection: true,
        max_hops: 9,
        range: LabelSet::generic(1000..=2047),
        egress: Egress::Label,
        repair: Repair::BreakBeforeMake,
        repair_scope: RepairScope::Global,
        longest_match: false,
        queue_requests: false,
    };
    assert_eq!(parse(text).unwrap().labels, expected);
}

#[test]
fn timers_reach_their_fields() {
    let text = "[timers]
        hello-interval = '1s'
        hello-hold = '4s'
        targeted-hello-interval = '2s'
        targeted-hello-hold = '1m'
        keepalive = '30s'
        next-hop-retry = '200ms'
        repair-deadline = '7s'
        route-wait = '3s'
        request-backoff = '8s'
        end-of-lib = '9s'
        sync-quiet = '5s'
        sync-limit = '40s'";
    let expected = Timers {
        hello_interval: seconds(1),
        hello_hold: seconds(4),
        targeted_hello_interval: seconds(2),
        targeted_hello_hold: seconds(60),
        keepalive: seconds(30),
        next_hop_retry: Duration::from_millis(200),
        repair_deadline: seconds(7),
        route_wait: seconds(3),
        request_backoff: seconds(8),
        end_of_lib: seconds(9),
        sync_quiet: seconds(5),
        sync_limit: seconds(40),
    };
    assert_eq!(parse(text).unwrap().timers, expected);
}

#[test]
fn the_other_sections_reach_their_fields() {
    let text = "transport-address = '192.0.2.7'
        port = 6460
        policy = { request = ['10.0.0.0/8 le 32'], proxy-egress = ['10.1.0.0/16'] }
        discovery = { accept-targeted = ['198.51.100.0/24'], require-password = true }
        target = [{ address = '192.0.2.9' }]
        lsp = [{ fec = '192.0.2.9/32', pinned = true }]
        routing = { source = 'static', table = 100 }
        route = [{ prefix = '10.0.0.0/8' }, { prefix = '10.1.0.0/16', via = '192.0.2.2' },
                 { prefix = '10.2.0.0/16', via = ['192.0.2.2', '192.0.2.3'] }]
        control.socket = '/run/other.sock'
        metrics.listen = 'off'
        web.listen = '127.0.0.1:9647'
        runtime.shards = 3";
    let config = parse(text).unwrap();
    assert_eq!(config.transport_address.to_string(), "192.0.2.7");
    assert_eq!((config.port, config.routing.table), (6460, 100));
    assert!(config.policy.request.permits(prefix("10.2.0.0/16")));
    assert!(!config.policy.proxy_egress.permits(prefix("10.2.0.0/16")));
    let sources = &config.discovery.accept_targeted;
    assert!(sources.permits(prefix("198.51.100.7/32")));
    assert!(!sources.permits(prefix("198.51.101.7/32")));
    assert!(config.discovery.require_password && config.lsps[0].pinned);
    assert_eq!(config.targets[0].address.to_string(), "192.0.2.9");
    assert_eq!(config.lsps[0].fec, prefix("192.0.2.9/32"));
    let gateways: Vec<_> = config.routes.iter().map(|route| route.via.len()).collect();
    assert_eq!(gateways, [0, 1, 2]);
    assert_eq!(config.control.socket, Path::new("/run/other.sock"));
    assert_eq!((config.metrics.listen, config.runtime.shards), (None, 3));
    assert_eq!(config.web.listen, Some(([127, 0, 0, 1], 9647).into()));
}

#[test]
fn defaults_follow_the_keys_that_they_depend_on() {
    let text = "labels.merge = false
        timers = { hello-hold = '6s', keepalive = '20s' }
        interface = [{ name = 'a' }, { name = 'b', hello-hold = '3s' }]
        neighbor = [{ lsr-id = '192.0.2.2' }, { lsr-id = '192.0.2.3', keepalive = '9s' }]";
    let config = parse(text).unwrap();
    assert_eq!(config.labels.retention, Retention::Conservative);
    assert_eq!(config.interfaces[0].advertisement, Advertisement::OnDemand);
    let hello = |i: &Interface| (i.hello_interval.as_secs(), i.hello_hold.as_secs());
    assert_eq!(config.interface("a").map(hello), Some((2, 6)));
    assert_eq!(config.interface("b").map(hello), Some((1, 3)));
    let keepalive = |id: &str| config.neighbor(id.parse().unwrap()).unwrap().keepalive;
    assert_eq!(keepalive("192.0.2.2"), seconds(20));
    assert_eq!(keepalive("192.0.2.3"), seconds(9));
}

#[test]
fn circuit_interfaces_are_on_demand_with_labels_of_their_own() {
    let text = "switch.driver = 'software'
        interface = [{ name = 'a', atm = { vpi = [0, 1], vci = [33, 1023] } },
        { name = 'b', frame-relay.dlci = [16, 1007] },
        { name = 'c', frame-relay.dlci = [16, 5000] }, { name = 'd' }]";
    let interfaces = parse(text).unwrap().interfaces;
    let [a, b, c, d] = interfaces.try_into().unwrap();
    assert_eq!(a.circuits, LabelSet::atm(0..=1, 33..=1023));
    assert_eq!(
        b.circuits,
        LabelSet::frame_relay(16..=1007, DlciLength::Ten)
    );
    let long = LabelSet::frame_relay(16..=5000, DlciLength::TwentyThree);
    assert_eq!(c.circuits, long);
    assert_eq!(a.advertisement, Advertisement::OnDemand);
    assert_eq!((d.circuits, d.space), (None, 0));
}

#[test]
fn label_space_numbers_are_distinct_and_ignore_the_order_of_the_file() {
    let spaces = |numbers: Vec<u32>| {
        let entry = |n| format!("[[interface]]\nname = 'fr{n}'\nframe-relay.dlci = [16, 17]\n");
        let entries: String = numbers.into_iter().map(entry).collect();
        let text = format!("switch.driver = 'software'\n{entries}");
        let interfaces = parse(&text).unwrap().interfaces.into_iter();
        BTreeSet::from_iter(interfaces.map(|interface| (interface.space, interface.name)))
    };
    // Among so many names, some draw the same number.
    let many = spaces((0..2000).collect());
    assert_eq!(many, spaces((0..2000).rev().collect()));
    let numbers = BTreeSet::from_iter(many.iter().map(|(space, _)| *space));
    assert_eq!(numbers.len(), 2000);
    assert!(!numbers.contains(&0));
    assert!(spaces(vec![2]).is_subset(&spaces(vec![1, 2, 3])));
}

#[test]
fn protection_declines_gtsm_unless_that_is_asked_for() {
    for (general, own, offered) in [
        ("", "", true),
        ("session-protection = '1m'", "", false),
        ("", "session-protection = '1m'", false),
        (
            "session-protection = '1m'",
            "session-protection = 'off'",
            true,
        ),
        ("gtsm = true", "session-protection = '1m'", true),
        ("gtsm = false", "gtsm = true", true),
    ] {
        let text = format!("[discovery]\n{general}\n[[neighbor]]\nlsr-id = '192.0.2.2'\n{own}");
        let guards = parse(&text).unwrap().guards([192, 0, 2, 2].into());
        assert_eq!(guards.offers_gtsm(), offered, "{text}");
    }
}

#[test]
fn gtsm_is_off_by_default_where_the_kernel_pops_our_own_labels() {
    for (settings, offered) in [
        ("labels.egress = 'explicit-null'", false),
        ("labels.egress = 'label'\ndiscovery.gtsm = true", true),
        ("labels.egress = 'label'\nswitch.driver = 'software'", true),
    ] {
        let guards = parse(settings).unwrap().discovery.guards;
        assert_eq!(guards.offers_gtsm(), offered, "{settings}");
    }
}

#[test]
fn tables_have_the_names_that_iproute2_gives_them() {
    let names = iproute2::table_names("# 9 old\n0 unspec\n254 main\n100\tred # note\n0x10 blue");
    assert_eq!(names[2..], [("red", 100), ("blue", 16)]);
}

#[test]
fn protocols_are_ignored_by_name_or_number_and_bgp_by_default() {
    let ignored = |text| Vec::from_iter(parse(text).unwrap().routing.ignore_protocols);
    assert_eq!(ignored(""), [186]);
    assert_eq!(ignored("routing.ignore-protocols = []"), [0_u8; 0]);
    let text = "routing.ignore-protocols = ['bird', 77, '78']";
    assert_eq!(ignored(text), [12, 77, 78]);
}

#[test]
fn a_general_setting_applies_to_circuits_or_gives_a_warning() {
    let text = |general: &str, own: &str| {
        let interface = format!("[{{ name = 'fr0', frame-relay.dlci = [16, 99]{own} }}]");
        format!("{general}\nswitch.driver = 'software'\ninterface = {interface}")
    };
    let outcome = |general, own| {
        let text = format!("router-id = '192.0.2.1'\n{}", text(general, own));
        let document = Document::parse(&text, "lsrd.toml".as_ref()).unwrap();
        let config = Config::read(&document).unwrap();
        let findings = config.review(&document).into_iter();
        let keys = String::from_iter(findings.map(|it| it.error.key.unwrap()));
        format!("{} {keys}", config.interfaces[0].advertisement)
    };
    let (unsolicited, on_demand) = (
        ", advertisement = 'unsolicited'",
        ", advertisement = 'on-demand'",
    );
    let limited = "labels = { advertisement = 'unsolicited', merge = 4 }";
    for (general, own, expected) in [
        ("", "", "on-demand "),
        ("", unsolicited, "unsolicited "),
        ("labels.advertisement = 'unsolicited'", "", "unsolicited "),
        (
            "labels.advertisement = 'unsolicited'",
            on_demand,
            "on-demand ",
        ),
        (limited, "", "on-demand labels.advertisement"),
        (limited, on_demand, "on-demand "),
        ("labels.egress = 'label'", "", "on-demand "),
        (
            "labels.egress = 'explicit-null'",
            "",
            "on-demand labels.egress",
        ),
        (
            "discovery.session-protection = '1h'",
            "",
            "on-demand discovery.session-protection",
        ),
    ] {
        assert_eq!(outcome(general, own), expected, "{general}{own}");
    }
    for merge in ["labels.merge = 4", "labels.merge = false"] {
        let error = parse(&text(merge, unsolicited)).unwrap_err();
        assert_eq!(error.key.unwrap(), "interface.advertisement");
    }
}
