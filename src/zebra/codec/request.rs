//! The messages that lsrd sends to zebra.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use bytes::BufMut;

use super::*;
use crate::wire::{Family, Label, LabelValue, Prefix};

/// zebra makes a swap entry of every message that labels a route, and so wants an incoming label.
/// Linux has no room for this one, so no entry of anyone's can be overwritten.
const UNUSABLE_LABEL: u32 = Label::MAX_GENERIC;
const LABELS_NAME_A_ROUTE: u8 = 1;
const HOP_HAS_LABELS: u8 = 2;

/// The tag that zebra keeps with a label. When a client disconnects, zebra removes every label
/// whose tag belongs to that client's protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LabelType {
    /// These labels end with our connection.
    Ldp = 2,
    /// These labels outlive our connection, since the tag is that of [`Protocol::Sharp`]. The tag
    /// of static routes would last too, but our labels could then not be told from an operator's.
    Lasting = 6,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    /// Asks for a [`Notice::Interface`] for each interface.
    ListInterfaces,
    Hello(Identity),
    /// A Hello that names nobody. It changes nothing, and zebra answers it with its capabilities
    /// once it has handled all earlier requests.
    Barrier,
    /// Asks for the selected routes of a protocol, and for every change to them.
    Subscribe(Family, Protocol),
    JoinLabelManager,
    /// Asks that no other client be given these labels while we are connected.
    Reserve(RangeInclusive<u32>),
    /// Labels those next hops of a route that have no label yet.
    AddLabels {
        kind: LabelType,
        prefix: Prefix,
        owner: Owner,
        labels: Vec<(Hop, Label)>,
    },
    /// Removes the labels of this type from these next hops of a route. Labels of other types stay.
    DeleteLabels {
        kind: LabelType,
        prefix: Prefix,
        owner: Owner,
        hops: Vec<Hop>,
    },
    /// Offers a next-hop group that zebra always refuses, with a [`Notice::GroupOutcome`]. FRR 8.5
    /// can read it only without a label type, and FRR 9.0 only with one.
    ProbeLabelFormat {
        id: u32,
        has_label_type: bool,
    },
    /// Asks for the IGPs' [`Notice::SyncRequest`]s.
    RegisterForSync,
    /// Tells the IGPs that LDP has started. They cost out their links, and ask about each.
    AnnounceSync,
    SyncState {
        index: u32,
        is_in_sync: bool,
    },
}

impl Request {
    /// Appends the request to `out`. `sender` must be the identity of the connection's Hello,
    /// because zebra aborts if a request for labels names another.
    pub fn write(&self, dialect: Dialect, sender: Identity, out: &mut Vec<u8>) {
        let mut writer = Writer { dialect, out };
        match *self {
            Self::ListInterfaces => writer.frame(Command::Interface, |_| {}),
            Self::Hello(identity) => writer.hello(identity),
            Self::Barrier => writer.hello(Identity::NOBODY),
            Self::Subscribe(family, protocol) => writer.frame(Command::Subscribe, |body| {
                let afi = if family == Family::Ipv4 { 1 } else { 2 };
                body.out.put_slice(&[afi, dialect.protocol(protocol), 0, 0]);
            }),
            Self::JoinLabelManager => {
                writer.frame(Command::JoinLabelManager, |body| body.client(sender));
            }
            Self::Reserve(ref range) => writer.frame(Command::GetChunk, |body| {
                body.client(sender);
                body.out.put_u8(0); // The chunk is not kept after a disconnection.
                body.out.put_u32(range.end() - range.start() + 1);
                body.out.put_u32(*range.start());
            }),
            Self::AddLabels {
                kind,
                prefix,
                owner,
                ref labels,
            } => writer.add_labels(kind, prefix, owner, labels),
            Self::DeleteLabels {
                kind,
                prefix,
                owner,
                ref hops,
            } => writer.delete_labels(kind, prefix, owner, hops),
            Self::ProbeLabelFormat { id, has_label_type } => {
                writer.blackhole_group(sender, id, has_label_type);
            }
            Self::RegisterForSync => writer.frame(Command::RegisterOpaque, |body| {
                body.out.put_u32(SYNC_REQUEST);
                body.identity(sender);
            }),
            Self::AnnounceSync => writer.opaque(SYNC_ANNOUNCE, sender, |out| {
                out.put_u32_ne(dialect.protocol(Protocol::Ldp).into());
            }),
            Self::SyncState { index, is_in_sync } => writer.opaque(SYNC_STATE, sender, |out| {
                out.put_u32_ne(index);
                out.put_slice(&[u8::from(!is_in_sync), 0, 0, 0]);
            }),
        }
    }
}

impl Identity {
    pub const NOBODY: Self = Self {
        protocol: Protocol::Nobody,
        instance: 0,
        session: 0,
    };
}

struct Writer<'a> {
    dialect: Dialect,
    out: &'a mut Vec<u8>,
}

