//! Each cause that `explain` can name, brought about in a small network.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::{A, B, C, routed};
use crate::config::Config;
use crate::explain::{Explanation, Verdict, explain};
use crate::router::{self, Handle, Options, Placement};
use crate::testkit::paused_time::simulate;
use crate::testkit::simulated_net::{Fabric, Host};
use crate::testkit::simulation::network::{Network, all};
use crate::testkit::simulation::plan::{Plan, fec, ipv6_transport, link_address, router_id};

const P: &str = "192.0.2.1/32";
const ON_DEMAND: &str = "advertisement = 'on-demand'";

/// Waits for an explanation that has this cause and these words. The cause "up" means no fault.
pub async fn expect(router: &Handle, target: &str, cause: &str, words: &str) -> Explanation {
    let mut last = None;
    for _ in 0..1200 {
        let told = explain(router, target.parse().unwrap()).await.unwrap();
        let json = serde_json::json!(told);
        if json["cause"].as_str().unwrap_or("up") == cause && json.to_string().contains(words) {
            let broken = told.steps.iter().position(|s| s.verdict == Verdict::Broken);
            assert_eq!(broken, (cause != "up").then(|| told.steps.len() - 1));
            assert_eq!((told.ok, told.advice.is_none()), (cause == "up", told.ok));
            return told;
        }
        last = Some(told);
        tokio::time::sleep(Duration::from_millis(250)).await;
    }
    panic!("expected {cause} with {words:?}, and got {last:#?}");
}

/// Calls `expect` once the network has settled, so that transient causes are gone.
async fn expect_settled(
    network: &Network,
    router: usize,
    target: &str,
    cause: &str,
    words: &str,
) -> Explanation {
    network.settle().await;
    expect(&network.nodes[router].handle, target, cause, words).await
}

/// Routes a prefix at one router: by a link to a neighbor, or locally.
async fn add_route(network: &Network, router: usize, prefix: &str, via: Option<(usize, usize)>) {
    let via = Vec::from_iter(via.map(|(link, next)| link_address(link, next)));
    let change = vec![(prefix.parse().unwrap(), Some(via))];
    let handle = &network.nodes[router].handle;
    handle.change_routes(change).await.unwrap();
}

/// A, B and C, with P behind C, and these settings at B alone.
async fn with_b(settings: &str) -> Network {
    let mut plan = Plan::row(3, "");
    plan.routers[B].settings = settings.into();
    routed(plan, C).await
}

#[test]
fn a_whole_chain_is_walked_and_an_address_means_its_longest_match_or_its_peer() {
    simulate(async {
        let network = with_b("").await;
        let told = expect_settled(&network, B, P, "up", "16 to 10.0.0.1:0").await;
        let links = Vec::from_iter(told.steps.iter().map(|step| &step.link[..]));
        let expected =
            "route,next hop,adjacency,session,label received,policy,label advertised,switch,switch";
        assert_eq!(links.join(","), expected);

        add_route(&network, B, "192.0.2.0/24", None).await;
        add_route(&network, B, "10.0.0.3/32", Some((1, C))).await;
        assert_eq!(
            expect_settled(&network, B, "192.0.2.1", "up", "")
                .await
                .subject,
            P
        );
        let told = expect_settled(&network, B, "192.0.2.7", "up", "egress").await;
        assert_eq!(told.subject, "192.0.2.0/24");
        let told = expect_settled(&network, B, "10.0.0.3", "up", "operational").await;
        assert_eq!(told.see_also, Some("10.0.0.3/32".parse().unwrap()));
        expect_settled(
            &network,
            B,
            "192.0.2.7/32",
            "no-route",
            "192.0.2.0/24 covers",
        )
        .await;
        expect_settled(&network, B, "198.51.100.1", "no-route", "").await;
    });
}

