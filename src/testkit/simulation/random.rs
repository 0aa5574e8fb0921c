//! Random networks under random changes. A failure names the seed that replays it:
//! `LSRD_SEEDS=17 cargo test random_networks`, or `LSRD_SEEDS=0..20000` for a range.

use std::time::Duration;

use fastrand::Rng;

use super::checks::Checks;
use super::cold_start::ColdStart;
use super::faults::Faults;
use super::network::Network;
use super::outages::{self, Outages};
use super::packets::Packet;
use super::plan::{Plan, fec, ipv6_fec, name};
use super::pseudowires::Pseudowires;
use super::restart_checks::StaleLabels;
use super::restarts::Restarts;
use crate::testkit::paused_time::simulate;
use crate::testkit::seeds::seeds;
use crate::wire::Prefix;

const FECS: usize = 4;
const ROUNDS: usize = 3;

/// Seeds that once found a bug, and the stacks that they then had.
const REGRESSIONS: &[(Stress, Stack, &[u64])] = &[
    (Stress::Churn, Stack::Ipv4, &[210, 403]),
    (Stress::Faults, Stack::Ipv4, &[24, 27, 90]),
    (Stress::Faults, Stack::BothOverIpv4, &[85, 152]),
    (Stress::Reloads, Stack::BothOverIpv6, &[245, 345]),
    (Stress::Outages, Stack::BothOverIpv4, &[3662]),
    (Stress::Churn, Stack::BothOverIpv6, &[1203]),
];

/// With both families, half of the FECs are IPv6, and most routers are dual-stack.
#[derive(Clone, Copy, PartialEq)]
enum Stack {
    Ipv4,
    BothOverIpv4,
    BothOverIpv6,
    /// IPv4, with pseudowires between some of the routers.
    Pseudowires,
}

fn pick<'a>(random: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[random.usize(..choices.len())]
}

/// Returns the settings, and whether the router merges.
fn random_router(random: &mut Rng, loop_detection: bool) -> (String, bool) {
    let merge = pick(random, &["true", "true", "true", "false", "1", "2"]);
    let merges = merge != "false";
    let mut lines = vec![
        format!("merge = {merge}\nloop-detection = {loop_detection}"),
        pick(
            random,
            &["", "control = 'ordered'", "control = 'independent'"],
        )
        .into(),
        pick(
            random,
            &["", "", "egress = 'explicit-null'", "egress = 'label'"],
        )
        .into(),
        pick(random, &["", "", "", "repair = 'break-before-make'"]).into(),
        pick(random, &["", "", "", "queue-requests = false"]).into(),
    ];
    if merges {
        lines.push(pick(random, &["", "retention = 'conservative'"]).into());
        lines.push(pick(random, &["", "advertisement = 'on-demand'"]).into());
    }
    if random.u8(..4) == 0 {
        lines.push(format!("range = [16, {}]", random.u32(17..28)));
    }
    lines.push(
        pick(
            random,
            &[
                "",
                "",
                "[policy]\nrequest = ['192.0.2.0/24 ge 32', '2001:db8:f::/48 ge 128']",
            ],
        )
        .into(),
    );
    lines.retain(|line| !line.is_empty());
    (lines.join("\n"), merges)
}

fn random_plan(most_routers: usize, random: &mut Rng) -> Plan {
    let (mut plan, count) = (Plan::default(), random.usize(3..=most_routers));
    let (loop_detection, mut merges) = (random.bool(), Vec::new());
    for _ in 0..count {
        let (settings, can_merge) = random_router(random, loop_detection);
        plan.add_router(&settings).shards = random.usize(1..=3);
        merges.push(can_merge);
    }
    // The first links form a tree, so that all routers are connected. Some more links follow.
    for router in (1..count).chain((0..count / 2 + 1).map(|extra| 1 + 2 * extra % (count - 1))) {
        let other = random.usize(..router);
        let on_demand = "advertisement = 'on-demand'";
        let atm = "atm = { vpi = [0, 0], vci = [33, 60] }";
        let frame_relay = "frame-relay = { dlci = [16, 21] }";
        let mut settings = match merges[router] && merges[other] {
            true => pick(random, &["", "", "", "", on_demand, atm]),
            false => pick(random, &[on_demand, on_demand, on_demand, atm, frame_relay]),
        }
        .to_owned();
        // Parallel generic links share a session, and so its mode.
        if let Some(twin) = plan.links.iter().find(|link| link.ends == [other, router]) {
            settings = twin.settings.clone();
        }
        let link = plan.join(other, router, &settings);
        link.cost = random.u32(1..=3);
        link.delay = Duration::from_millis(random.u64(1..=40));
    }
    plan
}

