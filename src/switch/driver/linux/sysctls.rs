//! The kernel's settings that MPLS depends on, which belong to the network namespace. The driver
//! sets them at the start, and again whenever someone resets them. Where /proc/sys is read-only,
//! the driver works within what is set.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::ops::RangeInclusive;
use std::sync::Arc;

use tracing::{info, warn};

use super::Error;
use super::request::number;
use crate::config::{Config, Egress};
use crate::net::sysctl::{LOOSE_FILTER, STRICT_FILTER, read, rp_filter, write};
use crate::switch::Allocator;
use crate::wire::{Label, LabelSet};

const PLATFORM_LABELS: &str = "mpls/platform_labels";
const LOOPBACK: &str = "lo";

pub struct Sysctls {
    config: Arc<Config>,
    allocator: Allocator,
    /// The labels that are given out: those of `labels.range` for which the kernel has room.
    usable: RangeInclusive<u32>,
    /// The configured interfaces whose input is off and cannot be turned on.
    closed: BTreeSet<Arc<str>>,
    has_closed_changed: bool,
    /// The configured interfaces whose input was off until this run turned it on.
    opened: BTreeSet<Arc<str>>,
    /// Whether any label has been popped here, as that of a prefix with longer routes is.
    has_lookups: bool,
}

impl Sysctls {
    /// Makes the settings. This fails only if `platform_labels` is too low for any label, and is
    /// read-only.
    pub fn make(config: Arc<Config>, allocator: Allocator) -> Result<Self, Error> {
        let mut this = Self {
            usable: config.labels.bounds(),
            config,
            allocator,
            closed: BTreeSet::new(),
            has_closed_changed: false,
            opened: BTreeSet::new(),
            has_lookups: false,
        };
        this.raise_label_limit()?;
        this.restore_interfaces();
        Ok(this)
    }

    pub fn reconfigure(&mut self, config: Arc<Config>) {
        self.closed.retain(|name| config.interface(name).is_some());
        self.close_unmatched(&config);
        let is_wider = config.labels.range != self.config.labels.range;
        (self.config, self.has_closed_changed) = (config, true);
        if is_wider {
            self.make_room_for_added_labels();
        }
        self.restore_interfaces();
    }

    /// Turns input off again where a device has ceased to match an unchanged file. A new device may
    /// match a pattern for a moment, before it joins a customer's VRF.
    fn close_unmatched(&mut self, new: &Config) {
        let is_same_file = new.interface_entries == self.config.interface_entries;
        for name in self
            .opened
            .extract_if(.., |name| new.interface(name).is_none())
        {
            if is_same_file
                && let Err(error) = write(&input_setting(&name), 0)
                && error.kind() != ErrorKind::NotFound
            {
                warn!(interface = &*name, %error, "cannot turn MPLS input off");
            }
        }
    }

    /// The allocator has the wider range already, and is narrowed again if the kernel has no room.
    fn make_room_for_added_labels(&mut self) {
        let before = std::mem::replace(&mut self.usable, self.config.labels.bounds());
        if let Err(error) = self.raise_label_limit() {
            warn!(%error, "cannot use the wider labels.range");
            self.allocator.narrow(0, &LabelSet::generic(before.clone()));
            self.usable = before;
        }
    }

    pub fn take_closed_inputs(&mut self) -> Option<Arc<[Arc<str>]>> {
        std::mem::take(&mut self.has_closed_changed).then(|| self.closed.iter().cloned().collect())
    }

    /// Whether this label lies above a `platform_labels` that cannot be raised.
    pub fn exceeds_label_limit(&self, label: Label) -> bool {
        number(label) > *self.usable.end()
    }

    /// Raises `platform_labels` if it is too low, and returns whether it was raised. It is never
    /// lowered, since that would delete other programs' routes.
    pub fn raise_label_limit(&mut self) -> Result<bool, Error> {
        let configured = self.config.labels.bounds();
        // The setting stops one short of the last label.
        let (wanted, limit) = (
            Label::MAX_GENERIC.min(configured.end() + 1),
            platform_labels()?,
        );
        let error = match limit < wanted {
            true => write(PLATFORM_LABELS, wanted).err(),
            false => None,
        };
        let was_raised = limit < wanted && error.is_none();
        let usable = match error {
            None => configured,
            Some(error) => within(limit, configured, self.config.labels.has_default_range())
                .ok_or(Error::NoRoom(limit, wanted, error))?,
        };
        if usable != self.usable {
            let (first, last) = (usable.start(), usable.end());
            warn!(
                first,
                last, "net.mpls.platform_labels is read-only, and limits the labels"
            );
            self.allocator.narrow(0, &LabelSet::generic(usable.clone()));
            self.usable = usable;
        }
        Ok(was_raised)
    }

