//! Helping a peer that restarts gracefully (RFC 3478 3.3): whom, and for how long.

use tokio::task::JoinHandle;

use super::speaker::LINK_1;
use super::*;
use crate::lsp::ListBindings;
use crate::net::NextHop;
use crate::routing::{Route, RouteBatch, Via};
use crate::wire::{
    AddressList, Advertisement, Attributes, FecElement, Label, Mapping, Prefix, RestartTimers,
    Status, Withdraw,
};

fn fec() -> Prefix {
    "198.51.100.0/24".parse().unwrap()
}

fn timers(reconnect: u64, recovery: u64) -> Option<RestartTimers> {
    let [reconnect, recovery] = [reconnect, recovery].map(seconds);
    Some(RestartTimers {
        reconnect,
        recovery,
    })
}

/// The router, and a peer that is the FEC's next hop and has given a label for it.
struct Fixture {
    router: Lsr,
    shard: Addr<Shard>,
    peer: Speaker,
    hellos: JoinHandle<()>,
    connection: Option<PeerConnection>,
}

impl Fixture {
    async fn start(number: u8, settings: &str, restart: Option<RestartTimers>) -> Self {
        let mut router = Lsr::without_shard(&format!("{settings}\n{ETH1}"));
        let shard = actix::AsyncContext::address(&router.shard.as_ref().unwrap().0);
        router.start_shard();
        let next_hop = Arc::new(NextHop {
            interface: "eth1".into(),
            index: Some(1),
            gateway: Some(link_address(1, number)),
        });
        shard.do_send(RouteBatch {
            changes: [(
                fec(),
                Some(Arc::new(Route::Via(Via {
                    next_hops: [next_hop].into(),
                    ..Via::default()
                }))),
            )]
            .into(),
            permit: Arc::new(tokio::sync::Semaphore::new(1))
                .try_acquire_owned()
                .unwrap(),
        });
        let peer = Speaker::new(&router, number);
        let (hellos, connection) = (peer.keep_sending_hellos(LINK_1), None);
        let mut fixture = Self {
            router,
            shard,
            peer,
            hellos,
            connection,
        };
        fixture.connect(restart).await;
        fixture.map().await;
        assert_eq!(fixture.restart_status().await, FRESH);
        fixture
    }

    fn number(&self) -> u8 {
        self.peer.id.lsr.octets()[3]
    }

    async fn connect(&mut self, restart: Option<RestartTimers>) {
        self.hellos.abort();
        self.hellos = self.peer.keep_sending_hellos(LINK_1);
        self.peer.offer.restart = restart;
        self.connection = Some(self.peer.establish().await);
    }

    async fn send(&mut self, body: Body) {
        self.connection.as_mut().unwrap().send([body]).await;
    }

    async fn map(&mut self) {
        let address = Ipv4Addr::new(10, 0, 1, self.number());
        self.send(Body::Address(AddressList::V4(vec![address])))
            .await;
        self.send(Body::Mapping(Mapping {
            fec: FecElement::from(fec()).into(),
            label: Label::generic(30).unwrap(),
            request_id: None,
            attributes: Attributes::default(),
        }))
        .await;
    }

    fn crash(&mut self) {
        self.hellos.abort();
        self.connection = None;
    }

    /// The phase, and whether the label that is in use is stale, once the shard has caught up.
    async fn restart_status(&self) -> (Option<Restart>, Option<bool>) {
        sleep(Duration::from_millis(100)).await;
        let views = self.shard.send(ListBindings(vec![fec()])).await.unwrap();
        assert!(views[0].remote.len() <= 1);
        let used = views[0].remote.iter().find(|remote| remote.in_use);
        let phase = self.router.neighbor(self.number()).unwrap().restart;
        (phase, used.map(|remote| remote.stale))
    }

    /// Checks that the label is kept in this phase for exactly this long.
    async fn lasts(&self, phase: Restart, time: u64) {
        sleep(seconds(time - 1)).await;
        assert_eq!(self.restart_status().await, (Some(phase), Some(true)));
        sleep(seconds(1)).await;
        assert_eq!(self.restart_status().await, GONE);
        assert_eq!(self.router.metric("lsrd_restarting_peers"), Some(0.));
    }
}

const FRESH: (Option<Restart>, Option<bool>) = (None, Some(false));
const GONE: (Option<Restart>, Option<bool>) = (None, None);
const LIMITS: &str = "graceful-restart = { max-reconnect-time = '50s', max-recovery-time = '70s' }";

#[test]
fn labels_outlast_the_adjacency_for_the_lesser_reconnect_time() {
    for (asked, granted) in [(40, 40), (4_000_000, 50)] {
        simulate(async {
            let mut fixture = Fixture::start(HIGHER, LIMITS, timers(asked, 0)).await;
            fixture.crash();
            fixture.lasts(Restart::Reconnecting, granted).await;
        });
    }
}

#[test]
fn after_its_return_they_last_for_the_lesser_recovery_time() {
    for (number, asked, granted) in [(HIGHER, 5, 5), (LOWER, 60, 60), (HIGHER, 100, 70)] {
        simulate(async {
            let mut fixture = Fixture::start(number, LIMITS, timers(40, 0)).await;
            fixture.crash();
            fixture.connect(timers(40, asked)).await;
            fixture.lasts(Restart::Recovering, granted).await;
        });
    }
}

