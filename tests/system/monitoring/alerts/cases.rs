//! The faults and the routine work, each with the exact alerts that it must raise. `@` stands for
//! the first two numbers of the case's addresses.

use std::net::UdpSocket;

use super::Scene;
use super::network::{A, B, C, Shape, await_count, await_health, until};
use crate::harness::Lsrd;

pub struct Case {
    pub name: &'static str,
    pub shape: Shape,
    /// How many of the routers Prometheus scrapes, starting with a.
    pub scraped: usize,
    /// Starts the routers and does the deed. Returns the routers that still run.
    pub act: for<'a> fn(&Scene<'a>) -> Vec<Lsrd<'a>>,
    pub alerts: &'static [&'static str],
    /// An alert, and what its `command` must print.
    pub command_shows: Option<(&'static str, &'static str)>,
}

const WATCH_LOOPBACKS: &str = "watch.fecs = ['@.0.0/24 ge 32']";

#[rustfmt::skip]
pub const CASES: &[Case] = &[
    Case {
        name: "black-hole", shape: Shape::Row, scraped: 3, act: a_hop_drops_labelled_packets,
        alerts: &["a LsrdWatchedLspDown critical cause=packets-lost fec=@.0.3/32 interface=to-b"],
        command_shows: Some(("LsrdWatchedLspDown", "lost between hop 1 (@.0.2) and its next hop @.3.3")),
    },
    Case {
        name: "one-path", shape: Shape::Ring, scraped: 3, act: a_hop_drops_labelled_packets,
        alerts: &["a LsrdWatchedLspDown critical cause=packets-lost fec=@.0.3/32 interface=to-b"],
        command_shows: Some(("LsrdWatchedLspDown", "on the path by @.1.2, one of 2: packets are lost")),
    },
    Case {
        name: "filter", shape: Shape::Row, scraped: 3, act: a_filter_denies_a_loopback,
        alerts: &[
            "a LsrdLspsBroken critical cause=no-label-from-next-hop fec=@.0.3/32 interface=b",
            "b LsrdLspsBroken critical cause=no-label-from-next-hop fec=@.0.3/32 interface=c",
        ],
        command_shows: Some(("LsrdLspsBroken", "has given no label")),
    },
    Case {
        name: "typo", shape: Shape::Ring, scraped: 3, act: an_interface_name_is_mistyped,
        alerts: &[
            "a LsrdNoLdpOnLink critical cause=no-ldp-on-link fec=@.0.2/32 interface=b",
            "a LsrdNoNeighbor warning cause=interface-absent interface=bb",
            "b LsrdNoLdpOnLink critical cause=next-hop-not-a-peer fec=@.0.1/32 interface=a",
        ],
        command_shows: Some(("LsrdNoNeighbor", "change the [[interface]] bb to b")),
    },
    Case {
        name: "dead-peer", shape: Shape::Row, scraped: 3, act: a_router_restarts_while_its_peer_is_dead,
        alerts: &["b LsrdNoNeighbor warning cause=no-hello interface=c", "c LsrdDown critical"],
        command_shows: Some(("LsrdNoNeighbor", "no Hello is heard on c")),
    },
    Case {
        name: "isolation", shape: Shape::Pair, scraped: 1, act: a_router_boots_into_isolation,
        alerts: &[
            "a LsrdIsolated critical cause=no-session",
            "a LsrdNoNeighbor warning cause=link-down description=to Berlin interface=b",
        ],
        command_shows: Some(("LsrdIsolated", "b is down")),
    },
    Case {
        name: "crashes", shape: Shape::Pair, scraped: 2, act: a_daemon_keeps_crashing,
        alerts: &[
            "a LsrdSessionFlapping warning cause=repeated-failures interface=b peer=@.0.2:0",
            "b LsrdCrashLooping critical",
        ],
        command_shows: Some(("LsrdSessionFlapping", "session-down")),
    },
    Case {
        name: "labels", shape: Shape::Row, scraped: 3, act: labels_run_out,
        alerts: &["b LsrdLabelsExhausted critical cause=out-of-labels name=platform"],
        command_shows: Some(("LsrdLabelsExhausted", "1 of the 1 labels of platform are in use")),
    },
    Case {
        name: "hellos", shape: Shape::Row, scraped: 2, act: hellos_are_rejected,
        alerts: &[
            "b LsrdHellosRejected warning cause=hello-rejected interface=c peer=@.0.3:0",
            "b LsrdNoLdpOnLink critical cause=next-hop-not-a-peer fec=@.0.3/32 interface=c",
        ],
        command_shows: Some(("LsrdHellosRejected", "`require-password` is set")),
    },
    Case {
        name: "limit", shape: Shape::Pair, scraped: 2, act: a_limit_is_hit,
        alerts: &["a LsrdLimitHit critical cause=limit name=bindings peer=@.0.2:0"],
        command_shows: Some(("LsrdLimitHit", "`bindings` in [limits]")),
    },
    Case {
        name: "reload", shape: Shape::Pair, scraped: 2, act: a_reload_needs_a_restart,
        alerts: &["a LsrdReloadFailed warning cause=refused"],
        command_shows: Some(("LsrdReloadFailed", "a change to runtime needs a restart")),
    },
    Case {
        name: "ring", shape: Shape::Ring, scraped: 3, act: a_link_of_a_ring_is_taken_down,
        alerts: &[
            "a LsrdSessionDown warning cause=link-down interface=b peer=@.0.2:0",
            "b LsrdSessionDown warning cause=link-down interface=a peer=@.0.1:0",
        ],
        command_shows: Some(("LsrdSessionDown", "bring the interface up")),
    },
    quiet("drained-link", Shape::Ring, 3, a_drained_link_is_taken_down),
    quiet("drained-router", Shape::Ring, 3, a_drained_router_is_shut_down),
    quiet("password", Shape::Pair, 2, a_password_is_changed_three_times),
    quiet("retired", Shape::Row, 2, a_neighbor_is_retired),
    quiet("stray", Shape::Pair, 2, a_stray_hello_arrives),
    quiet("atm", Shape::Pair, 2, an_atm_peer_has_a_neighbor_entry),
    quiet("silent-egress", Shape::Row, 3, an_egress_never_answers_pings),
    quiet("rate-limit", Shape::Row, 3, an_egress_limits_its_answers),
];

