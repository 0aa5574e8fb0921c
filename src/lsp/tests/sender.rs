//! A session's `ShardSender`, in front of real shards and a real switch.

use std::future::poll_fn;
use std::sync::Arc;

use actix::prelude::*;
use futures_util::FutureExt;
use tokio::sync::{Semaphore, mpsc};

use super::{bench, text};
use crate::lsp::{IsIdle, Partition, Shard, ShardSender, ShardSetup, Shards, Transmit};
use crate::routing::RouteBatch;
use crate::runtime::window::Window;
use crate::switch::{LabelSpaces, ListKeys, Software, Switch};
use crate::telemetry::Metrics;
use crate::wire::{Family, Prefix};

const SHARDS: usize = 2;

struct FakeSession(mpsc::UnboundedSender<Transmit>);

impl Actor for FakeSession {
    type Context = Context<Self>;
}

impl Handler<Transmit> for FakeSession {
    type Result = ();

    fn handle(&mut self, transmit: Transmit, _: &mut Context<Self>) {
        self.0.send(transmit).ok();
    }
}

/// An LSR with one peer, `down`, whose session the test plays.
struct Lsr {
    shards: Vec<Addr<Shard>>,
    switch: Addr<Switch>,
    sender: ShardSender,
    output: mpsc::UnboundedReceiver<Transmit>,
}

impl Lsr {
    async fn start(settings: &str) -> Self {
        let (config, metrics) = (bench::config(settings), Metrics::default());
        let spaces = LabelSpaces::new(&config, &metrics);
        let switch = Switch::new(spaces.clone(), Box::new(Software::default()), &metrics);
        let (allocator, switch, count) = (spaces.allocator(), switch.start(), Arc::default());
        let start = |number| {
            let setting = ShardSetup {
                config: config.clone(),
                allocator: allocator.clone(),
                capabilities: Default::default(),
                metrics: metrics.clone(),
                observer: None,
                tracer: Default::default(),
                partition: Partition {
                    number,
                    count: SHARDS,
                },
            };
            Shard::new(setting, switch.clone(), Arc::clone(&count)).start()
        };
        let shards: Vec<_> = (0..SHARDS).map(start).collect();
        let all_shards = Shards::new(&shards, allocator, count, &metrics);
        all_shards.links(vec![bench::link("down", &config)]);
        let (sender, output) = mpsc::unbounded_channel();
        let session = FakeSession(sender).start().recipient();
        let sender = all_shards.attach(bench::peer("down", None, &config), session);
        let mut lsr = Self {
            shards,
            switch,
            sender,
            output,
        };
        lsr.hear(["address"]).await;
        lsr
    }

    async fn flush(&mut self) {
        poll_fn(|task| self.sender.poll_flush(task)).await;
    }

    /// Takes messages from the peer as a session does, and returns what is sent in the end.
    async fn hear(&mut self, lines: impl IntoIterator<Item: AsRef<str>>) -> Vec<String> {
        for line in lines {
            if self.sender.is_full() {
                self.flush().await;
            }
            self.sender.push(text::parse("down", line.as_ref()));
        }
        self.flush().await;
        self.sent().await
    }

    async fn route(&mut self, fecs: &[Prefix], via: &str) -> Vec<String> {
        let route = bench::route(&[via]);
        for shard in &self.shards {
            shard.do_send(RouteBatch {
                changes: fecs.iter().map(|&fec| (fec, route.clone())).collect(),
                permit: Arc::new(Semaphore::new(1)).try_acquire_owned().unwrap(),
            });
        }
        self.sent().await
    }

    /// Returns all messages that the session would write until the shards are idle.
    async fn sent(&mut self) -> Vec<String> {
        let mut sent = self.sender.outgoing(Transmit::default());
        loop {
            let mut idle = true;
            for shard in &self.shards {
                idle &= shard.send(IsIdle).await.unwrap();
            }
            while let Ok(transmit) = self.output.try_recv() {
                idle = false;
                sent.extend(self.sender.outgoing(transmit));
            }
            if idle {
                return sent.into_iter().map(text::show).collect();
            }
        }
    }

