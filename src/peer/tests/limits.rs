//! Each limit of discovery refuses and counts what exceeds it, and leaves other peers alone.

use super::speaker::{LINK_1, LINK_2};
use super::*;

fn refusals(router: &Lsr, limit: &str) -> Option<f64> {
    router.metric(&format!("lsrd_limit_refusals_total{{limit='{limit}'}}"))
}

fn start_targeted(router: &Lsr, number: u8) -> Speaker {
    let mut peer = Speaker::new(router, number);
    (peer.hello.targeted, peer.hello.request_targeted) = (true, true);
    peer.keep_sending_hellos(peer.unicast());
    peer
}

#[test]
fn one_source_cannot_fill_an_interface() {
    simulate(async {
        let router = Lsr::start(&format!("limits.adjacencies-per-source = 3\n{ETH1}"));
        let [mut greedy, mut modest] = [20, HIGHER].map(|n| Speaker::new(&router, n));
        greedy.receive_hello().await;
        for number in 100..110 {
            greedy.id = ldp_id(number);
            greedy.send_hello(LINK_1);
        }
        until(|| refusals(&router, "adjacencies-per-source") == Some(7.)).await;
        let failure = router.neighbor(109).unwrap().last_error.unwrap();
        assert!(failure.text.contains("adjacencies-per-source"), "{failure}");
        modest.send_hello(LINK_1);
        modest.establish().await;
        assert_eq!(router.adjacencies().await.len(), 4);
    });
}

#[test]
fn a_full_interface_leaves_room_on_others_and_a_full_router_for_its_targets() {
    simulate(async {
        let router = Lsr::start(&format!(
            "limits = {{ adjacencies = 3, adjacencies-per-interface = 2 }}
            target = [{{ address = '192.0.2.9' }}]
            {ETH1}[[interface]]\nname = 'eth2'"
        ));
        let crowd = [20, 21, 22].map(|number| Speaker::new(&router, number));
        crowd[0].receive_hello().await;
        crowd.iter().for_each(|peer| peer.send_hello(LINK_1));
        until(|| refusals(&router, "adjacencies-per-interface") == Some(1.)).await;
        crowd.iter().for_each(|peer| peer.send_hello(LINK_2));
        until(|| refusals(&router, "adjacencies") == Some(2.)).await;
        assert_eq!(router.adjacencies().await.len(), 3);
        start_targeted(&router, HIGHER).establish().await;

        sleep(seconds(20)).await;
        crowd[2].send_hello(LINK_1);
        until(|| router.metric("lsrd_adjacencies{interface='eth1'}") == Some(1.)).await;
    });
}

#[test]
fn targeted_strangers_are_answered_at_the_set_rate_and_count_as_one_interface() {
    simulate(async {
        let router = Lsr::start(
            "discovery.accept-targeted = ['any']
            limits = { hello-answers = 2, adjacencies-per-interface = 3 }",
        );
        sleep(seconds(1)).await;
        let _crowd = [20, 21, 22, 23, 24].map(|number| start_targeted(&router, number));
        until(|| refusals(&router, "hello-answers") == Some(3.)).await;
        assert_eq!(router.adjacencies().await.len(), 2);
        until(|| refusals(&router, "adjacencies-per-interface") == Some(2.)).await;
        assert_eq!(router.adjacencies().await.len(), 3);
    });
}

#[test]
fn a_newcomer_past_the_answers_waits_for_a_hello_that_suits_its_hold_time() {
    simulate(async {
        let router = Lsr::start(&format!("limits.hello-answers = 1\n{ETH1}"));
        let [first, mut second] = [20, 21].map(|number| Speaker::new(&router, number));
        first.receive_hello().await;
        first.send_hello(LINK_1);
        first.receive_hello().await;
        second.hello.hold_time = 3;
        second.send_hello(LINK_1);
        let began = Instant::now();
        first.receive_hello().await;
        assert_eq!(began.elapsed(), seconds(1));
        assert_eq!(refusals(&router, "hello-answers"), Some(1.));
    });
}

#[test]
fn connections_that_do_not_initialize_are_limited_as_set() {
    simulate(async {
        let router = Lsr::start(
            "limits = { connections = 3, connections-per-source = 2, initialization-time = '2s' }",
        );
        let [first, second] = [20, 21].map(|number| Speaker::new(&router, number));
        let mut connections = Vec::new();
        for peer in [&first, &first, &first, &second, &second] {
            connections.push(peer.connect(None).await);
        }
        let began = Instant::now();
        assert_eq!(connections.remove(4).end().await, None);
        assert_eq!(connections.remove(2).end().await, None);
        for connection in connections {
            assert_eq!(
                connection.end().await,
                Some(StatusCode::KEEPALIVE_TIMER_EXPIRED)
            );
        }
        assert_eq!(began.elapsed().as_secs(), 2);
        until(|| refusals(&router, "initialization-time") == Some(3.)).await;
        assert_eq!(refusals(&router, "connections"), Some(1.));
        assert_eq!(refusals(&router, "connections-per-source"), Some(1.));
    });
}