const fn quiet(
    name: &'static str,
    shape: Shape,
    scraped: usize,
    act: for<'a> fn(&Scene<'a>) -> Vec<Lsrd<'a>>,
) -> Case {
    Case {
        name,
        shape,
        scraped,
        act,
        alerts: &[],
        command_shows: None,
    }
}

/// Starts the routers over virtual links, on which the software driver forwards. c is the egress of
/// `count` prefixes, which a watches together with c's loopback. In a ring, a has two paths to them.
fn start_forwarding<'a>(scene: &Scene<'a>, count: u8, at_c: &str) -> Vec<Lsrd<'a>> {
    let network = scene.network;
    let start = |router: usize, settings: &str| {
        let mut settings = format!("routing.source = 'static'\n{settings}\n");
        for far in network.neighbors(router) {
            let (name, remote) = (network.hosts[far].name, network.link_address(far, router));
            let local = network.link_address(router, far);
            settings += &format!(
                "[[interface]]\nname = 'to-{name}'
                udp = {{ local = '{local}:6635', remote = '{remote}:6635' }}\n"
            );
        }
        let onward = network.neighbors(router).filter(|&far| far > router);
        let gateways = Vec::from_iter(onward.map(|far| network.link_address(far, router)));
        let loopback = (router != C).then(|| "@.0.3/32".into());
        for prefix in (0..count).map(|it| format!("@.9.{it}/32")).chain(loopback) {
            settings += &format!("[[route]]\nprefix = '{prefix}'\n");
            if router != C {
                settings += &format!("via = {gateways:?}\n");
            }
        }
        network.start_on(router, &[], &settings)
    };
    let watch = "watch = { fecs = ['@.0.3', '@.9.0/24 ge 32'], interval = '1s' }";
    let routers = vec![start(A, watch), start(B, ""), start(C, at_c)];
    await_health(&routers);
    routers
}

