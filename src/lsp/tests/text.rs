//! Peers, FECs and LDP messages as short text, such as `mapping 30 #1 hops=2 path=down+far`.
//!
//! `#n` names a request: ours count from 1, and peers choose theirs. A message is about `FEC`
//! unless it ends in `for` and a prefix, a host address, `other`, `six`, `*`, `*4` or `*6`.

use std::net::{IpAddr, Ipv4Addr};

use crate::wire::*;

pub const FEC: &str = "198.51.100.1/32";
const OTHER: &str = "198.51.100.2/32";
const SIX: &str = "2001:db8:6::/48";
/// This bit is set in the IDs of our requests, and in no other ID.
const OURS: u32 = 1 << 31;
/// The ID of each message from a peer that is not a request.
const ANY_ID: u32 = 99;

/// The routers' names, with this router first. Each peer has a link of its own name. Sent messages
/// are listed in this order of peers.
pub const LSRS: [&str; 11] = [
    "me", "up", "up2", "up3", "down", "down2", "down3", "atm", "atm2", "frame", "far",
];

const STATUSES: [StatusCode; 7] = [
    StatusCode::NO_ROUTE,
    StatusCode::LOOP_DETECTED,
    StatusCode::NO_LABEL_RESOURCES,
    StatusCode::LABEL_RESOURCES_AVAILABLE,
    StatusCode::LABEL_REQUEST_ABORTED,
    StatusCode::UNKNOWN_FEC,
    StatusCode::UNSUPPORTED_ADDRESS_FAMILY,
];

pub fn lsr_id(name: &str) -> Ipv4Addr {
    let index = LSRS.iter().position(|&lsr| lsr == name);
    let index = index.unwrap_or_else(|| panic!("no LSR is called {name}"));
    Ipv4Addr::new(192, 0, 2, index as u8 + 1)
}

fn lsr_name(id: &Ipv4Addr) -> &'static str {
    LSRS[usize::from(id.octets()[3]) - 1]
}

/// Splits a line from the FEC that it is about.
pub fn split_fec(line: &str) -> (&str, FecElement) {
    let (rest, name) = line.split_once(" for ").unwrap_or((line, FEC));
    let element = match (name, name.parse::<IpAddr>()) {
        ("six", _) => FecElement::Prefix(SIX.parse().unwrap()),
        ("*", _) => FecElement::Wildcard,
        ("*4", _) => FecElement::TypedWildcard(Family::Ipv4),
        ("*6", _) => FecElement::TypedWildcard(Family::Ipv6),
        ("other", _) => FecElement::Prefix(OTHER.parse().unwrap()),
        (_, Ok(address)) => FecElement::HostAddress(address),
        (prefix, _) => FecElement::Prefix(prefix.parse().unwrap()),
    };
    (rest, element)
}

/// The ID of our request `#number`.
pub fn our(number: u32) -> u32 {
    (number - 1) | OURS
}

pub fn fec() -> Prefix {
    FEC.parse().unwrap()
}

pub fn for_fec(element: impl Into<FecElement>) -> String {
    match element.into().to_string().as_str() {
        FEC => String::new(),
        SIX => " for six".into(),
        OTHER => " for other".into(),
        name => format!(" for {name}"),
    }
}

pub fn label(word: &str) -> Label {
    let label = match (word, word.split_once('/')) {
        ("null", _) => Some(Label::IMPLICIT_NULL),
        (_, Some(("dlci", dlci))) => Label::frame_relay(dlci.parse().unwrap(), DlciLength::Ten),
        (_, Some((vpi, vci))) => Label::atm(vpi.parse().unwrap(), vci.parse().unwrap()),
        (_, None) => word.parse().ok().and_then(Label::generic),
    };
    label.unwrap_or_else(|| panic!("{word} is not a label"))
}

pub fn show_label(label: Label) -> String {
    match label.value() {
        LabelValue::Generic(3) => "null".into(),
        LabelValue::Generic(value) => value.to_string(),
        _ => label.to_string().replace(' ', "/"),
    }
}

/// The words of a message after its first.
#[derive(Default)]
struct Parameters {
    label: Option<Label>,
    request: Option<u32>,
    attributes: Attributes,
    queue: bool,
    status: Option<StatusCode>,
}

