//! What FRR's configurations become.

use proptest::prelude::*;

use super::translate;
use crate::config::Config;

const FRR_CONF: &str = include_str!("frr.conf");

fn parse(text: &str) -> Config {
    Config::parse(text, "lsrd.toml").unwrap_or_else(|error| panic!("{error} in:\n{text}"))
}

/// The settings, and the numbers of the lines that are not translated.
fn import(text: &str) -> (Config, Vec<usize>) {
    let translation = translate(text).unwrap();
    for line in &translation.untranslated {
        assert!(translation.text.contains(&line.to_string()));
    }
    let numbers = translation.untranslated.iter().map(|it| it.line);
    (parse(&translation.text), numbers.collect())
}

/// `lines` start on line 4, and `lists` follow the block.
fn of_ipv4(lines: &str, lists: &str) -> (Config, Vec<usize>) {
    import(&format!(
        "mpls ldp\n address-family ipv4\n  discovery transport-address 192.0.2.1\n{lines}\n\
         exit-address-family\nexit\n{lists}"
    ))
}

#[test]
fn every_command_of_a_whole_router_has_its_equivalent() {
    let expected = r#"
        router-id = "192.0.2.1"
        transport-address-v6 = "2001:db8::1"
        labels.control = "independent"
        routing.deaggregate = false
        discovery = { transport-preference = "ipv4", accept-targeted = ["192.0.2.2/32"] }
        timers = { hello-hold = "30s", targeted-hello-interval = "5s", sync-quiet = "10s" }
        interface = [
            { name = "eth0" },
            { name = "eth1", address-families = ["ipv4"], hello-interval = "2s" },
        ]
        target = [{ address = "192.0.2.9" }]
        [policy]
        allocate = ["0.0.0.0/0 ge 32", "deny ::/0", "::/0 le 128"]
        advertise = ["::/0 le 128"]
        accept = ["0.0.0.0/0 le 32", "2001:db8::/32 le 128"]
        [[neighbor]]
        lsr-id = "192.0.2.2"
        keepalive = "60s"
        password = 's3c"r#t!'
        advertise = ["deny 192.0.2.99/32", "192.0.2.0/24 le 32", "::/0 le 128"]
        [[neighbor]]
        lsr-id = "192.0.2.3"
        gtsm = false
        [[pseudowire]]
        name = "BLUE"
        peer = "192.0.2.3"
        id = 100
        attach = "eth2"
        control-word = false
        [[vpls]]
        name = "GREEN"
        id = 200
        peers = ["192.0.2.3", "192.0.2.4"]
        attach = ["eth3"]
        type = "ethernet-tagged"
        mtu = 9000
    "#;
    assert_eq!(import(FRR_CONF), (parse(expected), Vec::new()));
}

#[test]
fn a_pasted_or_older_configuration_reads_the_same() {
    let each_line = |change: fn(&str) -> String| String::from_iter(FRR_CONF.lines().map(change));
    let head = "pe1# show running-config\nBuilding configuration...\n\nCurrent configuration:\n!\n";
    let expected = translate(FRR_CONF).unwrap().text;
    for pasted in [
        format!("{head}{FRR_CONF}pe1# \n"),
        format!("\u{feff}```\n{FRR_CONF}```").replace('\n', " \r\n"),
        FRR_CONF.replace(' ', "\u{a0}"),
        FRR_CONF.replace(' ', "\t"),
        FRR_CONF.replace("  label", "\x1b[7m--More--\x1b[m\x1b[K  label"),
        each_line(|line| format!("{}\n", line.trim())),
        each_line(|line| format!("> {line}\n\n")),
        each_line(|line| format!("pe1(config-ldp)# {}\n", line.trim())),
        each_line(|line| {
            if line.trim() == "exit" {
                String::new()
            } else {
                format!("{line}\n")
            }
        }),
    ] {
        assert_eq!(translate(&pasted).unwrap().text, expected, "{pasted}");
    }
}

