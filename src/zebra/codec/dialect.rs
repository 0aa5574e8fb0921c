//! The numbers of commands and of route types, which move between FRR's releases although the
//! protocol's version stays the same.

use std::fmt;

/// The releases of FRR that agree on every message that lsrd uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// 8.2 to 8.5.
    Frr8,
    /// 9.0, which has the numbers of 8.5, but gives each next hop's labels a type.
    Frr9,
    /// 10.2 and later.
    Frr10,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    Interface,
    Subscribe,
    Hello,
    Capabilities,
    RouteAdded,
    RouteDeleted,
    AddLabels,
    DeleteLabels,
    JoinLabelManager,
    GetChunk,
    AddGroup,
    GroupOutcome,
    Error,
    Opaque,
    RegisterOpaque,
}

/// Each command, with its number up to FRR 9.0 and its number from FRR 10.2.
const COMMANDS: [(Command, u16, u16); 15] = [
    (Command::Interface, 0, 0),
    (Command::Subscribe, 11, 12),
    (Command::Hello, 18, 19),
    (Command::Capabilities, 19, 20),
    (Command::RouteAdded, 30, 31),
    (Command::RouteDeleted, 31, 32),
    (Command::AddLabels, 43, 42),
    (Command::DeleteLabels, 44, 43),
    (Command::JoinLabelManager, 50, 49),
    (Command::GetChunk, 52, 51),
    (Command::AddGroup, 109, 108),
    (Command::GroupOutcome, 111, 110),
    (Command::Error, 118, 120),
    (Command::Opaque, 120, 122),
    (Command::RegisterOpaque, 121, 123),
];

/// What zebra calls a route type. It names both the source of a route and a client.
/// Each variant has its number in FRR 8.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Nobody = 0,
    Kernel = 1,
    Static = 3,
    Rip = 4,
    Ripng = 5,
    Ospf = 6,
    Ospf6 = 7,
    Isis = 8,
    Bgp = 9,
    Eigrp = 11,
    Nhrp = 12,
    Ldp = 16,
    Babel = 22,
    /// FRR's daemon for tests, which no router runs in production.
    Sharp = 23,
    OpenFabric = 26,
}

impl Dialect {
    pub fn number(self, command: Command) -> u16 {
        let (_, old, new) = COMMANDS[command as usize];
        if self == Self::Frr10 { new } else { old }
    }

    pub fn command(self, number: u16) -> Option<Command> {
        let mut commands = COMMANDS.into_iter().map(|(command, ..)| command);
        commands.find(|&command| self.number(command) == number)
    }

    /// FRR 10 has one more type, for local addresses, before the static routes.
    pub fn protocol(self, protocol: Protocol) -> u8 {
        let number = protocol as u8;
        number + u8::from(self == Self::Frr10 && number >= Protocol::Static as u8)
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Frr8 => "FRR 8.2 to 8.5",
            Self::Frr9 => "FRR 9.0",
            Self::Frr10 => "FRR 10.2 or later",
        })
    }
}
