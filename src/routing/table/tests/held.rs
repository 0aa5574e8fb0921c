//! Routes that the kernel deletes, and that may return.

use std::time::Duration;

use super::*;

/// Returns a table whose route to `P` is deleted, and the time at which its hold ends.
fn with_deleted_route() -> (Fixture, Instant) {
    let (mut f, until) = (Fixture::new(), Instant::now() + Duration::from_secs(1));
    f.edit(P, Edit::Create, 20, via(&[1]));
    f.expect(&[(P, "eth1")]);
    delete(&mut f, until);
    f.expect(&[]);
    (f, until)
}

fn delete(f: &mut Fixture, until: Instant) {
    f.table.hold_deletion(P.parse().unwrap(), until);
    f.edit(P, Edit::Delete, 20, via(&[1]));
}

#[test]
fn a_route_that_returns_in_time_is_no_change() {
    let (mut f, until) = with_deleted_route();
    f.edit(P, Edit::Create, 20, via(&[1]));
    f.expect(&[]);

    // The end of the first hold does not end the second.
    let later = until + Duration::from_secs(1);
    delete(&mut f, later);
    assert_eq!(f.table.expire_holds(until), Some(later));
    f.expect(&[]);
    assert_eq!(f.table.expire_holds(later), None);
    f.expect(&[(P, "gone")]);
    assert_eq!(f.table.entries.len(), 0);
}

#[test]
fn a_route_that_returns_by_another_link_only_moves() {
    let (mut f, until) = with_deleted_route();
    f.edit(P, Edit::Create, 20, via(&[2]));
    f.expect(&[(P, "eth2")]);
    f.table.expire_holds(until);
    f.expect(&[]);
}

#[test]
fn a_hold_ends_when_its_link_fails() {
    let (mut f, _) = with_deleted_route();
    for (link, expected) in [(2, &[][..]), (1, &[(P, "gone")])] {
        f.set_link(link, LinkFlags::Up);
        f.table.review_holds();
        f.expect(expected);
    }
}

#[test]
fn nothing_is_held_while_a_shorter_route_can_carry_the_packets() {
    let (mut f, until) = with_deleted_route();
    f.edit_route("10.0.0.0/8", Edit::Create, ignored::bgp(via(&[2])));
    f.expect(&[(P, "gone")]);
    f.edit(P, Edit::Create, 20, via(&[1]));
    f.expect(&[(P, "eth1")]);
    delete(&mut f, until);
    f.expect(&[(P, "gone")]);
}
