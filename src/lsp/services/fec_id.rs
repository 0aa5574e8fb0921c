//! Where a FEC is kept: in which shard, in which of its tables, and at which position.

/// Which of how many shards this one is.
#[derive(Clone, Copy)]
pub struct Partition {
    pub number: usize,
    pub count: usize,
}

/// A shard has one table for each kind of FEC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FecKind {
    /// An IPv4 or IPv6 destination (RFC 5036 2.1).
    Ip,
}

/// Names a FEC for as long as its registry exists. Another FEC may then get the same position, so
/// whatever outlives a registry names the FEC by its FEC element instead.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FecId {
    pub kind: FecKind,
    position: u32,
}

impl FecId {
    pub fn new(kind: FecKind, position: usize) -> Self {
        let position = position as u32;
        Self { kind, position }
    }

    pub fn position(self) -> usize {
        self.position as usize
    }
}
