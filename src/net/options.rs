//! The socket calls for which no crate has a safe wrapper. This is the only unsafe code in lsrd.

#![allow(unsafe_code)]

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::sync::Arc;

use nix::errno::Errno;
use socket2::{SockAddr, SockAddrStorage, Socket};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::Delivery;
use crate::wire::Family;

/// `struct tcp_md5sig` of `linux/tcp.h`.
#[repr(C)]
struct Md5Signature {
    address: SockAddrStorage,
    flags: u8,
    prefix_length: u8,
    key_length: u16,
    interface: i32,
    key: [u8; libc::TCP_MD5SIG_MAXKEYLEN],
}

const _: () = assert!(size_of::<Md5Signature>() == 216);

/// Sets the key that signs segments to and from `peer`, or removes it. A key is never cut short.
pub fn set_md5_key(socket: &Socket, peer: IpAddr, key: Option<&[u8]>) -> io::Result<()> {
    // The kernel takes an empty key as an order to remove one.
    if key.is_some_and(|key| !(1..=libc::TCP_MD5SIG_MAXKEYLEN).contains(&key.len())) {
        let text = "a key must have 1 to 80 bytes";
        return Err(io::Error::new(io::ErrorKind::InvalidInput, text));
    }
    let key = key.unwrap_or_default();
    let mut option = Md5Signature {
        address: SockAddr::from(SocketAddr::new(peer, 0)).as_storage(),
        flags: 0,
        prefix_length: 0,
        key_length: key.len() as u16,
        interface: 0,
        key: [0; _],
    };
    option.key[..key.len()].copy_from_slice(key);
    set_option(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG, &option)
}

/// Sets the IPv4 options, or the IPv6 Hop-by-Hop header, of all that `socket` sends from now on.
pub fn set_ip_options(socket: &Socket, family: Family, options: &[u8]) -> io::Result<()> {
    match family {
        Family::Ipv4 => set_option(socket, libc::IPPROTO_IP, libc::IP_OPTIONS, options),
        Family::Ipv6 => set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_HOPOPTS, options),
    }
}

/// Sets an option whose `value` has the kernel's layout, and holds no pointer.
fn set_option<T: ?Sized>(socket: &Socket, level: i32, name: i32, value: &T) -> io::Result<()> {
    let (start, length) = ((&raw const *value).cast(), size_of_val(value) as u32);
    // SAFETY: the descriptor is open, and the pointer and length describe `value`, which the kernel
    // only reads.
    let result = unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, start, length) };
    Ok(Errno::result(result).map(drop)?)
}

/// Reads a TCP socket's `TCP_INFO`, its count of drops, and the length of its send queue.
pub fn delivery(socket: &Socket) -> io::Result<Delivery> {
    // SAFETY: `tcp_info` holds only integers, for which zeros are valid.
    let mut info: libc::tcp_info = unsafe { std::mem::zeroed() };
    let mut memory = [0u32; libc::SK_MEMINFO_DROPS as usize + 1];
    let mut queued: libc::c_int = 0;
    // Linux before 5.4 leaves this field as it is, and its window then counts as open.
    info.tcpi_snd_wnd = u32::MAX;
    // SAFETY: both values hold only integers, and `TIOCOUTQ` writes one `c_int`.
    unsafe {
        read_option(socket, libc::IPPROTO_TCP, libc::TCP_INFO, &mut info)?;
        read_option(socket, libc::SOL_SOCKET, libc::SO_MEMINFO, &mut memory)?;
        Errno::result(libc::ioctl(
            socket.as_raw_fd(),
            libc::TIOCOUTQ,
            &raw mut queued,
        ))?;
    }
    Ok(Delivery {
        acknowledged: info.tcpi_bytes_acked,
        unacknowledged: queued.try_into().unwrap_or(0),
        // A sender waits for room for a whole segment (RFC 9293 3.8.6.2.1).
        is_window_closed: info.tcpi_snd_wnd == 0
            || (info.tcpi_unacked == 0 && info.tcpi_snd_wnd < info.tcpi_snd_mss),
        segments_received: info.tcpi_segs_in,
        segments_dropped: memory[libc::SK_MEMINFO_DROPS as usize],
    })
}

/// # Safety
///
/// Any bytes must be a valid `T`.
unsafe fn read_option<T>(socket: &Socket, level: i32, name: i32, value: &mut T) -> io::Result<()> {
    let (start, mut length) = ((&raw mut *value).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the descriptor is open, and the kernel writes at most `length` bytes at `start`.
    let result = unsafe { libc::getsockopt(socket.as_raw_fd(), level, name, start, &mut length) };
    Ok(Errno::result(result).map(drop)?)
}

/// The address of a packet socket: a type of frame, a device or 0 for all, and a neighbor on it.
pub fn link_address(protocol: u16, device: u32, neighbor: &[u8]) -> io::Result<SockAddr> {
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: `sockaddr_ll` is one of the platform's socket addresses, and valid as zeros.
    let link = unsafe { storage.view_as::<libc::sockaddr_ll>() };
    link.sll_family = libc::AF_PACKET as u16;
    link.sll_protocol = protocol.to_be();
    link.sll_ifindex = device.cast_signed();
    link.sll_halen = neighbor.len() as u8;
    // An IPv6 tunnel's addresses are longer than `sll_addr`. The kernel reads on past that field,
    // and wants room for the device's kind of address even if none is given.
    const START: usize = std::mem::offset_of!(libc::sockaddr_ll, sll_addr);
    const LENGTH: usize = START + size_of::<libc::in6_addr>();
    // SAFETY: the storage is initialized, and is valid as bytes.
    let bytes = unsafe { storage.view_as::<[u8; LENGTH]>() };
    let room = bytes[START..].get_mut(..neighbor.len());
    room.ok_or(io::ErrorKind::Unsupported)?
        .copy_from_slice(neighbor);
    // SAFETY: the storage holds an address of this family and this length.
    Ok(unsafe { SockAddr::new(storage, LENGTH as libc::socklen_t) })
}

/// Registers `socket` with the current runtime, which then reports when it is readable.
pub fn watch(socket: Arc<Socket>) -> io::Result<AsyncFd<Arc<Socket>>> {
    // SAFETY: a `Socket` owns its descriptor, and cannot close or replace it while it is shared.
    Ok(unsafe { AsyncFd::register_with_interest(socket, Interest::READABLE) }?)
}