impl Writer<'_> {
    fn frame(&mut self, command: Command, write: impl FnOnce(&mut Writer)) {
        let dialect = self.dialect;
        Frame::write(self.out, dialect.number(command), |out| {
            write(&mut Writer { dialect, out });
        });
    }

    fn client(&mut self, identity: Identity) {
        self.out.put_u8(self.dialect.protocol(identity.protocol));
        self.out.put_u16(identity.instance);
    }

    fn identity(&mut self, identity: Identity) {
        self.client(identity);
        self.out.put_u32(identity.session);
    }

    fn hello(&mut self, identity: Identity) {
        self.frame(Command::Hello, |body| {
            body.identity(identity);
            let options = if body.dialect == Dialect::Frr10 { 1 } else { 2 };
            body.out.put_bytes(0, options);
        });
    }

    fn add_labels(
        &mut self,
        kind: LabelType,
        prefix: Prefix,
        owner: Owner,
        labels: &[(Hop, Label)],
    ) {
        self.frame(Command::AddLabels, |body| {
            body.route(kind, prefix, owner, labels.len());
            for &(hop, label) in labels {
                body.hop(hop, HOP_HAS_LABELS);
                body.label(kind, label);
            }
        });
        // The kernel driver has the swap entries, so zebra's is deleted before it is installed.
        // FRR 8.4 ignores a deletion at this point unless it names the next hops.
        self.frame(Command::DeleteLabels, |body| {
            body.out.put_slice(&[0, kind as u8]);
            body.out.put_u32(UNUSABLE_LABEL);
            body.out.put_u16(labels.len() as u16);
            labels.iter().for_each(|&(hop, _)| body.hop(hop, 0));
        });
    }

    fn delete_labels(&mut self, kind: LabelType, prefix: Prefix, owner: Owner, hops: &[Hop]) {
        // A deletion with no next hop would remove the route's labels of every type.
        if !hops.is_empty() {
            self.frame(Command::DeleteLabels, |body| {
                body.route(kind, prefix, owner, hops.len());
                hops.iter().for_each(|&hop| body.hop(hop, 0));
            });
        }
    }

    fn route(&mut self, kind: LabelType, prefix: Prefix, owner: Owner, hop_count: usize) {
        self.out.put_slice(&[LABELS_NAME_A_ROUTE, kind as u8]);
        self.out.put_u32(UNUSABLE_LABEL);
        self.out.put_u16(match prefix.family() {
            Family::Ipv4 => libc::AF_INET as u16,
            Family::Ipv6 => libc::AF_INET6 as u16,
        });
        self.out.put_u8(prefix.length());
        let (octets, size) = prefix.octets();
        self.out.put_slice(&octets[..size]);
        self.out.put_u8(owner.protocol);
        self.out.put_u16(owner.instance);
        self.out.put_u16(hop_count as u16);
    }

    fn hop(&mut self, hop: Hop, flags: u8) {
        self.out.put_u32(DEFAULT_VRF);
        match hop.gateway {
            IpAddr::V4(gateway) => {
                self.out.put_slice(&[HOP_IPV4_ON_INTERFACE, flags]);
                self.out.put_slice(&gateway.octets());
            }
            IpAddr::V6(gateway) => {
                self.out.put_slice(&[HOP_IPV6_ON_INTERFACE, flags]);
                self.out.put_slice(&gateway.octets());
            }
        }
        self.out.put_u32(hop.index);
    }

    fn label(&mut self, kind: LabelType, label: Label) {
        self.out.put_u8(1);
        if self.dialect != Dialect::Frr8 {
            self.out.put_u8(kind as u8);
        }
        self.out.put_u32_ne(match label.value() {
            LabelValue::Generic(number) => number,
            // The kernel driver has no circuits. Implicit null is the label that pushes nothing.
            LabelValue::Atm { .. } | LabelValue::FrameRelay { .. } => 3,
        });
    }

    fn blackhole_group(&mut self, sender: Identity, id: u32, has_label_type: bool) {
        self.frame(Command::AddGroup, |Writer { dialect, out }| {
            out.put_u16(dialect.protocol(sender.protocol).into());
            out.put_u32(id);
            out.put_bytes(0, 10); // The group is not resilient.
            out.put_u16(1);
            out.put_u32(DEFAULT_VRF);
            out.put_slice(&[HOP_BLACKHOLE, HOP_HAS_LABELS, 0, 0]);
            // FRR 8.5 takes this byte for part of the count that follows, and finds that too high.
            out.put_bytes(u8::MAX, has_label_type.into());
            out.put_u16(0); // The group has no backup next hops.
        });
    }

    fn opaque(&mut self, subtype: u32, sender: Identity, write: impl FnOnce(&mut Vec<u8>)) {
        self.frame(Command::Opaque, |body| {
            body.out.put_u32(subtype);
            body.out.put_u16(0);
            if body.dialect == Dialect::Frr10 {
                body.identity(sender);
            }
            write(body.out);
        });
    }
}
