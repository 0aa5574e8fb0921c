//! The traffic control actions that pseudowires use, as the kernel's `tc_act` headers lay them out.

use netlink_packet_core::NLA_F_NESTED;

use crate::net::netlink::Requests;

const TCA_ACT_KIND: u16 = 1;
const TCA_ACT_OPTIONS: u16 = 2;
pub const TCA_ACT_COOKIE: u16 = 6;
/// Every action here has its fixed parameters in the attribute of this number.
const PARAMETERS: u16 = 2;

const TC_ACT_OK: u32 = 0;
const TC_ACT_SHOT: u32 = 2;
const TC_ACT_PIPE: u32 = 3;
const TC_ACT_STOLEN: u32 = 4;

const TCA_EGRESS_REDIR: u32 = 1;
const TCA_MPLS_ACT_POP: u32 = 1;
const TCA_MPLS_ACT_MAC_PUSH: u32 = 5;
const TCA_MPLS_PROTO: u16 = 4;
const TCA_MPLS_LABEL: u16 = 5;
const TCA_MPLS_TTL: u16 = 7;
const TCA_MPLS_BOS: u16 = 8;
const TCA_VLAN_ACT_POP: u32 = 1;
const TCA_VLAN_ACT_PUSH: u32 = 2;
const TCA_VLAN_ACT_POP_ETH: u32 = 4;
const TCA_VLAN_PUSH_VLAN_ID: u16 = 3;
const TCA_SKBEDIT_PTYPE: u16 = 7;

#[derive(Clone, Copy)]
pub enum Action {
    Drop,
    /// Sends the frame out by the device with this index.
    Redirect(u32),
    PushTag(u16),
    PopTag,
    /// Puts a label stack entry in front of the whole frame.
    PushLabel {
        label: u32,
        is_bottom: bool,
    },
    /// Removes the first four bytes, and takes the rest to be of this EtherType.
    PopLabel(u16),
    /// Sets the first four bytes to zero.
    ClearWord,
    PopEthernet,
    /// Marks the packet as addressed to this host, since the kernel switches no other.
    AddressToHost,
}

impl Action {
    /// The name of the action. Its module is `act_` and that name.
    pub fn kind(self) -> &'static str {
        match self {
            Self::Drop => "gact",
            Self::Redirect(_) => "mirred",
            Self::PushTag(_) | Self::PopTag | Self::PopEthernet => "vlan",
            Self::PushLabel { .. } | Self::PopLabel(_) => "mpls",
            Self::ClearWord => "pedit",
            Self::AddressToHost => "skbedit",
        }
    }

    /// Writes a list of actions, the first of which carries the cookie. A packet that the last
    /// action leaves goes on its way, past any later filter.
    pub fn write_all(actions: &[Self], cookie: &[u8], list: &mut Requests) {
        for (position, action) in (1..).zip(actions) {
            let is_last = usize::from(position) == actions.len();
            let verdict = if is_last { TC_ACT_OK } else { TC_ACT_PIPE };
            list.nest(position, |body| {
                body.text_attribute(TCA_ACT_KIND, action.kind());
                body.nest(TCA_ACT_OPTIONS | NLA_F_NESTED, |it| {
                    action.write(verdict, it)
                });
                if position == 1 {
                    body.attribute(TCA_ACT_COOKIE, cookie);
                }
            });
        }
    }

    fn write(self, verdict: u32, options: &mut Requests) {
        // The parameters start with `tc_gen`, in which only the verdict is ours to fill in.
        let mut parameters = |verdict: u32, own: &[u32]| {
            let words = [0, 0, verdict, 0, 0].into_iter().chain(own.iter().copied());
            options.attribute(
                PARAMETERS,
                &Vec::from_iter(words.flat_map(u32::to_ne_bytes)),
            );
        };
        match self {
            Self::Drop => parameters(TC_ACT_SHOT, &[]),
            Self::Redirect(index) => parameters(TC_ACT_STOLEN, &[TCA_EGRESS_REDIR, index]),
            Self::PushTag(id) => {
                parameters(verdict, &[TCA_VLAN_ACT_PUSH]);
                options.attribute(TCA_VLAN_PUSH_VLAN_ID, &id.to_ne_bytes());
            }
            Self::PopTag => parameters(verdict, &[TCA_VLAN_ACT_POP]),
            Self::PopEthernet => parameters(verdict, &[TCA_VLAN_ACT_POP_ETH]),
            Self::PushLabel { label, is_bottom } => {
                parameters(verdict, &[TCA_MPLS_ACT_MAC_PUSH]);
                options.attribute(TCA_MPLS_LABEL, &label.to_ne_bytes());
                options.attribute(TCA_MPLS_TTL, &[u8::MAX]);
                options.attribute(TCA_MPLS_BOS, &[is_bottom.into()]);
            }
            Self::PopLabel(next) => {
                parameters(verdict, &[TCA_MPLS_ACT_POP]);
                options.attribute(TCA_MPLS_PROTO, &next.to_be_bytes());
            }
            // There is one key. Its six fields of zero keep no bit of the word at offset 0.
            Self::ClearWord => {
                parameters(
                    verdict,
                    &[u32::from_ne_bytes([1, 0, 0, 0]), 0, 0, 0, 0, 0, 0],
                );
            }
            Self::AddressToHost => {
                parameters(verdict, &[]);
                options.attribute(
                    TCA_SKBEDIT_PTYPE,
                    &u16::from(libc::PACKET_HOST).to_ne_bytes(),
                );
            }
        }
    }
}