impl Parameters {
    fn parse<'a>(words: impl Iterator<Item = &'a str>) -> Self {
        let (mut parsed, mut hops, mut path, mut unknown) = (Self::default(), None, vec![], vec![]);
        let (mut mtu, mut pinned) = (u16::MAX, false);
        for word in words {
            match word.split_once(['#', '=']) {
                Some(("mtu", size)) => mtu = size.parse().unwrap(),
                Some(("", number)) => parsed.request = Some(number.parse().unwrap()),
                Some(("hops", count)) => hops = Some(count.parse().unwrap()),
                Some(("path", lsrs)) => path = lsrs.split('+').map(lsr_id).collect(),
                Some(("tlv", code)) => unknown.push(UnknownTlv {
                    code: code.parse().unwrap(),
                    forward: true,
                    value: Default::default(),
                }),
                _ if word == "pinned" => pinned = true,
                _ if word == "queue" => parsed.queue = true,
                _ if status(word).is_some() => parsed.status = status(word),
                _ => parsed.label = Some(label(word)),
            }
        }
        parsed.attributes = Attributes::new(hops, path, unknown)
            .with_mtu(mtu)
            .with_pinned(pinned);
        parsed
    }

    fn show(&self, kind: &str) -> String {
        let mut words = vec![kind.to_owned()];
        words.extend(self.label.map(show_label));
        words.extend(self.request.map(|number| format!("#{number}")));
        words.extend(self.attributes.hop_count().map(|n| format!("hops={n}")));
        let path: Vec<_> = self.attributes.path_vector().iter().map(lsr_name).collect();
        words.extend((!path.is_empty()).then(|| format!("path={}", path.join("+"))));
        let mtu = Some(self.attributes.mtu()).filter(|&mtu| mtu != u16::MAX);
        words.extend(mtu.map(|mtu| format!("mtu={mtu}")));
        let unknown = self.attributes.forwarded().iter();
        words.extend(unknown.map(|tlv| format!("tlv={}", tlv.code)));
        words.extend(self.attributes.is_pinned().then(|| "pinned".into()));
        words.extend(self.queue.then(|| "queue".into()));
        words.extend(self.status.map(|code| code.to_string()));
        words.join(" ")
    }
}

fn status(word: &str) -> Option<StatusCode> {
    STATUSES.into_iter().find(|code| code.name() == word)
}

/// Parses the text of a message from `peer`.
#[rustfmt::skip] // A message to a line.
pub fn parse(peer: &str, line: &str) -> Message {
    let (line, fec) = split_fec(line);
    let mut words = line.split_whitespace();
    let kind = words.next().unwrap();
    let Parameters { label, request, attributes, queue, status: reason } = Parameters::parse(words);
    let request_id = request.map(our);
    let addresses = AddressList::V4(vec![lsr_id(peer)]);
    let body = match kind {
        "address" => Body::Address(addresses),
        "end-of-lib" => Body::Notification(Notification::end_of_lib(Family::Ipv4)),
        "capable" => Body::Capability(Announcement { advertised: Capabilities::ALL, ..Announcement::default() }),
        "incapable" => Body::Capability(Announcement { withdrawn: Capabilities::ALL, ..Announcement::default() }),
        "address-withdraw" => Body::AddressWithdraw(addresses),
        "request" => Body::Request(Request { fec, attributes, queue }),
        "mapping" => {
            Body::Mapping(Mapping { fec: fec.into(), label: label.unwrap(), request_id, attributes })
        }
        "withdraw" => Body::Withdraw(Withdraw { fec, label }),
        "release" => Body::Release(Release { fec, label, status: reason }),
        "abort" => Body::Abort(Abort { fec, request_id: request.unwrap() }),
        _ => {
            let code = status(kind).unwrap_or_else(|| panic!("{kind} is not a message"));
            let about = |id| Status::about(code, id, MessageType::Request.code());
            Body::Notification(request_id.map_or(Status::new(code), about).into())
        }
    };
    let id = request.filter(|_| kind == "request").unwrap_or(ANY_ID);
    Message { id, body }
}

/// Shows a message that we send as text.
pub fn show(Message { id, body }: Message) -> String {
    let ours = |id: u32| Some((id ^ OURS) + 1);
    let mut shown = Parameters::default();
    let (kind, fec) = match body {
        Body::Request(request) => {
            (shown.request, shown.attributes) = (ours(id), request.attributes);
            shown.queue = request.queue;
            ("request", request.fec)
        }
        Body::Mapping(mapping) => {
            (shown.label, shown.request) = (Some(mapping.label), mapping.request_id);
            shown.attributes = mapping.attributes;
            ("mapping", mapping.fec.iter().next().unwrap())
        }
        Body::Withdraw(withdraw) => {
            shown.label = withdraw.label;
            ("withdraw", withdraw.fec)
        }
        Body::Release(release) => {
            (shown.label, shown.status) = (release.label, release.status);
            ("release", release.fec)
        }
        Body::Abort(abort) => {
            shown.request = ours(abort.request_id);
            ("abort", abort.fec)
        }
        Body::Notification(notification) => {
            shown.request = request_of(&notification);
            (notification.status.code.name(), fec().into())
        }
        other => panic!("label distribution sent {other:?}"),
    };
    shown.show(kind) + &for_fec(fec)
}

/// Returns the request that a Notification is about. A refusal names the request in its Status TLV.
/// The answer to an Abort names the Abort there, and the request in a TLV of its own.
fn request_of(notification: &Notification) -> Option<u32> {
    let status = &notification.status;
    assert!(!status.fatal, "{status:?}");
    if status.message_type == MessageType::Request.code() {
        return Some(status.message_id);
    }
    let abort = (ANY_ID, MessageType::Abort.code());
    (notification.request_id).filter(|_| (status.message_id, status.message_type) == abort)
}
