//! The list that Address and Address Withdraw carry (RFC 5036 3.4.3).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::{BufMut, BytesMut};

use super::Family;
use super::error::Fault;
use super::tlv::{self, Tlv};

/// A list of any length. The packer spreads a long list over several messages.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AddressList {
    V4(Vec<Ipv4Addr>),
    V6(Vec<Ipv6Addr>),
}

impl AddressList {
    /// Returns a list for each family that occurs in `addresses`.
    pub fn by_family(addresses: impl IntoIterator<Item = IpAddr>) -> impl Iterator<Item = Self> {
        let (mut v4, mut v6) = (Vec::new(), Vec::new());
        for address in addresses {
            match address {
                IpAddr::V4(address) => v4.push(address),
                IpAddr::V6(address) => v6.push(address),
            }
        }
        let lists = [Self::V4(v4), Self::V6(v6)].into_iter();
        lists.filter(|list| list.iter().next().is_some())
    }

    pub fn iter(&self) -> impl Iterator<Item = IpAddr> + '_ {
        let (v4, v6): (&[Ipv4Addr], &[Ipv6Addr]) = match self {
            Self::V4(list) => (list, &[]),
            Self::V6(list) => (&[], list),
        };
        let v4 = v4.iter().copied().map(IpAddr::V4);
        v4.chain(v6.iter().copied().map(IpAddr::V6))
    }

    /// Splits the list into lists whose TLVs take at most `room` octets each.
    pub(super) fn split(&self, room: usize) -> Vec<Self> {
        // The TLV's type, its length and the family take six octets.
        let room = room - 6;
        match self {
            Self::V4(list) => Vec::from_iter(list.chunks(room / 4).map(|it| Self::V4(it.into()))),
            Self::V6(list) => Vec::from_iter(list.chunks(room / 16).map(|it| Self::V6(it.into()))),
        }
    }

    pub(super) fn decode(mut parameters: &[u8]) -> Result<Self, Fault> {
        let mut list = None;
        while let Some(tlv) = Tlv::next(&mut parameters)? {
            if tlv.code == tlv::ADDRESS_LIST && list.is_none() {
                let number = tlv::take_u16(&mut { tlv.value }).ok_or(tlv.malformed())?;
                list = Some(match Family::from_number(number)? {
                    Family::Ipv4 => Self::V4(tlv.skip(2).list::<4, _>()?),
                    Family::Ipv6 => Self::V6(tlv.skip(2).list::<16, _>()?),
                });
            }
        }
        list.ok_or(Fault::Missing(tlv::ADDRESS_LIST))
    }

    pub(super) fn encode(&self, out: &mut BytesMut) {
        tlv::put_with(out, tlv::ADDRESS_LIST, |out| match self {
            Self::V4(list) => {
                out.put_u16(Family::Ipv4 as u16);
                out.extend(list.iter().flat_map(Ipv4Addr::octets));
            }
            Self::V6(list) => {
                out.put_u16(Family::Ipv6 as u16);
                out.extend(list.iter().flat_map(Ipv6Addr::octets));
            }
        });
    }
}

pub fn put_address(out: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(address) => out.extend(address.octets()),
        IpAddr::V6(address) => out.extend(address.octets()),
    }
}