    pub fn restore_interfaces(&mut self) {
        for interface in &self.config.clone().interfaces {
            self.restore_input(&interface.name);
        }
        self.restore_loopback();
    }

    /// Turns the interface's MPLS input on, if the interface is configured and exists.
    pub fn restore_input(&mut self, name: &str) {
        if name == LOOPBACK {
            self.restore_loopback();
        }
        let Some(interface) = self.config.interface(name) else {
            return;
        };
        self.has_closed_changed |= match enable_input(name) {
            Ok(was_off) => {
                self.opened.extend(was_off.then(|| interface.name.clone()));
                self.closed.remove(name)
            }
            Err(_) if self.closed.contains(name) => false,
            Err(error) => {
                warn!(interface = name, %error, "cannot turn MPLS input on, so no label is advertised there");
                self.closed.insert(interface.name.clone())
            }
        };
    }

    pub fn require_lookups(&mut self) {
        if !std::mem::replace(&mut self.has_lookups, true) {
            self.restore_loopback();
        }
    }

    /// Prepares the loopback device. A packet whose last label is popped arrives again on that
    /// device. At an egress the device must accept an inner label (RFC 4182 2). No route to a
    /// packet's source uses the device, so its `rp_filter` must not be strict.
    pub fn restore_loopback(&self) {
        let is_egress = self.config.labels.egress != Egress::ImplicitNull;
        if is_egress && let Err(error) = enable_input(LOOPBACK) {
            warn!(%error, "cannot set net.mpls.conf.lo.input to 1, so packets with an inner label are dropped");
        }
        if (is_egress || self.has_lookups) && rp_filter(LOOPBACK) == STRICT_FILTER {
            match write("ipv4/conf/lo/rp_filter", LOOSE_FILTER) {
                Ok(()) => info!("set net.ipv4.conf.lo.rp_filter to 2, for the LSPs that end here"),
                Err(error) => {
                    warn!(%error, "cannot set net.ipv4.conf.lo.rp_filter to 2, so the LSPs that end here drop their packets");
                }
            }
        }
    }
}

/// Returns the labels to use if `platform_labels` is fixed at `limit`. If the default range lies
/// wholly above the limit, the upper half of the labels below it is used, since other programs
/// allocate from the bottom.
fn within(limit: u32, range: RangeInclusive<u32>, is_default: bool) -> Option<RangeInclusive<u32>> {
    const FIRST_UNRESERVED: u32 = 16;
    let first = match is_default && limit <= *range.start() {
        true => FIRST_UNRESERVED.max(limit / 2),
        false => *range.start(),
    };
    (first < limit).then(|| first..=limit - 1)
}

/// How many labels the kernel has room for. The error is `NotFound` if it has no MPLS.
pub fn platform_labels() -> io::Result<u32> {
    read(PLATFORM_LABELS)
}

fn input_setting(interface: &str) -> String {
    format!("mpls/conf/{interface}/input")
}

/// Returns whether the input was off.
pub fn enable_input(interface: &str) -> io::Result<bool> {
    let setting = input_setting(interface);
    let outcome = read(&setting).and_then(|value| match value {
        0 => write(&setting, 1).map(|()| true),
        _ => Ok(false),
    });
    outcome.or_else(|error| match error.kind() {
        ErrorKind::NotFound => Ok(false),
        _ => Err(error),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fixed_limit_cuts_the_range_and_only_the_default_range_moves_below_it() {
        let default = 24_000..=1_048_575;
        assert_eq!(
            within(100_000, default.clone(), true),
            Some(24_000..=99_999)
        );
        assert_eq!(within(1000, default.clone(), true), Some(500..=999));
        assert_eq!(within(20, default.clone(), true), Some(16..=19));
        assert_eq!(within(16, default.clone(), true), None);
        assert_eq!(within(0, default, true), None);
        assert_eq!(within(1000, 2000..=3000, false), None);
    }
}
