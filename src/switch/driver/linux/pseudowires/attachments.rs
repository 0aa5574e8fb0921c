//! Joining a customer's devices to the port of a pseudowire, or to the bridge of a VPLS.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tracing::warn;

use super::devices::keep_host_out;
use super::filters::{Filter, Hook, Installed};
use super::kernel::{Kernel, Result};
use super::links::{self, Link, PROMISCUOUS, UP};
use super::plan::{Plan, Role};
use super::sweep::detach;
use crate::switch::{AttachmentFault, Service};

/// The most devices that the kernel stacks on one another.
const MAX_NESTING: usize = 8;

/// The state of a service's customer side.
#[derive(Default)]
pub struct Site {
    pub fault: Option<AttachmentFault>,
    /// The VLAN ID of a pseudowire's attachment.
    pub vlan: Option<u16>,
    /// Whether an attachment of a VPLS has begun to work, and so may lead to stations that the
    /// peers know elsewhere.
    pub has_new_path: bool,
}

#[derive(Default)]
pub struct Attachments {
    /// The devices that we have made promiscuous. Their filters record it too, but another program
    /// may delete those.
    promiscuous: BTreeSet<u32>,
    /// The last known fault of each attachment of a VPLS.
    faults: BTreeMap<Arc<str>, Option<AttachmentFault>>,
}

/// An attachment as the kernel has it.
struct Found {
    link: Option<Link>,
    fault: Option<AttachmentFault>,
}

impl Found {
    /// Returns the device if it is to be joined, which it is even while it is down.
    fn usable(&self) -> Option<&Link> {
        let is_usable = matches!(self.fault, None | Some(AttachmentFault::Down(_)));
        self.link.as_ref().filter(|_| is_usable)
    }
}

impl Attachments {
    pub fn forget_unplanned(&mut self, plan: &Plan, kernel: &mut Kernel) {
        let is_attachment = |name: &str| matches!(plan.device(name), Some((_, Role::Attachment)));
        self.faults.retain(|name, _| is_attachment(name));
        self.promiscuous.retain(|&index| {
            let link = links::by_index(kernel, index).ok().flatten();
            link.is_some_and(|link| is_attachment(&link.name) && link.has(PROMISCUOUS))
        });
    }

    /// Passes every frame between a pseudowire's port and its attachment. A bridge would hold back
    /// STP, LACP and LLDP.
    pub fn patch(
        &mut self,
        kernel: &mut Kernel,
        plan: &Plan,
        service: &Service,
        port: &Link,
    ) -> Result<Site> {
        let mut site = Site::default();
        let mut redirect = None;
        if let Some(name) = service.attachments.first() {
            let found = find(kernel, plan, service, name, None)?;
            if let Some(link) = found.usable() {
                self.redirect(kernel, link, port)?;
                site.vlan = link.vlan;
                redirect = Some(Filter::Redirect {
                    to: link.index,
                    has_set_promiscuous: false,
                });
            } else if let Some(link) = found.link.as_ref().filter(|it| !it.is_ours()) {
                self.promiscuous.remove(&link.index);
                let installed = Installed::read(kernel, link, Hook::Ingress)?;
                detach(kernel, link, installed)?;
            }
            site.fault = found.fault;
        }
        keep_host_out(kernel, service, port, redirect)?;
        site.fault = shut_down(service, port).or(site.fault);
        Ok(site)
    }

    /// A network card passes on the frames for other stations only in promiscuous mode.
    fn redirect(&mut self, kernel: &mut Kernel, link: &Link, port: &Link) -> Result<()> {
        let installed = Installed::read(kernel, link, Hook::Ingress)?;
        if !link.has(PROMISCUOUS) || matches!(installed.redirect(), Some((_, true))) {
            self.promiscuous.insert(link.index);
        }
        let filter = Filter::Redirect {
            to: port.index,
            has_set_promiscuous: self.promiscuous.contains(&link.index),
        };
        installed.replace(kernel, &[filter])?;
        link.set_flag(kernel, PROMISCUOUS, true)
    }

    /// Makes the attachments of a VPLS ports of its bridge.
    pub fn bridge(
        &mut self,
        kernel: &mut Kernel,
        plan: &Plan,
        service: &Service,
        bridge: &Link,
    ) -> Result<Site> {
        keep_host_out(kernel, service, bridge, None)?;
        let (mut site, mut faults) = (Site::default(), Vec::new());
        for name in &service.attachments {
            let found = find(kernel, plan, service, name, Some(bridge))?;
            match (found.usable(), &found.link) {
                (Some(link), _) => link.set_master(kernel, Some(bridge))?,
                (None, Some(link)) if link.master == Some(bridge.index) => {
                    link.set_master(kernel, None)?;
                }
                (None, _) => {}
            }
            let earlier = self.faults.insert(name.clone(), found.fault.clone());
            site.has_new_path |= matches!(earlier, Some(Some(_))) && found.fault.is_none();
            if let Some(reason) = &found.fault
                && earlier.flatten() != found.fault
            {
                warn!(name = &*service.name, %reason, "an attachment of a VPLS carries no frames");
            }
            faults.push(found.fault);
        }
        let if_all_have_one: Option<Vec<_>> = faults.into_iter().collect();
        site.fault =
            shut_down(service, bridge).or(if_all_have_one.and_then(|all| all.into_iter().next()));
        Ok(site)
    }
}

/// The operator turns a service off by setting its port or bridge down.
fn shut_down(service: &Service, link: &Link) -> Option<AttachmentFault> {
    (!link.has(UP)).then(|| AttachmentFault::Down(service.name.clone()))
}

fn find(
    kernel: &mut Kernel,
    plan: &Plan,
    service: &Service,
    name: &Arc<str>,
    bridge: Option<&Link>,
) -> Result<Found> {
    let (link, name) = (links::by_name(kernel, name)?, name.clone());
    let needed = u32::from(service.mtu);
    let fault = match &link {
        None => Some(AttachmentFault::Missing(name)),
        Some(link) => match other_user(kernel, plan, link, bridge)? {
            Some(user) => Some(AttachmentFault::Taken { name, user }),
            // A pseudowire must not run unless its ports take the same frames (RFC 4448 4.4.2).
            None if link.mtu < needed => {
                let mtu = link.mtu;
                Some(AttachmentFault::Mtu { name, mtu, needed })
            }
            None => (!link.is_running()).then_some(AttachmentFault::Down(name)),
        },
    };
    Ok(Found { link, fault })
}

/// Returns the master of a device, unless that is `bridge`, or else the pseudowire that takes every
/// frame of a device below it.
fn other_user(
    kernel: &mut Kernel,
    plan: &Plan,
    link: &Link,
    bridge: Option<&Link>,
) -> Result<Option<Arc<str>>> {
    if let Some(master) = link
        .master
        .filter(|&it| Some(it) != bridge.map(|it| it.index))
    {
        return Ok(links::by_index(kernel, master)?.map(|it| it.name.into()));
    }
    let mut lower = link.lower();
    for _ in 0..MAX_NESTING {
        let Some(link) = lower
            .map(|it| links::by_index(kernel, it))
            .transpose()?
            .flatten()
        else {
            break;
        };
        match plan.device(&link.name) {
            Some((user, Role::Attachment)) if !user.is_vpls => return Ok(Some(user.name.clone())),
            _ => lower = link.lower(),
        }
    }
    Ok(None)
}