/// Makes some links unsolicited circuits, gives some routers global repair, and pins some LSPs.
fn add_rarer_modes(plan: &mut Plan, stress: Stress, fecs: &[Prefix], random: &mut Rng) {
    // A shortage of labels rightly keeps an LSP down, so outages are measured without one.
    let last = if stress == Stress::Outages {
        999
    } else {
        random.u32(34..40)
    };
    for link in &mut plan.links {
        let merges_all = |end: usize| plan.routers[end].settings.contains("merge = true");
        if link.ends.into_iter().all(merges_all) && random.bool() {
            let atm = format!("atm = {{ vpi = [0, 0], vci = [33, {last}] }}");
            let frame_relay = format!("frame-relay = {{ dlci = [33, {last}] }}");
            let circuits = pick(random, &[&atm, &frame_relay]);
            link.settings = format!("{circuits}\nadvertisement = 'unsolicited'");
        }
    }
    let global_share = random.choice([0.0, 0.5, 1.0]).unwrap();
    for (number, router) in plan.routers.iter_mut().enumerate() {
        if random.f64() < global_share {
            router.settings.insert_str(0, "repair-scope = 'global'\n");
        }
        let pinned = fecs.iter().filter(|_| random.u8(..3) == 0);
        plan.pinned.extend(pinned.map(|&fec| (number, fec)));
    }
}

async fn change(network: &mut Network, fecs: &[Prefix], random: &mut Rng) {
    let (routers, links) = (network.nodes.len(), network.plan.links.len());
    let (router, link, fec) = (
        random.usize(..routers),
        random.usize(..links),
        fecs[random.usize(..FECS)],
    );
    match random.u8(..12) {
        0..=2 => network.want(router, fec, true).await,
        3 => {
            if let Some(&(router, fec)) = random.choice(&network.plan.wanted) {
                network.want(router, fec, false).await;
            }
        }
        4..=6 => network.plan.links[link].cost = random.u32(1..=6),
        7 => drop(network.plan.fecs.insert(fec, router)),
        8 => drop(network.plan.fecs.remove(&fec)),
        9 => network.reset(link),
        _ => network.set_link(link, !network.plan.links[link].up).await,
    }
}

/// Lets a little time pass, often less than a message takes to cross a link.
async fn pause(network: &Network, probed: &[Prefix], random: &mut Rng) {
    let longest = [3, 30, 300][random.usize(..3)];
    let time = Duration::from_millis(random.u64(..longest));
    Packet::send_for(network, time, probed).await;
    Checks(network).labels().await;
    StaleLabels(network).check();
}

/// What happens to a network besides changes to its routes, links and LSPs.
#[derive(Clone, Copy, PartialEq)]
enum Stress {
    Churn,
    Faults,
    Reloads,
    /// Graceful restarts, with a few reloads and panics.
    Restarts,
    /// Links and routes that come and go, and reboots, with a bound on the packets that they cost.
    Outages,
}

