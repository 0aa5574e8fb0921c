//! Pseudowires in the software driver: the encapsulation of RFC 4448, and the learning bridge of a
//! VPLS (RFC 4762 4). A service has one port here, which stands for all of its attachments.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::DropReason;
use crate::switch::{PseudowireLabels, PseudowireTraffic, Service, Services};
use crate::wire::echo::StackEntry;
use crate::wire::{Label, MacAddress, PwKey};

/// The size of a frame's two addresses, after which a VLAN tag comes.
const ADDRESSES: usize = 12;
const ETHERNET_HEADER: usize = 14;
/// The tag that a frame without a service-delimiting tag gets in tagged mode (RFC 4448 4.4.1).
const DUMMY_TAG: [u8; 4] = [0x81, 0, 0, 0];
/// The EtherType of PAUSE frames, which must not cross a pseudowire (RFC 4448 4.4.5).
const MAC_CONTROL: [u8; 2] = [0x88, 0x08];
/// A VPLS learns at most this many addresses, and floods the frames for any others.
const MAX_ADDRESSES: usize = 4096;

/// A frame that has left by the port of a pseudowire or a VPLS.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    pub service: Arc<str>,
    pub bytes: Vec<u8>,
}

#[derive(Default)]
pub struct PseudowirePlane {
    bridges: BTreeMap<Arc<str>, Bridge>,
    pseudowires: BTreeMap<PwKey, Pseudowire>,
    by_label: BTreeMap<Label, PwKey>,
}

struct Bridge {
    service: Arc<Service>,
    /// The pseudowire behind which each remote address was last seen.
    learned: BTreeMap<MacAddress, PwKey>,
}

struct Pseudowire {
    service: Arc<Service>,
    labels: PseudowireLabels,
    traffic: PseudowireTraffic,
}

impl PseudowirePlane {
    pub fn configure(&mut self, services: &Services) {
        let mut earlier = std::mem::take(self);
        for (name, service) in services {
            let mut learned = (earlier.bridges.remove(name))
                .map(|it| it.learned)
                .unwrap_or_default();
            learned.retain(|_, key| service.pseudowires.contains(key));
            for &key in &service.pseudowires {
                let same = (earlier.pseudowires.remove(&key)).filter(|it| it.service.name == *name);
                let (labels, traffic) = same.map(|it| (it.labels, it.traffic)).unwrap_or_default();
                let pseudowire = Pseudowire {
                    service: service.clone(),
                    labels,
                    traffic,
                };
                self.pseudowires.insert(key, pseudowire);
                self.by_label.extend(labels.local.map(|label| (label, key)));
            }
            let service = service.clone();
            (self.bridges).insert(name.clone(), Bridge { service, learned });
        }
    }

    pub fn connect(&mut self, key: PwKey, labels: PseudowireLabels) {
        let Some(pseudowire) = self.pseudowires.get_mut(&key) else {
            return;
        };
        if let Some(label) = std::mem::replace(&mut pseudowire.labels, labels).local {
            self.by_label.remove(&label);
        }
        self.by_label.extend(labels.local.map(|label| (label, key)));
        if labels.remote.is_none()
            && let Some(bridge) = self.bridges.get_mut(&pseudowire.service.name)
        {
            bridge.learned.retain(|_, behind| *behind != key);
        }
    }

    pub fn flush_macs(&mut self, service: &str, sender: PwKey, addresses: &[MacAddress]) {
        if let Some(bridge) = self.bridges.get_mut(service) {
            bridge.learned.retain(|address, behind| match addresses {
                [] => *behind == sender,
                _ => *behind != sender || !addresses.contains(address),
            });
        }
    }

    pub fn traffic(&self) -> Vec<(PwKey, PseudowireTraffic)> {
        let all = self.pseudowires.iter();
        all.map(|(&key, it)| (key, it.traffic)).collect()
    }

    pub fn has_label(&self, label: Label) -> bool {
        self.by_label.contains_key(&label)
    }

    /// Takes a frame from a service's port. Returns it as it goes down the LSP of each pseudowire
    /// that is to carry it.
    pub fn send(&mut self, name: &str, frame: &[u8]) -> Result<Vec<(PwKey, Vec<u8>)>, DropReason> {
        let bridge = self.bridges.get_mut(name).ok_or(DropReason::NoWayOut)?;
        let [destination, source] = addresses(frame, &bridge.service)?;
        if frame[ADDRESSES..].starts_with(&MAC_CONTROL) {
            return Err(DropReason::NoWayOut);
        }
        bridge.learned.remove(&source);
        let known = bridge.learned.get(&destination).map(std::slice::from_ref);
        let keys = known.unwrap_or(&bridge.service.pseudowires).iter();
        let encapsulate = |key: &PwKey| Some((*key, self.pseudowires.get_mut(key)?.send(frame)?));
        let packets = Vec::from_iter(keys.filter_map(encapsulate));
        (!packets.is_empty())
            .then_some(packets)
            .ok_or(DropReason::NoWayOut)
    }

    /// Takes what followed a pseudowire label. The frame goes to the port alone, and never to
    /// another pseudowire, which is the split horizon of RFC 4762 4.4.
    pub fn receive(&mut self, top: StackEntry, payload: &[u8]) -> Result<Frame, DropReason> {
        let key = self.by_label.get(&top.label()).filter(|_| top.is_bottom());
        let key = *key.ok_or(DropReason::UnknownLabel)?;
        let pseudowire = (self.pseudowires.get_mut(&key)).ok_or(DropReason::UnknownLabel)?;
        let bytes = pseudowire.decapsulate(payload)?;
        let [_, source] = addresses(&bytes, &pseudowire.service)?;
        pseudowire.traffic.received_packets += 1;
        pseudowire.traffic.received_bytes += bytes.len() as u64;
        let service = pseudowire.service.name.clone();
        let is_unicast = source.0[0] & 1 == 0;
        if let Some(Bridge { learned, .. }) = self.bridges.get_mut(&service)
            && is_unicast
            && (learned.len() < MAX_ADDRESSES || learned.contains_key(&source))
        {
            learned.insert(source, key);
        }
        Ok(Frame { service, bytes })
    }
}

