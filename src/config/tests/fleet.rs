//! One file for many routers.

use std::net::Ipv4Addr;
use std::path::Path;

use super::{load, parse};
use crate::config::{Config, Device, Document};

fn lsr(number: u8) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, number)
}

fn read_as(text: &str, number: u8) -> Config {
    let document = Document::parse(text, Path::new("lsrd.toml")).unwrap();
    Config::read_as(&document, lsr(number)).unwrap()
}

/// Each device is its name and then its altnames, with slashes between them.
fn devices(names: &str) -> Vec<Device> {
    let device = |names: &str| {
        let mut names = names.split('/').map(Into::into);
        Device {
            name: names.next().unwrap(),
            altnames: names.collect(),
        }
    };
    names.split(' ').map(device).collect()
}

#[test]
fn each_router_takes_its_own_id_and_ignores_the_entries_about_itself() {
    let text = "neighbor = [{ lsr-id = '192.0.2.1' }, { lsr-id = '192.0.2.2' }]
        target = [{ address = '192.0.2.1' }, { address = '192.0.2.2' }]
        vpls = [{ name = 'green', id = 1, peers = ['192.0.2.1', '192.0.2.2'] }]";
    for (own, other) in [(1, 2), (2, 1)] {
        let config = read_as(text, own);
        assert_eq!([config.router_id, config.transport_address], [lsr(own); 2]);
        assert!(config.neighbor(lsr(own)).is_none() && config.neighbor(lsr(other)).is_some());
        assert_eq!(Vec::from_iter(config.target_addresses()), [lsr(other); 2]);
    }
    assert_eq!(read_as("router-id = '192.0.2.9'", 1).router_id, lsr(9));
    assert_eq!(Config::parse(text, "lsrd.toml").unwrap().neighbors.len(), 2);
}

#[test]
fn one_password_covers_every_lsr_that_has_none_of_its_own() {
    let file = b"discovery.password-file = 'key'
        neighbor = [{ lsr-id = '192.0.2.2', password = 'own' }, { lsr-id = '192.0.2.3' }]";
    let config = load(file, b"shared\n").unwrap();
    let password = |number| config.password(lsr(number)).unwrap().as_bytes();
    assert_eq!([2, 3, 4].map(password), [&b"own"[..], b"shared", b"shared"]);
    assert!(!format!("{} {config:?}", config.effective()).contains("shared"));
}

#[test]
fn a_name_wins_over_an_altname_and_that_over_the_first_pattern() {
    let config = parse(
        "pseudowire = [{ name = 'blue', peer = '192.0.2.2', id = 1, attach = 'eth9' }]
        interface = [
            { name = 'core*', hello-hold = '21s' },
            { name = '*', hello-hold = '22s' },
            { name = 'a-long-alternative-name', hello-hold = '23s' },
            { name = 'core2', hello-hold = '24s' },
            { name = 'unused', hello-hold = '25s' },
            { name = 'c*', hello-hold = '26s' },
        ]",
    )
    .unwrap();
    let host = devices(
        "blue core1 core2/unused core3/a-long-alternative-name eth0/core-x eth1 eth9 lo lsrd-1",
    );
    let interfaces = config.interfaces_among(&host);
    let holds = interfaces
        .iter()
        .map(|it| (&*it.name, it.hello_hold.as_secs()));
    assert_eq!(
        Vec::from_iter(holds),
        [
            ("core1", 21),
            ("eth0", 21),
            ("eth1", 22),
            ("core3", 23),
            ("core2", 24)
        ]
    );
}

#[test]
fn an_entry_that_matches_nothing_is_given_the_nearest_name() {
    let text = "interface = [{ name = 'cor-*' }, { name = 'eht0' }, { name = 'core1' }]";
    let (mut config, host) = (parse(text).unwrap(), devices("core1 eth0 lo"));
    config.interfaces = config.interfaces_among(&host);
    assert_eq!(
        Vec::from_iter(config.unmatched(&host).iter().map(ToString::to_string)),
        [
            r#"the [[interface]] "cor-*" matches no device; the nearest name is "core1""#,
            r#"the [[interface]] "eht0" matches no device; the nearest name is "eth0""#,
        ]
    );
}

#[test]
fn a_reload_may_widen_the_range_of_labels_and_nothing_else() {
    let with = |range: &str| parse(&format!("labels.range = {range}")).unwrap();
    let old = with("[100, 199]");
    for (range, added) in [
        ("[100, 300]", vec![200..=300]),
        ("[16, 200]", vec![200..=200, 16..=99]),
    ] {
        let new = with(range);
        assert_eq!(old.difference(&new).reloadable, ["labels.range"]);
        assert_eq!(
            Vec::from_iter(new.labels.added_to(&old.labels.range)),
            added
        );
    }
    for range in ["[100, 198]", "[101, 999]", "[200, 999]"] {
        assert_eq!(
            old.difference(&with(range)).needing_restart,
            ["labels.range"]
        );
    }
}
