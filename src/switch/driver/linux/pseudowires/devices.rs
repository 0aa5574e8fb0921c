//! The devices of a service: a veth pair for each pseudowire, and the bridge of a VPLS.
//!
//! Each function reads what the kernel has, and changes only what differs. So one path serves a
//! new service, a reload, a warm start, and the repair of what another program has changed.

use super::filters::{self, Filter, Hook, Installed};
use super::kernel::{Kernel, Refused, Result};
use super::links::{self, Link, UP};
use super::plan::{Names, Plan};
use crate::net::sysctl;
use crate::switch::driver::linux::request::number;
use crate::switch::driver::linux::sysctls::enable_input;
use crate::switch::{PseudowireLabels, Service};
use crate::wire::{LABEL_SIZE, Label, PwKey};

pub struct Pair {
    pub port: Link,
    pub hidden: Link,
}

impl Pair {
    /// Finds or makes a pseudowire's devices. A new pair passes no frame until it is started.
    pub fn ensure(kernel: &mut Kernel, plan: &Plan, service: &Service, key: PwKey) -> Result<Self> {
        let Names { port, hidden } = Names::of(service, key);
        if !plan.leads_to(&hidden, key) {
            return Err(conflict(format!(
                "another pseudowire has {hidden}; rename one of them"
            )));
        }
        let pair = match (own_link(kernel, &port)?, own_link(kernel, &hidden)?) {
            (Some(port), Some(hidden)) if port.is_paired_with(&hidden) => Self { port, hidden },
            (old_port, old_hidden) => {
                if old_port.is_some() || old_hidden.is_some() {
                    links::delete(kernel, old_port.iter().chain(&old_hidden))?;
                }
                links::add_pair(kernel, &port, &hidden)?;
                set_ipv6(&hidden, false);
                if service.is_vpls {
                    set_ipv6(&port, false);
                }
                let (port, hidden) = (made(kernel, &port)?, made(kernel, &hidden)?);
                Self { port, hidden }
            }
        };
        pair.port.set_mtu(kernel, service.mtu.into())?;
        pair.port.segment_early(kernel)?;
        // The extra room lets the port decide which frames are too long.
        let room = service.largest_packet(true) + u32::from(LABEL_SIZE);
        pair.hidden.set_mtu(kernel, room)?;
        Ok(pair)
    }

    /// Puts the port in a bridge. Its isolation is the split horizon of RFC 4762 4.4, so the
    /// pseudowire is stopped while the port lacks it.
    pub fn join(&mut self, kernel: &mut Kernel, bridge: &Link) -> Result<()> {
        if self.port.master != Some(bridge.index) || !self.port.is_isolated {
            self.set_running(kernel, false)?;
            self.port.set_master(kernel, Some(bridge))?;
            self.port.isolate(kernel)?;
        }
        self.port.set_flag(kernel, UP, true)
    }

    /// Writes the filters of the hidden end. A missing label is written as 0, so that a missing
    /// module shows before the peer has answered. The caller stops such a pseudowire first.
    pub fn write_filters(
        &self,
        kernel: &mut Kernel,
        service: &Service,
        labels: PseudowireLabels,
        tunnel: Option<Label>,
        vlan: Option<u16>,
    ) -> Result<()> {
        let control_word = service.uses_control_word(labels);
        let send = Filter::Send {
            tunnel: tunnel.map_or(0, number),
            label: labels.remote.map_or(0, number),
            control_word,
            // A frame keeps the tag of its VLAN, or else gets a dummy tag (RFC 4448 4.4.1).
            tag: service.is_tagged.then(|| vlan.unwrap_or(0)),
        };
        let receive = Filter::Receive {
            label: labels.local.map_or(0, number),
            control_word,
            is_tagged: service.is_tagged,
        };
        // The hidden end takes labelled packets, so no frame of a customer's may get past `Send`.
        let ingress = [Filter::DropRest, Filter::DropPause, send];
        filters::set(kernel, &self.hidden, Hook::Ingress, &ingress)?;
        filters::set(
            kernel,
            &self.hidden,
            Hook::Egress,
            &[Filter::DropRest, receive],
        )?;
        let what = || format!("turn MPLS input on for {}", self.hidden.name);
        let enabled = enable_input(&self.hidden.name).map(drop);
        enabled.map_err(|it| Refused::from(it).while_trying(&what(), ""))
    }

    /// Starts or stops the frames in both directions. The port has a carrier only while they flow.
    pub fn set_running(&mut self, kernel: &mut Kernel, is_running: bool) -> Result<()> {
        if self.hidden.has(UP) != is_running {
            self.hidden.set_flag(kernel, UP, is_running)?;
            self.hidden = made(kernel, &self.hidden.name)?;
        }
        Ok(())
    }
}

/// Stops a pseudowire that could not be written, since it may be left with outdated labels.
pub fn stop(kernel: &mut Kernel, service: &Service, key: PwKey) -> Result<()> {
    let hidden = own_link(kernel, &Names::of(service, key).hidden)?;
    hidden.map_or(Ok(()), |hidden| hidden.set_flag(kernel, UP, false))
}

pub fn ensure_bridge(kernel: &mut Kernel, name: &str) -> Result<Link> {
    if let Some(bridge) = own_link(kernel, name)? {
        return Ok(bridge);
    }
    links::add_bridge(kernel, name)?;
    made(kernel, name)
}

/// Sets the ingress filters of a service's port or bridge. A service with attachments is the
/// customer's, so this host neither takes its frames nor sends any of its own. A service without
/// is this host's to use.
pub fn keep_host_out(
    kernel: &mut Kernel,
    service: &Service,
    link: &Link,
    redirect: Option<Filter>,
) -> Result<()> {
    let installed = Installed::read(kernel, link, Hook::Ingress)?;
    let is_for_host = service.attachments.is_empty();
    if installed.is_empty() != is_for_host {
        set_ipv6(&link.name, is_for_host);
    }
    let filters = [Filter::DropRest].into_iter().chain(redirect);
    installed.replace(kernel, &Vec::from_iter(filters.filter(|_| !is_for_host)))
}

/// A failure is ignored, because it costs only a few neighbor solicitations, and the kernel may
/// have no IPv6 at all.
fn set_ipv6(name: &str, is_on: bool) {
    _ = sysctl::write(&format!("ipv6/conf/{name}/disable_ipv6"), (!is_on).into());
}

fn own_link(kernel: &mut Kernel, name: &str) -> Result<Option<Link>> {
    match links::by_name(kernel, name)? {
        Some(link) if !link.is_ours() => Err(conflict(format!(
            "there is a device {name} that lsrd did not make; delete it, or choose another name"
        ))),
        link => Ok(link),
    }
}

fn made(kernel: &mut Kernel, name: &str) -> Result<Link> {
    own_link(kernel, name)?.ok_or_else(|| conflict(format!("another program has deleted {name}")))
}

fn conflict(reason: String) -> Refused {
    let code = libc::EEXIST;
    Refused { code, reason }
}
