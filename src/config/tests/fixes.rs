//! Whatever a refusal suggests is itself accepted. The tests do as each message says, and read the
//! file again.

use std::collections::BTreeSet;
use std::ops::Range;

use toml::de::{DeTable, DeValue};
use toml::{Spanned, Table, Value};

use super::{EVERY_KEY, parse};
use crate::config::{Config, ConfigError};

/// Where a value stands in a file, and where its key does.
struct Place {
    key: Range<usize>,
    value: Range<usize>,
}

fn find(key: &Range<usize>, value: &Spanned<DeValue>, offset: usize) -> Option<Place> {
    let mut entries = value.get_ref().as_table().into_iter().flatten();
    let mut items = value.get_ref().as_array().into_iter().flatten();
    let (key, span) = (key.clone(), value.span());
    (entries.find_map(|(key, value)| find(&key.span(), value, offset)))
        .or_else(|| items.find_map(|item| find(&key, item, offset)))
        .or((span.start == offset).then_some(Place { key, value: span }))
}

/// The values that a message proposes, in TOML, and whether it promises each one or only some.
fn proposed_values(fix: &str) -> (Vec<String>, bool) {
    let all = |values: &[&str]| (values.iter().map(|&it| it.into()).collect(), true);
    let quoted = fix.split('"').skip(1).step_by(2);
    let quoted = quoted.filter(|it| !it.contains("PREFIX"));
    let quoted = Vec::from_iter(quoted.map(|it| format!("{:?}", it.replace("[deny] ", ""))));
    let bounds = fix
        .split_once("from ")
        .and_then(|it| it.1.split_once(" to "));
    if fix.contains("a section [[") {
        (vec!["[{}]".into(), "{}".into()], false)
    } else if fix.contains("a table, such as [") {
        all(&["{}"])
    } else if fix.contains("a list in square brackets") {
        (vec!["[]".into(), "['ipv4']".into()], false)
    } else if fix.contains("true or false") || fix.contains("true, false") {
        (vec!["true".into(), "false".into()], false)
    } else if let Some((_, words)) = fix.split_once("use one of: ") {
        (
            words.split(", ").map(|it| format!("{it:?}")).collect(),
            false,
        )
    } else if fix.contains(r#"list "ipv4""#) {
        all(&["['ipv4']"])
    } else if let Some((low, high)) = bounds.filter(|_| quoted.is_empty()) {
        let quote = if fix.contains("duration") { "'" } else { "" };
        (
            [low, high].map(|it| format!("{quote}{it}{quote}")).into(),
            false,
        )
    } else if let Some(start) = fix
        .rfind('[')
        .filter(|_| quoted.is_empty() && fix.ends_with(']'))
    {
        all(&[&fix[start..]])
    } else {
        (quoted, !fix.contains("one of"))
    }
}

/// The files that result from following a refusal of `text`, and whether all of them must work.
fn fixed_files(text: &str, error: &ConfigError) -> Option<(Vec<String>, bool)> {
    let root = DeTable::parse(text).ok()?.into_inner();
    let mut entries = root.iter();
    let place = entries.find_map(|(key, value)| find(&key.span(), value, error.offset?))?;
    let (fault, fix) = error.message.split_once("; ")?;
    let with = |span: &Range<usize>, new: &str| {
        format!("{}{new}{}", &text[..span.start], &text[span.end..])
    };
    if let Some(setting) = fix.strip_prefix("set ").filter(|it| it.contains(" = ")) {
        let (setting, _) = setting.split_once(',').unwrap_or((setting, ""));
        let line = match setting.split_once(" in [") {
            Some((setting, section)) => format!("{}.{setting}", section.trim_end_matches(']')),
            None => setting.into(),
        };
        let file = format!("{line}\n{text}");
        return DeTable::parse(&file)
            .is_ok()
            .then_some((vec![file.clone()], true));
    }
    let is_about_the_value = ["write", "did you", "use one", "set it", "list"];
    let is_about_the_value = is_about_the_value.iter().any(|it| fix.starts_with(it));
    let (values, is_each) = proposed_values(fix);
    let name = error.key.as_ref()?.rsplit('.').next()?;
    let opening = place.value.start + 1..place.value.start + 1;
    let comma = if &text[place.value.clone()] == "{}" {
        ""
    } else {
        ","
    };
    let files = values.iter().map(|value| match fault {
        "unknown key" => with(&place.key, value),
        "missing" => with(&opening, &format!("{name} = {value}{comma}")),
        _ => with(&place.value, value),
    });
    // A section's header is not a value that can be replaced.
    let files = Vec::from_iter(files.filter(|it| DeTable::parse(it).is_ok()));
    (is_about_the_value && !files.is_empty()).then_some((files, is_each))
}

/// Follows the refusal of `text`, if a program can, and says whether its fix works. It does if the
/// file is then accepted, or is refused only for another key, which may have been wrong before.
fn follow(text: &str) -> Option<Result<(), String>> {
    let error = Config::parse(text, "lsrd.toml").err()?;
    let (files, is_each) = fixed_files(text, &error)?;
    let again = files
        .iter()
        .filter_map(|it| Config::parse(it, "lsrd.toml").err());
    let is_same = |it: &ConfigError| (&it.key, it.offset) == (&error.key, error.offset);
    let failed = Vec::from_iter(again.filter(is_same).map(|it| it.to_string()));
    let works = failed.is_empty() || (!is_each && failed.len() < files.len());
    Some(
        works
            .then_some(())
            .ok_or_else(|| format!("{error} leads to {failed:?}")),
    )
}

