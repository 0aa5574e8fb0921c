//! The kernel's notices of changes to devices, filters and the addresses that bridges have learned.

use std::collections::{BTreeMap, BTreeSet};
use std::task::Context;

use libc::{RTM_DELLINK, RTM_DELNEIGH, RTM_NEWLINK, RTM_NEWNETCONF};
use libc::{RTM_DELQDISC, RTM_DELTFILTER, RTM_NEWTFILTER};

use super::kernel::{Kernel, Result};
use super::links::{self, Link};
use super::plan::{Plan, Role};
use crate::net::netlink::{Message, NETCONF_HEADER, NETCONFA_IFINDEX, number};
use crate::switch::driver::linux::notices::Notices;
use crate::wire::MacAddress;

const GROUPS: [u32; 4] = [
    libc::RTNLGRP_LINK,
    libc::RTNLGRP_TC,
    libc::RTNLGRP_MPLS_NETCONF,
    libc::RTNLGRP_NEIGH,
];
const NEIGHBOR_HEADER: usize = 12;

enum Notice {
    Link(Link),
    LinkDeleted(u32),
    /// A filter or a setting of the device with this index has changed.
    Setting(u32),
    /// A bridge has forgotten an address that it had learned on the port with this index.
    Forgotten(u32, MacAddress),
    Overflow,
}

/// What a batch of notices comes to.
#[derive(Default)]
pub struct Changes {
    /// The names of the devices that have changed, including any former names.
    pub devices: BTreeSet<String>,
    /// The indexes of the changed devices that are not ours.
    pub other_links: BTreeSet<u32>,
    /// The addresses that were forgotten, by the name of the attachment.
    pub forgotten: BTreeMap<String, Vec<MacAddress>>,
    /// Whether a filter or a bridge port may now be where the plan has none.
    pub needs_sweep: bool,
    /// Whether notices were lost.
    pub is_incomplete: bool,
}

pub struct Watch {
    notices: Notices,
    names: BTreeMap<u32, String>,
}

impl Watch {
    pub fn start(kernel: &mut Kernel) -> Result<Self> {
        let notices = Notices::of_groups(&GROUPS)?;
        let names = read_names(kernel)?;
        Ok(Self { notices, names })
    }

    pub fn poll(&mut self, kernel: &mut Kernel, plan: &Plan, task: &mut Context<'_>) -> Changes {
        let mut changes = Changes::default();
        if self.notices.poll(task).is_ready() {
            task.waker().wake_by_ref();
            for notice in self.notices.take_as(Notice::read, || Notice::Overflow) {
                self.note(notice, plan, &mut changes);
            }
        }
        if changes.is_incomplete
            && let Ok(names) = read_names(kernel)
        {
            self.names = names;
        }
        changes
    }

    fn note(&mut self, notice: Notice, plan: &Plan, changes: &mut Changes) {
        match notice {
            Notice::Link(link) => {
                let former = self.names.insert(link.index, link.name.clone());
                let former = former.filter(|it| *it != link.name && plan.device(it).is_some());
                let master = link.master.and_then(|index| self.names.get(&index));
                let is_intruder = master.is_some_and(|master| {
                    let is_our_bridge = matches!(plan.device(master), Some((_, Role::Bridge)));
                    is_our_bridge && !plan.is_member(&link.name, master)
                });
                changes.needs_sweep |= former.is_some() || is_intruder;
                (changes.other_links).extend((!link.is_ours()).then_some(link.index));
                changes
                    .devices
                    .extend(former.into_iter().chain([link.name]));
            }
            Notice::LinkDeleted(index) => changes.devices.extend(self.names.remove(&index)),
            Notice::Setting(index) => changes.devices.extend(self.names.get(&index).cloned()),
            Notice::Forgotten(index, address) => {
                if let Some(name) = self.names.get(&index)
                    && let Some((_, Role::Attachment)) = plan.device(name)
                {
                    changes
                        .forgotten
                        .entry(name.clone())
                        .or_default()
                        .push(address);
                }
            }
            Notice::Overflow => (changes.needs_sweep, changes.is_incomplete) = (true, true),
        }
    }
}

impl Notice {
    fn read(message: Message) -> Option<Self> {
        // The headers of all these messages but the setting's have the device's index here.
        let index = || number(message.payload.get(4..)?);
        let is_from_bridge = message.payload.first() == Some(&(libc::AF_BRIDGE as u8));
        match message.kind {
            RTM_NEWLINK => Link::read(&message).map(Self::Link),
            RTM_DELLINK if !is_from_bridge => index().map(Self::LinkDeleted),
            RTM_DELQDISC | RTM_NEWTFILTER | RTM_DELTFILTER => index().map(Self::Setting),
            RTM_NEWNETCONF => {
                number(message.attribute(NETCONF_HEADER, NETCONFA_IFINDEX)?).map(Self::Setting)
            }
            RTM_DELNEIGH if is_from_bridge => {
                let state = u16::from_ne_bytes(*message.payload.get(8..)?.first_chunk()?);
                let address = message.attribute(NEIGHBOR_HEADER, libc::NDA_LLADDR)?;
                let forgotten = Self::Forgotten(index()?, MacAddress(address.try_into().ok()?));
                (state & libc::NUD_PERMANENT == 0).then_some(forgotten)
            }
            _ => None,
        }
    }
}

fn read_names(kernel: &mut Kernel) -> Result<BTreeMap<u32, String>> {
    let all = links::all(kernel)?.into_iter();
    Ok(all.map(|link| (link.index, link.name)).collect())
}
