//! Which prefixes a dump leaves in doubt, given the notices that cross it.

use super::*;
use crate::routing::candidate::Target;

fn prefix(text: &str) -> Prefix {
    text.parse().unwrap()
}

fn route() -> Candidate {
    Candidate::plain(0, Target::Object(1))
}

fn notice(text: &str, edit: Edit) -> Event {
    Event::Route(prefix(text), edit, route())
}

/// Dumps the datagrams, with `notices` before the second. Returns the events, and the new doubts.
fn dump(
    unverified: PrefixSet,
    datagrams: &[&[&str]],
    notices: &[Event],
) -> (Vec<String>, PrefixSet) {
    let (mut dump, mut events) = (RouteDump::new(unverified), Vec::new());
    let (family, now) = (prefix(datagrams[0][0]).family(), Instant::now());
    assert!(dump.begin(family));
    for (index, prefixes) in datagrams.iter().enumerate() {
        let notices = if index == 1 { notices } else { &[] };
        dump.add_notices(notices.to_vec(), now, &mut events);
        let routes = prefixes.iter().map(|it| (prefix(it), route())).collect();
        dump.add_datagram(family, routes, Datagram::Partial, &mut events);
    }
    dump.add_notices(Vec::new(), now, &mut events);
    dump.add_datagram(family, Vec::new(), Datagram::Last, &mut events);
    let describe = |event: &Event| match event {
        Event::Listed(prefix, Some(_)) => format!("list {prefix}"),
        Event::Listed(prefix, None) => format!("pass {prefix}"),
        Event::Route(prefix, edit, _) => format!("{edit:?} {prefix}"),
        other => format!("{other:?}"),
    };
    (events.iter().map(describe).collect(), dump.end().1)
}

const IPV4: &[&[&str]] = &[
    &["10.1.0.0/16", "10.2.0.0/16"],
    &["10.4.0.0/16", "10.5.0.0/16"],
];

#[test]
fn an_ipv6_deletion_leaves_in_doubt_only_the_gaps_which_the_next_dump_settles() {
    let [a, b, c, d] = ["1::/16", "2::/16", "3::/16", "4::/16"];
    let deletion = [notice("0:1::/32", Edit::Delete)];
    let (_, unverified) = dump(PrefixSet::all(), &[&[a, b], &[d]], &deletion);
    let must_resend = [a, b, c, d].map(|it| unverified.contains(prefix(it)));
    assert_eq!(must_resend, [false, true, true, false]);

    let (events, unverified) = dump(unverified, &[&[a], &[b, c, d]], &deletion);
    assert_eq!(events, ["Delete 0:1::/32", "list 2::/16", "list 3::/16"]);
    assert_eq!(unverified, PrefixSet::default());
}

#[test]
fn a_notice_is_played_again_after_a_datagram_that_may_predate_it() {
    let deletions = ["10.0.0.0/16", "10.5.0.0/16"].map(|it| notice(it, Edit::Delete));
    let (events, unverified) = dump(PrefixSet::all(), IPV4, &deletions);
    let expected = [
        "pass 10.0.0.0/16",
        "Delete 10.0.0.0/16",
        "Delete 10.5.0.0/16",
        "list 10.4.0.0/16",
        "list 10.5.0.0/16",
        "pass 10.5.0.0/16",
        "Delete 10.5.0.0/16",
    ];
    assert_eq!(events[2..], expected);
    assert_eq!(unverified, PrefixSet::default());
}

#[test]
fn only_notices_that_may_mislead_leave_a_prefix_in_doubt() {
    use Edit::*;
    for (text, edits, expected) in [
        ("10.1.0.0/16", &[Replace, Delete][..], false),
        ("10.5.0.0/16", &[Replace, Delete], true),
        ("10.5.0.0/16", &[Replace, Replace], false),
        ("10.5.0.0/16", &[Create, Replace, Delete], false),
        ("10.5.0.0/16", &[Append, Delete], false),
        // The dump resumes at this address.
        ("10.2.0.0/24", &[Delete], true),
    ] {
        let notices = Vec::from_iter(edits.iter().map(|&edit| notice(text, edit)));
        let (_, unverified) = dump(PrefixSet::all(), IPV4, &notices);
        assert_eq!(
            unverified.contains(prefix(text)),
            expected,
            "{text} {edits:?}"
        );
        assert_eq!(unverified.is_empty(), !expected, "{text} {edits:?}");
    }
}

#[test]
fn a_route_that_a_silent_change_may_have_taken_stays_in_doubt() {
    for (object, expected) in [(1, true), (2, false)] {
        let change = Event::Silent(SilentChange::ObjectDeleted(object));
        let (_, unverified) = dump(PrefixSet::all(), IPV4, &[change]);
        assert_eq!(unverified.contains(prefix("10.5.0.0/16")), expected);
        assert!(!unverified.contains(prefix("10.1.0.0/16")));
    }
}
