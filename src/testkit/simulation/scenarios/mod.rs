//! Small networks, each made to show one thing. Routers are A, B, C and so on.

mod capabilities;
mod conversations;
mod explanations;
mod graceful;
mod loss_monitor;
mod passwords;
mod pseudowires;
mod refusals;
mod reloads;
mod supervision;

use super::network::Network;
use super::plan::{Plan, fec};

const A: usize = 0;
const B: usize = 1;
const C: usize = 2;
const D: usize = 3;
const E: usize = 4;

/// A settled network in which FEC 1 has just appeared behind `egress`.
async fn routed(plan: Plan, egress: usize) -> Network {
    let mut network = Network::start(plan);
    network.conversation(fec(1)).await;
    network.plan.fecs.insert(fec(1), egress);
    network.route_all().await;
    network
}
