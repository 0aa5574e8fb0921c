//! The one label that a FEC gives to all its unsolicited peers on generic links (RFC 5036 3.5.7.1).

use crate::switch::LocalLabel;
use crate::wire::Label;

/// The platform-wide label space, which all generic links use.
pub const PLATFORM: u16 = 0;

pub fn platform_label(label: Label) -> LocalLabel {
    let space = PLATFORM;
    LocalLabel { space, label }
}

/// A peer *uses* the label from our Mapping until our Withdraw, and *holds* it until its Release.
/// The label is connected while it has a user, and is freed when it has no holder (LRl.12).
#[derive(Default, getset::CopyGetters)]
pub struct SharedLabel {
    label: Option<Label>,
    holders: u32,
    #[getset(get_copy = "pub")]
    users: u32,
}

impl SharedLabel {
    pub fn get(&self) -> Option<Label> {
        self.label
    }

    pub fn local(&self) -> Option<LocalLabel> {
        self.label.map(platform_label)
    }

    /// Adds a peer that uses and holds the label. `allocate` is called if there is no label yet.
    pub fn add_user(&mut self, allocate: impl FnOnce() -> Option<Label>) -> Option<Label> {
        self.label = Some(self.label.or_else(allocate)?);
        self.holders += 1;
        self.users += 1;
        self.label
    }

    /// Adds a peer that has been sent a Withdraw. Returns false if the FEC has another label.
    pub fn add_holder(&mut self, label: Label) -> bool {
        let is_same = *self.label.get_or_insert(label) == label;
        self.holders += u32::from(is_same);
        is_same
    }

    pub fn remove_user(&mut self) {
        self.users -= 1;
    }

    pub fn remove_holder(&mut self) {
        self.holders -= 1;
    }

    /// Gives up the label if its last holder has released it.
    pub fn take_if_released(&mut self) -> Option<LocalLabel> {
        (self.label.take_if(|_| self.holders == 0)).map(platform_label)
    }

    /// Gives up the label at once, and returns it with the number of its holders.
    pub fn retire(&mut self) -> Option<(Label, u32)> {
        let Self { label, holders, .. } = std::mem::take(self);
        Some((label?, holders))
    }
}

/// Labels that the FEC has moved away from, each listed once for every peer that still holds it.
#[derive(Default, PartialEq)]
pub struct RetiredLabels(Vec<Label>);

impl RetiredLabels {
    pub fn add_holders(&mut self, label: Label, holders: u32) {
        self.0.extend((0..holders).map(|_| label));
    }

    /// Returns whether that was the label's last holder.
    pub fn remove_holder(&mut self, label: Label) -> bool {
        let index = self.0.iter().position(|&other| other == label);
        index.map(|index| self.0.swap_remove(index)).is_some() && !self.0.contains(&label)
    }
}