/// Gives a router new settings, except for the keys that need a restart.
async fn reload(network: &mut Network, fecs: &[Prefix], random: &mut Rng) {
    let router = random.usize(..network.nodes.len());
    let is_fixed = |line: &&str| {
        ["merge", "range", "loop-detection", "repair-scope"]
            .iter()
            .any(|key| line.starts_with(key))
    };
    if network.nodes[router].is_down {
        return;
    }
    let old = network.plan.routers[router].settings.clone();
    let like = |(_, merges): &(String, bool)| *merges != old.contains("merge = false");
    let (new, _) = std::iter::repeat_with(|| random_router(random, false))
        .find(like)
        .unwrap();
    let lines = old
        .lines()
        .filter(is_fixed)
        .chain(new.lines().filter(|line| !is_fixed(line)));
    let mut settings = Vec::from_iter(lines).join("\n");
    if !settings.contains("[policy]") {
        settings += "\n[policy]";
    }
    for filter in ["allocate", "advertise", "accept"] {
        if random.u8(..4) == 0 {
            settings += &format!(
                "\n{filter} = ['deny {}', 'any']",
                fecs[random.usize(..FECS)]
            );
        }
    }
    network
        .wire()
        .note(format!("-- {} reloads {settings:?}", name(router)));
    network.plan.routers[router].settings = settings;
    let was_dual_stack = network.plan.routers[router].dual_stack;
    if random.u8(..4) < if was_dual_stack { 1 } else { 3 } {
        network.plan.routers[router].dual_stack = !was_dual_stack;
        let mut wire = network.wire();
        wire.note(format!(
            "-- {} is dual-stack: {}",
            name(router),
            !was_dual_stack
        ));
        wire.set_dual_stack(router, !was_dual_stack);
    }
    network.reload(router).await;
}

fn plan_for(stress: Stress, stack: Stack, random: &mut Rng) -> (Plan, [Prefix; FECS]) {
    let with_faults = stress == Stress::Faults;
    // In a small network, more of the outages hit an LSP.
    let most_routers = if stress == Stress::Outages { 7 } else { 12 };
    let mut plan = random_plan(most_routers, random);
    for router in plan.routers.iter_mut().filter(|_| with_faults) {
        router.settings += "\n[discovery]\naccept-targeted = ['any']";
    }
    let mut fecs: [Prefix; FECS] = std::array::from_fn(fec);
    plan.over_ipv6 = stack == Stack::BothOverIpv6;
    if let Stack::BothOverIpv4 | Stack::BothOverIpv6 = stack {
        fecs[FECS / 2..].copy_from_slice(&[0, 1].map(ipv6_fec));
        for router in &mut plan.routers {
            router.dual_stack = random.u8(..4) > 0;
        }
    }
    let with_restarts = stress == Stress::Restarts;
    for router in plan.routers.iter_mut().filter(|_| with_restarts) {
        router.preserves = random.u8(..4) > 0;
        // A small range makes the router reuse labels.
        if random.bool() && !router.settings.contains("range") {
            let range = format!("range = [16, {}]\n", random.u32(17..21));
            router.settings.insert_str(0, &range);
        }
    }
    if stress == Stress::Outages {
        outages::adapt(&mut plan, random);
    }
    (plan, fecs)
}

async fn run(seed: u64, stress: Stress, stack: Stack, has_rarer_modes: bool) {
    let (with_faults, with_restarts) = (stress == Stress::Faults, stress == Stress::Restarts);
    fastrand::seed(seed);
    let random = &mut Rng::with_seed(seed);
    let (mut plan, fecs) = plan_for(stress, stack, random);
    if has_rarer_modes {
        add_rarer_modes(&mut plan, stress, &fecs, random);
    }
    if stress == Stress::Outages {
        return Outages::run(plan, &fecs, random).await;
    }
    let mut network = Network::start(plan);
    let pseudowires = match stack {
        Stack::Pseudowires => Pseudowires::add(&mut network, random).await,
        _ => Pseudowires::default(),
    };
    let mut faults = with_faults.then(|| Faults::new(&network));
    let mut routers: Vec<usize> = (0..network.nodes.len()).collect();
    for fec in fecs {
        network.plan.fecs.insert(fec, random.usize(..routers.len()));
        network.want(random.usize(..routers.len()), fec, true).await;
    }
    // A driver that refuses removals, a half-open session or a router that is down for longer than
    // it asked keeps labels that have been given again. No protocol can prevent that.
    let probed = if with_faults || with_restarts {
        &[]
    } else {
        &fecs[..]
    };
    for _ in 0..ROUNDS {
        for _ in 0..random.usize(1..12) {
            if let Some(faults) = &mut faults {
                faults.inject(&mut network, random).await;
            }
            if with_restarts {
                Restarts(&mut network).at_random(random).await;
            }
            if stress == Stress::Reloads || with_restarts && random.u8(..8) == 0 {
                reload(&mut network, &fecs, random).await;
            }
            change(&mut network, &fecs, random).await;
            pseudowires.change(&mut network, random).await;
            // Routers hear of a change at different times, and meanwhile routes may loop.
            random.shuffle(&mut routers);
            for &router in &routers[..random.usize(..=routers.len())] {
                network.route(router).await;
            }
            pause(&network, probed, random).await;
            if !probed.is_empty() {
                pseudowires.check_customers_apart(&network);
            }
        }
        network.route_all().await;
        if let Some(faults) = &mut faults {
            faults.clear(&network);
            network.settle().await;
        }
        if with_restarts {
            Restarts(&mut network).start_all().await;
            StaleLabels(&network).outlast_restarts().await;
        }
        network.settle().await;
        Checks(&network).settled().await;
        pseudowires.check_settled(&network).await;
    }
    if with_restarts {
        Restarts(&mut network).check_unnoticed(random).await;
        network.settle().await;
        Checks(&network).settled().await;
    }
    ColdStart(&network).compare().await;
    network.settle().await;
    tear_down(&mut network, &fecs).await;
}

