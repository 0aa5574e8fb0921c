//! The judgement of watched LSPs, from scripted results.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::finding::Finding;
use super::records::{MAX_MISSES, PingVerdict, Records};
use super::series::{Outcome, Path};
use crate::echo::report::Reply;
use crate::net::NextHop;
use crate::wire::Prefix;
use crate::wire::echo::ReturnCode;

const SECOND: Duration = Duration::from_secs(1);

fn address(last: u8) -> IpAddr {
    [192, 0, 2, last].into()
}

fn fec(number: u8) -> Prefix {
    Prefix::host([10, 0, 0, number].into())
}

fn reply(from: u8, code: ReturnCode) -> Reply {
    Reply {
        from: address(from),
        rtt_seconds: 0.001,
        code: code.0,
        subcode: 1,
        text: code.to_string(),
        downstream: Vec::new(),
    }
}

struct Script(Records, Instant);

impl Script {
    fn new(fecs: u8, gateways: &[u8]) -> Self {
        let next_hop = |&last: &u8| {
            Arc::new(NextHop {
                interface: "link".into(),
                index: None,
                gateway: Some(address(last)),
            })
        };
        let lsps = (0..fecs).map(|it| (fec(it), gateways.iter().map(next_hop).collect()));
        let mut script = Self(Records::default(), Instant::now());
        script.0.set_lsps(lsps.collect(), script.1);
        script
    }

    /// Runs one series each second. The egress answers at most `rate` pings of each.
    fn ping(&mut self, seconds: u8, rate: usize, arrives: impl Fn(&Path) -> bool) {
        for _ in 0..seconds {
            self.1 += SECOND;
            let mut tokens = 0..rate;
            let result = |path| match arrives(&path) && tokens.next().is_some() {
                true => (path, Outcome::Reply(reply(9, ReturnCode::EGRESS))),
                false => (path, Outcome::NoReply),
            };
            let due = self.0.due_pings(SECOND, self.1).into_iter();
            self.0.note_series(due.map(result).collect(), self.1);
        }
    }

    /// Answers the traceroute that is due: hop 1 passes the packet on to hop 3's address.
    fn trace(&mut self, answering: &[u8]) -> Prefix {
        let path = self.0.due_trace(self.1).unwrap();
        let finding = Finding {
            last_reply: Some((1, reply(2, ReturnCode::SWITCHED))),
            answering: answering.iter().copied().map(address).collect(),
            next_hops: vec![address(3)],
        };
        self.0.note_finding(&path, finding, self.1);
        path.fec
    }

    fn lost(&self) -> Vec<u8> {
        let verdict = |number| self.0.summary(fec(number)).verdict;
        Vec::from_iter((0..=255).filter(|&it| matches!(verdict(it), PingVerdict::Lost { .. })))
    }
}

#[test]
fn one_failing_first_hop_takes_the_lsp_down_and_is_named() {
    let mut script = Script::new(1, &[2, 4]);
    script.ping(1, 100, |_| true);
    let by_the_first = |path: &Path| path.next_hop.gateway == Some(address(2));
    script.ping(MAX_MISSES + 1, 100, by_the_first);
    script.trace(&[]);
    let PingVerdict::Lost { text, .. } = script.0.summary(fec(0)).verdict else {
        panic!("the LSP is not lost");
    };
    let expected = "on the path by 192.0.2.4, one of 2: \
        packets are lost between hop 1 (192.0.2.2) and its next hop 192.0.2.3";
    assert_eq!(text, expected);
    script.ping(1, 100, |_| true);
    assert_eq!(script.0.summary(fec(0)).verdict, PingVerdict::Answered);
}

#[test]
fn a_rate_limit_fails_no_lsp_and_hides_no_failure() {
    let mut script = Script::new(20, &[2]);
    for _ in 0..60 {
        script.ping(1, 1, |_| true);
        assert!(script.lost().is_empty() && script.0.due_trace(script.1).is_none());
    }
    script.ping(30, 1, |path| path.fec != fec(7));
    assert_eq!(script.lost(), [7]);
}

#[test]
fn silence_is_a_fault_only_where_a_router_is_known_to_answer() {
    let mut script = Script::new(2, &[2]);
    script.ping(MAX_MISSES + 1, 100, |path| path.fec == fec(1));
    assert_eq!(script.trace(&[2]), fec(0));
    let summary = script.0.summary(fec(0));
    assert!(matches!(summary.verdict, PingVerdict::Unverified(_)));
    assert_eq!((summary.lost, summary.unanswered), (0, 4));

    assert_eq!(script.trace(&[2, 3]), fec(1));
    assert_eq!(script.lost(), [0]);
    script.0.forget_answers();
    assert!(script.lost().is_empty());
}
