//! Pseudowires in the kernel, which has no device for them.
//!
//! Each pseudowire is a veth pair. One end is its *port*, which carries plain frames. At the
//! *hidden end*, [`filters`] made of [`actions`] add and remove the labels, and [`routes`] lead to
//! and from the core. [`devices`] makes the pairs and bridges that the [`plan`] names, and
//! [`attachments`] joins the customers to them. [`mod@sweep`] removes what is left over, and
//! [`watch`] hears of changes. [`links`] and [`kernel`] speak netlink.

mod actions;
mod attachments;
mod devices;
mod filters;
mod kernel;
mod links;
mod plan;
mod routes;
mod sweep;
mod watch;

use std::collections::BTreeSet;
use std::io;
use std::net::Ipv4Addr;
use std::task::{Context, Waker};

use tracing::warn;

use self::attachments::{Attachments, Site};
use self::devices::Pair;
use self::kernel::{Kernel, Refused};
use self::links::Link;
pub use self::plan::Plan;
use self::plan::{Names, Role};
pub use self::routes::is_adoptable;
use self::routes::{Routes, Writer};
use self::watch::{Changes, Watch};
use super::Linux;
use super::state_file::Bindings;
use crate::switch::{DriverEvent, DriverFault, Forwarding, Key, LabelSpaces, OutOfSync};
use crate::switch::{PseudowireDriver, PseudowireLabels, PseudowireTraffic};
use crate::switch::{Service, ServiceFaults, Services};
use crate::wire::{MacAddress, PwKey};

pub struct KernelPseudowires {
    kernel: Kernel,
    plan: Plan,
    routes: Routes,
    attachments: Attachments,
    /// The notices, which are read only while there is a service.
    watch: Option<Watch>,
    /// Whether changes to devices kept the last sweep from listing them. Their notices start another.
    must_sweep: bool,
    events: Vec<DriverEvent>,
    switch: Option<Waker>,
}

/// Removes every device and filter of ours, and returns how many there were.
pub fn remove_all() -> Result<usize, Refused> {
    sweep::sweep(&mut Kernel::open()?, &Plan::default(), |_| false)
}