fn await_answers(router: &Lsrd) {
    let all_up = |lsps: &Vec<serde_json::Value>| lsps.iter().all(|lsp| lsp["state"] == "up");
    until("answers", || router.show("watched"), all_up);
}

fn a_hop_drops_labelled_packets<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let routers = start_forwarding(scene, 0, "");
    await_answers(&routers[A]);
    let rule = "rule add to @.3.3 ipproto udp dport 6635 blackhole";
    routers[B].host.ip(&scene.network.expand(rule));
    routers
}

fn a_filter_denies_a_loopback<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let routers = scene.network.start_all("policy.advertise = ['any']");
    let loopback = scene.network.expand("@.0.3/32");
    await_count("a's LSP", || routers[A].ingress_ways(&loopback).len(), 1);
    routers[C].change("['any']", &format!("['deny {loopback}', 'any']"));
    routers
}

fn an_interface_name_is_mistyped<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let network = scene.network;
    let a = network.start_on(A, &["bb", "c"], "");
    vec![a, network.start(B, ""), network.start(C, "")]
}

fn a_router_restarts_while_its_peer_is_dead<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let mut routers = scene.network.start_all("");
    routers.truncate(C);
    scene.network.unroute_c();
    routers[B].stop();
    routers[B] = scene.network.start(B, "");
    routers
}

fn a_router_boots_into_isolation<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    scene.network.hosts[B].ip("link set dev a down");
    let interface = "[[interface]]\nname = 'b'\ndescription = 'to Berlin'";
    vec![scene.network.start_on(A, &[], interface)]
}

fn a_daemon_keeps_crashing<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let mut routers = scene.network.start_all("");
    for crashes in 0..3 {
        let seen = format!("changes(process_start_time_seconds{{}}[5m]) >= {crashes}");
        scene.await_series(&seen, if crashes == 0 { 2 } else { 1 });
        routers.truncate(B);
        routers.push(scene.network.start(B, ""));
        await_health(&routers[B..]);
    }
    routers
}

fn labels_run_out<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let start = |router, settings| scene.network.start(router, settings);
    vec![
        start(A, ""),
        start(B, "labels.range = [100, 100]"),
        start(C, ""),
    ]
}

fn neighbor_entry(number: u8, rest: &str) -> String {
    format!("[[neighbor]]\nlsr-id = '@.0.{number}'\n{rest}\n")
}

fn hellos_are_rejected<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let start = |router, settings: &str| scene.network.start(router, settings);
    let entry = |number| neighbor_entry(number, "password = 'one'");
    let strict = format!("discovery.require-password = true\n{}", entry(1));
    vec![start(A, &entry(2)), start(B, &strict), start(C, "")]
}

fn a_limit_is_hit<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let network = scene.network;
    vec![
        network.start(A, "limits.bindings = 1"),
        network.start(B, ""),
    ]
}

fn a_reload_needs_a_restart<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let routers = scene.network.start_all("");
    let file = routers[A].config().replace("shards = 1", "shards = 2");
    routers[A].host.write("lsrd.toml", &file);
    routers[A].try_command("reload").unwrap_err();
    routers
}

fn take_down_link_from_a_to_b(scene: &Scene) {
    scene.network.hosts[A].ip("link set dev b down");
    scene.network.route(A, B, C);
    scene.network.route(B, A, C);
}

fn a_link_of_a_ring_is_taken_down<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let routers = scene.network.start_all(WATCH_LOOPBACKS);
    scene.begin_routine_work();
    take_down_link_from_a_to_b(scene);
    routers
}

/// No IGP listens here, so the command fails although the drain takes effect.
fn drain(router: &Lsrd, command: &str) {
    assert!(
        router
            .try_command(command)
            .unwrap_err()
            .contains("no IGP is listening")
    );
}

fn a_drained_link_is_taken_down<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let routers = scene.network.start_all(WATCH_LOOPBACKS);
    scene.begin_routine_work();
    drain(&routers[A], "drain b");
    take_down_link_from_a_to_b(scene);
    scene.await_series("lsrd_session_up{} == 0", 2);
    await_health(&routers[..B]);
    routers
}

