//! Wrong settings, and the line, the key and the fix with which each is refused.

use super::fixes::assert_fixes_work;
use super::parse;
use crate::config::{Config, Driver};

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
        assert_fixes_work(&format!("router-id = '192.0.2.1'\n{line}"));
    }
}

#[test]
fn an_error_gives_the_file_the_line_the_key_and_the_fix() {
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
fn typing_errors_get_their_fix() {
    assert_refused(
        r#"
        transport_address = '192.0.2.1' => transport_address: did you mean "transport-address"?
        [[interfaces]] => interfaces: did you mean "interface"?
        [interface] => interface: [[interface]]
        interface = ['eth0'] => interface: a section [[interface]] for each
        interface = 'eth0' => interface: a section [[interface]] for each
        interface = [{ name = 'eth[0' }] => interface.name: close each [
        policy.request.a = 1 => policy.request: a list in square brackets
        hello-hold = '9s' => hello-hold: move it under [timers] or under [[interface]]
        labels.port = 9 => labels.port: move it above the first [section]
        timers.labels.merge = 9 => timers.labels: move it above the first [section]
        interface = [{ name = 'a', password = 'b' }] => interface.password: move it under [discovery] or under [[neighbor]]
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
        routing.ignore-metrics = [-1] => routing.ignore-metrics: out of range
        routing.ignore-protocols = ['bgpd'] => routing.ignore-protocols: did you mean "bgp"?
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
        interface = [{ name = '' }] => interface.name: 1 to 127 bytes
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
        lsp = [{ fec = '10.0.0.1/8' }] => lsp.fec: "10.0.0.0/8" or "10.0.0.1/32"
        policy.request = ['10.0.0.1/8 le 32'] => policy.request: host bits
        discovery.accept-targeted = ['10.0.0.0/8 le 24'] => discovery.accept-targeted: no address
        route = [{ prefix = '10.0.0.0/8' }] => route: source = "static"
        interface = [{ name = 'a', atm = {}, frame-relay = {} }] => interface.frame-relay: keep one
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
fn zebra_goes_only_with_the_linux_driver_and_the_main_table() {
    assert!(parse("zebra.mode = 'required'").unwrap().uses_zebra());
    for other in [
        "switch.driver = 'software'",
        "routing.table = 10",
        "routing.source = 'static'",
    ] {
        assert!(!parse(other).unwrap().uses_zebra());
        let error = parse(&format!("zebra.mode = 'required'\n{other}")).unwrap_err();
        assert!(
            error.to_string().contains("zebra.mode: zebra needs"),
            "{error}"
        );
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
fn the_linux_driver_needs_kernel_links_and_a_table_of_its_own() {
    assert_eq!(parse("").unwrap().switch.driver, Driver::Linux);
    assert_refused(
        "
        interface = [{ name = 'a', atm = { vpi = [0, 0], vci = [33, 99] } }] => interface.atm: linux driver
        interface = [{ name = 'a', frame-relay.dlci = [16, 17] }] => interface.frame-relay: linux driver
        interface = [{ name = 'a', udp = { local = '127.1.0.1:1', remote = '127.1.0.2:1' } }] => interface.udp: linux driver
        switch.table = 255 => switch.table: of their own
        zebra.mode = 'on' => zebra.mode: required
        switch.rule-priority = 32766 => switch.rule-priority: 32765
        ",
    );
    let shared = parse("routing.table = 646").unwrap_err();
    assert!(shared.message.contains("of their own"));
}

#[test]
fn pseudowires_share_no_device_and_no_id() {
    let one = "{ name = 'a', peer = '192.0.2.2', id = 1, attach = 'eth0' }";
    assert_refused(&format!(
        "pseudowire = [{{ name = 'a', id = 1 }}] => pseudowire.peer: missing
        pseudowire = [{{ name = 'a', peer = '192.0.2.2', id = 0 }}] => pseudowire.id: from 1
        pseudowire = [{{ name = 'a', peer = '192.0.2.1', id = 1 }}] => pseudowire.peer: our own
        pseudowire = [{{ name = '10.0.0.1', peer = '192.0.2.2', id = 1 }}] => pseudowire.name: letter
        pseudowire = [{one}, {one}] => pseudowire.name: a appears twice
        pseudowire = [{one}, {{ name = 'b', peer = '192.0.2.2', id = 1 }}] => pseudowire.peer: ID 1 to
        vpls = [{{ name = 'a', id = 1, peers = ['192.0.2.2', '192.0.2.2'] }}] => vpls.peers: twice
        vpls = [{{ name = 'a', id = 1, peers = ['224.0.0.1'] }}] => vpls.peers: unicast
        vpls = [{{ name = 'a', id = 1, peers = [], attach = ['b', 'b'] }}] => vpls.attach: twice
        vpls = [{{ name = 'a', id = 1, peers = [], attach = ['lo'] }}] => vpls.attach: loopback
        vpls = [{{ name = 'a', id = 1, peers = [], type = 'vlan' }}] => vpls.type: ethernet-tagged"
    ));
}
