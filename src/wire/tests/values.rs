//! Identifiers, prefixes, labels and label sets as values: their limits, sizes and text.

use serde_json::{from_value, json, to_value};

use super::*;

#[test]
fn what_is_kept_by_the_million_is_small() {
    assert_eq!(size_of::<Option<Prefix>>(), 18);
    assert_eq!(size_of::<Option<Ipv4Prefix>>(), 5);
    assert_eq!(size_of::<Option<Label>>(), 4);
    assert_eq!(size_of::<Attributes>(), size_of::<usize>());
    assert!(size_of::<Message>() <= 64, "{}", size_of::<Message>());
}

#[test]
fn identifiers_as_text() {
    assert_eq!(to_value(SENDER).unwrap(), "192.0.2.1:0");
    assert_eq!(from_value::<LdpId>(json!("192.0.2.1:0")).unwrap(), SENDER);
    for text in ["192.0.2.1", "192.0.2.1:65536", "192.0.2:0"] {
        assert_eq!(text.parse::<LdpId>(), Err(ParseError::LdpId(text.into())));
    }
}

#[test]
fn prefixes_as_text_and_in_order() {
    let texts = [
        "0.0.0.0/0",
        "10.0.0.0/8",
        "10.0.0.0/9",
        "192.0.2.9/32",
        "::/0",
        "2001:db8::1/128",
    ];
    let prefixes: [Prefix; 6] = from_value(json!(texts)).unwrap();
    assert_eq!(to_value(prefixes).unwrap(), json!(texts));
    assert!(prefixes.is_sorted_by(|a, b| a < b));

    let error = |text: &str| text.parse::<Prefix>().unwrap_err().to_string();
    assert_eq!(
        error("10.1.0.0/8"),
        "10.1.0.0/8 has bits set beyond its length; write 10.0.0.0/8"
    );
    assert_eq!(
        error("10.0.0.0/33"),
        "\"10.0.0.0/33\" is not a prefix, such as 192.0.2.0/24"
    );
    assert_eq!(
        Prefix::from("10.1.0.0/8".parse::<ipnet::IpNet>().unwrap()),
        prefixes[1]
    );
}

#[test]
fn regular_address_plans_spread_evenly_over_shards() {
    let plans: [fn(u32) -> String; 4] = [
        |n| format!("{}/32", Ipv4Addr::from(0x0A00_0000 + n)),
        |n| format!("{}/24", Ipv4Addr::from(0x0A00_0000 + (n << 8))),
        |n| format!("2001:db8::{n:x}/128"),
        |n| format!("2001:db8:{n:x}::/48"),
    ];
    for plan in plans {
        let prefixes: Vec<_> = (0..16_000).map(|n| prefix(&plan(n))).collect();
        for count in [1, 2, 3, 8] {
            let mut loads = vec![0_usize; count];
            prefixes
                .iter()
                .for_each(|prefix| loads[prefix.shard(count)] += 1);
            let fair = prefixes.len() / count;
            assert!(
                loads.iter().all(|load| load.abs_diff(fair) < fair / 10),
                "{loads:?}"
            );
        }
    }
}

#[test]
fn labels_as_json_and_text() {
    for (label, json, text) in [
        (Some(Label::IMPLICIT_NULL), json!(3), "implicit-null"),
        (Label::generic(17), json!(17), "17"),
        (Label::atm(0, 40), json!({"vpi": 0, "vci": 40}), "0/40"),
        (
            Label::frame_relay(17, DlciLength::Ten),
            json!({"dlci": 17}),
            "dlci 17",
        ),
        (
            Label::frame_relay(1024, DlciLength::TwentyThree),
            json!({"dlci": 1024}),
            "dlci 1024",
        ),
    ] {
        let label = label.unwrap();
        assert_eq!(to_value(label).unwrap(), json);
        assert_eq!(from_value::<Label>(json).unwrap(), label);
        assert_eq!(label.to_string(), text);
    }
    for json in [
        json!(1 << 20),
        json!({"vpi": 4096, "vci": 40}),
        json!({"dlci": 1 << 23}),
    ] {
        assert!(from_value::<Label>(json).is_err());
    }
}

#[test]
fn only_generic_labels_are_reserved() {
    assert!(generic(15).is_reserved());
    assert!(!generic(16).is_reserved());
    assert!(!Label::atm(0, 3).unwrap().is_reserved());
}

#[test]
fn the_largest_label_sets() {
    let generic = LabelSet::generic(16..=u32::MAX);
    assert_eq!(generic.nth(generic.len() - 1), Label::generic(1_048_575));
    let atm = LabelSet::atm(0..=4095, 0..=65_535).unwrap();
    assert_eq!(atm.len(), 1 << 28);
    assert_eq!(
        atm.with_parity(Parity::Even).nth((1 << 27) - 1),
        Label::atm(4095, 65_534)
    );
    assert_eq!(atm.nth(1 << 32), None);
    assert_eq!(LabelSet::atm(0..=4096, 33..=40), None);
    assert_eq!(LabelSet::frame_relay(16..=1024, DlciLength::Ten), None);
}

#[test]
fn unlike_label_sets_share_nothing() {
    let short = LabelSet::frame_relay(16..=99, DlciLength::Ten).unwrap();
    let long = LabelSet::frame_relay(16..=99, DlciLength::TwentyThree).unwrap();
    assert!(short.intersection(&long).is_empty());
    assert!(short.intersection(&LabelSet::generic(16..=99)).is_empty());
    assert!(!short.contains(generic(17)));
}
