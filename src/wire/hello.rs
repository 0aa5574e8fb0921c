//! The Hello message (RFC 5036 3.5.2, RFC 6720 2.1, RFC 7552 6.1.1).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::{BufMut, BytesMut};

use super::error::Fault;
use super::tlv::{self, Tlv, take, take_u16, take_u32};
use super::{Family, UnknownTlv};

const T_BIT: u16 = 0x8000;
const R_BIT: u16 = 0x4000;
const G_BIT: u16 = 0x2000;

/// The transport connection preference that the Dual-Stack capability names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Preference {
    /// The IP version 4 or 6, or a value that lsrd does not know.
    version: u8,
    pub form: PreferenceForm,
}

/// Where in the capability's 32 bits the preference stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PreferenceForm {
    /// The highest four bits, as RFC 7552 6.1.1 draws it.
    Standard,
    /// The lowest four bits, where Cisco's routers write and read it.
    Cisco,
    /// Both places, for a link that has routers of both kinds.
    Both,
}

impl Preference {
    const SHIFT: u32 = 28;

    pub fn of(family: Family) -> Self {
        let version = match family {
            Family::Ipv4 => 4,
            Family::Ipv6 => 6,
        };
        let form = PreferenceForm::Standard;
        Self { version, form }
    }

    pub fn in_form(self, form: PreferenceForm) -> Self {
        Self { form, ..self }
    }

    /// Whether the preference is for this family, in any form.
    pub fn names(self, family: Family) -> bool {
        self.version == Self::of(family).version
    }

    fn from_word(word: u32) -> Self {
        let (version, form) = match word {
            4 | 6 => (word, PreferenceForm::Cisco),
            0x4000_0004 | 0x6000_0006 => (word >> Self::SHIFT, PreferenceForm::Both),
            _ => (word >> Self::SHIFT, PreferenceForm::Standard),
        };
        let version = version as u8;
        Self { version, form }
    }

    fn word(self) -> u32 {
        let version = u32::from(self.version);
        match self.form {
            PreferenceForm::Standard => version << Self::SHIFT,
            PreferenceForm::Cisco => version,
            PreferenceForm::Both => version << Self::SHIFT | version,
        }
    }
}

impl std::fmt::Display for Preference {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.version {
            version @ (4 | 6) => write!(f, "IPv{version}"),
            other => write!(f, "the unknown transport {other}"),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Hello {
    /// The hold time in seconds. 0 asks for the default, and 0xFFFF means for ever.
    pub hold_time: u16,
    pub targeted: bool,
    pub request_targeted: bool,
    /// The G flag.
    pub gtsm: bool,
    pub transport_address: Option<Ipv4Addr>,
    pub transport_address_v6: Option<Ipv6Addr>,
    /// The Configuration Sequence Number.
    pub sequence_number: Option<u32>,
    /// The Dual-Stack capability.
    pub dual_stack: Option<Preference>,
    pub unknown: Box<[UnknownTlv]>,
}

impl Hello {
    /// Returns the transport address for a packet of this family. The other is ignored (RFC 7552
    /// 6.1).
    pub fn transport_address_in(&self, family: Family) -> Option<IpAddr> {
        match family {
            Family::Ipv4 => self.transport_address.map(IpAddr::V4),
            Family::Ipv6 => self.transport_address_v6.map(IpAddr::V6),
        }
    }

    pub fn set_transport_address(&mut self, address: IpAddr) {
        match address {
            IpAddr::V4(address) => self.transport_address = Some(address),
            IpAddr::V6(address) => self.transport_address_v6 = Some(address),
        }
    }

    pub(super) fn decode(mut parameters: &[u8]) -> Result<Self, Fault> {
        let (mut common, mut v4, mut v6, mut sequence_number) = (None, None, None, None);
        let (mut dual_stack, mut unknown) = (None, Vec::new());
        while let Some(tlv) = Tlv::next(&mut parameters)? {
            match tlv.code {
                tlv::COMMON_HELLO_PARAMETERS => {
                    common.get_or_insert(tlv.read(|value| take_u16(value).zip(take_u16(value)))?);
                }
                tlv::IPV4_TRANSPORT_ADDRESS => _ = v4.get_or_insert(tlv.read(take::<4>)?),
                tlv::IPV6_TRANSPORT_ADDRESS => _ = v6.get_or_insert(tlv.read(take::<16>)?),
                tlv::CONFIGURATION_SEQUENCE_NUMBER => {
                    _ = sequence_number.get_or_insert(tlv.read(take_u32)?)
                }
                tlv::DUAL_STACK => _ = dual_stack.get_or_insert(tlv.read(take_u32)?),
                _ => unknown.extend(tlv.unknown()),
            }
        }
        let (hold_time, flags) = common.ok_or(Fault::Missing(tlv::COMMON_HELLO_PARAMETERS))?;
        Ok(Self {
            hold_time,
            targeted: flags & T_BIT != 0,
            request_targeted: flags & R_BIT != 0,
            gtsm: flags & G_BIT != 0,
            transport_address: v4.map(Ipv4Addr::from),
            transport_address_v6: v6.map(Ipv6Addr::from),
            sequence_number,
            dual_stack: dual_stack.map(Preference::from_word),
            unknown: unknown.into(),
        })
    }

    pub(super) fn encode(&self, out: &mut BytesMut) {
        let t_bit = if self.targeted { T_BIT } else { 0 };
        let r_bit = if self.request_targeted { R_BIT } else { 0 };
        let g_bit = if self.gtsm { G_BIT } else { 0 };
        tlv::put_with(out, tlv::COMMON_HELLO_PARAMETERS, |out| {
            out.put_u16(self.hold_time);
            out.put_u16(t_bit | r_bit | g_bit);
        });
        if let Some(address) = self.transport_address {
            tlv::put(out, tlv::IPV4_TRANSPORT_ADDRESS, &address.octets());
        }
        if let Some(number) = self.sequence_number {
            tlv::put_u32(out, tlv::CONFIGURATION_SEQUENCE_NUMBER, number);
        }
        if let Some(address) = self.transport_address_v6 {
            tlv::put(out, tlv::IPV6_TRANSPORT_ADDRESS, &address.octets());
        }
        if let Some(word) = self.dual_stack.map(Preference::word) {
            tlv::put_u32(out, tlv::U_BIT | tlv::DUAL_STACK, word);
        }
        self.unknown.iter().for_each(|tlv| tlv.encode(out));
    }
}

#[cfg(test)]
mod tests {
    use super::PreferenceForm::{Both, Cisco, Standard};
    use super::*;

    #[test]
    fn a_preference_is_read_and_written_in_each_form() {
        for (word, family, form) in [
            (0x4000_0000, Family::Ipv4, Standard),
            (0x6000_0000, Family::Ipv6, Standard),
            (0x0000_0004, Family::Ipv4, Cisco),
            (0x0000_0006, Family::Ipv6, Cisco),
            (0x4000_0004, Family::Ipv4, Both),
            (0x6000_0006, Family::Ipv6, Both),
        ] {
            let preference = Preference::of(family).in_form(form);
            assert_eq!(Preference::from_word(word), preference);
            assert_eq!(preference.word(), word);
        }
    }

    #[test]
    fn the_standard_place_wins_over_reserved_bits() {
        assert!(Preference::from_word(0x6000_0004).names(Family::Ipv6));
        for word in [0, 5, 0x5000_0004] {
            let unknown = Preference::from_word(word);
            assert!(!Family::ALL.iter().any(|&family| unknown.names(family)));
        }
    }
}
