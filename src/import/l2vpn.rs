//! An `l2vpn` becomes a `[[pseudowire]]` if it only joins one link to one peer, and otherwise a
//! `[[vpls]]`.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::num::NonZeroU32;

use super::commands::{Block, Commands};
use super::toml_file::{Table, TomlFile};

/// Linux's `IFNAMSIZ`, less the terminator.
const MAX_DEVICE_NAME: usize = 15;

/// What all pseudowires of a `[[vpls]]` share, and what ldpd sets for each one.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Parameters {
    id: NonZeroU32,
    control_word: bool,
    status: bool,
}

struct Member {
    block: Block,
    peer: Ipv4Addr,
    parameters: Parameters,
}

pub fn translate(commands: &mut Commands, file: &mut TomlFile) {
    let blocks = commands.blocks();
    let names = blocks.iter().filter_map(|block| match block {
        Block::L2vpn(name) => Some(name),
        _ => None,
    });
    for (name, number) in names.zip(1..) {
        let first = Block::Pseudowire(name.clone(), String::new());
        let own = blocks[blocks.partition_point(|it| *it < first)..].iter();
        let own = own.take_while(|it| matches!(it, Block::Pseudowire(l2vpn, _) if l2vpn == name));
        let members = Vec::from_iter(own.filter_map(|block| Member::take(commands, block)));
        let block = Block::L2vpn(name.clone());
        match members.is_empty() {
            true => commands.report_block(&block, "this L2VPN has no complete pseudowire"),
            false => {
                let name = device_name(commands, name, number);
                service(commands, &block, &name, &members, file);
            }
        }
    }
}

/// The name of an L2VPN becomes that of a device, so it must be short and plain.
fn device_name(commands: &mut Commands, name: &str, number: usize) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    let starts_well = name.starts_with(|c: char| c.is_ascii_alphabetic());
    if starts_well && name.len() <= MAX_DEVICE_NAME && name.chars().all(is_plain) {
        return name.into();
    }
    let substitute = format!("l2vpn{number}");
    if let Some(header) = commands.header(&Block::L2vpn(name.into())) {
        let reason = format!("this is no name for a device, so it becomes {substitute}");
        commands.report(&header, reason);
    }
    substitute
}

fn service(
    commands: &mut Commands,
    block: &Block,
    name: &str,
    members: &[Member],
    file: &mut TomlFile,
) {
    let links = commands.take_all::<String>(block, "member interface _");
    let links = Vec::from_iter(BTreeSet::from_iter(links.into_iter().map(|it| it.value)));
    let bridge = commands.take_value::<String>(block, "bridge _");
    let is_vpls = bridge.is_some() || members.len() > 1 || links.len() > 1;
    if let Some(bridge) = bridge {
        let reason =
            format!("lsrd makes a bridge of its own, {name}; take the members out of this one");
        commands.report(&bridge.line, reason);
    }
    let entry = file.entry(if is_vpls { "vpls" } else { "pseudowire" });
    let (parameters, mut peers) = (members[0].parameters, Vec::new());
    for member in members {
        if member.parameters.id != parameters.id {
            let reason = format!(
                "all pseudowires of a VPLS have one ID, here {}",
                parameters.id
            );
            commands.report_block(&member.block, &reason);
            continue;
        }
        if member.parameters != parameters {
            let reason =
                "all pseudowires of a VPLS have the first one's control-word and pw-status";
            commands.report_block(&member.block, reason);
        }
        peers.push(member.peer.to_string());
    }
    entry.set("name", name);
    entry.set("id", parameters.id.get());
    if is_vpls {
        entry.set("peers", peers);
        entry.set("attach", links);
    } else {
        entry.set("peer", peers.concat());
        links.into_iter().for_each(|link| entry.set("attach", link));
    }
    options(commands, block, parameters, entry);
}

fn options(commands: &mut Commands, block: &Block, parameters: Parameters, entry: &mut Table) {
    commands.take_flag(block, "vc type ethernet");
    if commands
        .take_flag(block, "vc type ethernet-tagged")
        .is_some()
    {
        entry.set("type", "ethernet-tagged");
    }
    if let Some(mtu) = commands.take_value::<u32>(block, "mtu _") {
        entry.set("mtu", mtu.value);
    }
    if !parameters.control_word {
        entry.set("control-word", false);
    }
    if !parameters.status {
        entry.set("pw-status", false);
    }
}

impl Member {
    fn take(commands: &mut Commands, block: &Block) -> Option<Self> {
        let lines = commands.lines(block);
        let peer = commands.take_value::<Ipv4Addr>(block, "neighbor lsr-id _");
        let id = commands.take_value(block, "pw-id _");
        let Some((peer, id)) = peer.zip(id) else {
            const REASON: &str = "a pseudowire needs a neighbor lsr-id and a pw-id";
            lines.iter().for_each(|line| commands.report(line, REASON));
            commands.report_block(block, REASON);
            return None;
        };
        commands.take_flag(block, &format!("neighbor address {}", peer.value));
        commands.take_flag(block, "control-word include");
        Some(Self {
            block: block.clone(),
            peer: peer.value,
            parameters: Parameters {
                id: id.value,
                control_word: commands.take_flag(block, "control-word exclude").is_none(),
                status: commands.take_flag(block, "pw-status disable").is_none(),
            },
        })
    }
}