fn a_drained_router_is_shut_down<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let mut routers = scene.network.start_all(WATCH_LOOPBACKS);
    scene.begin_routine_work();
    drain(&routers[C], "drain");
    scene.await_series("lsrd:router_drained{}", 1);
    routers.pop().unwrap().stop();
    scene.network.unroute_c();
    scene.await_series("lsrd_watched_lsp_up{} == 0", 2);
    routers
}

fn a_password_is_changed_three_times<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let start = |own, peer| {
        scene
            .network
            .start(own, &neighbor_entry(peer, "password = 'key0'"))
    };
    let routers = vec![start(A, 2), start(B, 1)];
    await_health(&routers);
    scene.begin_routine_work();
    for number in 0..3 {
        let (old, new) = (format!("key{number}"), format!("key{}", number + 1));
        routers.iter().for_each(|router| router.change(&old, &new));
        // A new password resets no session between two lsrd routers, but it does with others.
        await_health(&routers);
        routers[A].command(&scene.network.expand("clear neighbor @.0.2"));
        await_health(&routers);
    }
    routers
}

fn a_neighbor_is_retired<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let mut routers = scene.network.start_all("");
    scene.begin_routine_work();
    routers.pop().unwrap().stop();
    scene.network.unroute_c();
    routers[B].change("[[interface]]\nname = 'c'\n", "");
    scene.await_series("lsrd_session_up{}", 2);
    routers
}

fn a_stray_hello_arrives<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    /// A link Hello of the LSR 192.0.2.99, with a hold time of 4 s.
    const HELLO: [u8; 26] = [
        0, 1, 0, 22, 192, 0, 2, 99, 0, 0, 1, 0, 0, 12, 0, 0, 0, 1, 4, 0, 0, 4, 0, 4, 0, 0,
    ];
    let routers = scene.network.start_all("");
    scene.begin_routine_work();
    let source = scene.network.expand("@.1.99");
    routers[B]
        .host
        .ip(&format!("address add {source}/24 dev a"));
    let socket = routers[B]
        .host
        .within(|| UdpSocket::bind((source, 0)).unwrap());
    socket.set_multicast_loop_v4(false).unwrap();
    socket.send_to(&HELLO, "224.0.0.2:646").unwrap();
    await_count("a's neighbors", || routers[A].show("neighbors").len(), 2);
    await_count("a's adjacencies", || routers[A].adjacencies().len(), 1);
    scene.await_series("lsrd_session_up{}", 2);
    routers
}

fn an_atm_peer_has_a_neighbor_entry<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let start = |own, name, peer| {
        let atm =
            format!("[[interface]]\nname = '{name}'\natm = {{ vpi = [0, 0], vci = [33, 99] }}");
        scene
            .network
            .start_on(own, &[], &(neighbor_entry(peer, "") + &atm))
    };
    let routers = vec![start(A, "b", 2), start(B, "a", 1)];
    await_health(&routers);
    scene.begin_routine_work();
    routers[A].change("interval = '1s'", "interval = '2s'");
    scene.await_series("lsrd_session_up{} == 1", 2);
    scene.await_series("lsrd_session_up{}", 2);
    routers
}

fn an_egress_never_answers_pings<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let routers = start_forwarding(scene, 0, "ping.respond = false");
    scene.begin_routine_work();
    let told = scene
        .network
        .expand("no router after hop 1 (@.0.2) answers LSP pings");
    let explain = || routers[A].command(&scene.network.expand("explain @.0.3/32"));
    until("a traceroute", explain, |text| text.contains(&told));
    routers
}

fn an_egress_limits_its_answers<'a>(scene: &Scene<'a>) -> Vec<Lsrd<'a>> {
    let routers = start_forwarding(scene, 8, "ping.rate = 1");
    scene.begin_routine_work();
    await_answers(&routers[A]);
    assert!(routers[C].metric("lsrd_echo_requests_dropped_total", "rate") > 0.0);
    let events = routers[A].command("show events");
    assert!(!events.contains("packets-lost"), "{events}");
    routers
}