impl KernelPseudowires {
    pub fn open(services: &Services, spaces: &LabelSpaces) -> io::Result<Self> {
        Ok(Self {
            kernel: Kernel::open()?,
            plan: Plan::new(services),
            routes: Routes::new(spaces.clone()),
            attachments: Attachments::default(),
            watch: None,
            must_sweep: false,
            events: Vec::new(),
            switch: None,
        })
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    pub fn adopt(&mut self, bindings: &Bindings) {
        self.routes.adopt(bindings, &self.plan);
    }

    /// Has the services written again whose routes another program has changed.
    pub fn note(&mut self, out_of_sync: &OutOfSync) {
        let peers = match out_of_sync {
            OutOfSync::Everything => self.routes.invalidate(None),
            OutOfSync::Entries(keys) => Vec::from_iter(keys.iter().flat_map(|key| match key {
                Key::Labelled(local) => self.routes.invalidate(Some(local.label)),
                Key::Ingress(_) => Vec::new(),
            })),
        };
        for peer in BTreeSet::from_iter(peers) {
            self.rewrite_all_of(peer);
        }
    }

    fn rewrite_all_of(&mut self, peer: Ipv4Addr) {
        let names = self.plan.services_of(peer).map(|it| it.name.clone());
        self.events.extend(names.map(DriverEvent::Changed));
        self.wake_switch();
    }

    fn wake_switch(&mut self) {
        self.switch.take().into_iter().for_each(Waker::wake);
    }

    fn release_tunnel_labels(&mut self) {
        for (peer, label) in self.routes.take_freed() {
            self.rewrite_all_of(peer);
            self.events.push(DriverEvent::Freed(label));
        }
    }

    fn sweep(&mut self) {
        let is_connected = |key| self.routes.is_connected(key);
        let outcome = sweep::sweep(&mut self.kernel, &self.plan, is_connected);
        self.must_sweep = outcome.as_ref().is_err_and(|it| it.code == libc::EINTR);
        if let Err(reason) = outcome {
            warn!(%reason, "cannot remove the devices and filters of former pseudowires");
        }
        self.attachments
            .forget_unplanned(&self.plan, &mut self.kernel);
    }

    /// Writes the customer's side of a service. Returns its state, and the bridge of a VPLS.
    fn write_site(&mut self, service: &Service) -> Result<(Site, Option<Link>), Refused> {
        let Self {
            kernel,
            plan,
            attachments,
            ..
        } = self;
        if self.watch.is_none() {
            self.watch = Some(Watch::start(kernel)?);
            // The switch must poll the new socket before a notice can wake it.
            self.switch.take().into_iter().for_each(Waker::wake);
        }
        match service.pseudowires[..] {
            [key] if !service.is_vpls => {
                let port = Pair::ensure(kernel, plan, service, key)?.port;
                Ok((attachments.patch(kernel, plan, service, &port)?, None))
            }
            _ => {
                let bridge = devices::ensure_bridge(kernel, &service.name)?;
                Ok((
                    attachments.bridge(kernel, plan, service, &bridge)?,
                    Some(bridge),
                ))
            }
        }
    }

    fn write_pseudowire(
        &mut self,
        service: &Service,
        (site, bridge): &(Site, Option<Link>),
        (key, labels): (PwKey, PseudowireLabels),
        writer: &mut Writer,
    ) -> Result<(), DriverFault> {
        let kernel = &mut self.kernel;
        let mut pair = Pair::ensure(kernel, &self.plan, service, key)?;
        bridge
            .iter()
            .try_for_each(|bridge| pair.join(kernel, bridge))?;
        let tunnel = self.routes.tunnel(key.peer, writer)?;
        let has_labels = labels.local.and(labels.remote).and(tunnel).is_some();
        let is_running = has_labels && site.fault.is_none();
        if !is_running {
            pair.set_running(kernel, false)?;
        }
        self.routes.connect(key, labels, &pair.hidden, writer)?;
        pair.write_filters(kernel, service, labels, tunnel, site.vlan)?;
        Ok(pair.set_running(kernel, is_running)?)
    }

    fn handle(&mut self, changes: Changes) {
        if changes.needs_sweep || self.must_sweep && !changes.devices.is_empty() {
            self.sweep();
        }
        let services = match changes.is_incomplete {
            true => Vec::from_iter(self.plan.services()),
            false => Vec::from_iter(
                changes
                    .devices
                    .iter()
                    .filter_map(|it| Some(self.plan.device(it)?.0)),
            ),
        };
        (self.events).extend(
            services
                .into_iter()
                .map(|it| DriverEvent::Changed(it.name.clone())),
        );
        let links = changes.other_links.into_iter().map(Some);
        let links = links.chain(changes.is_incomplete.then_some(None));
        self.events.extend(links.map(DriverEvent::LinkChanged));
        // A bridge forgets a port's addresses when the port fails, and also when they grow old.
        for (name, addresses) in changes.forgotten {
            if let Some((service, _)) = self.plan.device(&name)
                && let Ok(link) = links::by_name(&mut self.kernel, &name)
                && !link.is_some_and(|link| link.is_running())
            {
                (self.events).push(DriverEvent::WithdrawMacs(service.name.clone(), addresses));
            }
        }
    }

    fn flush(
        &mut self,
        service: &Service,
        sender: PwKey,
        addresses: &[MacAddress],
    ) -> Result<(), Refused> {
        let kernel = &mut self.kernel;
        let port = |&key: &PwKey| Names::of(service, key).port;
        let names = match addresses {
            [] => {
                let others = service.pseudowires.iter().filter(|&&key| key != sender);
                let attachments = service.attachments.iter().map(ToString::to_string);
                others.map(port).chain(attachments).collect()
            }
            _ => vec![port(&sender)],
        };
        let bridge = links::by_name(kernel, &service.name)?.map(|it| it.index);
        for name in names {
            match links::by_name(kernel, &name)?
                .filter(|it| bridge.is_some() && it.master == bridge)
            {
                Some(link) if addresses.is_empty() => link.forget_all(kernel)?,
                Some(link) => addresses
                    .iter()
                    .try_for_each(|&it| link.forget(kernel, it))?,
                None => {}
            }
        }
        Ok(())
    }
}

impl Linux {
    /// A label that another program has just taken must be neither replaced nor deleted, so the
    /// notices are read first.
    fn split(&mut self) -> (&mut KernelPseudowires, Writer<'_>) {
        self.tables.handle(self.notices.take());
        let (tables, restart) = (&mut self.tables, &mut self.restart);
        (&mut self.pseudowires, Writer { tables, restart })
    }
}

impl PseudowireDriver for Linux {
    fn take_adopted(&mut self) -> Vec<(PwKey, PseudowireLabels)> {
        self.pseudowires.routes.connected()
    }

