//! Translating the LDP part of FRR's configuration into lsrd's. Start at [`translate`].
//!
//! [`lines`] cleans what people paste, and [`commands`] sorts the lines into the blocks of ldpd. The
//! other modules *take* the commands that they can translate, and write them to a [`toml_file`].
//! Whatever nobody has taken is reported, so no line can be dropped by oversight.

mod access_list;
mod commands;
mod l2vpn;
mod lines;
mod policy;
mod sessions;
#[cfg(test)]
mod tests;
mod toml_file;

use std::net::{Ipv4Addr, Ipv6Addr};

pub use self::commands::Untranslated;
use self::commands::{Block, Commands};
use self::toml_file::TomlFile;
use crate::wire::{Families, Family};

pub struct Translation {
    /// lsrd's configuration, which has a comment for each of `untranslated`.
    pub text: String,
    pub untranslated: Vec<Untranslated>,
}

/// Returns `None` if `text` has no `mpls ldp`.
pub fn translate(text: &str) -> Option<Translation> {
    let mut commands = Commands::read(text);
    commands.header(&Block::Ldp)?;
    let mut file = TomlFile::default();
    let families = identity(&mut commands, &mut file);
    policy::translate(&mut commands, families, &mut file);
    sessions::translate(&mut commands, families, &mut file);
    l2vpn::translate(&mut commands, &mut file);
    let untranslated = commands.finish();
    let text = file.text(&untranslated);
    Some(Translation { text, untranslated })
}

/// Writes the router ID and the transport addresses, and returns the families in which LDP runs.
fn identity(commands: &mut Commands, file: &mut TomlFile) -> Families {
    let of_zebra = commands.take_value::<Ipv4Addr>(&Block::Zebra, "ip router-id _");
    let of_zebra = (commands.take_value(&Block::Zebra, "router-id _")).or(of_zebra);
    let id = commands.take_value(&Block::Ldp, "router-id _").or(of_zebra);
    let (id, top) = (id.map(|it| it.value), file.top());
    match id {
        Some(id) => top.set("router-id", id.to_string()),
        None => top.comment("The router ID is the highest address on lo, as it is for ldpd."),
    }

    const TRANSPORT: &str = "discovery transport-address _";
    let [v4, v6] = Family::ALL.map(Block::Family);
    let address = commands.take_value::<Ipv4Addr>(&v4, TRANSPORT);
    let address_v6 = commands.take_value::<Ipv6Addr>(&v6, TRANSPORT);
    match (address, commands.header(&v4)) {
        (Some(address), _) if Some(address.value) == id => {}
        (Some(address), _) => top.set("transport-address", address.value.to_string()),
        (None, Some(header)) => commands.report(
            &header,
            "ldpd runs no LDP without a transport address, but lsrd uses the router ID",
        ),
        (None, None) => {}
    }
    let Some(address_v6) = address_v6 else {
        commands.report_family(
            Family::Ipv6,
            "IPv6 has no transport address, and is left off",
        );
        return Families::IPV4;
    };
    top.set("transport-address-v6", address_v6.value.to_string());
    if commands.header(&v4).is_some() {
        return Families::Both;
    }
    top.set("address-families", vec!["ipv6"]);
    Families::Only(Family::Ipv6)
}
