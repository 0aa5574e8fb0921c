//! The route reader catches up with a large table that never stops changing.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::harness::{Host, Lsrd, until, until_equal};
use crate::support::wait::PATIENCE;

const DOOMED: u32 = 6_000;
const LASTING: u32 = 1_000;
/// This many notices overflow the reader's socket.
const FLOOD: u32 = 60_000;
const PACE: Duration = Duration::from_millis(50);

/// Blackholes give no FECs, so the number of FECs stays exact while they come and go.
fn churn(host: &Host, is_over: &AtomicBool) {
    let began = Instant::now();
    while !is_over.load(Ordering::Relaxed) && began.elapsed() < 4 * PATIENCE {
        let prefixes =
            (0..10).flat_map(|n| [format!("2001:db8:1:{n:x}::/64"), format!("10.4.{n}.0/24")]);
        let edits = Vec::from_iter(prefixes);
        let commands = ["add blackhole", "replace prohibit", "delete prohibit"]
            .into_iter()
            .flat_map(|verb| {
                edits
                    .iter()
                    .map(move |prefix| format!("route {verb} {prefix}"))
            });
        let others = [
            "address add 10.3.0.1/24 dev c",
            "address delete 10.3.0.1/24 dev c",
        ];
        assert_eq!(host.ip_batch(commands.chain(others.map(String::from))), "");
        std::thread::sleep(PACE);
    }
}

/// Ends the churn even if the test fails.
struct EndOnDrop<'a>(&'a AtomicBool);

impl Drop for EndOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn lost_notices_leave_no_stale_fec_and_dumps_end_while_the_churn_goes_on() {
    let host = Host::new("hub", "10.0.0.1");
    host.stub("a", "fe80::2/64");
    host.stub("b", "10.2.0.1/24");
    // An address on a link that is down is no FEC either.
    host.ip("link add name c type veth peer name c-end");
    // Every seventh prefix lasts, so that each gap in a dump holds both kinds.
    let ipv6 = |n: u32| {
        let link = if n.is_multiple_of(7) { "b" } else { "a" };
        let prefix = format!("2001:db8:2:{n:x}::/64");
        format!("route add {prefix} via fe80::1 dev {link}")
    };
    let ipv6 = (0..DOOMED + LASTING).map(ipv6);
    let ipv4 = |n| format!("route add 10.5.{}.{} via 10.2.0.2", n / 256, n % 256);
    assert_eq!(host.ip_batch(ipv6.chain((0..LASTING).map(ipv4))), "");

    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let churn = scope.spawn(|| churn(&host, &is_over));
        let _end = EndOnDrop(&is_over);
        let lsrd = Lsrd::start(&host, &[], "transport-address-v6 = '2001:db8::1'");
        let fecs = || lsrd.metric("lsrd_fecs", "") as u32;
        let settles = |after: usize| {
            let is_complete = |dumps: &Vec<bool>| dumps.len() > after && dumps[dumps.len() - 1];
            until("a complete dump", || lsrd.dumps(), is_complete).len()
        };
        // These are two addresses and a subnet.
        let own = 3;
        let at_start = settles(0);
        until_equal("the FECs", fecs, own + DOOMED + 2 * LASTING);

        lsrd.paused(|| {
            let flood = (0..FLOOD)
                .map(|n| format!("route replace blackhole 10.6.0.0/24 mtu {}", 1000 + n % 2));
            assert_eq!(host.ip_batch(flood), "");
            host.ip("link set dev a down");
        });
        let in_all = settles(at_start);
        until_equal("the FECs", fecs, own + 2 * LASTING);
        assert!(!churn.is_finished());
        assert!(in_all <= 20, "{:?}", lsrd.dumps());
    });
}