#[test]
fn a_next_hop_may_lack_a_label_a_session_or_an_adjacency() {
    simulate(async {
        let network = Network::start(Plan::row(2, ""));
        add_route(&network, A, P, Some((0, B))).await;
        expect_settled(&network, A, P, "no-label-from-next-hop", "10.0.0.2:0").await;
        let [a, b] = [A, B].map(|router| &network.nodes[router]);
        network.fabric.stall(&b.host, &a.host);
        expect(&a.handle, "10.0.0.2", "keepalive-expired", "").await;
        expect(&a.handle, P, "session-down", "explain 10.0.0.2:0").await;
        // The Hellos outlast the session, so their end is a new cause.
        tokio::time::sleep(Duration::from_secs(6)).await;
        network.fabric.cut(&a.host, &b.host);
        expect(&a.handle, "10.0.0.2", "hold-expired", "KeepAlive Time").await;
        expect(&a.handle, P, "next-hop-not-a-peer", "10.1.0.2 on link0").await;
        let [lost] = &a.handle.neighbors()[..] else {
            panic!("the peer is out of view");
        };
        assert!(lost.flaps == 1 && lost.last_error_time.is_some());
    });
}

#[test]
fn two_prefix_lengths_are_both_named_whichever_is_longer() {
    simulate(async {
        let network = Network::start(Plan::row(2, ""));
        add_route(&network, B, "203.0.113.0/24", None).await;
        add_route(&network, A, "203.0.113.1/32", Some((0, B))).await;
        let words = "maps 203.0.113.0/24, but the route here is to 203.0.113.1/32";
        expect_settled(&network, A, "203.0.113.1", "prefix-length-mismatch", words).await;

        add_route(&network, B, P, None).await;
        add_route(&network, A, "192.0.2.0/24", Some((0, B))).await;
        let words = "maps 192.0.2.1/32, but the route here is to 192.0.2.0/24";
        expect_settled(&network, A, P, "prefix-length-mismatch", words).await;
    });
}

#[test]
fn each_filter_is_named() {
    for filter in ["allocate", "advertise", "accept"] {
        simulate(async {
            let network = with_b(&format!("[policy]\n{filter} = []")).await;
            expect_settled(&network, B, P, "filtered", &format!("`{filter}` denies")).await;
            let bindings = all(network.nodes[B].handle.bindings(Some(fec(1)))).await;
            let is_used = bindings[0].remote.iter().any(|remote| remote.in_use);
            assert_eq!(is_used, filter != "accept");
        });
    }
}

#[test]
fn a_request_may_be_unmade_refused_or_looping() {
    simulate(async {
        let settings = "merge = false\nloop-detection = true\nqueue-requests = false";
        let mut network = Network::start(Plan::row(2, settings));
        add_route(&network, A, P, Some((0, B))).await;
        expect_settled(&network, A, P, "no-label-from-next-hop", "lsp add").await;
        network.want(A, fec(1), true).await;
        expect_settled(&network, A, P, "request-refused", "").await;
        add_route(&network, B, P, Some((0, A))).await;
        expect_settled(&network, A, P, "loop-detected", "refused").await;
        add_route(&network, B, P, None).await;
        expect_settled(&network, A, P, "up", "").await;
    });
}

#[test]
fn a_mapping_that_has_come_too_far_is_a_loop() {
    simulate(async {
        let mut plan = Plan::row(4, "control = 'ordered'\nloop-detection = true");
        plan.routers[A].settings += "\nmax-hops = 2";
        let network = routed(plan, 3).await;
        expect_settled(&network, A, P, "loop-detected", "too far").await;
    });
}

#[test]
fn labels_run_out_in_either_mode() {
    for mode in ["", ON_DEMAND] {
        simulate(async {
            let mut network = routed(Plan::row(3, &format!("{mode}\nrange = [16, 16]")), C).await;
            network.want(A, fec(1), true).await;
            expect_settled(&network, B, P, "up", "").await;
            network.plan.fecs.insert(fec(2), C);
            network.route_all().await;
            network.want(A, fec(2), true).await;
            expect_settled(&network, B, "192.0.2.2/32", "out-of-labels", "10.0.0.1:0").await;
        });
    }
}

#[test]
fn a_driver_that_refuses_is_quoted() {
    simulate(async {
        let network = with_b("").await;
        network.nodes[B].driver.state().is_full = true;
        expect_settled(&network, B, P, "switch-refused", "no room").await;
        network.nodes[B].driver.state().is_full = false;
        expect_settled(&network, B, P, "up", "").await;
    });
}

/// A and B on one link, each with a file of its own.
struct Pair([Arc<Host>; 2]);

