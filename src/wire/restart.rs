//! The FT Session TLV, as graceful restart uses it (RFC 3478 2).

use std::time::Duration;

use bytes::{BufMut, BytesMut};

use super::tlv::{self, take_u32};

/// The Learn from Network flag, in the word of flags and reserved bits.
const L_FLAG: u32 = 1 << 16;

/// The timers of the FT Session TLV. An LSR that sends the TLV also offers to help its peer
/// restart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RestartTimers {
    /// How long to wait for the sender after a session is lost. It is zero if the sender does not
    /// preserve its forwarding state.
    pub reconnect: Duration,
    /// How much longer the sender keeps its preserved forwarding state. It is zero if none was
    /// preserved.
    pub recovery: Duration,
}

impl RestartTimers {
    /// Returns `Some(None)` if the L flag is clear, since the TLV then belongs to RFC 3479's
    /// protocol.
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
