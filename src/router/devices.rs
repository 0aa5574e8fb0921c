//! Following the host's devices, so that each `[[interface]]` stands for those that match it now.
//!
//! No actor knows of patterns or altnames. When the match changes, the router gives them a
//! configuration with the new list of interfaces, as a reload would.

use std::sync::Arc;

use actix::{Actor, Context, Handler, Recipient};
use tokio::sync::watch;
use tracing::{info, warn};

use super::{Handle, ReloadError};
use crate::config::{Config, Device};
use crate::net::Interface;
use crate::routing::Interfaces;

/// The kernel's devices among `interfaces`.
pub fn among(interfaces: &[Interface]) -> Vec<Device> {
    let device = |it: &Interface| Device {
        name: it.name.clone(),
        altnames: it.altnames.clone(),
    };
    let in_kernel = interfaces.iter().filter(|it| it.index.is_some());
    in_kernel.map(device).collect()
}

/// Returns an address for routing's reports of the interfaces, and the latest devices among them.
pub fn watch() -> (Recipient<Interfaces>, watch::Receiver<Vec<Device>>) {
    let (sender, latest) = watch::channel(Vec::new());
    (LatestDevices(sender).start().recipient(), latest)
}

/// Keeps `router` in step with the devices, until it stops.
pub async fn follow(router: Handle, mut latest: watch::Receiver<Vec<Device>>) {
    while latest.changed().await.is_ok() {
        let _no_reload = router.file.lock().await;
        let devices = latest.borrow_and_update().clone();
        match rematch(&router, &devices).await {
            Ok(()) => {}
            Err(ReloadError::Stopped) => return,
            Err(error) => warn!(%error, "cannot run LDP on the devices that match now"),
        }
    }
}

async fn rematch(router: &Handle, devices: &[Device]) -> Result<(), ReloadError> {
    let old = router.config();
    let interfaces = old.interfaces_among(devices);
    if interfaces == old.interfaces {
        return Ok(());
    }
    let mut new = Config::clone(&old);
    new.interfaces = interfaces;
    for interface in new.interfaces.iter().filter(|it| !it.is_pattern()) {
        if old.interface(&interface.name).is_none() {
            info!(interface = &*interface.name, "now matches an [[interface]]");
        }
    }
    router.apply(Arc::new(new)).await
}

/// Holds only the latest list, so that a burst of new devices causes few reconfigurations.
struct LatestDevices(watch::Sender<Vec<Device>>);

impl Actor for LatestDevices {
    type Context = Context<Self>;
}

impl Handler<Interfaces> for LatestDevices {
    type Result = ();

    fn handle(&mut self, Interfaces(interfaces): Interfaces, _: &mut Context<Self>) {
        let devices = among(&interfaces);
        if *self.0.borrow() != devices {
            self.0.send_replace(devices);
        }
    }
}
