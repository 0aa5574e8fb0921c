//! With default settings, lsrd never costs a packet that would have arrived without it.
//!
//! Each seed makes a tree of three or four routers, and fills their tables at random. The routers
//! disagree about which prefixes exist, as they do where routes are summarized or filtered. Some
//! filter reverse paths, and each link has an equal-cost twin without LDP. Every router then sends
//! a probe to every address, with and without lsrd. `LSRD_SEEDS` chooses the seeds.

mod network;
mod probes;

use fastrand::Rng;

use self::network::Network;
use self::probes::Probes;
use super::probe::{imposed, labelled_arrivals};
use crate::harness::{Lsrd, seeds, until};

/// Starts lsrd on each router. In every other network, one of them labels only host routes.
fn start<'a>(network: &'a Network, rng: &mut Rng) -> Vec<Lsrd<'a>> {
    let sparing = rng.usize(..2 * network.hosts.len());
    let start = |(router, host)| {
        let mut settings = format!("transport-address-v6 = '2001:db8::{}'\n", router + 1);
        if router == sparing {
            settings += "policy.allocate = ['0.0.0.0/0 ge 32', '::/0 ge 128']";
        }
        Lsrd::with_driver("linux", host, &network.interfaces(router), &settings)
    };
    network.hosts.iter().enumerate().map(start).collect()
}

/// Waits until every session is up, and the labels that are imposed have stopped changing.
fn await_labels(network: &Network, routers: &[Lsrd]) {
    for (router, lsrd) in routers.iter().enumerate() {
        let expected = network.interfaces(router).len();
        until("sessions", || lsrd.peers(), |peers| peers.len() == expected);
    }
    let (mut last, mut equal_looks) = (Vec::new(), 0);
    let look = || {
        let labels = Vec::from_iter(network.hosts.iter().map(imposed));
        let is_steady = labels == last && labels.iter().any(|routes| !routes.is_empty());
        (last, equal_looks) = (labels, if is_steady { equal_looks + 1 } else { 0 });
        equal_looks
    };
    until("steady labels", look, |&looks| looks >= 3);
}

fn count_labelled(network: &Network) -> u64 {
    let arrivals = network.hosts.iter().enumerate().flat_map(|(router, host)| {
        let interfaces = network.interfaces(router).into_iter();
        interfaces.map(move |interface| labelled_arrivals(host, interface))
    });
    arrivals.sum()
}

/// Checks one table that lsrd finds at its start, and another that it comes to by notices.
fn run(seed: u64) {
    println!("seed {seed}");
    let mut rng = Rng::with_seed(seed);
    let network = Network::new(&mut rng);
    let probes = Probes::new(&network);
    let tables = [(); 2].map(|()| network.random_table(&mut rng));
    let plain = tables.each_ref().map(|table| {
        network.install(table);
        probes.all_that_arrive()
    });

    let routers = start(&network, &mut rng);
    for (table, plain) in tables.iter().zip(plain).rev() {
        network.install(table);
        await_labels(&network, &routers);
        let before = count_labelled(&network);
        let mut missing = plain.clone();
        let still_missing = || {
            missing = &missing - &probes.send();
            missing.clone()
        };
        let what = format!("the probes of seed {seed} to arrive, with the routes {table:?}");
        until(&what, still_missing, |missing| missing.is_empty());
        let labelled = count_labelled(&network) - before;
        println!(
            "{} probes arrived, over {labelled} labelled hops",
            plain.len()
        );
        assert!(labelled > 0, "no probe was labelled");
    }
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn every_probe_that_arrives_without_lsrd_arrives_with_it() {
    seeds(1).for_each(run);
}
