//! What a network lacks until it has settled.

use super::*;
use crate::lab::settle::{Counts, Session, Status, missing};
use crate::lab::topology::Step;

const PAIR: &str = "router = ['a', 'b']\nlink = [{ between = ['a', 'b'] }]";

fn status(peer: usize, counts: Option<(u64, u64)>) -> Status {
    let session = Session {
        peer,
        counts: counts.map(|(sent, received)| Counts { sent, received }),
        last_error: Some("it hung up".into()),
    };
    Status {
        busy: false,
        sessions: vec![session],
    }
}

#[test]
fn each_unmet_condition_is_named() {
    let mut topology = parse(PAIR).unwrap().topology;
    let a = || status(B, Some((5, 3)));
    assert!(missing(&topology, &[a(), status(A, Some((3, 5)))]).is_empty());
    assert_eq!(
        missing(&topology, &[a(), status(A, Some((4, 4)))]),
        ["the session between a and b has messages under way (2)"]
    );
    let busy = Status {
        busy: true,
        sessions: Vec::new(),
    };
    assert_eq!(
        missing(&topology, &[status(B, None), busy]),
        [
            "the session between a and b is not up; a says: it hung up",
            "b is still busy"
        ]
    );

    topology.apply(Step::Cut(0));
    assert_eq!(
        missing(&topology, &[a(), status(A, None)]),
        ["the session between a and b is still up, though its link is down"]
    );
    assert!(missing(&topology, &[status(B, None), status(A, None)]).is_empty());
}
