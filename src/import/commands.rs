//! The commands of ldpd, sorted by the block in which each stands.
//!
//! As in vtysh, indentation does not make a block. A command belongs to the innermost open block
//! that has such a command, and closes the blocks inside that one.

use std::collections::BTreeMap;
use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

use super::lines::{self, Line};
use crate::wire::Family;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Block {
    /// The top level, of which only the router ID matters.
    Zebra,
    AccessList(Family, String),
    Ldp,
    /// The lines of `mpls ldp` about one LSR.
    Neighbor(Ipv4Addr),
    Family(Family),
    Interface(String, Family),
    L2vpn(String),
    /// The names of an L2VPN and of its `member pseudowire`.
    Pseudowire(String, String),
}

/// The first words of commands that no block of ldpd has.
#[rustfmt::skip]
const TOP_LEVEL: &[&str] = &[
    "router", "interface", "ip", "ipv6", "access-list", "route-map", "vrf", "line", "log", "debug",
    "hostname", "frr", "service", "bfd", "bgp", "key", "segment-routing", "mpls", "l2vpn", "password",
    "enable", "banner", "no ip", "no ipv6", "no service", "pseudowire",
];

/// The first words of commands that mean something only to ldpd, wherever they stand.
#[rustfmt::skip]
const ONLY_OF_LDPD: &[&str] = &[
    "discovery", "label local", "label remote", "ordered-control", "dual-stack", "ttl-security",
    "session holdtime", "wait-for-sync", "neighbor _ targeted", "member", "pw-id", "mpls ldp", "l2vpn",
    "no mpls ldp", "no l2vpn", "no access-list", "no ipv6 access-list",
];

/// Why a command that nobody has taken is not translated. The first pattern that fits applies.
const REASONS: [(&str, &str); 6] = [
    (
        "install",
        "lsrd has no such switch; with independent control it advertises a label without one from the next hop",
    ),
    (
        "disable-establish-hello",
        "lsrd always answers a new neighbor's Hello at once",
    ),
    (
        "neighbor address",
        "lsrd sends a pseudowire's targeted Hellos to the LSR ID; add a [[target]] if that does not reach the peer",
    ),
    ("debug", "set RUST_LOG, or use `lsrd show events`"),
    (
        "no",
        "lsrd reads only what `show running-config` would print",
    ),
    ("_", "lsrd does not know this command, or its value"),
];

impl Block {
    /// The first words of the commands that this block has.
    #[rustfmt::skip]
    fn commands(&self) -> &'static [&'static str] {
        match self {
            Self::Ldp => &[
                "router-id", "discovery hello", "discovery targeted-hello", "dual-stack", "install",
                "ordered-control", "wait-for-sync", "neighbor", "address-family",
            ],
            Self::Family(_) => &[
                "discovery", "label", "ttl-security", "session", "neighbor _ targeted", "interface",
            ],
            Self::Interface(..) => &["discovery hello", "disable-establish-hello"],
            Self::L2vpn(_) => &["bridge", "mtu", "member", "vc"],
            Self::Pseudowire(..) => &["control-word", "neighbor", "pw-id", "pw-status"],
            Self::Zebra | Self::AccessList(..) | Self::Neighbor(_) => &[],
        }
    }

    /// The block that `line` opens inside this one.
    fn child(&self, line: &Line) -> Option<Self> {
        let argument = |pattern| Some(line.arguments(pattern)?.concat());
        match self {
            Self::Zebra => (argument("mpls ldp").map(|_| Self::Ldp))
                .or_else(|| argument("l2vpn _ type vpls").map(Self::L2vpn)),
            Self::Ldp => match &*argument("address-family _")? {
                "ipv4" => Some(Self::Family(Family::Ipv4)),
                "ipv6" => Some(Self::Family(Family::Ipv6)),
                _ => None,
            },
            Self::Family(family) => Some(Self::Interface(argument("interface _")?, *family)),
            Self::L2vpn(name) => Some(Self::Pseudowire(
                name.clone(),
                argument("member pseudowire _")?,
            )),
            _ => None,
        }
    }
}

