//! Discovery's answers to `show discovery` and `show interfaces`.

use actix::{Context, Handler};
use tokio::time::Instant;

use super::channel::{Channel, Role};
use super::{Discovery, Timer};
use crate::peer::{AdjacencyView, InterfaceState, InterfaceView};
use crate::wire::{LabelKind, LabelSet};

/// Sorted by peer, then links before targets.
#[derive(actix::Message)]
#[rtype(result = "Vec<AdjacencyView>")]
pub struct ListAdjacencies;

/// Sorted by name.
#[derive(actix::Message)]
#[rtype(result = "Vec<InterfaceView>")]
pub struct ListInterfaces;

impl Handler<ListAdjacencies> for Discovery {
    type Result = Vec<AdjacencyView>;

    fn handle(&mut self, _: ListAdjacencies, _: &mut Context<Self>) -> Self::Result {
        let mut views = Vec::new();
        for (&id, channel) in &self.channels {
            for (&peer, adjacency) in &channel.adjacencies {
                let expiry = self.timers.get(Timer::Hold(id, peer));
                views.push(AdjacencyView {
                    peer,
                    interface: (channel.role == Role::Link).then(|| channel.name.to_string()),
                    source: adjacency.source,
                    transport_address: adjacency.transport_address,
                    hold_seconds: adjacency.hold_time.map(|hold| hold.as_secs()),
                    expires_in_seconds: expiry.map(|time| (time - Instant::now()).as_secs()),
                    uptime_seconds: adjacency.since.elapsed().as_secs(),
                });
            }
        }
        views.sort_by_key(|view| view.peer);
        views
    }
}

impl Handler<ListInterfaces> for Discovery {
    type Result = Vec<InterfaceView>;

    fn handle(&mut self, _: ListInterfaces, _: &mut Context<Self>) -> Self::Result {
        let present = self.interfaces.as_deref().unwrap_or_default();
        let configured = self.config.interfaces.iter();
        let views = configured.filter_map(|configured| {
            let channels = || {
                self.link_ids(&configured.name)
                    .filter_map(|id| self.channels.get(&id))
            };
            let interface = present.iter().find(|found| found.name == configured.name);
            let state = match interface {
                None => InterfaceState::Absent,
                Some(interface) if interface.up => InterfaceState::Up,
                Some(_) => InterfaceState::Down,
            };
            let error = |channel: &Channel| match (state, channel.path) {
                (InterfaceState::Up, None) => Some("it has no IPv6 link-local address".into()),
                _ => channel.error.clone(),
            };
            Some(InterfaceView {
                name: configured.name.to_string(),
                state,
                address_families: configured.families.iter().collect(),
                addresses: interface
                    .map(|found| found.addresses.clone())
                    .unwrap_or_default(),
                space: configured.space,
                labels: (configured.circuits.as_ref()).map_or(LabelKind::Generic, LabelSet::kind),
                advertisement: configured.advertisement,
                hello_interval_seconds: channels().map(Channel::interval).min()?.as_secs_f64(),
                hello_hold_seconds: configured.hello_hold.as_secs(),
                adjacencies: channels().map(|channel| channel.adjacencies.len()).sum(),
                hellos_rejected: self.rejections.of(&configured.name),
                error: channels().find_map(error),
            })
        });
        let mut views: Vec<_> = views.collect();
        views.sort_by(|a, b| a.name.cmp(&b.name));
        views
    }
}