#[test]
fn a_line_without_an_equivalent_is_named() {
    for line in [
        "install allow-broken-lsps",
        "neighbor 192.0.2.2 ttl-security hops 3",
        "neighbor 192.0.2.2 pasword hunter2",
        "label local advertise explicit-null for X",
        "label local allocate for MISSING",
        "discovery hello holdtime 65535",
        "discovery hello interval 20",
        "session holdtime many",
        "no ordered-control",
        "a-command-of-a-later-version",
    ] {
        assert_eq!(of_ipv4(&format!("  {line}"), "").1, [4], "{line}");
        assert!(
            !translate(&format!("mpls ldp\n {line}"))
                .unwrap()
                .text
                .contains("hunter2")
        );
    }
    let l2vpn = "mpls ldp\nl2vpn A type vpls\nbridge br0\n\
        member pseudowire a\nneighbor lsr-id 192.0.2.2\npw-id 1\n\
        member pseudowire b\nneighbor lsr-id 192.0.2.3\npw-id 2\n\
        member pseudowire c\npw-id 1";
    for (text, lines) in [
        (l2vpn, &[3, 7, 10, 11][..]),
        ("mpls ldp\n router-id 192.0.2.1\n router-id 192.0.2.2", &[2]),
        ("mpls ldp\n interface eth0", &[2]),
        ("mpls ldp\nexit\nordered-control", &[3]),
        ("mpls ldp\n address-family ipv6\n  interface eth0", &[2, 3]),
    ] {
        assert_eq!(import(text).1, lines, "{text}");
    }
}

#[test]
fn an_access_list_matches_what_it_does_in_frr() {
    let lists = "access-list 1 deny host 10.0.0.4
        access-list 1 permit 10.0.0.0 0.0.0.255
        access-list 1 permit 172.16.0.9/16 exact-match
        access-list 1 permit 10.0.0.128/25
        access-list 1 permit 192.168.0.1 0.0.255.0";
    let (config, untranslated) = of_ipv4("label local allocate for 1", lists);
    assert_eq!(untranslated, [10, 11]);
    let permits = |prefix: &str| config.policy.allocate.permits(prefix.parse().unwrap());
    assert!(["10.0.0.5/32", "10.0.0.0/8", "172.16.0.0/16"].map(permits) == [true; 3]);
    assert!(["10.0.0.4/32", "10.0.0.4/30", "172.16.0.0/24"].map(permits) == [false; 3]);
}

#[test]
fn a_list_of_peers_becomes_neighbors_and_a_subnet_of_peers_is_named() {
    let accepts = |lists: &str| {
        let (config, untranslated) = of_ipv4("label remote accept from P", lists);
        let accepts =
            |last| config.accepts([192, 0, 2, last].into(), "10.0.0.0/8".parse().unwrap());
        ([2, 3].map(accepts), untranslated)
    };
    assert_eq!(
        accepts("access-list P permit host 192.0.2.2"),
        ([true, false], vec![])
    );
    let all_but_one = "access-list P deny 192.0.2.2/32\naccess-list P permit any";
    assert_eq!(accepts(all_but_one), ([false, true], vec![]));
    assert_eq!(
        accepts("access-list P permit 192.0.2.0/24"),
        ([true, true], vec![7])
    );
}

#[test]
fn the_router_id_is_zebra_s_unless_ldp_has_its_own() {
    let text = "ip router-id 192.0.2.7\nvrf red\n ip router-id 192.0.2.8\nexit-vrf\nmpls ldp";
    assert_eq!(import(text).0.router_id.octets(), [192, 0, 2, 7]);
    assert!(!import("mpls ldp").0.is_router_id_in_file);
    assert!(translate("router ospf\n mpls ldp-sync").is_none());
}

proptest! {
    #[test]
    fn an_edit_anywhere_still_gives_toml(
        start in 0..FRR_CONF.len(),
        removed in 0..30usize,
        inserted in "[\"'#!>\r\n\\\\ é\u{1b}0-9a-z./]{0,6}",
    ) {
        let mut text = FRR_CONF.to_owned();
        text.replace_range(start..FRR_CONF.len().min(start + removed), &inserted);
        if let Some(translation) = translate(&text) {
            prop_assert!(translation.text.parse::<toml::Table>().is_ok(), "{}", translation.text);
        }
    }
}
