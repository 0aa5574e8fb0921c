//! What a lab reserves on its host, so that no other lab can use it: a block of 127/8, ports and a
//! directory.
//!
//! The kernel lets go of the block and the ports however the process ends.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddrV4, TcpListener, UdpSocket};
use std::ops::RangeInclusive;
use std::os::fd::OwnedFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::PathBuf;

use socket2::{Domain, Socket, Type};
use tempfile::TempDir;

use super::Error;
use super::plan::AddressPlan;

/// The second octets of the blocks. The low values are left to addresses that people choose by
/// hand.
const BLOCKS: RangeInclusive<u8> = 32..=254;
const PORT_ATTEMPTS: usize = 64;

#[derive(getset::CopyGetters)]
pub struct Reservation {
    #[getset(get_copy = "pub")]
    plan: AddressPlan,
    directory: TempDir,
    _block: UnixDatagram,
    _ports: [OwnedFd; 4],
}

impl Reservation {
    pub fn take() -> Result<Self, Error> {
        let lacking = |what| move |error| Error::Reserve(what, error);
        let (octet, block) =
            first_free(BLOCKS, lock_block).map_err(lacking("a block of loopback addresses"))?;
        let (plan, ports) =
            first_free(0..PORT_ATTEMPTS, |_| hold_ports(octet)).map_err(lacking("a port"))?;
        let directory = tempfile::Builder::new().prefix("lsrd-lab-").tempdir();
        Ok(Self {
            plan,
            directory: directory.map_err(lacking("a temporary directory"))?,
            _block: block,
            _ports: ports,
        })
    }

    pub fn socket(&self, router: &str) -> PathBuf {
        self.path(&format!("{router}.sock"))
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.directory.path().join(file)
    }
}

fn first_free<C, T>(
    candidates: impl Iterator<Item = C>,
    take: impl FnMut(C) -> io::Result<T>,
) -> io::Result<T> {
    let in_use =
        |taken: &io::Result<T>| matches!(taken, Err(e) if e.kind() == ErrorKind::AddrInUse);
    let found = candidates.map(take).find(|taken| !in_use(taken));
    found.unwrap_or(Err(ErrorKind::AddrInUse.into()))
}

/// An abstract socket's name has the same scope as the addresses: one network namespace.
fn lock_block(octet: u8) -> io::Result<(u8, UnixDatagram)> {
    let name = SocketAddr::from_abstract_name(format!("lsrd-lab-127.{octet}.0.0/16"))?;
    Ok((octet, UnixDatagram::bind_addr(&name)?))
}

/// A port that no socket has on any address. A port that is free on one address may still be in
/// TIME-WAIT on a router's address, after a connection of an earlier lab.
fn unused_port(kind: Type) -> io::Result<u16> {
    let probe = Socket::new(Domain::IPV4, kind, None)?;
    probe.bind(&SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, 0).into())?;
    let bound = probe.local_addr()?.as_socket();
    Ok(bound.ok_or(ErrorKind::InvalidData)?.port())
}

/// Chooses the ports for a block, and holds them. LDP's port must be free for both TCP and UDP.
fn hold_ports(octet: u8) -> io::Result<(AddressPlan, [OwnedFd; 4])> {
    let plan = AddressPlan {
        block: [127, octet],
        ldp_port: unused_port(Type::STREAM)?,
        data_port: unused_port(Type::DGRAM)?,
        metrics_port: unused_port(Type::STREAM)?,
    };
    // No router has this address. A port held here cannot be bound on the wildcard address.
    let anchor = Ipv4Addr::new(127, octet, 255, 254);
    let tcp = |port| TcpListener::bind((anchor, port)).map(OwnedFd::from);
    let udp = |port| UdpSocket::bind((anchor, port)).map(OwnedFd::from);
    let (ldp, data, metrics) = (plan.ldp_port, plan.data_port, plan.metrics_port);
    Ok((plan, [tcp(ldp)?, udp(ldp)?, udp(data)?, tcp(metrics)?]))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::io::Read;

    use super::*;

    /// Leaves a port of `host` in TIME-WAIT, as the active end of a session does.
    fn leave_in_time_wait(host: Ipv4Addr, server: &TcpListener) -> u16 {
        let mut client = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        client.bind(&SocketAddrV4::new(host, 0).into()).unwrap();
        let address = server.local_addr().unwrap();
        client.connect(&address.into()).unwrap();
        let (accepted, source) = server.accept().unwrap();
        client.shutdown(std::net::Shutdown::Write).unwrap();
        drop(accepted);
        assert_eq!(client.read(&mut [0]).unwrap(), 0);
        source.port()
    }

    #[test]
    fn no_port_is_one_that_an_earlier_lab_left_in_time_wait() {
        let earlier = Reservation::take().unwrap();
        let router = earlier.plan().transport_address(0);
        let server = TcpListener::bind((router, 0)).unwrap();
        let left = BTreeSet::from_iter((0..300).map(|_| leave_in_time_wait(router, &server)));
        for _ in 0..300 {
            let plan = Reservation::take().unwrap().plan();
            assert!(!left.contains(&plan.ldp_port) && !left.contains(&plan.metrics_port));
        }
    }
}
