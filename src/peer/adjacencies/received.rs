//! A received Hello, and the checks of it that need no state (RFC 5036 3.5.2.1, RFC 7552 5 and 6).

use std::net::IpAddr;

use super::{Adjacencies, ChannelId, Check, Rejection, Role, SessionKey};
use crate::config::Config;
use crate::net::{Arrival, GTSM_TTL, is_link_local_v6};
use crate::peer::env::password;
use crate::wire::{Body, Family, Hello, Pdu, Prefix};

/// A well-formed Hello, and how it arrived.
#[derive(Clone)]
pub struct ReceivedHello {
    /// The channel of a targeted Hello may not exist yet.
    pub channel: ChannelId,
    /// The session that the Hello calls for.
    pub key: SessionKey,
    pub hello: Hello,
    pub arrival: Arrival,
    pub transport_address: IpAddr,
}

impl ReceivedHello {
    pub fn parse(bytes: &[u8], arrival: Arrival, known: &Adjacencies) -> Result<Self, Rejection> {
        let mut pdu = Pdu::from_datagram(bytes)?;
        let Some(Body::Hello(mut hello)) = pdu.next().transpose()?.map(|it| it.body) else {
            return Err(Rejection::NotHello);
        };
        // The adjacency keeps this Hello, and has no use for TLVs that we do not know.
        hello.unknown = Box::default();
        let channel = match hello.targeted {
            true if arrival.destination.is_multicast() => return Err(Rejection::TargetedToGroup),
            true => ChannelId::Target(arrival.source),
            false => known.link_of(arrival).ok_or(Rejection::NoInterface)?,
        };
        let named = hello.transport_address_in(Family::of(arrival.source));
        Ok(Self {
            channel,
            key: known.key(channel, pdu.sender),
            transport_address: named.unwrap_or(arrival.source),
            hello,
            arrival,
        })
    }

    /// IPv6 link Hellos come from a link-local address of a direct neighbor, and no other Hello has
    /// such an address (RFC 7552 5.1, 5.2).
    pub fn check_scope(&self) -> Check {
        let (source, destination) = (self.arrival.source, self.arrival.destination);
        match destination.is_multicast() {
            true if source.is_ipv4() => Ok(()),
            true if self.arrival.ttl != GTSM_TTL => Err(Rejection::HopLimit(self.arrival.ttl)),
            true if !is_link_local_v6(source) => Err(Rejection::NotLinkLocal(source)),
            true => Ok(()),
            false if is_link_local_v6(source) => Err(Rejection::LinkLocal(source)),
            false if is_link_local_v6(destination) => Err(Rejection::LinkLocal(destination)),
            false => Ok(()),
        }
    }

    /// Checks that the configuration allows the sender. `role` is that of the channel, if it
    /// exists. `is_protected` says that session protection is about to ask the source for targeted
    /// Hellos.
    pub fn check_sender(&self, role: Option<Role>, is_protected: bool, config: &Config) -> Check {
        let (source, settings) = (self.arrival.source, &config.discovery);
        let is_uninvited = self.hello.targeted && role != Some(Role::Initiator);
        let is_permitted = || settings.accept_targeted.permits(Prefix::host(source));
        if self.key.peer.lsr == config.router_id {
            Err(Rejection::OwnLsrId)
        } else if is_uninvited && !self.hello.request_targeted {
            Err(Rejection::NotRequested(source))
        } else if is_uninvited && !is_protected && !is_permitted() {
            Err(Rejection::NotPermitted(source))
        } else if settings.require_password && password(config, self.key.peer).is_none() {
            Err(Rejection::NoPassword)
        } else {
            Ok(())
        }
    }

    /// Checks that the transport address can be connected to.
    pub fn check_transport_address(&self) -> Check {
        let address = self.transport_address;
        let is_usable = match address {
            IpAddr::V4(v4) => !v4.is_broadcast(),
            IpAddr::V6(v6) => !v6.is_unicast_link_local() && v6.to_ipv4_mapped().is_none(),
        };
        // A peer on a kernel interface must not have us connect to our own loopback.
        let misleads = address.is_loopback() && !self.arrival.source.is_loopback();
        if !is_usable || address.is_unspecified() || address.is_multicast() || misleads {
            return Err(Rejection::BadTransportAddress(address));
        }
        Ok(())
    }
}
