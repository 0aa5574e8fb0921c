//! The switch's record of pseudowires, over a driver that only notes what it is given.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::Duration;

use super::table::SERVICES_PER_CALL;
use super::*;
use crate::config::Config;
use crate::net::NextHop;
use crate::switch::{Entry, Forwarding, LabelSpaces, LocalLabel, VcTable};
use crate::telemetry::Metrics;
use crate::wire::Prefix;

const CONFIG: &str = "router-id = '192.0.2.1'
    labels.range = [16, 16]
    timers.keepalive = '30s'
    pseudowire = [{ name = 'blue', peer = '192.0.2.2', id = 1 }]";
const KEY: PwKey = PwKey {
    peer: Ipv4Addr::new(192, 0, 2, 2),
    id: 1,
};

#[derive(Default)]
struct Noting {
    written: Vec<PseudowireLabels>,
    refuses: bool,
    events: Vec<DriverEvent>,
}

impl PseudowireDriver for Noting {
    fn configure(&mut self, _: &Services) {}

    fn write(&mut self, _: &Service, labels: &[PseudowireLabels]) -> ServiceFaults {
        self.written.extend(labels);
        let refusal = self
            .refuses
            .then(|| (KEY, DriverFault::Refused("no".into())));
        ServiceFaults {
            attachment: None,
            driver: Vec::from_iter(refusal),
        }
    }

    fn poll_events(&mut self, _: &mut Context<'_>) -> Vec<DriverEvent> {
        std::mem::take(&mut self.events)
    }
}

fn start() -> (Pseudowires, LabelSpaces, Noting) {
    start_with(CONFIG)
}

/// Starts with pseudowires whose IDs are 1 to `count`, and writes them.
fn start_many(count: usize) -> (Pseudowires, Noting) {
    let section = |id| format!("[[pseudowire]]\nname = 'pw{id}'\npeer = '192.0.2.2'\nid = {id}\n");
    let sections = String::from_iter((1..=count).map(section));
    let (mut pseudowires, _, mut driver) =
        start_with(&format!("router-id = '192.0.2.1'\n{sections}"));
    (0..count).for_each(|_| drop(poll(&mut pseudowires, &mut driver)));
    assert_eq!(std::mem::take(&mut driver.written).len(), count);
    (pseudowires, driver)
}

fn start_with(config: &str) -> (Pseudowires, LabelSpaces, Noting) {
    let config = Config::parse(config, "test").unwrap();
    let spaces = LabelSpaces::new(&config, &Metrics::default());
    let mut pseudowires = Pseudowires::new(spaces.clone());
    pseudowires.configure(&config, &VcTable::default());
    (pseudowires, spaces, Noting::default())
}

async fn wait(seconds: u64, pseudowires: &mut Pseudowires, driver: &mut Noting) {
    tokio::time::advance(Duration::from_secs(seconds)).await;
    poll(pseudowires, driver);
}

fn poll(pseudowires: &mut Pseudowires, driver: &mut Noting) -> Vec<LocalLabel> {
    pseudowires.poll(driver, &mut Context::from_waker(Waker::noop()))
}

fn connect(local: Option<Label>, remote: Option<Label>) -> Operation {
    connect_key(KEY, local, remote)
}

fn connect_key(key: PwKey, local: Option<Label>, remote: Option<Label>) -> Operation {
    let control_word = false;
    PseudowireOperation::Connect(
        key,
        PseudowireLabels {
            local,
            remote,
            control_word,
        },
    )
    .into()
}

fn lsp(label: Option<u32>) -> Operation {
    let next_hop = Arc::new(NextHop {
        interface: "east".into(),
        index: None,
        gateway: None,
    });
    let to = label
        .and_then(Label::generic)
        .map(|label| Forwarding::via(next_hop, label));
    Operation::Connect(Entry {
        fec: Prefix::host(KEY.peer.into()),
        from: None,
        to: to.unwrap_or_default(),
    })
}

#[test]
fn frames_are_sent_only_with_an_lsp_and_a_reroute_rewrites_no_pseudowire() {
    let (mut pseudowires, _, mut driver) = start();
    let (local, remote) = (Label::generic(16), Label::generic(99));
    for operation in [
        connect(local, remote),
        lsp(Some(100)),
        lsp(Some(200)),
        lsp(None),
    ] {
        assert!(pseudowires.apply(&[operation], &mut driver).is_ready());
        poll(&mut pseudowires, &mut driver);
    }
    let written = Vec::from_iter(driver.written.iter().map(|it| (it.local, it.remote)));
    assert_eq!(written, [(local, None), (local, remote), (local, None)]);
}

#[tokio::test(start_paused = true)]
async fn a_former_label_is_not_given_out_while_the_peer_may_still_send_it() {
    let (mut pseudowires, spaces, mut driver) = start();
    let take = || spaces.allocator().take(0, |_| false);
    let label = take().unwrap();
    let operations = [connect(Some(label), None), connect(None, None)];
    assert!(pseudowires.apply(&operations, &mut driver).is_ready());
    spaces.free(vec![LocalLabel { space: 0, label }]);
    wait(29, &mut pseudowires, &mut driver).await;
    assert_eq!(take(), None);
    wait(1, &mut pseudowires, &mut driver).await;
    assert_eq!(take(), Some(label));
}

#[tokio::test(start_paused = true)]
async fn a_refused_pseudowire_is_written_again_until_it_is_accepted() {
    let (mut pseudowires, _, mut driver) = start();
    let mut counts = Vec::new();
    for (seconds, refuses) in [(0, true), (4, true), (1, true), (5, false), (60, false)] {
        driver.refuses = refuses;
        wait(seconds, &mut pseudowires, &mut driver).await;
        counts.push(driver.written.len());
    }
    assert_eq!(counts, [1, 1, 2, 3, 3]);
}

#[test]
fn a_commit_of_many_pseudowires_is_written_in_parts_and_is_ready_after_the_last() {
    let count = 2 * SERVICES_PER_CALL + 1;
    let (mut pseudowires, mut driver) = start_many(count);
    let ids = 1..=u32::try_from(count).unwrap();
    let label = |id| Label::generic(100 + id);
    let connect = |id| connect_key(PwKey { id, ..KEY }, label(id), None);
    let operations = Vec::from_iter(ids.clone().map(connect));
    for _ in 0..2 {
        let calls = [(); 3].map(|()| {
            let is_ready = pseudowires.apply(&operations, &mut driver).is_ready();
            (is_ready, driver.written.len())
        });
        let [one, two] = [SERVICES_PER_CALL, 2 * SERVICES_PER_CALL];
        assert_eq!(calls, [(false, one), (false, two), (true, count)]);
        let mut written = Vec::from_iter(driver.written.drain(..).map(|it| it.local));
        written.sort();
        assert_eq!(written, Vec::from_iter(ids.clone().map(label)));
    }
}

#[test]
fn many_pseudowires_delay_no_change_of_their_lsp_and_hold_its_former_label() {
    let (mut pseudowires, mut driver) = start_many(SERVICES_PER_CALL + 1);
    assert!(pseudowires.apply(&[lsp(Some(100))], &mut driver).is_ready());
    assert_eq!(driver.written.len(), 0);
    let label = Label::generic(16).unwrap();
    driver.events.push(DriverEvent::Freed(label));
    let calls = [(); 2].map(|()| (poll(&mut pseudowires, &mut driver), driver.written.len()));
    let freed = vec![LocalLabel { space: 0, label }];
    assert_eq!(
        calls,
        [(vec![], SERVICES_PER_CALL), (freed, SERVICES_PER_CALL + 1)]
    );
}
