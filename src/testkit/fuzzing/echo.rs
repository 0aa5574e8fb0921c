//! The input is a label stack and a packet. An echo message in it must survive a round trip.

use std::net::Ipv4Addr;

use crate::wire::Label;
use crate::wire::echo::*;

pub fn run(input: &[u8]) {
    let packet = StackEntry::split(input).map(|(_, packet)| packet);
    let message = packet.and_then(Datagram::decode).map(|it| it.message);
    if let Some((header, rest)) = message.and_then(Header::split)
        && let Ok(tlvs) = Tlvs::decode(rest)
    {
        let written = encode(&header, &tlvs);
        let (again, rest) = Header::split(&written).unwrap();
        assert_eq!((again, Tlvs::decode(rest)), (header, Ok(tlvs)));
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seed = |(source, form): (&str, Form)| {
        let address = source.parse().unwrap();
        let labels = vec![(Label::IMPLICIT_NULL, Protocol::LDP)];
        let tlvs = Tlvs {
            targets: vec![Target::Ldp(crate::wire::Prefix::host(address))],
            mappings: vec![Mapping::new(
                form,
                1500,
                Endpoint::numbered(address),
                labels,
            )],
            pad: Some(vec![2; 5]),
            reply_tos: Some(0),
            ..Tlvs::default()
        };
        let datagram = Datagram {
            source: (address, PORT).into(),
            destination: Ipv4Addr::LOCALHOST,
            message: &encode(&Header::request(1, 1, Timestamp(1)), &tlvs),
        };
        [vec![0, 1, 1, 1], datagram.encode().unwrap()].concat()
    };
    [("192.0.2.1", Form::Old), ("2001:db8::1", Form::Detailed)]
        .map(seed)
        .into()
}
