//! The FT Session TLV, as graceful restart uses it (RFC 3478 2).

use std::time::Duration;

use bytes::{BufMut, BytesMut};

use super::tlv::{self, take_u32};

/// Learn from Network, in a word of flags and reserved bits.
const L_FLAG: u32 = 1 << 16;

/// To send them at all is to offer help.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RestartTimers {
    /// How long to wait for the sender after a session is lost. Zero if its forwarding will not
    /// last.
    pub reconnect: Duration,
    /// How much longer it keeps what it preserved. Zero if it preserved nothing.
    pub recovery: Duration,
}

impl RestartTimers {
    /// The inner None is for the same TLV without the L flag, which is another protocol (RFC 3479).
    pub(super) fn take(value: &mut &[u8]) -> Option<Option<Self>> {
        let flags = take_u32(value)?;
        let mut time = || Some(Duration::from_millis(take_u32(value)?.into()));
        let (reconnect, recovery) = (time()?, time()?);
        Some((flags & L_FLAG != 0).then_some(Self {
            reconnect,
            recovery,
        }))
    }

    pub(super) fn encode(self, out: &mut BytesMut) {
        tlv::put_with(out, tlv::U_BIT | tlv::FT_SESSION, |out| {
            out.put_u32(L_FLAG);
            for time in [self.reconnect, self.recovery] {
                out.put_u32(time.as_millis().try_into().unwrap_or(u32::MAX));
            }
        });
    }
}
