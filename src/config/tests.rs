use std::fs;
use std::num::NonZeroU32;
use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::wire::{Advertisement, DlciLength, LabelSet};

const EXAMPLE: &str = include_str!("../../config/lsrd.toml");
const SECRET: &str = "hunter2";

/// Parses `rest`, which starts on line 2.
fn parse(rest: &str) -> Result<Config> {
    Config::parse(&format!("router-id = '192.0.2.1'\n{rest}"), "lsrd.toml")
}

fn load(file: &[u8], password_file: &[u8]) -> Result<Config> {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("lsrd.toml"), file).unwrap();
    fs::write(directory.path().join("key"), password_file).unwrap();
    Config::load(directory.path().join("lsrd.toml"))
}

fn prefix(text: &str) -> Prefix {
    text.parse().unwrap()
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// Each case is a file's second line, then ` => `, the key blamed, and words of the message.
#[track_caller]
fn assert_refused(cases: &str) {
    for case in cases.trim().lines() {
        let (line, expected) = case.trim().split_once(" => ").unwrap();
        let (key, words) = expected.split_once(": ").unwrap();
        let error = parse(line).expect_err(line);
        assert_eq!(error.line, Some(2), "{error}");
        assert_eq!(error.key.as_deref(), Some(key), "{error}");
        assert!(error.message.contains(words), "{error}");
    }
}

#[test]
fn the_example_holds_the_defaults() {
    let least = parse("[[interface]]\nname = 'eth0'").unwrap();
    assert_eq!(Config::parse(EXAMPLE, "lsrd.toml").unwrap(), least);
    assert_eq!(least.transport_address, least.router_id);
    assert_eq!((least.port, least.routing.table), (646, 254));
    assert_eq!(least.labels.control, None);
    assert_eq!(least.labels.merge, Merge::Unlimited);
    assert!((1..=8).contains(&least.runtime.shards));
    assert_eq!(least.policy.request, Filter::default());
}

#[test]
fn label_settings_reach_their_fields() {
    let text = "[labels]
        advertisement = 'on-demand'
        control = 'ordered'
        retention = 'conservative'
        merge = 4
        loop-detection = true
        max-hops = 9
        range = [1_000, 0x7ff]
        egress = 'label'
        repair = 'break-before-make'
        queue-requests = true";
    let expected = Labels {
        advertisement: Advertisement::OnDemand,
        control: Some(Control::Ordered),
        retention: Retention::Conservative,
        merge: Merge::Limit(NonZeroU32::new(4).unwrap()),
        loop_detection: true,
        max_hops: 9,
        range: LabelSet::generic(1000..=2047),
        egress: Egress::Label,
        repair: Repair::BreakBeforeMake,
        longest_match: false,
        queue_requests: true,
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
        request-backoff = '8s'
        end-of-lib = '9s'";
    let expected = Timers {
        hello_interval: seconds(1),
        hello_hold: seconds(4),
        targeted_hello_interval: seconds(2),
        targeted_hello_hold: seconds(60),
        keepalive: seconds(30),
        next_hop_retry: Duration::from_millis(200),
        repair_deadline: seconds(7),
        request_backoff: seconds(8),
        end_of_lib: seconds(9),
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
fn an_error_gives_the_file_the_line_the_key_and_the_mend() {
    let message = |rest| parse(rest).unwrap_err().to_string();
    assert_eq!(
        message("[labels]\n\nretension = 'liberal'"),
        r#"lsrd.toml:4: labels.retension: unknown key; did you mean "retention"?"#
    );
    assert_eq!(
        message("[[interface]]\nname = 'a'\n[[interface]]\nhello-hold = '9s'"),
        "lsrd.toml:4: interface.name: missing; set it to text in quotes"
    );
    let misplaced = Config::parse("[labels]\nrouter-id = '192.0.2.1'", "f").unwrap_err();
    assert!(misplaced.message.contains("above the first [section]"));
}

#[test]
fn slips_of_the_pen_get_their_mend() {
    assert_refused(
        r#"
        transport_address = '192.0.2.1' => transport_address: did you mean "transport-address"?
        [[interfaces]] => interfaces: did you mean "interface"?
        [interface] => interface: [[interface]]
        [[labels]] => labels: such as [labels]
        runtime.zzz = 1 => runtime.zzz: use one of: shards
        labels.control = 'Ordered' => labels.control: did you mean "ordered"?
        labels.control = ' ordered ' => labels.control: did you mean "ordered"?
        transport-address = '192.0.2.1 ' => transport-address: cannot read "192.0.2.1 "
        policy.request = ['Deny any'] => policy.request: in lower case
        labels.loop-detection = 'true' => labels.loop-detection: without quotes
        labels.merge = 'yes' => labels.merge: true, false
        timers.keepalive = 180 => timers.keepalive: with its unit
        timers.keepalive = '180' => timers.keepalive: with its unit
        timers.keepalive = 180s => timers.keepalive: in quotes
        transport-address = “192.0.2.1” => transport-address: curly quotes
        router-id = '192.0.2.2' => router-id: once
        lsp = [{ fec = '192.0.2.9' }] => lsp.fec: "192.0.2.9/32"
        lsp = [{ fec = '010.0.0.0/8' }] => lsp.fec: cannot read
        policy.request = 'any' => policy.request: square brackets
        policy.request = ['allow any'] => policy.request: [deny] PREFIX
        routing.table = 'mian' => routing.table: did you mean "main"?
        interface = [{ name = 'eth0 ' }] => interface.name: holds ' '
        "#,
    );
}

#[test]
fn values_out_of_range_are_refused() {
    assert_refused(
        r#"
        port = 0 => port: 1 to 65535
        port = 99999999999999999999999 => port: 1 to 65535
        transport-address = '224.0.0.2' => transport-address: unicast
        labels.range = [3, 100] => labels.range: 16 to 1048575
        labels.range = [100, 20] => labels.range: [20, 100]
        labels.range = [100] => labels.range: two numbers
        labels.merge = 0 => labels.merge: from 1
        labels.max-hops = 256 => labels.max-hops: 1 to 255
        timers.keepalive = '1500ms' => timers.keepalive: whole seconds
        timers.keepalive = '1day' => timers.keepalive: 65535s
        timers.hello-hold = '65535s' => timers.hello-hold: 65534s
        timers.hello-interval = '0s' => timers.hello-interval: from 10ms
        timers.next-hop-retry = '0s' => timers.next-hop-retry: from 1ms
        runtime.shards = 0 => runtime.shards: 1 to 64
        policy.request = ['10.0.0.0/8 le 33'] => policy.request: 8 to 32
        policy.request = ['10.0.0.0/8 ge 24 le 16'] => policy.request: swap
        interface = [{ name = 'a-name-of-16-ch.' }] => interface.name: 15 bytes
        interface = [{ name = 'a', atm = { vpi = [0, 0], vci = [32, 99] } }] => interface.atm.vci: from 33
        interface = [{ name = 'a', frame-relay.dlci = [16, 1023] }] => interface.frame-relay.dlci: 1007
        "#,
    );
}

#[test]
fn settings_that_would_do_harm_are_refused() {
    assert_refused(
        r#"
        timers.hello-interval = '15s' => timers.hello-interval: "5s" or less
        timers.targeted-hello-interval = '1m' => timers.targeted-hello-interval: "15s" or less
        interface = [{ name = 'a', hello-interval = '20s' }] => interface.hello-interval: hold time
        labels = { merge = false, retention = 'liberal' } => labels.retention: "conservative"
        labels = { merge = false, advertisement = 'unsolicited' } => labels.advertisement: "on-demand"
        interface = [{ name = 'a' }, { name = 'a' }] => interface.name: twice
        target = [{ address = '192.0.2.9' }, { address = '192.0.2.9' }] => target.address: twice
        neighbor = [{ lsr-id = '192.0.2.9' }, { lsr-id = '192.0.2.9' }] => neighbor.lsr-id: twice
        lsp = [{ fec = '10.0.0.0/8' }, { fec = '10.0.0.0/8' }] => lsp.fec: twice
        target = [{ address = '192.0.2.1' }] => target.address: our own
        neighbor = [{ lsr-id = '192.0.2.1' }] => neighbor.lsr-id: our own
        lsp = [{ fec = '10.0.0.1/8' }] => lsp.fec: "10.0.0.0/8" or "10.0.0.1/32"
        policy.request = ['10.0.0.1/8 le 32'] => policy.request: host bits
        discovery.accept-targeted = ['10.0.0.0/8 le 24'] => discovery.accept-targeted: no address
        route = [{ prefix = '10.0.0.0/8' }] => route: source = "static"
        interface = [{ name = 'a', atm = {}, frame-relay = {} }] => interface.frame-relay: keep one
        interface = [{ name = 'a', advertisement = 'unsolicited', frame-relay.dlci = [16, 17] }] => interface.advertisement: "on-demand"
        interface = [{ name = 'a', udp = { local = '127.0.0.1:1', remote = '127.0.0.1:2' } }] => interface.udp.remote: same address
        interface = [{ name = 'a', udp = { local = '127.0.0.1:646' } }] => interface.udp.local: LDP's own
        "#,
    );
}

#[test]
fn harm_is_found_in_routes_and_links_too() {
    let start = "routing.source = 'static'\nswitch.driver = 'software'\nlabels.merge = false";
    let link = |name, local, remote| {
        format!(
            "[[interface]]\nname = '{name}'\nudp = {{ local = '{local}', remote = '{remote}' }}\n"
        )
    };
    let first = link("a", "127.1.0.1:1", "127.1.0.2:1");
    for (rest, expected) in [
        (
            "route = [{ prefix = '10.0.0.0/8' }, { prefix = '10.0.0.0/8' }]",
            "route.prefix: 10.0.0.0/8 appears twice",
        ),
        (
            "route = [{ prefix = '10.0.0.0/8', via = ['10.0.0.1', '10.0.0.1'] }]",
            "route.via: 10.0.0.1 appears twice",
        ),
        (
            "route = [{ prefix = '10.0.0.1/8' }]",
            "route.prefix: 10.0.0.1/8 has host bits",
        ),
        (
            "route = [{ prefx = '10.0.0.0/8' }]",
            "did you mean \"prefix\"?",
        ),
        (
            "interface = [{ name = 'a', advertisement = 'unsolicited' }]",
            "interface.advertisement: an LSR that does not merge",
        ),
        (
            "interface = [{ name = 'a', hello-interval = '3s', hello-hold = '3s' }]",
            "interface.hello-interval: the hold time of 3s",
        ),
        (
            &(first.clone() + &link("b", "127.1.0.1:1", "127.1.0.3:1")),
            "udp.local: 127.1.0.1:1 appears twice",
        ),
        (
            &(first.clone() + &link("b", "127.1.0.3:1", "127.1.0.2:2")),
            "udp.remote: 127.1.0.2 appears twice",
        ),
    ] {
        let error = parse(&format!("{start}\n{rest}")).expect_err(rest);
        assert!(error.to_string().contains(expected), "{error}");
    }
}

#[test]
fn a_static_route_must_be_able_to_lead_somewhere() {
    let link = "routing.source = 'static'
        switch.driver = 'software'
        interface = [{ name = 'a', udp = { local = '127.1.0.1:1', remote = '127.1.0.2:1' } }]";
    let route = |keys: &str| parse(&format!("{link}\nroute = [{{ {keys} }}]"));
    assert!(route("prefix = '10.0.0.0/8', via = '127.1.0.2'").is_ok());
    for (keys, words) in [
        ("prefix = '10.0.0.0/8', via = '127.1.0.3'", "no link leads"),
        ("prefix = '10.0.0.0/8', via = []", "no gateway"),
        ("prefix = '192.0.2.1/32', via = '127.1.0.2'", "always local"),
    ] {
        let error = route(keys).unwrap_err();
        assert!(error.message.contains(words), "{error}");
    }
}

#[test]
fn only_the_linux_driver_can_restart_gracefully() {
    assert!(
        parse("graceful-restart.enabled = true")
            .unwrap()
            .graceful_restart
            .enabled
    );
    let error = parse("graceful-restart.enabled = true\nswitch.driver = 'software'").unwrap_err();
    assert!(
        error
            .to_string()
            .contains("graceful-restart.enabled: the software driver"),
        "{error}"
    );
}

#[test]
fn a_family_must_be_enabled_before_it_is_used() {
    assert_refused(
        "
        address-families = ['ipv6'] => address-families: IPv6 is not enabled
        address-families = [] => address-families: empty
        address-families = ['ipv4', 'ipv4'] => address-families: twice
        transport-address-v6 = 'fe80::1' => transport-address-v6: link-local
        transport-address-v6 = '::ffff:192.0.2.1' => transport-address-v6: IPv4-mapped
        target = [{ address = '2001:db8::2' }] => target.address: IPv6 is not enabled
        interface = [{ name = 'a', address-families = ['ipv6'] }] => interface.address-families: not enabled
        discovery.transport-preference = 'ip6' => discovery.transport-preference: ipv6
        ",
    );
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
fn the_linux_driver_needs_kernel_links_and_a_table_of_its_own() {
    assert_eq!(parse("").unwrap().switch.driver, Driver::Linux);
    assert_refused(
        "
        interface = [{ name = 'a', atm = { vpi = [0, 0], vci = [33, 99] } }] => interface.atm: linux driver
        interface = [{ name = 'a', frame-relay.dlci = [16, 17] }] => interface.frame-relay: linux driver
        interface = [{ name = 'a', udp = { local = '127.1.0.1:1', remote = '127.1.0.2:1' } }] => interface.udp: linux driver
        switch.table = 255 => switch.table: of their own
        switch.rule-priority = 32766 => switch.rule-priority: 32765
        ",
    );
    let shared = parse("routing.table = 646").unwrap_err();
    assert!(shared.message.contains("of their own"));
}

#[test]
fn a_password_is_used_whole_or_refused() {
    let with = |key: &str| {
        parse(&format!(
            "[[neighbor]]\nlsr-id = '192.0.2.2'\npassword = '{key}'"
        ))
    };
    let longest = format!(" {} ", "é".repeat(39));
    let password = with(&longest).unwrap().neighbors.remove(0).password;
    assert_eq!(password.unwrap().as_bytes(), longest.as_bytes());
    assert!(with(&(longest + "x")).unwrap_err().message.contains("80"));
    assert!(with("").unwrap_err().message.contains("empty"));
}

#[test]
fn a_password_file_holds_one_line() {
    let file =
        b"router-id = '192.0.2.1'\n[[neighbor]]\nlsr-id = '192.0.2.2'\npassword-file = 'key'";
    for saved in ["a b", "a b\n", "a b\r\n", "\u{feff}a b\r\n"] {
        let password = load(file, saved.as_bytes())
            .unwrap()
            .neighbors
            .remove(0)
            .password;
        assert_eq!(password.unwrap().as_bytes(), b"a b");
    }
    let long = "x".repeat(5000);
    for (saved, words) in [("\n", "empty"), ("a\nb", "one line"), (&long, "80")] {
        let error = load(file, saved.as_bytes()).unwrap_err();
        assert!(error.message.contains(words), "{error}");
    }
}

#[test]
fn a_password_is_never_shown() {
    let with = |line: &str| {
        let line = line.replace('*', SECRET);
        parse(&format!("[[neighbor]]\nlsr-id = '192.0.2.2'\n{line}"))
    };
    let shown = format!("{:?}", with("password = '*'").unwrap());
    assert!(!shown.contains(SECRET) && !shown.contains("104, 117"));
    for line in [
        "password = *",
        "password = \"*",
        "password = \"*\\q\"",
        "password = ['*']",
        "password.* = 1",
        "password: *",
        "password =\n*==",
        "password = \"\"\"\n* = \\q\"\"\"",
        "pasword = '*'",
        "password = '*'\npassword = '*'",
        "password = '*'\npassword-file = '*'",
        "password-file = '*'",
        "keepalive = '''9s\npassword = '*' '''",
    ] {
        let error = with(line).unwrap_err();
        assert!(!format!("{error} {error:?}").contains(SECRET), "{error}");
    }
}

#[test]
fn a_byte_order_mark_and_crlf_change_nothing() {
    let saved = |text: &str| format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let read = |text: &str| load(text.as_bytes(), b"");
    assert_eq!(read(&saved(EXAMPLE)).unwrap(), read(EXAMPLE).unwrap());
    let wrong = read(&saved("router-id = '192.0.2.1'\n\nport = 0\n"));
    assert_eq!(wrong.unwrap_err().line, Some(3));
}

#[test]
fn a_file_that_cannot_be_read_says_why() {
    let utf16: Vec<_> = EXAMPLE.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (bytes, words) in [
        (utf16, "UTF-16"),
        (b"# Z\xfcrich".to_vec(), "not UTF-8"),
        (EXAMPLE.replace('\n', "\r").into(), "bare CR"),
        (EXAMPLE.replace(" = ", "\u{a0}= ").into(), "no-break space"),
        (vec![b'#'; (4 << 20) + 1], "4 MiB"),
        (format!("a = {}", "[".repeat(100_000)).into(), "not valid"),
    ] {
        let error = load(&bytes, b"").unwrap_err();
        assert!(error.message.contains(words), "{error}");
    }
}

#[test]
fn tables_have_the_names_that_iproute2_gives_them() {
    let names = routing::table_names("# 9 old\n0 unspec\n254 main\n100\tred # note\n0x10 blue");
    assert_eq!(names[2..], [("red", 100), ("blue", 16)]);
}

proptest! {
    #[test]
    fn an_edit_anywhere_gives_a_configuration_or_an_error_of_one_line(
        start in 0..EXAMPLE.len(),
        removed in 0..8usize,
        inserted in "[\\[\\]{}\"'=.,#\r\n\\\\ é“0-9a-z]{0,6}",
    ) {
        let mut text = EXAMPLE.to_owned();
        text.replace_range(start..EXAMPLE.len().min(start + removed), &inserted);
        if let Err(error) = Config::parse(&text, "lsrd.toml") {
            prop_assert!(!error.to_string().contains(char::is_control), "{error:?}");
        }
    }
}

#[test]
fn a_static_route_suits_the_families_and_its_gateway() {
    let route = |prefix: &str, via: &str| {
        parse(&format!(
            "transport-address-v6 = '2001:db8::1'
            routing.source = 'static'
            route = [{{ prefix = '{prefix}', via = '{via}' }}]"
        ))
    };
    let config = route("2001:db8::/32", "fe80::1%eth0").unwrap();
    assert_eq!(config.routes[0].via[0].to_string(), "fe80::1%eth0");
    for (prefix, via, words) in [
        ("2001:db8::/32", "fe80::1", "name the interface"),
        ("2001:db8::/32", "fe80::1%", "not the address of a host"),
        ("2001:db8::/32", "::ffff:10.0.0.1", "write a unicast"),
        ("2001:db8::/32", "10.0.0.1", "another family"),
        ("2001:db8::1/128", "2001:db8::2", "always local"),
        ("fe80::/64", "2001:db8::2", "can have no label"),
    ] {
        let error = route(prefix, via).unwrap_err();
        assert!(error.message.contains(words), "{error}");
    }
    assert_refused("lsp = [{ fec = '2001:db8::/32' }] => lsp.fec: IPv6, which is off");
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
