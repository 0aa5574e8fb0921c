//! The traffic control filters of pseudowires. Each has a cookie that marks it as ours and says
//! what it does, so a later run can tell whether it is still right without touching it.

use std::collections::{BTreeMap, BTreeSet};

use libc::{RTM_DELTFILTER, RTM_GETQDISC, RTM_GETTFILTER, RTM_NEWQDISC, RTM_NEWTFILTER};
use libc::{TCA_KIND, TCA_OPTIONS};
use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};

use super::actions::{Action, TCA_ACT_COOKIE};
use super::kernel::{Kernel, Result, ignoring};
use super::links::Link;
use crate::net::netlink::{LABEL_SHIFT, Message, Requests, find, number};
use crate::switch::driver::linux::request::BOTTOM_OF_STACK;

const TC_HEADER: usize = 20;
const MARK: [u8; 4] = *b"lsrd";
/// The handle of our `basic` filters, which no other program is likely to choose.
const HANDLE: u32 = u32::from_be_bytes(MARK);
/// Our filters come after those that other programs add without a priority, which count down from
/// 49152. So an operator can still police or drop a customer's frames.
const PRIORITY: u16 = 64600;
const CLSACT_HANDLE: u32 = 0xffff_0000;
/// The parent of a `clsact` qdisc, and of an `ingress` qdisc, which takes the same filters.
const CLSACT_PARENT: u32 = 0xffff_fff1;
const TCA_BASIC_ACT: u16 = 3;
const TCA_U32_SEL: u16 = 5;
const TCA_U32_ACT: u16 = 7;
const TC_U32_TERMINAL: u8 = 1;

const ANY_TYPE: u16 = libc::ETH_P_ALL as u16;
const MPLS_TYPE: u16 = libc::ETH_P_MPLS_UC as u16;
const VLAN_TYPE: u16 = libc::ETH_P_8021Q as u16;
const PAUSE_TYPE: u16 = libc::ETH_P_PAUSE as u16;
/// The EtherType for a whole Ethernet frame.
const BRIDGING_TYPE: u16 = 0x6558;

#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Hook {
    Ingress = 0xffff_fff2,
    Egress = 0xffff_fff3,
}

#[derive(Clone, Copy)]
pub enum Filter {
    /// Drops whatever our other filters leave.
    DropRest,
    /// PAUSE frames must not cross a pseudowire (RFC 4448 4.4.5).
    DropPause,
    Redirect {
        to: u32,
        /// Whether the device was not promiscuous before, and so must stop being it afterwards.
        has_set_promiscuous: bool,
    },
    /// Encapsulates a frame (RFC 4448 4.4), under a label of ours that leads to the peer.
    Send {
        tunnel: u32,
        label: u32,
        control_word: bool,
        tag: Option<u16>,
    },
    /// Takes the frame out of a packet that has this label.
    Receive {
        label: u32,
        control_word: bool,
        is_tagged: bool,
    },
}

/// The mark, and three words that describe a filter.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Cookie([[u8; 4]; 4]);

/// Our filters at one hook of a device, by priority.
pub struct Installed<'a> {
    link: &'a Link,
    hook: Hook,
    cookies: BTreeMap<u16, Cookie>,
}