/// A line that has no equivalent, or only a near one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Untranslated {
    pub line: usize,
    /// The line, without any password.
    pub text: String,
    pub reason: String,
}

impl fmt::Display for Untranslated {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "line {}: `{}`: {}", self.line, self.text, self.reason)
    }
}

/// A value, and the line that gives it.
#[derive(Clone)]
pub struct Setting<T> {
    pub value: T,
    pub line: Line,
}

#[derive(Default)]
pub struct Commands {
    /// The line that first opens each block.
    headers: BTreeMap<Block, Line>,
    untaken: BTreeMap<Block, Vec<Line>>,
    untranslated: BTreeMap<usize, Untranslated>,
}

/// Where the reader stands in a file.
#[derive(Default)]
struct Position {
    /// The open blocks of ldpd, the outermost first.
    open: Vec<Block>,
    /// The indentation of the outermost block's header, and whether a deeper line has followed.
    margin: (Option<usize>, bool),
    /// Whether a `router` or `vrf` block is open, whose router ID is not zebra's.
    is_in_other_block: bool,
}

impl Position {
    /// Closes the blocks that `line` does not belong to.
    fn close_for(&mut self, line: &Line) {
        let (margin, has_deeper) = &mut self.margin;
        let is_deeper = margin.is_some() && line.indent > *margin;
        *has_deeper |= is_deeper;
        let is_outdented = *has_deeper && line.indent.is_some() && line.indent <= *margin;
        let owner = (self.open.iter()).rposition(|it| line.starts_with_any(it.commands()));
        let is_foreign = is_outdented && !line.starts_with_any(ONLY_OF_LDPD);
        // An indented `interface` was meant for LDP, even where it lacks its `address-family`.
        let is_misplaced = is_deeper && line.starts_with("interface");
        match owner {
            Some(depth) => self.open.truncate(depth + 1),
            None if is_misplaced => {}
            None if is_foreign || line.starts_with_any(TOP_LEVEL) => self.open.clear(),
            None => {}
        }
    }

    /// Returns whether `line` is a command that leaves a block.
    fn leave(&mut self, line: &Line) -> bool {
        match &*line.text {
            "exit" | "quit" | "exit-vrf" => _ = self.open.pop(),
            "exit-address-family" => {
                self.open.truncate(1);
                return true;
            }
            "end" => self.open.clear(),
            _ => return false,
        }
        self.is_in_other_block = false;
        true
    }
}

impl Commands {
    pub fn read(text: &str) -> Self {
        let (mut commands, mut position) = (Self::default(), Position::default());
        for line in lines::read(text) {
            if position.leave(&line) {
                continue;
            }
            position.close_for(&line);
            let block = position.open.last().cloned().unwrap_or(Block::Zebra);
            if let Some(child) = block.child(&line) {
                if position.open.is_empty() {
                    position.margin = (line.indent, false);
                }
                commands.headers.entry(child.clone()).or_insert(line);
                position.open.push(child);
            } else if block == Block::Zebra {
                position.is_in_other_block |= line.starts_with_any(&["router", "vrf"]);
                commands.add_at_top(line, position.is_in_other_block);
            } else {
                commands.add(block, line);
            }
        }
        commands
    }

    fn add(&mut self, block: Block, line: Line) {
        let block = match (block, line.word(1).parse()) {
            (Block::Ldp, Ok(lsr)) if line.starts_with("neighbor") => Block::Neighbor(lsr),
            (block, _) => block,
        };
        self.untaken.entry(block).or_default().push(line);
    }

    fn add_at_top(&mut self, line: Line, is_in_other_block: bool) {
        let is_id = ["router-id _", "ip router-id _"].map(|it| line.arguments(it).is_some());
        if line.starts_with("access-list _") {
            self.add(Block::AccessList(Family::Ipv4, line.word(1).into()), line);
        } else if line.starts_with("ipv6 access-list _") {
            self.add(Block::AccessList(Family::Ipv6, line.word(2).into()), line);
        } else if line.starts_with("debug mpls ldp")
            || (is_id.contains(&true) && !is_in_other_block)
        {
            self.add(Block::Zebra, line);
        } else if line.starts_with_any(ONLY_OF_LDPD) {
            self.report(&line, "ldpd would not take this command in this place");
        }
    }

