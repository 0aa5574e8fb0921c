//! The bytes of the state file, which docs/state-file.md describes: a header, and then a journal.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use bytes::{Buf, BufMut};
use crc::{CRC_32_ISO_HDLC, Crc, Digest};
use ipnet::IpNet;

use crate::switch::EarlierLabels;
use crate::switch::driver::linux::request::number;
use crate::wire::{Label, Prefix, PwKey, put_address};

const MAGIC: &[u8; 8] = b"lsrd-lbl";
/// A file has this version until it must record a pseudowire, so that a router without any can go
/// back to an earlier lsrd with a warm start.
const FECS_ONLY: u32 = 1;
const VERSION: u32 = 2;
/// The offset of the header's length and checksum, which are the only bytes that are ever
/// overwritten.
pub const CHECKSUM_OFFSET: usize = 44;
pub const HEADER: usize = CHECKSUM_OFFSET + 12;
static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);

const FREE: u8 = 0;
const BIND_IPV4: u8 = 4;
const BIND_IPV6: u8 = 6;
const BIND_TUNNEL: u8 = 7;
const BIND_PSEUDOWIRE: u8 = 8;
const HAS_REMOTE_LABEL: u8 = 1;
const HAS_CONTROL_WORD: u8 = 2;

pub type Bindings = BTreeMap<Label, Binding>;

/// What a label is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binding {
    Fec(Prefix),
    /// The pseudowires to this peer push the label, to reach the peer's LSP.
    Tunnel(Ipv4Addr),
    Pseudowire {
        key: PwKey,
        remote: Option<Label>,
        control_word: bool,
    },
}

pub fn has_only_fecs(bindings: &Bindings) -> bool {
    bindings.values().all(|it| matches!(it, Binding::Fec(_)))
}

/// The labels that a file names, whether or not it is fit for a warm start.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct History {
    pub given: EarlierLabels,
    /// The given labels that were not freed.
    pub bound: BTreeSet<Label>,
}

/// The router and the kernel that a file belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    pub boot: u128,
    /// The inode of the network namespace.
    pub namespace: u64,
    pub router_id: Ipv4Addr,
    pub table: u32,
}

/// Why a file cannot be used for a warm start.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum FileError {
    #[error("there is no state file")]
    Missing,
    #[error("the state file cannot be read: {0}")]
    Unreadable(String),
    #[error("the state file is damaged")]
    Damaged,
    #[error("the state file has format version {0}, and this lsrd knows only up to {VERSION}")]
    Version(u32),
    #[error("the state file is from before a reboot")]
    Rebooted,
    #[error("the state file is from another network namespace")]
    OtherNamespace,
    #[error("the state file was written with another {0}")]
    OtherSetting(&'static str),
}

/// The length of the valid part of a file, and its checksum.
#[derive(Clone)]
pub struct Checksum {
    pub length: u64,
    digest: Digest<'static, u32>,
}

impl Checksum {
    fn new(identification: &[u8]) -> Self {
        let (length, mut digest) = (HEADER as u64, CRC.digest());
        digest.update(identification);
        Self { length, digest }
    }

    pub fn cover(&mut self, records: &[u8]) {
        self.length += records.len() as u64;
        self.digest.update(records);
    }

    pub fn bytes(&self) -> Vec<u8> {
        let checksum = self.digest.clone().finalize();
        [&self.length.to_be_bytes()[..], &checksum.to_be_bytes()].concat()
    }
}

/// Appends a record. A record without a binding frees the label.
pub fn write_record(label: Label, binding: Option<Binding>, out: &mut Vec<u8>) {
    out.put_uint(number(label).into(), 3);
    match binding {
        None => out.put_u8(FREE),
        Some(Binding::Fec(fec)) => {
            let kind = if fec.is_ipv4() { BIND_IPV4 } else { BIND_IPV6 };
            out.put_slice(&[kind, fec.net().prefix_len()]);
            put_address(out, fec.net().addr());
        }
        Some(Binding::Tunnel(peer)) => {
            out.put_u8(BIND_TUNNEL);
            out.put_u32(peer.into());
        }
        Some(Binding::Pseudowire {
            key,
            remote,
            control_word,
        }) => {
            out.put_u8(BIND_PSEUDOWIRE);
            out.put_u32(key.peer.into());
            out.put_u32(key.id);
            let has_remote = if remote.is_some() {
                HAS_REMOTE_LABEL
            } else {
                0
            };
            out.put_u8(has_remote | if control_word { HAS_CONTROL_WORD } else { 0 });
            out.put_uint(remote.map_or(0, number).into(), 3);
        }
    }
}

