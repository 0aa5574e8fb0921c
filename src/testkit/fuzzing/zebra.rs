//! What zebra sends, read in each dialect. A request about any route in it fits zebra's limit.

use bytes::BytesMut;

use crate::wire::Label;
use crate::zebra::codec::*;

/// zebra drops a longer message.
const MAX_MESSAGE: usize = 16 << 10;
const DIALECTS: [Dialect; 3] = [Dialect::Frr8, Dialect::Frr9, Dialect::Frr10];

pub fn run(input: &[u8]) {
    let mut input = BytesMut::from(input);
    while let Ok(Some(frame)) = Frame::split(&mut input) {
        for dialect in DIALECTS {
            if let Some(Notice::Route {
                prefix,
                owner,
                hops,
            }) = Notice::read(&frame, dialect)
            {
                let labels = hops.into_iter().map(|hop| (hop, Label::IMPLICIT_NULL));
                let request = Request::AddLabels {
                    kind: LabelType::Ldp,
                    prefix,
                    owner,
                    labels: labels.collect(),
                };
                check_frames(&request, dialect);
            }
        }
    }
}

fn check_frames(request: &Request, dialect: Dialect) {
    let mut written = Vec::new();
    request.write(dialect, Identity::NOBODY, &mut written);
    let mut written = BytesMut::from(&written[..]);
    while !written.is_empty() {
        let before = written.len();
        Frame::split(&mut written).unwrap().unwrap();
        assert!(before - written.len() <= MAX_MESSAGE);
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let route = [
        &[6, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x17][..],
        &[1, 2, 32, 192, 0, 2, 3, 0, 1],
        &[0, 0, 0, 0, 3, 4, 10, 0, 1, 2, 0, 0, 0, 7],
        &[0; 17],
    ]
    .concat();
    let seed = |dialect: Dialect| {
        let mut seed = Vec::new();
        for (command, body) in [
            (Command::Interface, &[b'a'; 40][..]),
            (Command::Capabilities, &[0, 0, 0, 0, 1, 0, 0, 1, 0, 0]),
            (Command::RouteAdded, &route),
            (Command::RouteDeleted, &route),
            (Command::GetChunk, &[16, 0, 0]),
            (Command::GroupOutcome, &[0; 8]),
            (Command::Opaque, &[&[0, 0, 0, 3][..], &[0; 33]].concat()),
        ] {
            Frame::write(&mut seed, dialect.number(command), |out| out.extend(body));
        }
        seed
    };
    DIALECTS.map(seed).into()
}