#[track_caller]
pub fn assert_fixes_work(text: &str) {
    assert_eq!(follow(text).and_then(Result::err), None, "{text}");
}

/// Each top-level key of `every-key.toml`, as a table of its own.
fn sections() -> impl Iterator<Item = (String, Value)> {
    EVERY_KEY.parse::<Table>().unwrap().into_iter()
}

/// Every copy of `value` in which one part is replaced by `wrong`, or is removed.
fn damaged(value: &Value, wrong: Option<&Value>) -> Vec<Value> {
    let mut copies = Vec::new();
    for (key, part) in value.as_table().into_iter().flatten() {
        for part in damaged(part, wrong)
            .into_iter()
            .map(Some)
            .chain([wrong.cloned()])
        {
            let mut table = value.as_table().unwrap().clone();
            table.remove(key);
            table.extend(part.map(|part| (key.clone(), part)));
            copies.push(table.into());
        }
    }
    for (position, item) in value.as_array().into_iter().flatten().enumerate() {
        for item in damaged(item, wrong).into_iter().chain(wrong.cloned()) {
            let mut list = value.clone();
            list[position] = item;
            copies.push(list);
        }
    }
    copies
}

#[test]
fn the_fix_for_any_wrong_value_of_any_key_is_accepted() {
    let wrong: Table = "a = ['x', -1, true, [], ['x'], [{}], { x = 1 }]"
        .parse()
        .unwrap();
    let wrong = Vec::from_iter(
        wrong["a"]
            .as_array()
            .unwrap()
            .iter()
            .map(Some)
            .chain([None]),
    );
    let needed = [
        "transport-address-v6 = '2001:db8::7'",
        "routing.source = 'static'",
        "switch.driver = 'software'",
    ];
    let mut outcomes = Vec::new();
    for (name, section) in sections() {
        let others = needed
            .iter()
            .filter(|it| !it.split(['.', ' ']).any(|it| it == name));
        let others = Vec::from_iter(others.copied()).join("\n");
        for &wrong in &wrong {
            for value in damaged(&section, wrong).iter().chain(wrong) {
                outcomes.extend(follow(&format!("{others}\n{name} = {value}")));
            }
        }
    }
    assert!(outcomes.len() > 500, "{}", outcomes.len());
    let failures = BTreeSet::from_iter(outcomes.into_iter().filter_map(Result::err));
    assert!(failures.is_empty(), "{failures:#?}");
}

#[test]
fn a_key_in_the_wrong_table_is_sent_to_its_own() {
    for (home, section) in sections() {
        let table = section.as_table().or_else(|| section.get(0)?.as_table());
        for (key, value) in table.into_iter().flatten() {
            let wrong = if home == "web" { "runtime" } else { "web" };
            if let Err(error) = parse(&format!("[{wrong}]\n{key} = {value}")) {
                assert!(
                    error.message.contains(&format!("[{home}]")) || key == "listen",
                    "{error}"
                );
            }
        }
    }
}

#[test]
#[rustfmt::skip]
fn the_fixes_that_only_a_person_can_follow_are_accepted_too() {
    let neighbor = |keys: &str| format!("neighbor = [{{ lsr-id = '192.0.2.2', {keys} }}]");
    let link = |keys: &str| format!("switch.driver = 'software'\ninterface = [{{ {keys} }}]");
    let circuits = "name = 'a', frame-relay = { dlci = [16, 1023] }";
    for (text, fix, old, new) in [
        ("interface = ['eth0']", "a section [[interface]]", "interface = ['eth0']", "[[interface]]\nname = 'eth0'"),
        ("[interface]\nname = 'a'", "double brackets", "[interface]", "[[interface]]"),
        ("[[labels]]", "such as [labels]", "[[labels]]", "[labels]"),
        ("[labels]\nport = 9", "above the first", "[labels]\nport = 9", "port = 9\n[labels]"),
        ("timers.keepalive = 9s", "in quotes", "9s", "'9s'"),
        ("timers.keepalive = “9s”", "straight", "“9s”", "\"9s\""),
        ("port 9", "write key = value", "port 9", "port = 9"),
        ("policy.accept = ['10.0.0.0/8 ge 24 le 16']", "swap", "24 le 16", "16 le 24"),
        ("lsp = [{ fec = '10.0.0.0/8' }, { fec = '10.0.0.0/8' }]", "keep one", "{ fec = '10.0.0.0/8' }, ", ""),
        ("labels = { merge = false, retention = 'liberal' }", "remove labels.merge", "merge = false, ", ""),
        ("timers.hello-interval = '20s'", "raise the hold time", "'20s'", "'20s'\ntimers.hello-hold = '60s'"),
        ("address-families = ['ipv6']", "needs transport-address-v6", "]", "]\ntransport-address-v6 = '2001:db8::1'"),
        ("switch.table = 254", "a number other than", "254", "256"),
        ("zebra.mode = 'required'\nrouting.table = 9", "write \"auto\"", "required", "auto"),
        ("interface = [{ name = 'a b' }]", "remove it", "a b", "ab"),
        (&neighbor("password = ''"), "remove the key", "password = ''", ""),
        (&neighbor("password = 'a', password-file = 'b'"), "keep one", "password-file = 'b'", ""),
        (&link(circuits), "dlci-bits = 23", "1023]", "1023], dlci-bits = 23"),
        (&link(circuits), "lower the range", "1023", "1007"),
    ] {
        let error = parse(text).expect_err(text);
        assert!(error.message.contains(fix), "{error}");
        parse(&text.replace(old, new)).unwrap();
    }
}
