//! A peer whose every message is legal, and which sends them in any order.

use std::time::Duration;

use bytes::BytesMut;
use fastrand::Rng;
use futures_util::FutureExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::sleep;

use super::plan::{Plan, fec, ipv6_fec, router_id};
use crate::net::{Network, Path, Security, Stream};
use crate::testkit::simulated_net::Host;
use crate::wire::*;

/// The rogue is router Z. Its address is above every router's, so it opens the connection.
pub const ROGUE: usize = 25;

pub struct Rogue {
    stream: Stream,
    packer: Packer,
    unread: BytesMut,
    held: Vec<(FecElement, Label)>,
    last_request: u32,
}

impl Rogue {
    /// Opens a session after a targeted Hello. Returns None if the router does not accept the
    /// connection.
    pub async fn connect(
        host: &Host,
        plan: &Plan,
        router: usize,
        advertisement: Advertisement,
    ) -> Option<Self> {
        let [ours, theirs] = [ROGUE, router].map(|router| LdpId {
            lsr: router_id(router),
            space: 0,
        });
        let [source, destination] = [ROGUE, router].map(|router| plan.transport(router));
        let hello = Hello {
            targeted: true,
            request_targeted: true,
            ..Hello::default()
        };
        let (mut packer, mut datagram) = (Packer::new(ours), BytesMut::new());
        packer
            .batch(&mut datagram)
            .push(&Body::Hello(hello).into())
            .unwrap();
        let mut socket = host.bind((source, 646).into()).unwrap();
        socket
            .send(
                &datagram,
                Path::Unicast {
                    source,
                    destination,
                },
            )
            .unwrap();
        sleep(Duration::from_millis(1)).await;

        let stream = host
            .connect(source, (destination, 646).into(), Security::default())
            .await
            .ok()?;
        let mut rogue = Self {
            stream,
            packer,
            unread: BytesMut::new(),
            held: Vec::new(),
            last_request: 1 << 20,
        };
        let offer = Initialization {
            advertisement,
            ..Initialization::new(theirs, 180)
        };
        rogue.send(Body::Initialization(Box::new(offer)).into());
        rogue.send(Body::KeepAlive.into());
        Some(rogue)
    }

    pub fn send_random_message(&mut self, plan: &Plan, random: &mut Rng) {
        self.read_mappings();
        let fec = if plan.over_ipv6 { ipv6_fec } else { fec };
        let fec = FecElement::Prefix(fec(random.usize(..5)));
        let label = Label::generic(random.u32(30..33)).unwrap();
        let attributes = Attributes::default();
        // The rogue has no link, so claiming a real router's address must gain it nothing.
        let address = plan.address(random.usize(..4), random.usize(..4));
        let addresses = AddressList::by_family([address]).next().unwrap();
        let mut id = 0;
        let body = match random.u8(..10) {
            0 => Body::Address(addresses),
            1 => Body::AddressWithdraw(addresses),
            2 | 3 => Body::Mapping(Mapping {
                fec: fec.into(),
                label,
                request_id: None,
                attributes,
            }),
            4 => {
                let fec = if random.bool() {
                    fec
                } else {
                    FecElement::Wildcard
                };
                Body::Withdraw(Withdraw {
                    fec,
                    label: random.bool().then_some(label),
                })
            }
            5 => Body::Abort(Abort {
                fec,
                request_id: self.last_request - random.u32(..3),
            }),
            6 | 7 if !self.held.is_empty() => {
                let (fec, label) = self.held[random.usize(..self.held.len())];
                self.held.retain(|&other| other != (fec, label));
                Body::Release(Release {
                    fec,
                    label: Some(label),
                    status: None,
                })
            }
            _ => {
                self.last_request += 1;
                id = self.last_request;
                Body::Request(Request {
                    fec,
                    attributes,
                    queue: random.bool(),
                })
            }
        };
        self.send(Message { id, body });
    }

    fn read_mappings(&mut self) {
        while let Some(Ok(1..)) = self.stream.read_buf(&mut self.unread).now_or_never() {}
        while let Some(pdu) = PduDecoder::default().next_pdu(&mut self.unread).unwrap() {
            for message in pdu {
                if let Body::Mapping(mapping) = message.unwrap().body {
                    self.held
                        .extend(mapping.fec.iter().map(|fec| (fec, mapping.label)));
                }
            }
        }
    }

    /// Sends a message, and ignores an error because the router may have closed the session.
    fn send(&mut self, message: Message) {
        let mut bytes = BytesMut::new();
        self.packer.batch(&mut bytes).push(&message).unwrap();
        let _ = self.stream.write_all(&bytes).now_or_never();
    }
}
