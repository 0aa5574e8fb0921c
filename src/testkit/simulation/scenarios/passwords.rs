//! Changing the password of a whole network, one router after another.

use std::time::Duration;

use tokio::time::sleep;

use super::{A, B, C, routed};
use crate::peer::State;
use crate::testkit::paused_time::simulate;
use crate::testkit::simulation::checks::Checks;
use crate::testkit::simulation::network::Network;
use crate::testkit::simulation::plan::Plan;

fn settings(password: &str) -> String {
    format!("[discovery]\npassword = '{password}'")
}

/// Reloads a router, and lets many KeepAlive times pass.
async fn change(network: &mut Network, router: usize, password: &str) {
    network.plan.routers[router].settings = settings(password);
    let (handle, config) = (&network.nodes[router].handle, network.plan.config(router));
    assert!(
        handle
            .reconfigure(config, false)
            .await
            .unwrap()
            .resets
            .is_empty()
    );
    sleep(Duration::from_secs(400)).await;
}

/// Whether each session still has the old password: at A, twice at B, and at C.
#[track_caller]
fn assert_old_passwords(network: &Network, expected: [bool; 4]) {
    let views = Vec::from_iter(network.nodes.iter().flat_map(|it| it.handle.neighbors()));
    assert!((views.iter()).all(|it| it.state == State::Operational && it.flaps == 0));
    assert_eq!(
        Vec::from_iter(views.iter().map(|it| it.has_old_password)),
        expected
    );
}

#[test]
fn sessions_stay_up_and_each_moves_once_both_ends_agree() {
    simulate(async {
        let mut network = routed(Plan::row(3, &settings("old")), C).await;
        network.settle().await;
        change(&mut network, B, "new").await;
        assert_old_passwords(&network, [false, true, true, false]);
        change(&mut network, A, "new").await;
        assert_old_passwords(&network, [false, false, true, false]);
        change(&mut network, C, "mistyped").await;
        assert_old_passwords(&network, [false, false, true, true]);
        change(&mut network, C, "old").await;
        assert_old_passwords(&network, [false, false, true, false]);
        change(&mut network, C, "new").await;
        assert_old_passwords(&network, [false; 4]);

        // The listeners have the new key too.
        (0..2).for_each(|link| network.reset(link));
        network.settle().await;
        Checks(&network).settled().await;
    });
}
