//! Sending Hellos (RFC 5036 2.4), on channels that come and go.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use bytes::BytesMut;
use tokio::time::Instant;
use tracing::warn;

use super::channel::{Channel, ChannelId, Heading, Role, TARGETED};
use super::sockets::HelloSockets;
use super::{Discovery, Timer};
use crate::config;
use crate::net::{Interface, Path, is_link_local_v6};
use crate::peer::{Cause, Failure};
use crate::wire::{Body, Family, Hello, LdpId, Packer};

impl Discovery {
    /// Opens and closes the channels of interfaces, to match what the host has now.
    pub(super) fn follow_links(&mut self, interfaces: &[Interface]) {
        let by_name = interfaces
            .iter()
            .map(|interface| (&interface.name, interface));
        let by_name = BTreeMap::from_iter(by_name);
        let config = Arc::clone(&self.config);
        let mut changed = Vec::new();
        for configured in &config.interfaces {
            for id in self.link_ids(&configured.name) {
                let Some(present) = self.channels.get(&id).map(|channel| channel.path) else {
                    continue;
                };
                let interface = by_name.get(&configured.name);
                let path = interface
                    .and_then(|interface| link_path(configured, interface, id.family(), present));
                if path.map(Heading::from) == present.map(Heading::from) {
                    // Another link-local address serves as well, and costs no adjacency.
                    changed.extend(path.filter(|_| path != present).map(|path| (id, path)));
                } else {
                    let is_up = interface.is_some_and(|interface| interface.up);
                    let what = match id.family() {
                        Family::Ipv6 if is_up => "lost its link-local address",
                        _ => "went down",
                    };
                    let text = format!("{} {what}", configured.name);
                    self.close_channel(id, Cause::LinkDown.because(text));
                    changed.extend(path.map(|path| (id, path)));
                }
            }
        }
        // Only now: a renamed interface brings along the index of a channel that had to close.
        for (id, path) in changed {
            self.open_channel(id, path);
        }
    }

    /// Gives each configured interface its channels, with their present settings.
    pub(super) fn configure_links(&mut self) {
        for interface in &self.config.interfaces {
            let number = *self
                .link_numbers
                .entry(interface.name.clone())
                .or_insert_with(|| {
                    self.links_numbered += 1;
                    self.links_numbered
                });
            for family in interface.hello_families().iter() {
                let new = || Channel::new(interface.name.clone(), Role::Link, &self.metrics);
                let channel = self.channels.entry(ChannelId::Link(number, family));
                channel.or_insert_with(new).follow_interface(interface);
            }
        }
    }

    pub(super) fn open_targets(&mut self) {
        for target in &Arc::clone(&self.config).targets {
            self.open_target(target.address);
        }
    }

    /// Asks an address for targeted Hellos, on the channel that it has or on a new one.
    pub(super) fn open_target(&mut self, address: IpAddr) {
        let id = ChannelId::Target(address);
        let Some(source) = self.config.transport(id.family()) else {
            return;
        };
        let new = || Channel::new(TARGETED.into(), Role::Initiator, &self.metrics);
        self.channels
            .entry(id)
            .or_insert_with(new)
            .follow_target(address, &self.config);
        self.set_role(id, Role::Initiator);
        // As a responder, it spoke from the address that was asked.
        self.open_channel(
            id,
            Path::Unicast {
                source,
                destination: address,
            },
        );
    }

    pub(super) fn set_role(&mut self, id: ChannelId, role: Role) {
        if let Some(channel) = self.channels.get_mut(&id) {
            for _ in &channel.adjacencies {
                self.quota.remove(channel.role);
                self.quota.add(role);
            }
            channel.role = role;
        }
    }

    pub(super) fn open_channel(&mut self, id: ChannelId, path: Path) {
        let is_new = |channel: &Channel| channel.path.is_none() && !channel.has_had_peer;
        let listens = self.channels.get(&id).is_some_and(is_new);
        let listening_time = listens.then(|| self.listening_time(id));
        let Some(channel) = self.channels.get_mut(&id) else {
            return;
        };
        channel.path = Some(path);
        channel.silent_until = listening_time.map(|time| Instant::now() + time);
        if channel.role == Role::Link {
            self.links.insert(path.into(), id);
        }
        let soonest = channel.soonest(Instant::now());
        self.timers.set(Timer::Hello(id), soonest);
        if id.family() == Family::Ipv6 {
            self.set_lacks_ipv6(id, false);
        }
    }

