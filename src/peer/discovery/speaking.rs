//! Sending Hellos (RFC 5036 2.4), on channels that come and go.

use std::collections::btree_map::Entry;
use std::sync::Arc;

use bytes::BytesMut;
use tokio::time::Instant;
use tracing::warn;

use super::channel::{Channel, ChannelId, Role, TARGETED};
use super::sockets::HelloSockets;
use super::{Discovery, Timer};
use crate::config;
use crate::net::{Interface, Path};
use crate::peer::{Cause, Failure};
use crate::wire::{Body, Hello, LdpId, Packer};

impl Discovery {
    /// Opens and closes the channels of interfaces, to match what the host has now.
    pub(super) fn follow_links(&mut self, interfaces: &[Interface]) {
        let by_name = interfaces.iter().map(|i| (&i.name, i));
        let by_name: std::collections::BTreeMap<_, _> = by_name.collect();
        let config = Arc::clone(&self.config);
        let mut changed = Vec::new();
        for configured in &config.interfaces {
            let id = self.link_ids[&configured.name];
            let path = by_name.get(&configured.name);
            let path = path.and_then(|interface| link_path(configured, interface));
            if self.channels.get(&id).is_some_and(|c| c.path != path) {
                self.close_channel(
                    id,
                    Cause::LinkDown.because(format!("{} went down", configured.name)),
                );
                changed.extend(path.map(|path| (id, path)));
            }
        }
        // Only now: a renamed interface brings along the index of a channel that had to close.
        for (id, path) in changed {
            self.open_channel(id, path);
        }
    }

    /// Gives each configured interface a channel, with its present settings.
    pub(super) fn configure_links(&mut self) {
        for interface in &self.config.interfaces {
            let id = *self
                .link_ids
                .entry(interface.name.clone())
                .or_insert_with(|| {
                    self.links_numbered += 1;
                    ChannelId::Link(self.links_numbered)
                });
            let new = || Channel::new(interface.name.clone(), Role::Link, &self.metrics);
            self.channels
                .entry(id)
                .or_insert_with(new)
                .follow_interface(interface);
        }
    }

    /// Opens the channels of targets that have none.
    pub(super) fn open_targets(&mut self) {
        for target in &Arc::clone(&self.config).targets {
            let id = ChannelId::Target(target.address);
            if let Entry::Vacant(place) = self.channels.entry(id) {
                let channel = Channel::new(TARGETED.into(), Role::Initiator, &self.metrics);
                place
                    .insert(channel)
                    .follow_target(target.address, &self.config);
                let path = Path::Unicast {
                    source: self.transport_address(),
                    destination: target.address,
                };
                self.open_channel(id, path);
            }
        }
    }

    pub(super) fn open_channel(&mut self, id: ChannelId, path: Path) {
        let Some(channel) = self.channels.get_mut(&id) else {
            return;
        };
        channel.path = Some(path);
        if channel.role == Role::Link {
            self.links.insert(path, id);
        }
        let soonest = channel.soonest(Instant::now());
        self.timers.set(Timer::Hello(id), soonest);
    }

    pub(super) fn close_channel(&mut self, id: ChannelId, failure: Failure) {
        let Some(channel) = self.channels.get_mut(&id) else {
            return;
        };
        let Some(path) = channel.path.take() else {
            return;
        };
        if let Path::Multicast { interface } = path {
            self.sockets.for_path(path).leave(interface);
        }
        (channel.joined, channel.error) = (false, None);
        self.links.remove(&path);
        self.timers.cancel(Timer::Hello(id));

        for peer in Vec::from_iter(channel.adjacencies.keys().copied()) {
            self.end_adjacency(id, peer, failure.clone());
        }
    }

    /// Sends the next Hello as soon as the channel's pace allows, and says when that is.
    pub(super) fn prompt(&mut self, id: ChannelId) -> Instant {
        let now = Instant::now();
        let soonest = self.channels.get(&id).map_or(now, |c| c.soonest(now));
        self.timers.hasten(Timer::Hello(id), soonest);
        soonest
    }

    pub(super) fn send_hello(&mut self, id: ChannelId) {
        let Some(channel) = self.channels.get_mut(&id) else {
            return;
        };
        let hello = Hello {
            transport_address: Some(self.config.transport_address),
            sequence_number: Some(self.sequence_number),
            ..channel.hello()
        };
        let sender = LdpId {
            lsr: self.config.router_id,
            space: channel.space,
        };
        let error = emit(&mut self.sockets, channel, sender, hello).err();
        let error = error.map(|error| error.to_string());
        if let Some(text) = error.as_ref().filter(|_| error != channel.error) {
            let to = match id {
                ChannelId::Link(_) => channel.name.to_string(),
                ChannelId::Target(address) => address.to_string(),
            };
            warn!(%to, "cannot send Hellos: {text}");
        }
        channel.error = error;
        let now = Instant::now();
        channel.note_sent(now);
        self.timers.set(Timer::Hello(id), now + channel.interval());
    }
}

/// The group is joined here, so that a failure to join is tried again with each Hello.
fn emit(
    sockets: &mut HelloSockets,
    channel: &mut Channel,
    sender: LdpId,
    hello: Hello,
) -> Result<(), Box<dyn std::error::Error>> {
    let Some(path) = channel.path else {
        return Ok(());
    };
    let socket = sockets.for_path(path);
    if let (Path::Multicast { interface }, false) = (path, channel.joined) {
        socket.join(interface)?;
        channel.joined = true;
    }
    let mut datagram = BytesMut::with_capacity(64);
    let message = Body::Hello(hello).into();
    Packer::new(sender).batch(&mut datagram).push(&message)?;
    Ok(socket.send(&datagram, path)?)
}

fn link_path(configured: &config::Interface, interface: &Interface) -> Option<Path> {
    match &configured.udp {
        _ if !interface.up => None,
        Some(udp) => Some(Path::Unicast {
            source: udp.local.ip(),
            destination: udp.remote.ip(),
        }),
        None => interface
            .index
            .map(|interface| Path::Multicast { interface }),
    }
}
