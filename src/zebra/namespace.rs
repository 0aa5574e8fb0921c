//! Whether a zebra is in our network namespace.
//!
//! A socket's file is visible from every network namespace, so an lsrd under `ip netns exec` sees
//! the socket of the host's zebra. Its labels would there lead another router's packets astray.

use std::ffi::OsStr;
use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::ifaddrs::getifaddrs;

use super::codec::Notice;

const USUAL_NAME: &str = "zserv.api";
/// The flags of a listening socket in /proc/net/unix (proc_net(5)).
const LISTENING: &str = "00010000";

/// Whether a program in our namespace may be listening on `socket`. This needs no connection.
///
/// The kernel lists each socket under the path that its owner gave, which may mean another file in
/// our mount namespace, or none. So [`OwnInterfaces`] has the last word.
pub fn may_have_local_listener(socket: &Path) -> bool {
    let wanted = match fs::metadata(socket) {
        Ok(file) => Some(file),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => None,
        Err(_) => return false,
    };
    let Ok(table) = fs::read("/proc/thread-self/net/unix") else {
        return true;
    };
    let resolved = fs::canonicalize(socket).unwrap_or_else(|_| socket.into());
    let names = [resolved.file_name(), Some(OsStr::new(USUAL_NAME))];
    let id = |file: &Metadata| (file.dev(), file.ino());
    let table = String::from_utf8_lossy(&table);
    let mut named = listeners(&table).filter(|path| names.contains(&path.file_name()));
    named.any(|path| match (&wanted, fs::metadata(path)) {
        (Some(wanted), Ok(found)) => id(wanted) == id(&found),
        _ => true,
    })
}

fn listeners(table: &str) -> impl Iterator<Item = &Path> {
    let is_listening = |line: &&str| line.split_whitespace().nth(3) == Some(LISTENING);
    let lines = table.lines().filter(is_listening);
    lines.filter_map(|line| Some(Path::new(&line[line.find(" /")? + 1..])))
}

pub struct OwnInterface {
    pub name: String,
    pub index: u32,
    /// The hardware address, if the interface has one that is not all zeros.
    pub address: Option<[u8; 6]>,
}

/// Our interfaces, of which those that zebra has listed are struck off.
pub struct OwnInterfaces {
    unseen: Vec<OwnInterface>,
    has_seen_address: bool,
}

impl OwnInterface {
    pub fn all() -> io::Result<Vec<Self>> {
        let own = getifaddrs()?.filter_map(|interface| {
            let link = *interface.address?.as_link_addr()?;
            let address = link.addr().filter(|it| link.halen() == 6 && *it != [0; 6]);
            Some(Self {
                name: interface.interface_name,
                index: link.ifindex() as u32,
                address,
            })
        });
        Ok(own.collect())
    }
}

impl OwnInterfaces {
    pub fn read() -> io::Result<Self> {
        Ok(Self {
            unseen: OwnInterface::all()?,
            has_seen_address: false,
        })
    }

    pub fn compare(&mut self, notice: &Notice) {
        let Notice::Interface {
            name,
            index,
            details,
        } = notice
        else {
            return;
        };
        let is_same = |own: &OwnInterface| {
            let has = |address: [u8; 6]| details.windows(6).any(|bytes| bytes == address);
            own.index == *index && own.name.as_bytes() == name && own.address.is_none_or(has)
        };
        if let Some(position) = self.unseen.iter().position(is_same) {
            self.has_seen_address |= self.unseen.swap_remove(position).address.is_some();
        }
    }

    /// One interface with our hardware address is proof. Names and indexes alone repeat between
    /// namespaces, so without such an address zebra must have every interface.
    pub fn are_known_to_zebra(&self) -> bool {
        self.has_seen_address || self.unseen.is_empty()
    }
}