    fn configure(&mut self, services: &Services) {
        let (this, mut writer) = self.split();
        this.plan = Plan::new(services);
        this.routes.remove_unplanned(&this.plan, &mut writer);
        this.sweep();
        this.release_tunnel_labels();
        this.watch.take_if(|_| this.plan.is_empty());
    }

    fn set_lsp(&mut self, peer: Ipv4Addr, to: &Forwarding) {
        let (this, mut writer) = self.split();
        this.routes.set_lsp(peer, to);
        if this.routes.tunnel(peer, &mut writer).is_err() {
            this.rewrite_all_of(peer);
        }
        this.release_tunnel_labels();
    }

    fn write(&mut self, service: &Service, labels: &[PseudowireLabels]) -> ServiceFaults {
        let (this, mut writer) = self.split();
        let site = this.write_site(service).map_err(DriverFault::from);
        let mut faults = ServiceFaults::default();
        for (&key, &labels) in service.pseudowires.iter().zip(labels) {
            // Signalling may free the former label, whatever else fails.
            this.routes.disconnect(key, labels.local, &mut writer);
            let site = site.as_ref().map_err(Clone::clone);
            let written =
                site.and_then(|it| this.write_pseudowire(service, it, (key, labels), &mut writer));
            if let Err(fault) = written {
                _ = devices::stop(&mut this.kernel, service, key);
                faults.driver.push((key, fault));
            }
        }
        if let Ok((site, _)) = site {
            faults.attachment = site.fault;
            if site.has_new_path {
                (this.events).push(DriverEvent::WithdrawMacs(service.name.clone(), Vec::new()));
                this.wake_switch();
            }
        }
        this.release_tunnel_labels();
        faults
    }

    fn flush_macs(&mut self, service: &Service, sender: PwKey, addresses: &[MacAddress]) {
        if let Err(reason) = self.pseudowires.flush(service, sender, addresses) {
            warn!(name = &*service.name, %reason, "cannot flush MAC addresses");
        }
    }

    fn link_mtu(&mut self, index: u32) -> Option<u32> {
        Some(
            links::by_index(&mut self.pseudowires.kernel, index)
                .ok()??
                .mtu,
        )
    }

    fn traffic(&mut self) -> Vec<(PwKey, PseudowireTraffic)> {
        let KernelPseudowires { kernel, plan, .. } = &mut self.pseudowires;
        let all = (!plan.is_empty())
            .then(|| links::all(kernel).ok())
            .flatten();
        let traffic = |link: Link| match plan.device(&link.name)? {
            (_, Role::Hidden(key)) => Some((key, link.traffic)),
            _ => None,
        };
        all.into_iter().flatten().filter_map(traffic).collect()
    }

    fn poll_events(&mut self, task: &mut Context<'_>) -> Vec<DriverEvent> {
        let this = &mut self.pseudowires;
        if let Some(watch) = &mut this.watch {
            let changes = watch.poll(&mut this.kernel, &this.plan, task);
            this.handle(changes);
        }
        this.switch = Some(task.waker().clone());
        std::mem::take(&mut this.events)
    }
}
