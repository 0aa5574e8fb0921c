//! A `[[pseudowire]]` or a `[[vpls]]`, in the one form that the drivers need.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::PseudowireLabels;
use crate::config::Config;
use crate::wire::{PwKey, PwType};

pub type Services = BTreeMap<Arc<str>, Arc<Service>>;

#[derive(Debug, PartialEq, Eq)]
pub struct Service {
    /// The name of the port, or of the bridge of a VPLS.
    pub name: Arc<str>,
    pub is_vpls: bool,
    /// Unless this is a VPLS, there is one pseudowire, and at most one attachment.
    pub pseudowires: Vec<PwKey>,
    pub attachments: Vec<Arc<str>>,
    pub is_tagged: bool,
    pub mtu: u16,
    pub prefers_control_word: bool,
}

impl Service {
    pub fn all(config: &Config) -> Services {
        let pseudowires = config.pseudowires.iter().map(|it| Self {
            name: it.name.clone(),
            is_vpls: false,
            pseudowires: vec![it.key()],
            attachments: it.attach.iter().cloned().collect(),
            is_tagged: it.kind == PwType::EthernetTagged,
            mtu: it.mtu,
            prefers_control_word: it.control_word,
        });
        let lans = config.vpls.iter().map(|it| Self {
            name: it.name.clone(),
            is_vpls: true,
            pseudowires: it.pseudowires().map(|each| each.key()).collect(),
            attachments: it.attach.clone(),
            is_tagged: it.kind == PwType::EthernetTagged,
            mtu: it.mtu,
            prefers_control_word: it.control_word,
        });
        let named = |service: Self| (service.name.clone(), Arc::new(service));
        pseudowires.chain(lans).map(named).collect()
    }

    /// Whether frames have the control word or, before that is agreed, are expected to have it.
    pub fn uses_control_word(&self, labels: PseudowireLabels) -> bool {
        match labels.remote {
            Some(_) => labels.control_word,
            None => self.prefers_control_word,
        }
    }

    /// Returns the size of the largest frame with its pseudowire label and control word. The frame
    /// has room for one VLAN tag of the customer's, as on any Ethernet port.
    pub fn largest_packet(&self, control_word: bool) -> u32 {
        const ETHERNET_HEADER: u32 = 14;
        let tags = 1 + u32::from(self.is_tagged);
        let words = 1 + u32::from(control_word);
        u32::from(self.mtu) + ETHERNET_HEADER + 4 * tags + 4 * words
    }
}
