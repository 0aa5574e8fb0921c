//! An on-demand LSP moves to another path under a steady stream of packets.
//!
//! ```text
//!                  ┌── upper ──┐
//! head ─── fork ───┤           ├─── tail
//!  │               └── lower ──┘     │
//!  └───────── replies, as IP ────────┘
//! ```
//!
//! Both `head` and `fork` send, so `fork` repairs as a transit LSR and as an ingress.

use super::probe::{imposed, labelled_arrivals, switched};
use super::stream::Stream;
use crate::harness::{Host, Lsrd, join, link, until_equal};

const TARGET: &str = "198.51.100.1";

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn make_before_break_loses_no_packet() {
    let head = Host::new("head", "10.0.0.1");
    let fork = Host::new("fork", "10.0.0.2");
    let upper = Host::new("upper", "10.0.0.3");
    let lower = Host::new("lower", "10.0.0.4");
    let tail = Host::new("tail", "10.0.0.5");
    let links = [
        (&head, &fork),
        (&fork, &upper),
        (&fork, &lower),
        (&upper, &tail),
        (&lower, &tail),
    ];
    for (subnet, (a, b)) in (1..).zip(links) {
        let (near, far) = (format!("10.{subnet}.0.1"), format!("10.{subnet}.0.2"));
        join((a, &near), (b, &far));
    }
    link((&tail, "10.6.0.1/24"), (&head, "10.6.0.2/24"));
    tail.ip("route add 10.0.0.0/30 via 10.6.0.2");
    head.sysctl("ipv4/ip_forward", 1);
    for host in [&fork, &upper, &lower] {
        host.sysctl("ipv4/ip_forward", 0);
    }
    tail.ip(&format!("address add {TARGET}/32 dev lo"));
    let route = |host: &Host, via| host.ip(&format!("route replace {TARGET} via {via}"));
    route(&head, "10.1.0.2");
    route(&fork, "10.2.0.2");
    route(&upper, "10.4.0.2");

    let transit = "labels.advertisement = 'on-demand'
        labels.retention = 'conservative'
        labels.repair = 'make-before-break'
        labels.queue-requests = true
        timers.repair-deadline = '300s'";
    let ingress = &format!("{transit}\n[[lsp]]\nfec = '{TARGET}/32'");
    let _tail = Lsrd::with_driver("linux", &tail, &["upper", "lower"], transit);
    let uppers = Lsrd::with_driver("linux", &upper, &["fork", "tail"], transit);
    let lowers = Lsrd::with_driver("linux", &lower, &["fork", "tail"], transit);
    let _fork = Lsrd::with_driver("linux", &fork, &["head", "upper", "lower"], ingress);
    let _head = Lsrd::with_driver("linux", &head, &["fork"], ingress);
    let streams = [&head, &fork].map(|host| Stream::start(host, host.address, TARGET));
    let flow_without_loss = || streams.iter().for_each(Stream::flows_without_loss);
    flow_without_loss();

    let fec = format!("{TARGET}/32");
    for (old, new, to_new, onward) in [
        (&uppers, &lowers, "10.3.0.2", "10.5.0.2"),
        (&lowers, &uppers, "10.2.0.2", "10.4.0.2"),
    ] {
        // The new next hop has no route yet and holds the request, so packets are sure to be sent
        // in the middle of the repair.
        route(&fork, to_new);
        until_equal("a held request", || new.knows(&fec), true);
        let before = labelled_arrivals(new.host, "fork");
        flow_without_loss();
        assert_eq!(labelled_arrivals(new.host, "fork"), before);

        route(new.host, onward);
        let left = || (imposed(old.host), switched(old.host));
        until_equal("the old path's entries", left, <(_, _)>::default());
        old.host.ip(&format!("route delete {TARGET}"));
        until_equal("a trace on the old path", || old.knows(&fec), false);
        flow_without_loss();
        assert!(labelled_arrivals(new.host, "fork") > before);
    }
}