impl Pair {
    fn new() -> Self {
        let fabric = Fabric::default();
        Self([A, B].map(|router| fabric.host([link_address(0, router), router_id(router).into()])))
    }

    /// Starts a router. `top` begins its file, and `rest` continues its `[[interface]]`.
    fn start(&self, router: usize, top: &str, rest: &str) -> Handle {
        let (local, remote) = (link_address(0, router), link_address(0, A + B - router));
        let text = format!(
            "{top}\nrouter-id = '{}'\nrouting.source = 'static'\nswitch.driver = 'software'\n\
             [[interface]]\nname = 'link0'\n\
             udp = {{ local = '{local}:6635', remote = '{remote}:6635' }}\n{rest}",
            router_id(router)
        );
        let options = Options {
            file: None,
            network: self.0[router].clone(),
            placement: Placement::Here,
            driver: None,
            observer: None,
            trace: None,
        };
        let config = Config::parse(&text, "simulated.toml").unwrap();
        router::start(Arc::new(config), options).unwrap()
    }
}

#[test]
fn a_peer_may_be_silent_or_have_its_hellos_rejected() {
    simulate(async {
        let pair = Pair::new();
        let top = "discovery.require-password = true";
        let a = pair.start(A, top, "[[neighbor]]\nlsr-id = '10.0.0.9'\npassword = 'x'");
        let _b = pair.start(B, "", "");
        expect(&a, "10.0.0.2:0", "hello-rejected", "require-password").await;
        expect(&a, "10.0.0.9", "no-hello", "no-password").await;
    });
}

#[test]
fn a_link_that_lacks_the_preferred_family_is_named() {
    simulate(async {
        let pair = Pair::new();
        let [a, _b] = [A, B].map(|router| {
            let top = format!(
                "transport-address-v6 = '{}'\ndiscovery.transport-preference = 'ipv6'",
                ipv6_transport(router)
            );
            pair.start(router, &top, "")
        });
        expect(&a, "10.0.0.2", "no-hello", "no IPv6 Hello goes from here").await;
    });
}

#[test]
fn passwords_that_differ_are_suspected_at_both_ends() {
    simulate(async {
        let pair = Pair::new();
        let a = pair.start(A, "", "[[neighbor]]\nlsr-id = '10.0.0.2'\npassword = 'x'");
        let b = pair.start(B, "", "[[neighbor]]\nlsr-id = '10.0.0.1'\npassword = 'y'");
        expect(&b, "10.0.0.1", "transport-unreachable", "same password").await;
        expect(&a, "10.0.0.2", "no-connection", "same password").await;
    });
}

#[test]
fn a_rejected_initialization_says_who_rejected_it() {
    simulate(async {
        let pair = Pair::new();
        let a = pair.start(A, "", "frame-relay = { dlci = [16, 19] }");
        let b = pair.start(B, "", "frame-relay = { dlci = [20, 29] }");
        expect(&a, "10.0.0.2", "rejected-by-us", "").await;
        expect(&b, "10.0.0.1", "rejected-by-peer", "").await;
    });
}

#[test]
fn a_transport_address_that_is_not_ours_is_named_in_either_role_until_it_is_added() {
    for address in ["10.0.0.0", "10.0.0.99"] {
        simulate(async {
            let pair = Pair::new();
            let a = pair.start(A, &format!("transport-address = '{address}'"), "");
            let _b = pair.start(B, "", "");
            expect(&a, "10.0.0.2", "transport-address-not-local", address).await;
            pair.0[A].add_address(address.parse::<IpAddr>().unwrap());
            expect(&a, "10.0.0.2", "up", "").await;
        });
    }
}

#[test]
fn a_transport_address_that_is_the_peers_is_named_at_both_ends_until_it_is_fixed() {
    simulate(async {
        let pair = Pair::new();
        let a = pair.start(A, "transport-address = '10.0.0.2'", "");
        let b = pair.start(B, "", "");
        expect(
            &a,
            "10.0.0.2",
            "transport-address-clash",
            "10.0.0.2 is our own",
        )
        .await;
        expect(
            &b,
            "10.0.0.1",
            "transport-address-clash",
            "10.0.0.2 is our own",
        )
        .await;
        a.stop().await;
        let _a = pair.start(A, "", "");
        expect(&b, "10.0.0.1", "up", "").await;
    });
}
