//! The PW Status TLV (RFC 8077 6.3.2).

use std::fmt;
use std::ops::BitOr;

/// The faults of one end of a pseudowire, each a bit (RFC 4446 3.5). Unknown bits are kept.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct PwStatus(pub u32);

impl PwStatus {
    pub const FORWARDING: Self = Self(0);
    /// A fault that no other bit describes.
    pub const NOT_FORWARDING: Self = Self(0x01);
    pub const AC_RECEIVE_FAULT: Self = Self(0x02);
    pub const AC_TRANSMIT_FAULT: Self = Self(0x04);
    pub const PSN_RECEIVE_FAULT: Self = Self(0x08);
    pub const PSN_TRANSMIT_FAULT: Self = Self(0x10);
    /// The pseudowire is the spare of a redundant pair (RFC 6870).
    pub const STANDBY: Self = Self(0x20);

    const NAMES: [(Self, &str); 6] = [
        (Self::NOT_FORWARDING, "not-forwarding"),
        (Self::AC_RECEIVE_FAULT, "attachment-receive-fault"),
        (Self::AC_TRANSMIT_FAULT, "attachment-transmit-fault"),
        (Self::PSN_RECEIVE_FAULT, "core-receive-fault"),
        (Self::PSN_TRANSMIT_FAULT, "core-transmit-fault"),
        (Self::STANDBY, "standby"),
    ];

    pub fn is_forwarding(self) -> bool {
        self == Self::FORWARDING
    }

    pub fn has_any(self, faults: Self) -> bool {
        self.0 & faults.0 != 0
    }
}

impl BitOr for PwStatus {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl fmt::Display for PwStatus {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let set = Self::NAMES.iter().filter(|(bit, _)| self.has_any(*bit));
        let unknown = set.clone().fold(self.0, |rest, (bit, _)| rest & !bit.0);
        let mut names = Vec::from_iter(set.map(|(_, name)| name.to_string()));
        names.extend((unknown != 0).then(|| format!("{unknown:#x}")));
        match names.is_empty() {
            true => f.write_str("forwarding"),
            false => f.write_str(&names.join(", ")),
        }
    }
}

impl fmt::Debug for PwStatus {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
