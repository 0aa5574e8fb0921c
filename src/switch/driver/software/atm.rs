//! ATM cells with the NNI header (ITU-T I.361), and the AAL5 frames that they carry (I.363.5).

use crc::{CRC_8_I_432_1, CRC_32_BZIP2, Crc};

use super::DropReason;
use crate::wire::Label;

const HEC: Crc<u8> = Crc::<u8>::new(&CRC_8_I_432_1);
const AAL5_CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_BZIP2);

pub const CELL: usize = 53;
const PAYLOAD: usize = 48;
const TRAILER: usize = 8;
/// The number of cells in the longest frame.
pub const MAX_CELLS: usize = (u16::MAX as usize + TRAILER).div_ceil(PAYLOAD);

const MANAGEMENT: u8 = 0b1000;
const LAST: u8 = 0b0010;

/// A cell of user data, without its VPI and VCI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell {
    /// The payload type and the loss priority.
    flags: u8,
    payload: [u8; PAYLOAD],
}

impl Cell {
    pub fn decode(datagram: &[u8]) -> Result<(Label, Self), DropReason> {
        let split = datagram.split_first_chunk();
        let (&[header @ .., hec], payload): (&[u8; 5], _) = split.ok_or(DropReason::Malformed)?;
        let payload = payload.try_into().map_err(|_| DropReason::Malformed)?;
        if HEC.checksum(&header) != hec {
            return Err(DropReason::Corrupt);
        }
        let word = u32::from_be_bytes(header);
        let flags = word as u8 & 0xf;
        let label = Label::atm((word >> 20) as u16, (word >> 4) as u16);
        let label = label.filter(|_| flags & MANAGEMENT == 0);
        Ok((label.ok_or(DropReason::Malformed)?, Self { flags, payload }))
    }

    pub fn encode(&self, vpi: u16, vci: u16) -> [u8; CELL] {
        let word = u32::from(vpi) << 20 | u32::from(vci) << 4 | u32::from(self.flags);
        let mut cell = [0; CELL];
        cell[..4].copy_from_slice(&word.to_be_bytes());
        cell[4] = HEC.checksum(&word.to_be_bytes());
        cell[5..].copy_from_slice(&self.payload);
        cell
    }

    pub fn is_last(&self) -> bool {
        self.flags & LAST != 0
    }
}

pub fn segment(content: &[u8]) -> Result<Vec<Cell>, DropReason> {
    let length = u16::try_from(content.len()).map_err(|_| DropReason::TooLong)?;
    let size = (content.len() + TRAILER).next_multiple_of(PAYLOAD);
    let mut frame = content.to_vec();
    // The padding, and the trailer's UU and CPI octets.
    frame.resize(size - TRAILER + 2, 0);
    frame.extend(length.to_be_bytes());
    frame.extend(AAL5_CRC.checksum(&frame).to_be_bytes());
    let payloads = frame.as_chunks().0;
    let cell = |(index, &payload)| Cell {
        flags: if index + 1 == payloads.len() { LAST } else { 0 },
        payload,
    };
    Ok(payloads.iter().enumerate().map(cell).collect())
}

pub fn reassemble(cells: &[Cell]) -> Result<Vec<u8>, DropReason> {
    let mut frame: Vec<u8> = cells.iter().flat_map(|cell| cell.payload).collect();
    let &[_, _, high, low, crc @ ..] =
        frame.last_chunk::<TRAILER>().ok_or(DropReason::Malformed)?;
    if AAL5_CRC.checksum(&frame[..frame.len() - crc.len()]) != u32::from_be_bytes(crc) {
        return Err(DropReason::Corrupt);
    }
    let length = usize::from(u16::from_be_bytes([high, low]));
    if (length + TRAILER).next_multiple_of(PAYLOAD) != frame.len() {
        return Err(DropReason::Malformed);
    }
    frame.truncate(length);
    Ok(frame)
}