    async fn entries(&self) -> usize {
        self.switch
            .send(ListKeys(None, Window::unlimited()))
            .await
            .unwrap()
            .len()
    }
}

fn run(test: impl Future<Output = ()>) {
    System::new().block_on(test);
}

/// Host prefixes of 10.0.0.0/16.
fn hosts(count: u16) -> Vec<Prefix> {
    let host = |[high, low]: [u8; 2]| Prefix::host([10, 0, high, low].into());
    (0..count).map(|n| host(n.to_be_bytes())).collect()
}

/// Returns one FEC for each shard, in the shards' order. So the first Request for the first FEC is
/// `#1`, and for the second FEC `#2`.
fn spread() -> [Prefix; SHARDS] {
    let of = |shard| {
        hosts(100)
            .into_iter()
            .find(|fec| fec.shard(SHARDS) == shard)
    };
    std::array::from_fn(|shard| of(shard).unwrap())
}

const NOTHING: [&str; 0] = [];
const ASKING: &str = "labels.merge = false\npolicy.request = ['any']";

#[test]
fn a_wildcard_withdraw_gets_one_release_and_spares_what_follows_it() {
    run(async {
        // These are more FECs than one chunk of a sweep covers.
        let fecs = hosts(5000);
        let mut lsr = Lsr::start("labels.control = 'ordered'").await;
        lsr.route(&fecs, "down").await;
        let mapping = |fec: &Prefix| format!("mapping 30 for {fec}");
        let before = fecs.iter().map(mapping);
        let after = fecs.iter().rev().take(10).map(mapping);
        let lines = before.chain(["withdraw for *".into()]).chain(after);
        assert_eq!(lsr.hear(lines).await, ["release for *"]);
        assert_eq!(lsr.entries().await, 10);
    });
}

#[test]
fn the_release_of_a_wildcard_follows_the_switch_and_precedes_new_requests() {
    run(async {
        let [fec, _] = spread();
        let mut lsr = Lsr::start(ASKING).await;
        lsr.route(&[fec], "down").await;
        lsr.hear([format!("mapping 30 #1 for {fec}")]).await;

        lsr.sender.push(text::parse("down", "withdraw 30 for *"));
        assert!(lsr.sender.is_full());
        assert_eq!(lsr.flush().now_or_never(), None);
        assert_eq!(lsr.sent().await, NOTHING);
        assert_eq!(lsr.entries().await, 0);
        lsr.flush().await;
        let request = format!("request #3 for {fec}");
        assert_eq!(lsr.sent().await, ["release 30 for *", &request]);
    });
}

#[test]
fn a_family_is_advertised_only_when_every_shard_has_answered() {
    run(async {
        let mut lsr = Lsr::start("labels.egress = 'label'").await;
        lsr.route(&hosts(9000), "local").await;
        let request = text::parse("down", "request #7 for *4");
        lsr.sender.advertise(Family::Ipv4, Some(request));
        let mut answers = 0;
        while lsr.sender.advertised().is_none() {
            answers += lsr.sender.outgoing(lsr.output.recv().await.unwrap()).len();
        }
        assert_eq!(answers, 9000);
    });
}

#[test]
fn a_wildcard_request_waits_while_the_peer_has_no_labels() {
    run(async {
        let mut lsr = Lsr::start("").await;
        lsr.hear(["no-label-resources"]).await;
        lsr.sender.ask_again(Family::Ipv4);
        assert_eq!(lsr.sender.wildcard_request(), None);
        lsr.hear(["label-resources-available"]).await;
        assert!(lsr.sender.wildcard_request().is_some());
        assert_eq!(lsr.sender.wildcard_request(), None);
    });
}

#[test]
fn a_wildcard_release_is_not_answered() {
    run(async {
        let mut lsr = Lsr::start("labels.egress = 'label'").await;
        assert_eq!(lsr.route(&spread(), "local").await.len(), 2);
        assert_eq!(lsr.entries().await, 2);
        assert_eq!(lsr.hear(["release for *"]).await, NOTHING);
        assert_eq!(lsr.entries().await, 0);
    });
}

