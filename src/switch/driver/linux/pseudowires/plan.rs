//! Which device, by name, belongs to which service.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;

use crc::{CRC_64_XZ, Crc};

use crate::switch::{Service, Services};
use crate::wire::PwKey;

static CRC: Crc<u64> = Crc::<u64>::new(&CRC_64_XZ);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Bridge,
    Port,
    Hidden(PwKey),
    Attachment,
}

#[derive(Default)]
pub struct Plan {
    devices: BTreeMap<String, (Arc<Service>, Role)>,
    services: BTreeMap<PwKey, Arc<Service>>,
}

/// The names of a pseudowire's veth pair.
pub struct Names {
    /// The end that carries plain frames.
    pub port: String,
    /// The end at which the filters add and remove the labels.
    pub hidden: String,
}

impl Names {
    /// The names follow from the configuration alone, so a later run finds the same devices. A
    /// `[[pseudowire]]` keeps its port, with the operator's addresses, when its peer or ID changes.
    pub fn of(service: &Service, key: PwKey) -> Self {
        let identity = match service.is_vpls {
            true => format!("{} {}", service.name, key.peer),
            false => service.name.to_string(),
        };
        let hash = CRC.checksum(identity.as_bytes());
        let digits =
            (0..9).filter_map(|place| char::from_digit((hash >> (5 * place)) as u32 % 32, 32));
        let stem = format!("lsrd-{}", String::from_iter(digits));
        Self {
            hidden: format!("{stem}x"),
            port: if service.is_vpls { stem } else { identity },
        }
    }
}

impl Plan {
    pub fn new(services: &Services) -> Self {
        let mut plan = Self::default();
        for service in services.values() {
            let attachments = service.attachments.iter();
            let mut devices =
                Vec::from_iter(attachments.map(|it| (it.to_string(), Role::Attachment)));
            devices.extend(
                service
                    .is_vpls
                    .then(|| (service.name.to_string(), Role::Bridge)),
            );
            for &key in &service.pseudowires {
                let Names { port, hidden } = Names::of(service, key);
                devices.extend([(port, Role::Port), (hidden, Role::Hidden(key))]);
                plan.services.insert(key, service.clone());
            }
            let devices = devices.into_iter();
            (plan.devices).extend(devices.map(|(name, role)| (name, (service.clone(), role))));
        }
        plan
    }

    pub fn is_empty(&self) -> bool {
        self.devices.is_empty()
    }

    pub fn device(&self, name: &str) -> Option<(&Arc<Service>, Role)> {
        self.devices
            .get(name)
            .map(|(service, role)| (service, *role))
    }

    /// Whether this is the name of the hidden end of this pseudowire.
    pub fn leads_to(&self, name: &str, key: PwKey) -> bool {
        self.device(name)
            .is_some_and(|(_, role)| role == Role::Hidden(key))
    }

    /// Whether a device of this name belongs in the bridge of that name.
    pub fn is_member(&self, name: &str, bridge: &str) -> bool {
        (self.device(name)).is_some_and(|(service, _)| service.is_vpls && *service.name == *bridge)
    }

    pub fn hidden_end(&self, key: PwKey) -> Option<String> {
        Some(Names::of(self.services.get(&key)?, key).hidden)
    }

    pub fn services_of(&self, peer: Ipv4Addr) -> impl Iterator<Item = &Arc<Service>> {
        let [first, last] = [0, u32::MAX].map(|id| PwKey { peer, id });
        self.services
            .range(first..=last)
            .map(|(_, service)| service)
    }

    /// Returns the service of each device, so a service comes several times.
    pub fn services(&self) -> impl Iterator<Item = &Arc<Service>> {
        self.devices.values().map(|(service, _)| service)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    /// An upgrade finds the devices of the version before it by these names.
    #[test]
    fn the_names_of_devices_never_change() {
        let text = "router-id = '192.0.2.1'
            pseudowire = [{ name = 'blue', peer = '192.0.2.2', id = 1 }]
            vpls = [{ name = 'green', peers = ['192.0.2.2'], id = 2 }]";
        let plan = Plan::new(&Service::all(&Config::parse(text, "test").unwrap()));
        assert_eq!(
            Vec::from_iter(plan.devices.keys()),
            [
                "blue",
                "green",
                "lsrd-7abuk8cpd",
                "lsrd-7abuk8cpdx",
                "lsrd-jlbp61sbpx"
            ]
        );
    }
}