impl Pseudowire {
    fn send(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        let label = StackEntry::new(self.labels.remote?, true, u8::MAX);
        self.traffic.sent_packets += 1;
        self.traffic.sent_bytes += frame.len() as u64;
        // A sequence number of 0 says that frames are not numbered (RFC 4448 4.6).
        let word = &[0; 4][..4 * usize::from(self.labels.control_word)];
        let tag = &DUMMY_TAG[..4 * usize::from(self.service.is_tagged)];
        let (addresses, rest) = frame.split_at(ADDRESSES);
        Some(label.onto(&[word, addresses, tag, rest].concat()))
    }

    fn decapsulate(&self, payload: &[u8]) -> Result<Vec<u8>, DropReason> {
        self.labels.remote.ok_or(DropReason::NoWayOut)?;
        let frame = match payload {
            _ if !self.labels.control_word => payload,
            // Any other first nibble marks the associated channel, or a stray IP packet.
            [0..=0x0f, _, _, _, frame @ ..] => frame,
            _ => return Err(DropReason::Malformed),
        };
        match frame.split_at_checked(ADDRESSES) {
            _ if !self.service.is_tagged => Ok(frame.to_vec()),
            Some((addresses, [0x81, 0, _, _, rest @ ..])) => Ok([addresses, rest].concat()),
            _ => Err(DropReason::Malformed),
        }
    }
}

/// Returns the destination and the source of a frame, if its size suits the service.
fn addresses(frame: &[u8], service: &Service) -> Result<[MacAddress; 2], DropReason> {
    match frame.as_chunks().0 {
        _ if frame.len() > usize::from(service.mtu) + ETHERNET_HEADER + DUMMY_TAG.len() => {
            Err(DropReason::TooLong)
        }
        &[destination, source, ..] if frame.len() >= ETHERNET_HEADER => {
            Ok([destination, source].map(MacAddress))
        }
        _ => Err(DropReason::Malformed),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;
    use crate::switch::driver::software::stack::pop;

    const HEADER: [u8; 14] = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0xb5];

    /// Returns a VPLS whose pseudowires each receive the label that they send, which is 16 or 17.
    fn looped(settings: &str) -> (PseudowirePlane, Vec<PwKey>) {
        let text = format!(
            "router-id = '192.0.2.1'
            [[vpls]]\nname = 'lan'\npeers = ['192.0.2.2', '192.0.2.3']\nid = 1\n{settings}"
        );
        let services = Service::all(&Config::parse(&text, "test").unwrap());
        let (mut plane, service) = (PseudowirePlane::default(), &services["lan"]);
        plane.configure(&services);
        for (number, &key) in (16..).zip(&service.pseudowires) {
            let (label, control_word) = (Label::generic(number), service.prefers_control_word);
            plane.connect(
                key,
                PseudowireLabels {
                    local: label,
                    remote: label,
                    control_word,
                },
            );
        }
        (plane, service.pseudowires.clone())
    }

    fn receive(plane: &mut PseudowirePlane, packet: &[u8]) -> Result<Vec<u8>, DropReason> {
        let (top, payload) = pop(packet)?;
        plane.receive(top, payload).map(|frame| frame.bytes)
    }

    #[test]
    fn each_mode_has_its_headers_and_a_packet_without_them_is_dropped() {
        for (settings, word, tag) in [
            ("control-word = false", &[][..], &[][..]),
            ("", &[0; 4], &[]),
            ("type = 'ethernet-tagged'", &[0; 4], &[0x81, 0, 0, 0]),
        ] {
            let (mut plane, _) = looped(settings);
            let (_, mut packet) = plane.send("lan", &HEADER).unwrap().remove(0);
            assert_eq!(
                packet,
                [&[0, 1, 1, 255], word, &HEADER[..12], tag, &HEADER[12..]].concat()
            );
            assert_eq!(receive(&mut plane, &packet), Ok(HEADER.to_vec()));
            for end in 0..packet.len() {
                assert_eq!(
                    receive(&mut plane, &packet[..end]),
                    Err(DropReason::Malformed)
                );
            }
            packet[4] = 0x10;
            assert_eq!(receive(&mut plane, &packet).is_ok(), word.is_empty());
            assert_eq!(plane.send("lan", &[0; 1519]), Err(DropReason::TooLong));
        }
    }

    #[test]
    fn an_address_is_learned_until_it_is_withdrawn() {
        let (mut plane, keys) = looped("");
        let (_, from_first) = plane.send("lan", &HEADER).unwrap().remove(0);
        let answer = [&HEADER[6..12], &HEADER[..6], &HEADER[12..]].concat();
        let address = [MacAddress([2, 0, 0, 0, 0, 2])];
        for (sender, list, ways) in [
            (1, &address[..], 1),
            (0, &address, 2),
            (0, &[], 1),
            (1, &[], 2),
        ] {
            receive(&mut plane, &from_first).unwrap();
            plane.flush_macs("lan", keys[sender], list);
            let sent = plane.send("lan", &answer).unwrap();
            assert_eq!(
                Vec::from_iter(sent.into_iter().map(|(key, _)| key)),
                keys[..ways]
            );
        }
    }
}