#[test]
fn a_refusal_finds_the_shard_that_asked() {
    run(async {
        let mut lsr = Lsr::start(ASKING).await;
        for (fec, number) in spread().into_iter().zip(1..) {
            let request = |number| [format!("request #{number} for {fec}")];
            assert_eq!(lsr.route(&[fec], "down").await, request(number));
            let refusal = format!("no-route #{number}");
            assert_eq!(lsr.hear([refusal]).await, request(number + SHARDS));
        }
    });
}

#[test]
fn requests_wait_while_the_peer_has_no_labels() {
    run(async {
        let [first, second] = spread();
        let mut lsr = Lsr::start(ASKING).await;
        lsr.route(&[first], "down").await;
        assert_eq!(lsr.hear(["no-label-resources #1"]).await, NOTHING);
        assert_eq!(lsr.route(&[second], "down").await, NOTHING);
        assert_eq!(lsr.hear(["withdraw 30"]).await, ["release 30"]);
        let requests = [
            format!("request #2 for {second}"),
            format!("request #3 for {first}"),
        ];
        assert_eq!(lsr.hear(["label-resources-available"]).await, requests);
    });
}

#[test]
fn a_request_that_never_left_is_not_aborted() {
    run(async {
        let [first, second] = spread();
        let mut lsr = Lsr::start(ASKING).await;
        lsr.route(&[first, second], "down").await;
        lsr.hear(["no-label-resources #1"]).await;
        let abort = format!("abort #2 for {second}");
        assert_eq!(lsr.route(&[first, second], "none").await, [abort]);
        assert_eq!(lsr.hear(["label-resources-available"]).await, NOTHING);
    });
}

#[test]
fn a_request_that_never_left_is_dropped_when_the_label_comes_unasked() {
    run(async {
        let [first, second] = spread();
        let mut lsr =
            Lsr::start("labels.retention = 'conservative'\nlabels.control = 'ordered'").await;
        lsr.route(&[first], "down").await;
        lsr.hear(["no-label-resources #1"]).await;
        assert_eq!(lsr.route(&[second], "down").await, NOTHING);
        lsr.hear([first, second].map(|fec| format!("mapping 30 for {fec}")))
            .await;
        assert_eq!(lsr.hear(["label-resources-available"]).await, NOTHING);
    });
}

#[test]
fn a_limit_holds_across_the_shards() {
    run(async {
        let [first, second] = spread();
        let mut lsr = Lsr::start("limits.bindings = 1").await;
        let mapping = |fec| [format!("mapping 30 for {fec}")];
        assert_eq!(lsr.hear(mapping(first)).await, NOTHING);
        let refusal = format!("release 30 no-label-resources for {second}");
        assert_eq!(lsr.hear(mapping(second)).await, [refusal]);
        lsr.hear(["withdraw for *"]).await;
        assert_eq!(lsr.hear(mapping(second)).await, NOTHING);
    });
}

#[test]
fn a_session_that_takes_no_output_is_given_no_more_input() {
    run(async {
        let mut lsr = Lsr::start("").await;
        let mut batches = 0;
        while lsr.flush().now_or_never().is_some() {
            assert!(batches < 100, "nothing holds the peer back");
            lsr.switch
                .send(ListKeys(None, Window::unlimited()))
                .await
                .unwrap();
            lsr.sender.push(text::parse("down", "withdraw 30"));
            batches += 1;
        }
        let answered = lsr.sent().await.len() + lsr.hear(NOTHING).await.len();
        assert_eq!(answered, batches);
    });
}

#[test]
fn dropping_the_sender_loses_the_session() {
    run(async {
        let mut lsr = Lsr::start("labels.egress = 'label'").await;
        lsr.route(&spread(), "local").await;
        assert_eq!(lsr.entries().await, 2);
        drop((lsr.sender, lsr.output));
        for shard in &lsr.shards {
            while !shard.send(IsIdle).await.unwrap() {}
        }
        assert_eq!(
            lsr.switch
                .send(ListKeys(None, Window::unlimited()))
                .await
                .unwrap(),
            []
        );
    });
}