#[test]
fn a_label_that_is_given_again_outlasts_the_recovery() {
    simulate(async {
        let mut fixture = Fixture::start(HIGHER, "", timers(40, 0)).await;
        fixture.crash();
        sleep(seconds(30)).await;
        fixture.connect(timers(40, 20)).await;
        fixture.map().await;
        assert_eq!(
            fixture.restart_status().await,
            (Some(Restart::Recovering), Some(false))
        );
        sleep(seconds(20)).await;
        assert_eq!(fixture.restart_status().await, FRESH);
    });
}

#[test]
fn a_peer_that_asks_for_no_help_gets_none() {
    for restart in [None, timers(0, 0), timers(0, 60)] {
        simulate(async {
            let mut fixture = Fixture::start(HIGHER, "", restart).await;
            fixture.crash();
            assert_eq!(fixture.restart_status().await, GONE);
        });
    }
}

#[test]
fn a_peer_that_returns_with_nothing_preserved_loses_its_labels_at_once() {
    use Advertisement::*;
    let returns = [
        (None, Unsolicited),
        (timers(40, 0), Unsolicited),
        (timers(40, 40), OnDemand),
    ];
    for (restart, advertisement) in returns {
        simulate(async {
            let settings = "labels.advertisement = 'on-demand'";
            let mut fixture = Fixture::start(HIGHER, settings, timers(40, 0)).await;
            fixture.crash();
            fixture.peer.offer.advertisement = advertisement;
            fixture.connect(restart).await;
            assert_eq!(fixture.restart_status().await, GONE);
        });
    }
}

#[test]
fn it_may_return_before_we_know_that_it_was_gone() {
    simulate(async {
        let mut fixture = Fixture::start(HIGHER, "", timers(40, 0)).await;
        (fixture.router.fabric).forget(&fixture.peer.host, &fixture.router.host);
        fixture.crash();
        assert_eq!(fixture.restart_status().await, FRESH);
        fixture.connect(timers(40, 20)).await;
        fixture.lasts(Restart::Recovering, 20).await;
    });
}

#[test]
fn a_peer_that_keeps_failing_cannot_keep_a_label_for_ever() {
    simulate(async {
        let mut fixture = Fixture::start(HIGHER, "", timers(40, 0)).await;
        for stale in [Some(true), Some(true), None] {
            fixture.crash();
            fixture.connect(timers(40, 40)).await;
            assert_eq!(
                fixture.restart_status().await,
                (Some(Restart::Recovering), stale)
            );
        }
    });
}

#[test]
fn its_shutdown_may_be_a_restart_but_its_protocol_error_is_not() {
    let shutdown = Body::Notification(Status::new(StatusCode::SHUTDOWN).into());
    let again = Body::Initialization(Box::new(crate::wire::Initialization::new(ldp_id(US), 180)));
    for (last, expected) in [
        (shutdown, (Some(Restart::Reconnecting), Some(true))),
        (again, GONE),
    ] {
        simulate(async {
            let mut fixture = Fixture::start(HIGHER, "", timers(40, 0)).await;
            fixture.send(last).await;
            assert_eq!(fixture.restart_status().await, expected);
        });
    }
}

#[test]
fn a_withdraw_counts_although_the_shutdown_comes_in_the_same_read() {
    simulate(async {
        let mut fixture = Fixture::start(HIGHER, "", timers(40, 0)).await;
        let (fec, label) = (fec().into(), None);
        let last_messages = [
            Body::Withdraw(Withdraw { fec, label }),
            Body::Notification(Status::new(StatusCode::SHUTDOWN).into()),
        ];
        fixture
            .connection
            .as_mut()
            .unwrap()
            .send(last_messages)
            .await;
        assert_eq!(
            fixture.restart_status().await,
            (Some(Restart::Reconnecting), None)
        );
    });
}

#[test]
fn a_peer_that_withdraws_all_and_shuts_down_is_not_awaited() {
    let awaited = |stale| (Some(Restart::Reconnecting), stale);
    for (maps_again, shuts_down, expected) in [
        (false, true, GONE),
        (false, false, awaited(None)),
        (true, true, awaited(Some(true))),
    ] {
        simulate(async {
            let mut fixture = Fixture::start(HIGHER, "", timers(40, 0)).await;
            let (fec, label) = (FecElement::Wildcard, None);
            fixture.send(Body::Withdraw(Withdraw { fec, label })).await;
            if maps_again {
                fixture.map().await;
            }
            if shuts_down {
                let shutdown = Status::new(StatusCode::SHUTDOWN);
                fixture.send(Body::Notification(shutdown.into())).await;
            }
            sleep(seconds(1)).await;
            fixture.crash();
            assert_eq!(fixture.restart_status().await, expected);
        });
    }
}

#[test]
fn the_operator_can_end_the_help() {
    simulate(async {
        let mut fixture = Fixture::start(HIGHER, "", timers(100, 0)).await;
        fixture.crash();
        sleep(seconds(30)).await;
        assert!(
            fixture
                .router
                .discovery
                .send(Clear(lsr(HIGHER)))
                .await
                .unwrap()
        );
        assert_eq!(fixture.restart_status().await, GONE);
    });
}