async fn tear_down(network: &mut Network, fecs: &[Prefix]) {
    for (router, ..) in std::mem::take(&mut network.plan.pseudowires).into_keys() {
        network.reload(router).await;
    }
    for (router, fec) in network.plan.wanted.clone() {
        network.want(router, fec, false).await;
    }
    network.plan.fecs.clear();
    network.route_all().await;
    network.settle().await;
    Checks(network).settled().await;
    Checks(network).forgotten(fecs.iter().copied()).await;
    for link in 0..network.plan.links.len() {
        network.set_link(link, false).await;
    }
    StaleLabels(network).outlast_restarts().await;
    network.settle().await;
    Checks(network).empty().await;
}

fn run_all(
    seeds: impl IntoIterator<Item = u64>,
    stress: Stress,
    kind: impl Fn(u64) -> (Stack, bool),
) {
    let fails = |&seed: &u64| {
        let (stack, has_rarer_modes) = kind(seed);
        let run = || simulate(run(seed, stress, stack, has_rarer_modes));
        let failed = std::panic::catch_unwind(run).is_err();
        failed.then(|| println!("seed {seed} failed")).is_some()
    };
    let failed: Vec<u64> = seeds.into_iter().filter(fails).take(20).collect();
    assert!(
        failed.is_empty(),
        "replay each of {failed:?} with LSRD_SEEDS"
    );
}

/// Returns the seed's stack, and whether its network has the rarer modes.
fn alternate(seed: u64) -> (Stack, bool) {
    let stack = [Stack::BothOverIpv4, Stack::BothOverIpv6][seed as usize % 2];
    (stack, matches!(seed % 4, 1 | 2))
}

#[test]
fn random_networks() {
    run_all(seeds(2, 80), Stress::Churn, alternate);
}

#[test]
fn random_networks_with_faults() {
    run_all(seeds(1, 80), Stress::Faults, alternate);
}

#[test]
fn random_networks_with_reloads() {
    run_all(seeds(1, 80), Stress::Reloads, alternate);
}

#[test]
fn random_networks_with_restarts() {
    run_all(seeds(1, 8), Stress::Restarts, alternate);
}

#[test]
fn random_networks_with_outages() {
    run_all(seeds(2, 80), Stress::Outages, alternate);
}

#[test]
fn random_networks_with_pseudowires() {
    for stress in [Stress::Reloads, Stress::Faults] {
        run_all(seeds(1, 24), stress, |_| (Stack::Pseudowires, false));
    }
    run_all(seeds(0, 4), Stress::Restarts, |_| {
        (Stack::Pseudowires, false)
    });
}

/// `cargo test` runs only the first line of `REGRESSIONS`.
#[test]
fn seeds_that_found_faults() {
    let lines = seeds(1, REGRESSIONS.len() as u64).filter_map(|it| REGRESSIONS.get(it as usize));
    for &(stress, stack, seeds) in lines {
        run_all(seeds.iter().copied(), stress, |_| (stack, false));
    }
}
