//! Removing the devices and filters of ours that the configuration does not ask for.

use std::collections::BTreeMap;

use super::filters::{self, Filter, Hook, Installed};
use super::kernel::{Kernel, Result, ignoring};
use super::links::{self, Link, PROMISCUOUS, UP};
use super::plan::{Plan, Role};
use crate::wire::PwKey;

/// Leaves only what `plan` has, and returns how many devices and filters it removed. A pseudowire
/// for which `is_connected` is false is stopped, since its devices may have served another.
///
/// One failure does not hold up the other removals. The first failure is returned.
pub fn sweep(
    kernel: &mut Kernel,
    plan: &Plan,
    is_connected: impl Fn(PwKey) -> bool,
) -> Result<usize> {
    let all = BTreeMap::from_iter(links::all(kernel)?.into_iter().map(|it| (it.index, it)));
    let unwanted = Vec::from_iter(
        all.values()
            .filter(|it| it.is_ours() && !is_planned(it, plan)),
    );
    let (mut count, mut outcome) = (unwanted.len(), Ok(()));
    let mut note =
        |step| outcome = std::mem::replace(&mut outcome, Ok(())).and(ignoring(libc::ENODEV, step));
    for link in all.values() {
        if let Some((_, Role::Hidden(key))) = plan.device(&link.name)
            && link.is_ours()
            && !is_connected(key)
        {
            note(link.set_flag(kernel, UP, false));
        }
        if let Some(bridge) = link.master.and_then(|index| all.get(&index))
            && bridge.is_ours()
            && !plan.is_member(&link.name, &bridge.name)
        {
            note(link.set_master(kernel, None));
        }
    }
    let filtered = filters::filtered_links(kernel)?;
    for link in filtered.iter().filter_map(|index| all.get(index)) {
        note(remove_stray_redirect(kernel, link, plan, &all).map(|it| count += usize::from(it)));
    }
    if !unwanted.is_empty() {
        note(links::delete(kernel, unwanted));
    }
    outcome.map(|()| count)
}

fn is_planned(link: &Link, plan: &Plan) -> bool {
    plan.device(&link.name).is_some_and(|(_, role)| {
        let is_its_kind = link.is_bridge() == (role == Role::Bridge);
        role != Role::Attachment && is_its_kind && !link.is_half_deleted()
    })
}

/// Removes the filter that joins a port and an attachment, unless the plan joins the same two.
/// Returns whether there was such a filter.
fn remove_stray_redirect(
    kernel: &mut Kernel,
    link: &Link,
    plan: &Plan,
    all: &BTreeMap<u32, Link>,
) -> Result<bool> {
    let service = |link: &Link| Some(plan.device(&link.name)?.0).filter(|it| !it.is_vpls);
    let is_port =
        matches!(plan.device(&link.name), Some((service, Role::Port)) if !service.is_vpls);
    if link.is_ours() && !is_port {
        return Ok(false);
    }
    let installed = Installed::read(kernel, link, Hook::Ingress)?;
    let Some((to, _)) = installed.redirect() else {
        return Ok(false);
    };
    let is_stray = service(link).is_none() || service(link) != all.get(&to).and_then(service);
    if is_stray {
        detach(kernel, link, installed)?;
    }
    Ok(is_stray)
}

/// Removes a device's `Redirect` filter, and ends its promiscuous mode if that was our doing. A port
/// of ours then drops the frames that it gets.
pub fn detach(kernel: &mut Kernel, link: &Link, installed: Installed) -> Result<()> {
    if let Some((_, true)) = installed.redirect() {
        link.set_flag(kernel, PROMISCUOUS, false)?;
    }
    match link.is_ours() {
        true => installed.replace(kernel, &[Filter::DropRest]),
        false => installed.replace(kernel, &[]),
    }
}
