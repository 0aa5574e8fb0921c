//! The Q.922 address that starts a Frame Relay frame (RFC 3034 4). UDP stands in for flags and FCS.

use super::DropReason;
use crate::wire::{DlciLength, Label};

/// The Extended Address bit, which is set in the address's last octet.
const EA: u8 = 1;

/// The frame's DLCI, and its content.
pub fn decode(frame: &[u8]) -> Result<(Label, &[u8]), DropReason> {
    let ten = |a: u8, b: u8| u32::from(a >> 2) << 4 | u32::from(b >> 4);
    let (dlci, length, content) = match *frame {
        [a, b, ref content @ ..] if a & EA == 0 && b & EA != 0 => {
            (ten(a, b), DlciLength::Ten, content)
        }
        // The last octet's D/C bit is clear where it holds a part of the DLCI.
        [a, b, c, d, ref content @ ..] if (a | b | c) & EA == 0 && d & 0b11 == EA => {
            let dlci = ten(a, b) << 13 | u32::from(c >> 1) << 6 | u32::from(d >> 2);
            (dlci, DlciLength::TwentyThree, content)
        }
        _ => return Err(DropReason::Malformed),
    };
    let label = Label::frame_relay(dlci, length).ok_or(DropReason::Malformed)?;
    Ok((label, content))
}

pub fn encode(dlci: u32, length: DlciLength, content: &[u8]) -> Vec<u8> {
    let ten = |bits: u32| [((bits >> 4) << 2) as u8, (bits << 4) as u8];
    match length {
        DlciLength::Ten => {
            let [a, b] = ten(dlci);
            [&[a, b | EA], content].concat()
        }
        DlciLength::TwentyThree => {
            let [a, b] = ten(dlci >> 13);
            let (c, d) = (((dlci >> 6) << 1) as u8, (dlci << 2) as u8);
            [&[a, b, c, d | EA], content].concat()
        }
    }
}
