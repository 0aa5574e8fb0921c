//! What a driver does for pseudowires.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::task::Context;

use super::{AttachmentFault, DriverFault, PseudowireLabels, PseudowireTraffic, Service, Services};
use crate::switch::Forwarding;
use crate::wire::{Label, MacAddress, PwKey};

pub trait PseudowireDriver {
    /// Returns the pseudowires that `Driver::adopt` found forwarding for the service that they are
    /// configured for.
    fn take_adopted(&mut self) -> Vec<(PwKey, PseudowireLabels)> {
        Vec::new()
    }

    /// Removes whatever these services do not need, whether this run or an earlier one made it. It
    /// runs before any `write`, so that no label or attachment serves two services at once.
    fn configure(&mut self, services: &Services);

    /// Sends the frames for this peer down another LSP, or down none.
    fn set_lsp(&mut self, _peer: Ipv4Addr, _to: &Forwarding) {}

    /// Makes a service forward with these labels, which are in the order of its pseudowires. What
    /// is already right is left untouched.
    fn write(&mut self, service: &Service, labels: &[PseudowireLabels]) -> ServiceFaults;

    /// Does what `PseudowireOperation::FlushMacs` describes.
    fn flush_macs(&mut self, _: &Service, _sender: PwKey, _: &[MacAddress]) {}

    /// Returns the MTU of the kernel's device with this index.
    fn link_mtu(&mut self, _index: u32) -> Option<u32> {
        None
    }

    fn traffic(&mut self) -> Vec<(PwKey, PseudowireTraffic)> {
        Vec::new()
    }

    /// Returns the events since the last call, and wakes `task` when there are more.
    fn poll_events(&mut self, _task: &mut Context<'_>) -> Vec<DriverEvent> {
        Vec::new()
    }
}

#[derive(Default)]
pub struct ServiceFaults {
    pub attachment: Option<AttachmentFault>,
    pub driver: Vec<(PwKey, DriverFault)>,
}

pub enum DriverEvent {
    /// Something may have happened to the devices of this service, which must be written again.
    Changed(Arc<str>),
    /// The MTU of the device with this index may have changed. None stands for every device.
    LinkChanged(Option<u32>),
    /// The peers of this VPLS should be sent a MAC List (RFC 4762 6.2).
    WithdrawMacs(Arc<str>, Vec<MacAddress>),
    /// The driver has finished with a label that it took for its own use.
    Freed(Label),
}