    pub fn header(&self, block: &Block) -> Option<Line> {
        self.headers.get(block).cloned()
    }

    /// The blocks that have a header or a command, in order.
    pub fn blocks(&self) -> Vec<Block> {
        let mut blocks = Vec::from_iter(self.headers.keys().chain(self.untaken.keys()).cloned());
        blocks.sort();
        blocks.dedup();
        blocks
    }

    /// All the commands of a block. They stay untaken.
    pub fn lines(&self, block: &Block) -> Vec<Line> {
        self.untaken.get(block).cloned().unwrap_or_default()
    }

    /// Takes each command of a block that `read` can read.
    pub fn take_with<T>(
        &mut self,
        block: &Block,
        read: impl Fn(&Line) -> Option<T>,
    ) -> Vec<Setting<T>> {
        let mut taken = Vec::new();
        if let Some(lines) = self.untaken.get_mut(block) {
            lines.retain(|line| {
                let value = read(line);
                let is_left = value.is_none();
                taken.extend(value.map(|value| Setting {
                    value,
                    line: line.clone(),
                }));
                is_left
            });
        }
        taken
    }

    /// Takes each command that is `pattern`, with a `T` in place of its `_`.
    pub fn take_all<T: FromStr>(&mut self, block: &Block, pattern: &str) -> Vec<Setting<T>> {
        self.take_with(block, |line| line.arguments(pattern)?.last()?.parse().ok())
    }

    /// Like [`take_all`](Self::take_all), for a setting that has one value.
    pub fn take_value<T: FromStr>(&mut self, block: &Block, pattern: &str) -> Option<Setting<T>> {
        let settings = self.take_all(block, pattern);
        self.last_of(settings)
    }

    /// The setting that holds in the end.
    pub fn last_of<T>(&mut self, mut settings: Vec<Setting<T>>) -> Option<Setting<T>> {
        let last = settings.pop()?;
        for earlier in settings.iter().filter(|it| it.line.text != last.line.text) {
            self.report(
                &earlier.line,
                format!("line {} replaces it", last.line.number),
            );
        }
        Some(last)
    }

    /// Takes a command that has no argument.
    pub fn take_flag(&mut self, block: &Block, command: &str) -> Option<Line> {
        let mut taken = self.take_with(block, |line| (line.text == command).then_some(()));
        Some(taken.pop()?.line)
    }

    pub fn report(&mut self, line: &Line, reason: impl Into<String>) {
        let (line, text, reason) = (line.number, line.shown(), reason.into());
        (self.untranslated.entry(line)).or_insert(Untranslated { line, text, reason });
    }

    /// Reports a block's header, and the commands that it still has.
    pub fn report_block(&mut self, block: &Block, reason: &str) {
        let lines = self.untaken.remove(block).into_iter().flatten();
        for line in lines.chain(self.headers.remove(block)) {
            self.report(&line, reason);
        }
    }

    pub fn report_family(&mut self, family: Family, reason: &str) {
        for block in self.blocks() {
            if matches!(block, Block::Family(own) | Block::Interface(_, own) if own == family) {
                self.report_block(&block, reason);
            }
        }
    }

    /// Every line that was reported or was not taken. Access lists serve other daemons too, so the
    /// user of a list reports its lines.
    pub fn finish(mut self) -> Vec<Untranslated> {
        let blocks = std::mem::take(&mut self.untaken).into_iter();
        let of_ldpd = blocks.filter(|(block, _)| !matches!(block, Block::AccessList(..)));
        for line in of_ldpd.flat_map(|(_, lines)| lines) {
            let reasons = REASONS.iter().filter(|it| line.starts_with(it.0));
            self.report(&line, String::from_iter(reasons.take(1).map(|it| it.1)));
        }
        self.untranslated.into_values().collect()
    }
}
