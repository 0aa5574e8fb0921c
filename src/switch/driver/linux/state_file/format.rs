//! The bytes of the state file, which docs/restart.md describes: a header, and then a journal.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use bytes::{Buf, BufMut};
use crc::{CRC_32_ISO_HDLC, Crc, Digest};
use ipnet::IpNet;

use crate::switch::EarlierLabels;
use crate::switch::driver::linux::request::number;
use crate::wire::{Label, Prefix};

const MAGIC: &[u8; 8] = b"lsrd-lbl";
const VERSION: u32 = 1;
/// The offset of the header's length and checksum, which are the only bytes that are ever
/// overwritten.
pub const CHECKSUM_OFFSET: usize = 44;
pub const HEADER: usize = CHECKSUM_OFFSET + 12;
static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);

const FREE: u8 = 0;
const BIND_IPV4: u8 = 4;
const BIND_IPV6: u8 = 6;

pub type Bindings = BTreeMap<Label, Prefix>;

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
    #[error("the state file has format version {0}, and this lsrd knows only {VERSION}")]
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

/// Appends a record. A record without a FEC frees the label.
pub fn write_record(label: Label, fec: Option<Prefix>, out: &mut Vec<u8>) {
    out.put_uint(number(label).into(), 3);
    match fec.map(Prefix::net) {
        None => out.put_u8(FREE),
        Some(IpNet::V4(net)) => {
            out.put_slice(&[BIND_IPV4, net.prefix_len()]);
            out.put_slice(&net.addr().octets());
        }
        Some(IpNet::V6(net)) => {
            out.put_slice(&[BIND_IPV6, net.prefix_len()]);
            out.put_slice(&net.addr().octets());
        }
    }
}

fn read_record(rest: &mut &[u8]) -> Option<(Label, Option<Prefix>)> {
    let label = Label::generic(rest.try_get_uint(3).ok()? as u32)?;
    let kind = rest.try_get_u8().ok()?;
    if kind == FREE {
        return Some((label, None));
    }
    let length = rest.try_get_u8().ok()?;
    let address = match kind {
        BIND_IPV4 => IpAddr::V4(rest.try_get_u32().ok()?.into()),
        BIND_IPV6 => IpAddr::V6(rest.try_get_u128().ok()?.into()),
        _ => return None,
    };
    Some((label, Some(IpNet::new(address, length).ok()?.into())))
}

/// Returns a whole file, with one record for each binding, and one that keeps the `latest` label
/// known.
pub fn write(
    identity: Identity,
    bindings: &Bindings,
    latest: Option<Label>,
) -> (Vec<u8>, Checksum) {
    let mut file = MAGIC.to_vec();
    file.put_u32(VERSION);
    file.put_u128(identity.boot);
    file.put_u64(identity.namespace);
    file.put_u32(identity.router_id.into());
    file.put_u32(identity.table);
    let mut checksum = Checksum::new(&file);
    file.resize(HEADER, 0);
    if let Some(label) = latest.filter(|label| !bindings.contains_key(label)) {
        write_record(label, None, &mut file);
    }
    for (&label, &fec) in bindings {
        write_record(label, Some(fec), &mut file);
    }
    checksum.cover(&file[HEADER..]);
    file[CHECKSUM_OFFSET..HEADER].copy_from_slice(&checksum.bytes());
    (file, checksum)
}

pub fn read(file: &[u8], ours: Identity) -> Result<Bindings, FileError> {
    let (mut records, mut bindings) = (journal(file, ours)?, Bindings::new());
    while !records.is_empty() {
        match read_record(&mut records).ok_or(FileError::Damaged)? {
            (label, Some(fec)) => bindings.insert(label, fec),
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
    while let Some((label, fec)) = read_record(&mut records) {
        history.given.known.insert(label);
        match fec {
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
        Ok(VERSION) if file.len() >= HEADER => {}
        Ok(VERSION) | Err(_) => return Err(FileError::Damaged),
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
