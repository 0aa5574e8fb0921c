//! A pcapng file with three link types, written a packet at a time so that it can be watched live.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::Path;

use crate::net::{Network, System};

/// The kinds of link, in the order of the file's interfaces.
#[derive(Clone, Copy)]
pub enum Medium {
    Ip,
    Atm,
    FrameRelay,
}

/// The link types raw IP, ERF and Frame Relay. ATM is recorded as ERF, because Wireshark then
/// checks the AAL5 CRC.
const LINK_TYPES: [u32; 3] = [101, 197, 107];
const SECTION_HEADER: u32 = 0x0A0D_0D0A;
const BYTE_ORDER: u32 = 0x1A2B_3C4D;
const INTERFACE: u32 = 1;
const PACKET: u32 = 6;
const ERF_AAL5: u8 = 4;
const ERF_VARYING_LENGTH: u8 = 4;

pub struct Capture {
    file: File,
    /// The cells of unfinished frames, by sender and circuit.
    frames: BTreeMap<(SocketAddr, u32), Vec<u8>>,
    /// The first failure. Nothing is written after it.
    pub error: Option<io::Error>,
}

impl Capture {
    pub fn create(path: &Path) -> io::Result<Self> {
        let mut capture = Self {
            file: File::create(path)?,
            frames: BTreeMap::new(),
            error: None,
        };
        // The section has version 1.0 and an unknown length.
        capture.block(SECTION_HEADER, &[BYTE_ORDER, 1, u32::MAX, u32::MAX], &[]);
        for link_type in LINK_TYPES {
            capture.block(INTERFACE, &[link_type, 0], &[]);
        }
        capture.error.take().map_or(Ok(capture), Err)
    }

    pub fn packet(&mut self, medium: Medium, packet: &[u8]) {
        let (time, length) = (System.clock().as_micros() as u64, packet.len() as u32);
        let (high, low) = ((time >> 32) as u32, time as u32);
        self.block(PACKET, &[medium as u32, high, low, length, length], packet);
    }

    /// Cells are recorded as the frames that they make on the wire, so frames that were
    /// interleaved on one circuit would show with wrong CRCs.
    pub fn cell(&mut self, sender: SocketAddr, cell: &[u8]) {
        let Some((&[a, b, c, d, _check], payload)) = cell.split_first_chunk() else {
            return;
        };
        let circuit = (sender, u32::from_be_bytes([a, b, c, d]) >> 4);
        self.frames.entry(circuit).or_default().extend(payload);
        let ends_frame = d & 0b10 != 0;
        if ends_frame && let Some(frame) = self.frames.remove(&circuit) {
            let time = ((System.clock().as_nanos() << 32) / 1_000_000_000) as u64;
            let [captured, on_wire] =
                [20, 4].map(|more| ((frame.len() + more) as u16).to_be_bytes());
            let kind = [ERF_AAL5, ERF_VARYING_LENGTH];
            let parts = [
                &time.to_le_bytes()[..],
                &kind,
                &captured,
                &[0, 0],
                &on_wire,
                &[a, b, c, d],
                &frame,
            ];
            self.packet(Medium::Atm, &parts.concat());
        }
    }

    fn block(&mut self, kind: u32, fields: &[u32], data: &[u8]) {
        let length = 12 + 4 * fields.len() + data.len().next_multiple_of(4);
        let words = [kind, length as u32]
            .into_iter()
            .chain(fields.iter().copied());
        let mut block = Vec::from_iter(words.flat_map(u32::to_le_bytes));
        block.extend(data);
        block.resize(length - 4, 0);
        block.extend((length as u32).to_le_bytes());
        if self.error.is_none() {
            self.error = self.file.write_all(&block).err();
        }
    }
}
