//! What a network lacks until it has settled.

use super::*;
use crate::lab::network::Outcome;
use crate::lab::settle::{Counts, Session, Status, missing};
use crate::lab::topology::Step;

const ROUTING_LOOP: &str = include_str!("../../../config/labs/routing-loop.toml");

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

/// When the repair at c gives up, a Withdraw runs back to a and takes the LSP with it.
#[test]
fn a_timer_that_runs_out_meanwhile_leaves_no_mix_of_old_and_new_tables() {
    let (network, _) = ROUTING_LOOP.split_once("[timers]").unwrap();
    let timers = "next-hop-retry = '15ms'\nrepair-deadline = '20ms'\nrequest-backoff = '10ms'";
    with_lab(&format!("{network}[timers]\n{timers}"), async |lab| {
        let start = *lab.findings.lsps.keys().next().unwrap();
        let (whole, gone) = (3, 0);
        for _ in 0..40 {
            for (step, goal) in [(lab.steps[0], gone), (lab.steps[1], whole)] {
                lab.network.apply(step).await.unwrap();
                loop {
                    let Ok(Outcome::Settled(_, findings)) = lab.network.observe(LIMIT).await else {
                        panic!("the network is never quiet");
                    };
                    let hops = findings.lsps[&start][0].hops.len();
                    assert!(hops == whole || hops == gone, "{:?}", findings.lsps);
                    if hops == goal {
                        break;
                    }
                }
            }
        }
    });
}