    pub(super) fn close_channel(&mut self, id: ChannelId, failure: Failure) {
        let Some(channel) = self.channels.get_mut(&id) else {
            return;
        };
        let Some(path) = channel.path.take() else {
            return;
        };
        if let (Path::Multicast { interface, .. }, Ok(socket)) = (path, self.sockets.for_path(path))
        {
            socket.leave(interface);
        }
        (channel.joined, channel.error) = (false, None);
        if id.is_link() {
            self.links.remove(&path.into());
        }
        self.timers.cancel(Timer::Hello(id));

        for peer in Vec::from_iter(channel.adjacencies.keys().copied()) {
            self.end_adjacency(id, peer, failure.clone());
        }
    }

    /// Sends the next Hello as soon as the channel's pace allows, and says when that is.
    pub(super) fn prompt(&mut self, id: ChannelId) -> Instant {
        let now = Instant::now();
        let channel = self.channels.get(&id);
        let soonest = channel.map_or(now, |channel| channel.soonest(now));
        self.timers.bring_forward(Timer::Hello(id), soonest);
        soonest
    }

    fn hello(&self, id: ChannelId, hold_time: Option<u16>) -> Option<Hello> {
        let (channel, config) = (self.channels.get(&id)?, &self.config);
        let mut hello = Hello {
            sequence_number: Some(self.sequence_number),
            gtsm: self.offers_gtsm(channel),
            dual_stack: self.capability_for(id),
            hold_time: hold_time.unwrap_or(channel.hold_time),
            ..channel.hello()
        };
        hello.set_transport_address(config.transport(id.family())?);
        Some(hello)
    }

    pub(super) fn send_hello(&mut self, id: ChannelId) {
        self.send_hello_with(id, None);
    }

    /// Proposes `hold_time` in place of the configured one.
    pub(super) fn send_hello_with(&mut self, id: ChannelId, hold_time: Option<u16>) {
        let hello = self
            .hello(id, hold_time)
            .filter(|_| !self.listens_first(id));
        let Some(channel) = self.channels.get_mut(&id) else {
            return;
        };
        let now = Instant::now();
        let silent_until = channel.silent_until.filter(|&until| now < until);
        let hello = hello.filter(|_| silent_until.is_none());
        if let Some(hello) = &hello {
            channel.announced = hello.dual_stack;
        }
        let sender = LdpId {
            lsr: self.config.router_id,
            space: channel.space,
        };
        let error = emit(&mut self.sockets, channel, sender, hello).err();
        let error = error.map(|error| error.to_string());
        if let Some(text) = error.as_ref().filter(|_| error != channel.error) {
            let to = match id {
                ChannelId::Link(..) => channel.name.to_string(),
                ChannelId::Target(address) => address.to_string(),
            };
            warn!(%to, "cannot send Hellos: {text}");
        }
        channel.error = error;
        channel.note_sent(now);
        let next = silent_until.unwrap_or(now + channel.interval());
        self.timers.set(Timer::Hello(id), next);
    }
}

/// The group is joined here, so that a failure to join is tried again with each Hello.
fn emit(
    sockets: &mut HelloSockets,
    channel: &mut Channel,
    sender: LdpId,
    hello: Option<Hello>,
) -> Result<(), Box<dyn std::error::Error>> {
    let Some(path) = channel.path else {
        return Ok(());
    };
    let socket = sockets.for_path(path)?;
    if let (Path::Multicast { interface, .. }, false) = (path, channel.joined) {
        socket.join(interface)?;
        channel.joined = true;
    }
    let Some(hello) = hello else {
        return Ok(());
    };
    let mut datagram = BytesMut::with_capacity(64);
    let message = Body::Hello(hello).into();
    Packer::new(sender).batch(&mut datagram).push(&message)?;
    Ok(socket.send(&datagram, path)?)
}

fn link_path(
    configured: &config::Interface,
    interface: &Interface,
    family: Family,
    present: Option<Path>,
) -> Option<Path> {
    match &configured.udp {
        _ if !interface.up => None,
        Some(udp) => Some(Path::Unicast {
            source: udp.local.ip(),
            destination: udp.remote.ip(),
        }),
        None => Some(Path::Multicast {
            interface: interface.index?,
            source: match family {
                Family::Ipv4 => family.unspecified(),
                Family::Ipv6 => link_local(interface, present.map(Path::source))?,
            },
        }),
    }
}

/// The address in use stays so for as long as the interface has it.
fn link_local(interface: &Interface, in_use: Option<IpAddr>) -> Option<IpAddr> {
    let addresses = interface.addresses.iter().map(|net| net.addr());
    addresses
        .filter(|&address| is_link_local_v6(address))
        .min_by_key(|&address| Some(address) != in_use)
}