fn read_record(rest: &mut &[u8]) -> Option<(Label, Option<Binding>)> {
    let label = read_label(rest)?;
    let binding = match rest.try_get_u8().ok()? {
        FREE => return Some((label, None)),
        kind @ (BIND_IPV4 | BIND_IPV6) => {
            let length = rest.try_get_u8().ok()?;
            let address = match kind {
                BIND_IPV4 => IpAddr::V4(rest.try_get_u32().ok()?.into()),
                _ => IpAddr::V6(rest.try_get_u128().ok()?.into()),
            };
            Binding::Fec(IpNet::new(address, length).ok()?.into())
        }
        BIND_TUNNEL => Binding::Tunnel(rest.try_get_u32().ok()?.into()),
        BIND_PSEUDOWIRE => {
            let (peer, id) = (rest.try_get_u32().ok()?.into(), rest.try_get_u32().ok()?);
            let (flags, remote) = (rest.try_get_u8().ok()?, read_label(rest)?);
            Binding::Pseudowire {
                key: PwKey { peer, id },
                remote: (flags & HAS_REMOTE_LABEL != 0).then_some(remote),
                control_word: flags & HAS_CONTROL_WORD != 0,
            }
        }
        _ => return None,
    };
    Some((label, Some(binding)))
}

fn read_label(rest: &mut &[u8]) -> Option<Label> {
    Label::generic(rest.try_get_uint(3).ok()? as u32)
}

/// Returns a whole file, with one record for each binding, and one that keeps the `latest` label
/// known.
pub fn write(
    identity: Identity,
    bindings: &Bindings,
    latest: Option<Label>,
) -> (Vec<u8>, Checksum) {
    let mut file = MAGIC.to_vec();
    file.put_u32(if has_only_fecs(bindings) {
        FECS_ONLY
    } else {
        VERSION
    });
    file.put_u128(identity.boot);
    file.put_u64(identity.namespace);
    file.put_u32(identity.router_id.into());
    file.put_u32(identity.table);
    let mut checksum = Checksum::new(&file);
    file.resize(HEADER, 0);
    if let Some(label) = latest.filter(|label| !bindings.contains_key(label)) {
        write_record(label, None, &mut file);
    }
    for (&label, &binding) in bindings {
        write_record(label, Some(binding), &mut file);
    }
    checksum.cover(&file[HEADER..]);
    file[CHECKSUM_OFFSET..HEADER].copy_from_slice(&checksum.bytes());
    (file, checksum)
}

pub fn read(file: &[u8], ours: Identity) -> Result<Bindings, FileError> {
    let (mut records, mut bindings) = (journal(file, ours)?, Bindings::new());
    while !records.is_empty() {
        match read_record(&mut records).ok_or(FileError::Damaged)? {
            (label, Some(binding)) => bindings.insert(label, binding),
            (label, None) => bindings.remove(&label),
        };
    }
    Ok(bindings)
}

/// Reads as many records as possible, since even a damaged file names labels worth avoiding. Only a
/// valid file is sure to name them all, because a power cut loses what was not yet on the disk.
pub fn history(file: &[u8], ours: Identity) -> History {
    let mut history = History::default();
    let mut records = journal(file, ours).unwrap_or_else(|error| {
        history.given.has_unknown = true;
        let is_readable = !matches!(error, FileError::Version(_));
        (file.get(HEADER..).filter(|_| is_readable)).unwrap_or_default()
    });
    while let Some((label, binding)) = read_record(&mut records) {
        history.given.known.insert(label);
        match binding {
            Some(_) => history.bound.insert(label),
            None => history.bound.remove(&label),
        };
    }
    history
}

/// Returns the records of a file, if it is undamaged and ours.
fn journal(file: &[u8], ours: Identity) -> Result<&[u8], FileError> {
    let mut header = file.strip_prefix(MAGIC).ok_or(FileError::Damaged)?;
    match header.try_get_u32() {
        Ok(FECS_ONLY | VERSION) if file.len() >= HEADER => {}
        Ok(FECS_ONLY | VERSION) | Err(_) => return Err(FileError::Damaged),
        Ok(other) => return Err(FileError::Version(other)),
    }
    let its = Identity {
        boot: header.get_u128(),
        namespace: header.get_u64(),
        router_id: header.get_u32().into(),
        table: header.get_u32(),
    };
    // Any bytes beyond the length were cut short by a kill, before the kernel got their change.
    let length = usize::try_from(header.get_u64()).map_err(|_| FileError::Damaged)?;
    let records = file.get(HEADER..length).ok_or(FileError::Damaged)?;
    let mut checksum = Checksum::new(&file[..CHECKSUM_OFFSET]);
    checksum.cover(records);
    if checksum.bytes() != file[CHECKSUM_OFFSET..HEADER] {
        return Err(FileError::Damaged);
    }
    its.check(ours).map(|()| records)
}

impl Identity {
    fn check(self, ours: Self) -> Result<(), FileError> {
        Err(match self {
            _ if self.boot != ours.boot => FileError::Rebooted,
            _ if self.namespace != ours.namespace => FileError::OtherNamespace,
            _ if self.router_id != ours.router_id => FileError::OtherSetting("router-id"),
            _ if self.table != ours.table => FileError::OtherSetting("switch.table"),
            _ => return Ok(()),
        })
    }
}
