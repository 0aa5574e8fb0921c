//! The Hello message (RFC 5036 3.5.2, RFC 6720 2.1, RFC 7552 6.1.1).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::{BufMut, BytesMut};

use super::error::Fault;
use super::tlv::{self, Tlv, take, take_u16, take_u32};
use super::{Family, UnknownTlv};

const T_BIT: u16 = 0x8000;
const R_BIT: u16 = 0x4000;
const G_BIT: u16 = 0x2000;

/// The four bits of the Dual-Stack capability that name the transport connection preference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Preference(u8);

impl Preference {
    const SHIFT: u32 = 28;

    pub fn of(family: Family) -> Self {
        match family {
            Family::Ipv4 => Self(4),
            Family::Ipv6 => Self(6),
        }
    }
}

impl std::fmt::Display for Preference {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.0 {
            version @ (4 | 6) => write!(f, "IPv{version}"),
            other => write!(f, "the unknown transport {other}"),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Hello {
    /// In seconds. 0 asks for the default, and 0xFFFF means for ever.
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
    /// Only the address in the family of the packet counts (RFC 7552 6.1).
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
            dual_stack: dual_stack.map(|word| Preference((word >> Preference::SHIFT) as u8)),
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
            tlv::put(
                out,
                tlv::CONFIGURATION_SEQUENCE_NUMBER,
                &number.to_be_bytes(),
            );
        }
        if let Some(address) = self.transport_address_v6 {
            tlv::put(out, tlv::IPV6_TRANSPORT_ADDRESS, &address.octets());
        }
        if let Some(Preference(bits)) = self.dual_stack {
            let word = u32::from(bits) << Preference::SHIFT;
            tlv::put(out, tlv::U_BIT | tlv::DUAL_STACK, &word.to_be_bytes());
        }
        self.unknown.iter().for_each(|tlv| tlv.encode(out));
    }
}