impl<'a> Installed<'a> {
    pub fn read(kernel: &mut Kernel, link: &'a Link, hook: Hook) -> Result<Self> {
        let header = header(link.index, 0, hook as u32, 0);
        let cookies = kernel.dump(RTM_GETTFILTER, &header, read_cookie)?;
        let cookies = cookies.into_iter().collect();
        Ok(Self {
            link,
            hook,
            cookies,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.cookies.is_empty()
    }

    /// Returns the fields of the `Redirect` filter, if there is one.
    pub fn redirect(&self) -> Option<(u32, bool)> {
        let [_, kind, to, flag] = self.cookies.get(&PRIORITY)?.0.map(u32::from_be_bytes);
        (kind == Filter::REDIRECT).then_some((to, flag != 0))
    }

    /// Makes these our only filters here. They are written in order, and only if they differ.
    pub fn replace(self, kernel: &mut Kernel, filters: &[Filter]) -> Result<()> {
        if self.is_empty() && !filters.is_empty() {
            self.add_qdisc(kernel)?;
        }
        for &filter in filters {
            let present = self.cookies.get(&filter.priority());
            if present != Some(&filter.cookie()) {
                self.write(kernel, filter)?;
            }
        }
        let is_wanted = |priority| filters.iter().any(|it| it.priority() == priority);
        let mut unwanted = self
            .cookies
            .keys()
            .filter(|&&priority| !is_wanted(priority));
        unwanted.try_for_each(|&priority| self.delete(kernel, priority, HANDLE))
    }

    fn add_qdisc(&self, kernel: &mut Kernel) -> Result<()> {
        let added = kernel.change(RTM_NEWQDISC, NLM_F_CREATE | NLM_F_EXCL, |body| {
            body.put(&header(self.link.index, CLSACT_HANDLE, CLSACT_PARENT, 0));
            body.text_attribute(TCA_KIND, "clsact");
        });
        let what = || format!("add a qdisc to {}", self.link.name);
        ignoring(libc::EEXIST, added).map_err(|it| it.while_trying(&what(), "sch_ingress"))
    }

    /// A `basic` filter is replaced in one step, so a new label loses no frame. A `u32` filter
    /// cannot change what it matches, and is deleted first.
    fn write(&self, kernel: &mut Kernel, filter: Filter) -> Result<()> {
        let (keys, actions) = (filter.keys(), filter.actions());
        let (kind, handle, list) = match keys.is_empty() {
            true => ("basic", HANDLE, TCA_BASIC_ACT),
            false => ("u32", 0, TCA_U32_ACT),
        };
        if !keys.is_empty() && !self.is_empty() {
            self.delete(kernel, filter.priority(), 0)?;
        }
        let info = u32::from(filter.priority()) << 16 | u32::from(filter.ether_type().to_be());
        let written = kernel.change(RTM_NEWTFILTER, NLM_F_CREATE | NLM_F_REPLACE, |body| {
            body.put(&header(self.link.index, handle, self.hook as u32, info));
            body.text_attribute(TCA_KIND, kind);
            body.nest(TCA_OPTIONS, |options| {
                if !keys.is_empty() {
                    options.nest(TCA_U32_SEL, |selector| write_selector(&keys, selector));
                }
                let cookie = filter.cookie().0;
                options.nest(list, |it| {
                    Action::write_all(&actions, cookie.as_flattened(), it)
                });
            });
        });
        written.map_err(|refused| {
            let kinds = BTreeSet::from_iter(actions.iter().map(|action| action.kind()));
            let modules = String::from_iter(kinds.iter().map(|kind| format!(" act_{kind}")));
            let what = format!("add a filter to {}", self.link.name);
            refused.while_trying(&what, &format!("cls_{kind}{modules}"))
        })
    }

    /// A handle of 0 stands for all filters of that priority.
    fn delete(&self, kernel: &mut Kernel, priority: u16, handle: u32) -> Result<()> {
        let header = header(
            self.link.index,
            handle,
            self.hook as u32,
            u32::from(priority) << 16,
        );
        let deleted = kernel.change(RTM_DELTFILTER, 0, |body| body.put(&header));
        ignoring(libc::ENOENT, deleted)
    }
}

/// Makes these our only filters at one hook of a device.
pub fn set(kernel: &mut Kernel, link: &Link, hook: Hook, filters: &[Filter]) -> Result<()> {
    Installed::read(kernel, link, hook)?.replace(kernel, filters)
}

/// Returns the indexes of the devices that can have ingress filters.
pub fn filtered_links(kernel: &mut Kernel) -> Result<Vec<u32>> {
    kernel.dump(RTM_GETQDISC, &[0; TC_HEADER], |qdisc| {
        let word = |offset: usize| number(qdisc.payload.get(offset..)?);
        word(4).filter(|_| word(12) == Some(CLSACT_PARENT))
    })
}

impl Filter {
    const REDIRECT: u32 = 3;

    fn priority(self) -> u16 {
        match self {
            Self::DropPause => PRIORITY - 1,
            Self::Redirect { .. } | Self::Send { .. } | Self::Receive { .. } => PRIORITY,
            Self::DropRest => PRIORITY + 1,
        }
    }

    fn ether_type(self) -> u16 {
        match self {
            Self::DropPause => PAUSE_TYPE,
            Self::Receive { .. } => MPLS_TYPE,
            Self::DropRest | Self::Redirect { .. } | Self::Send { .. } => ANY_TYPE,
        }
    }

    /// A filter that gets other actions in a later version must get another first word too.
    fn cookie(self) -> Cookie {
        let [kind, first, second] = match self {
            Self::DropRest => [1, 0, 0],
            Self::DropPause => [2, 0, 0],
            Self::Redirect {
                to,
                has_set_promiscuous,
            } => [Self::REDIRECT, to, has_set_promiscuous.into()],
            Self::Send {
                tunnel,
                label,
                control_word,
                tag,
            } => {
                let tag = tag.map_or(0, |id| u32::from(id) + 1);
                [4 | tag << 16, tunnel, label << 1 | u32::from(control_word)]
            }
            Self::Receive {
                label,
                control_word,
                is_tagged,
            } => [5, is_tagged.into(), label << 1 | u32::from(control_word)],
        };
        Cookie([HANDLE, kind, first, second].map(u32::to_be_bytes))
    }

    /// Returns the offset, mask and value of each word that a packet must match.
    fn keys(self) -> Vec<[u32; 3]> {
        let Self::Receive {
            label,
            control_word,
            is_tagged,
        } = self
        else {
            return Vec::new();
        };
        let entry = |label: u32| label << LABEL_SHIFT | BOTTOM_OF_STACK;
        let mut keys = vec![[0, entry(u32::MAX), entry(label)]];
        // Any first nibble but 0 marks the associated channel, or a stray IP packet (RFC 4385 3).
        keys.extend(control_word.then_some([4, 0xf000_0000, 0]));
        let tag = 4 * keys.len() as u32 + 12;
        keys.extend(is_tagged.then_some([tag, 0xffff_0000, u32::from(VLAN_TYPE) << 16]));
        keys
    }

    fn actions(self) -> Vec<Action> {
        let push = |label, is_bottom| Some(Action::PushLabel { label, is_bottom });
        let actions = match self {
            Self::DropRest | Self::DropPause => vec![Some(Action::Drop)],
            Self::Redirect { to, .. } => vec![Some(Action::Redirect(to))],
            // The kernel knows no control word, so one more label is pushed and then cleared.
            Self::Send {
                tunnel,
                label,
                control_word,
                tag,
            } => vec![
                tag.map(Action::PushTag),
                push(0, false).filter(|_| control_word),
                control_word.then_some(Action::ClearWord),
                push(label, true),
                push(tunnel, false),
                Some(Action::AddressToHost),
            ],
            Self::Receive {
                control_word,
                is_tagged,
                ..
            } => vec![
                Some(Action::PopEthernet),
                control_word.then_some(Action::PopLabel(MPLS_TYPE)),
                Some(Action::PopLabel(if is_tagged {
                    VLAN_TYPE
                } else {
                    BRIDGING_TYPE
                })),
                is_tagged.then_some(Action::PopTag),
            ],
        };
        actions.into_iter().flatten().collect()
    }
}

/// Returns a `struct tcmsg`.
fn header(index: u32, handle: u32, parent: u32, info: u32) -> Vec<u8> {
    [0, index, handle, parent, info]
        .map(u32::to_ne_bytes)
        .concat()
}

/// Writes a `struct tc_u32_sel` and its keys.
fn write_selector(keys: &[[u32; 3]], selector: &mut Requests) {
    selector.put(&[TC_U32_TERMINAL, 0, keys.len() as u8, 0]);
    selector.put(&[0; 12]);
    for [offset, mask, value] in keys {
        let key = [
            mask.to_be_bytes(),
            value.to_be_bytes(),
            offset.to_ne_bytes(),
            [0; 4],
        ];
        selector.put(key.as_flattened());
    }
}

/// Returns the priority and the cookie of a filter, if it is ours.
fn read_cookie(filter: &Message) -> Option<(u16, Cookie)> {
    let list = match filter.attribute(TC_HEADER, TCA_KIND)? {
        b"basic\0" => TCA_BASIC_ACT,
        b"u32\0" => TCA_U32_ACT,
        _ => return None,
    };
    let first_action = find(find(filter.attribute(TC_HEADER, TCA_OPTIONS)?, list)?, 1)?;
    let words = find(first_action, TCA_ACT_COOKIE)?.as_chunks().0;
    let cookie = Cookie(words.try_into().ok()?);
    let priority = (number(filter.payload.get(16..)?)? >> 16) as u16;
    (cookie.0[0] == MARK).then_some((priority, cookie))
}
