//! Networks that are hard to draw, on a laptop and on a phone.

use serde_json::json;

use super::{LAPTOP, ON_PATH, PHONE, assert_readable, check_screens, start_lab};
use crate::harness::{Browser, until, until_equal};

/// The longest name that a lab allows.
const LONG_NAME: &str = "leaf6-frankfurt-hall-b.rack-0042";
/// The chosen LSP's routers, arrows and labels, and the start of its line in the list.
const CHOSEN: [&str; 4] = [
    ".on-path rect",
    ".arrow.hop",
    ".tag.hop",
    "#lsps [aria-current=true] p:first-child span:first-child",
];

fn numbered(stem: &str, count: usize) -> Vec<String> {
    Vec::from_iter((1..=count).map(|number| format!("{stem}{number}")))
}

/// A lab's file. `cost` is given the places of two routers, and says whether they are linked.
fn network(routers: &[String], cost: impl Fn(usize, usize) -> Option<usize>) -> String {
    let pairs = (0..routers.len()).flat_map(|far| (0..far).map(move |near| (near, far)));
    let links = pairs.filter_map(|(near, far)| {
        let (cost, ends) = (cost(near, far)?, [&routers[near], &routers[far]]);
        Some(format!("[[link]]\nbetween = {ends:?}\ncost = {cost}\n"))
    });
    format!("router = {routers:?}\n{}", String::from_iter(links))
}

/// How many routers have their name drawn.
fn named(browser: &Browser) -> usize {
    browser.texts(".router:has(.name)").len()
}

/// Opens an LSP of `hops` hops, and checks it on both screens, at every zoom.
#[track_caller]
fn check(browser: &Browser, name: &str, url: &str, routers: usize, hops: usize) {
    browser.open(url);
    browser.counts(".arrow.hop", hops);
    check_screens(browser, name, &CHOSEN);
    // A laptop has room for every name and label.
    assert_eq!(named(browser), routers);
    browser.counts(".tag.hop", hops);
    for (_, width, height) in [PHONE, LAPTOP] {
        browser.resize(width, height);
        browser.click("#zoom-all");
        assert_readable(browser, &[".router rect"]);
        let zoom_in = || {
            browser.click("#zoom-in");
            assert_readable(browser, &[]);
            [".router .id", ".tag.hop"].map(|part| browser.texts(part).len())
        };
        until_equal("the IDs and labels", zoom_in, [routers, hops]);
        browser.click("#zoom-path");
        assert_readable(browser, &CHOSEN);
    }
}

#[test]
#[ignore = "needs Chromium: use tests/system/run"]
fn a_fabric_and_a_mesh_are_readable_and_can_be_zoomed_and_panned() {
    let browser = Browser::start();
    let routers = numbered("router-", 8);
    let (mesh, url) = start_lab(&network(&routers, |near, far| Some(10 + near + far)));
    check(&browser, "mesh", &format!("{url}#fec=192.0.2.5/32"), 8, 1);
    // The LSP's label stands in place of one cost.
    browser.counts(".tag.cost", 27);
    drop(mesh);

    let routers = [
        numbered("spine", 2),
        numbered("leaf", 5),
        vec![LONG_NAME.into()],
    ]
    .concat();
    let joins_tiers = |near, far| (near < 2 && far >= 2).then_some(10);
    let (_fabric, url) = start_lab(&network(&routers, joins_tiers));
    let url = format!("{url}#fec=192.0.2.8/32&from=leaf1");
    check(&browser, "fabric", &url, 8, 4);
    let on_path = browser.texts(ON_PATH).concat();
    assert_eq!(on_path, format!("spine1spine2leaf1{LONG_NAME}"));

    let spine = |number| browser.middle_of(&format!(".router[data-key=spine{number}] rect"));
    let apart = || spine(2)[0] - spine(1)[0];
    let before = apart();
    browser.wheel(spine(1), -400);
    until("the wheel to zoom", apart, |&now| now > 2.0 * before);
    // A drag that begins on a router pans, and does not open that router's page.
    let [x, y] = spine(1);
    browser.drag([x, y], [x - 60.0, y + 40.0]);
    let has_followed =
        |&[now_x, now_y]: &[f64; 2]| (x - now_x - 60.0).hypot(now_y - y - 40.0) < 2.0;
    until("the drag to pan", || spine(1), has_followed);
    assert_eq!(browser.run("return location.href", &[]), json!(url));
    browser.click("#zoom-all");
    until_equal("the first zoom", apart, before);
    browser.pinch(browser.middle_of("#topology"), 40.0, 120.0);
    until("the pinch to zoom", apart, |&now| now > 2.0 * before);
}

#[test]
#[ignore = "needs Chromium: use tests/system/run"]
fn forty_routers_are_readable_in_a_ring_and_dual_homed() {
    let browser = Browser::start();
    // Only one FEC gets LSPs, since the lab would take long to send packets through 1,560.
    let only = |fec| format!("labels.advertisement = 'on-demand'\npolicy.request = ['{fec}']\n");
    let is_next = |near, far| matches!(far - near, 1 | 39).then_some(10);
    let fec = "192.0.2.21/32";
    let (ring, url) = start_lab(&(only(fec) + &network(&numbered("r", 40), is_next)));
    let url = format!("{url}#fec={fec}&from=r1");
    check(&browser, "ring", &url, 40, 20);
    drop(ring);

    let routers = [numbered("core", 2), numbered("edge", 38)].concat();
    let has_core = |near, _| (near < 2).then_some(10);
    let fec = "192.0.2.10/32";
    let (_lab, url) = start_lab(&(only(fec) + &network(&routers, has_core)));
    let url = format!("{url}#fec={fec}&from=edge30");
    check(&browser, "dual-homed", &url, 40, 2);
    browser.resize(PHONE.1, PHONE.2);
    browser.counts(ON_PATH, 3);
    browser.counts(".tag.hop", 2);
}
