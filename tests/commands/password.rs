//! Changing a password on connections that the kernel signs.

use serde_json::json;

use crate::support::{Pair, assert_has, finish, json, lsrd, wait_until};

fn settings(password: &str) -> String {
    format!("listen = 'off'\n[discovery]\npassword = '{password}'")
}

#[test]
fn a_session_moves_to_a_new_password_without_a_reset() {
    let pair = Pair::new();
    let _daemons = [1, 2].map(|own| pair.start(own, &settings("old")));
    pair.await_label();
    let tell = |own, words: &[&str]| finish(lsrd(words).arg("--socket").arg(pair.socket(own)));
    let reload = |own| {
        pair.command(own, &settings("new"));
        tell(own, &["reload"]).succeeded()
    };
    let await_sessions = |has_old_password: [bool; 2], flaps: u64| {
        wait_until("the sessions are as expected", || {
            [1, 2]
                .into_iter()
                .zip(has_old_password)
                .all(|(own, is_old)| {
                    let peer = &json(&pair.socket(own), &["neighbors"])[0];
                    let seen = json!([peer["state"], peer["flaps"], peer["has_old_password"]]);
                    seen == json!(["operational", flaps, is_old])
                })
        });
    };
    let pass_a_label = |prefix| {
        tell(1, &["route", "add", prefix]).succeeded();
        wait_until("the label arrives", || {
            json(&pair.socket(2), &["bindings", prefix])[0]["remote"][0].is_object()
        });
    };

    assert_has(
        &reload(1),
        "Reset no session.\nKeeping the old password on 1 session",
    );
    pass_a_label("203.0.113.1/32");
    await_sessions([true, false], 0);
    reload(2);
    await_sessions([false, false], 0);
    pass_a_label("203.0.113.2/32");

    tell(1, &["clear", "neighbor", "192.0.2.2"]).succeeded();
    await_sessions([false, false], 1);
}
