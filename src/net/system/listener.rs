//! The listener for sessions, with an MD5 key for each signed peer (RFC 2385).
//!
//! Linux holds a socket's keys within `net.core.optmem_max`, which on many hosts is room for 150.
//! So a listener is a group of sockets on one port, which doubles whenever one of them is full. A
//! BPF program gives each SYN to the socket that has the key for its source.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll, ready};

use libc::{BPF_A, BPF_W, BPF_X, BPF_XOR, SKF_NET_OFF};
use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_LD, BPF_MISC, BPF_MUL, BPF_RET, BPF_RSH, BPF_TAX};
use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Socket, Type};
use tokio::net::TcpStream;

use super::{PolledSocket, bind_freely, open};
use crate::net::options::set_md5_key;
use crate::net::{Error, Listener, Stream};
use crate::wire::Family;

/// The backlog has room for a thousand peers that all connect at once.
const BACKLOG: usize = 1024;
/// This many sockets hold more keys than a configuration file can.
const MAX_SOCKETS: usize = 1024;

pub struct Group {
    local: SocketAddr,
    /// The sockets in the order in which they began to listen, which is how the kernel numbers
    /// them.
    sockets: Vec<PolledSocket>,
    /// The socket that was polled last. The sockets are polled in rotation, so that a flood on one
    /// does not starve the others.
    next: usize,
    keys: BTreeMap<IpAddr, Box<[u8]>>,
    /// Connections that were accepted early, in the search for connections that are older than a
    /// key.
    taken: VecDeque<(Socket, IpAddr)>,
}

impl Group {
    /// The first socket does not share its port, so that a second daemon is refused.
    pub fn listen(local: SocketAddr) -> io::Result<Self> {
        let socket = open_listener(local)?;
        bind_freely(&socket, local)?;
        socket.listen(BACKLOG as i32)?;
        Ok(Self {
            local,
            sockets: vec![PolledSocket::new(socket)],
            next: 0,
            keys: BTreeMap::new(),
            taken: VecDeque::new(),
        })
    }

    fn steering(&self) -> Steering {
        Steering(self.sockets.len())
    }

    fn install(&mut self, peer: IpAddr, key: Option<&[u8]>) -> io::Result<()> {
        let is_full = |error: &io::Error| error.raw_os_error() == Some(libc::ENOMEM);
        loop {
            let socket = &self.sockets[self.steering().place(peer)].socket;
            match set_md5_key(socket, peer, key) {
                Err(error) if is_full(&error) && self.sockets.len() < MAX_SOCKETS => {
                    self.double()?
                }
                outcome => break outcome?,
            }
        }
        match key {
            Some(key) => self.keys.insert(peer, key.into()),
            None => self.keys.remove(&peer),
        };
        self.take_waiting(self.steering().place(peer))?;
        self.taken.retain(|(_, source)| *source != peer);
        Ok(())
    }

    /// Doubles the number of sockets. Each new socket gets its keys before it listens, so no peer
    /// can connect without its key.
    fn double(&mut self) -> io::Result<()> {
        let (count, old) = (self.sockets.len(), self.steering());
        let new = Steering(2 * count);
        let added = std::iter::repeat_with(|| open_listener(self.local)).take(count);
        let added: Vec<_> = added.collect::<io::Result<_>>()?;
        for (&peer, key) in &self.keys {
            if let Some(place) = new.place(peer).checked_sub(count) {
                set_md5_key(&added[place], peer, Some(key))?;
            }
        }
        (0..count).try_for_each(|place| self.take_waiting(place))?;
        self.sockets[0].socket.set_reuse_port(true)?;
        for socket in &added {
            socket.set_reuse_port(true)?;
            bind_freely(socket, self.local)?;
            socket.listen(BACKLOG as i32)?;
        }
        new.attach(&self.sockets[0].socket, Family::of(self.local.ip()))?;
        self.sockets
            .extend(added.into_iter().map(PolledSocket::new));
        let mut moved = self.keys.keys().filter(|&&peer| new.place(peer) >= count);
        moved.try_for_each(|&peer| set_md5_key(&self.sockets[old.place(peer)].socket, peer, None))
    }

    /// Empties a socket's queue, which holds one connection more than the backlog.
    fn take_waiting(&mut self, place: usize) -> io::Result<()> {
        for _ in 0..=BACKLOG {
            match self.steering().accept(place, &self.sockets[place].socket) {
                Ok(_) if self.taken.len() >= BACKLOG => {}
                Ok(connection) => self.taken.push_back(connection),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn poll_next(&mut self, task: &mut Context<'_>) -> Poll<io::Result<(Socket, IpAddr)>> {
        if let Some(connection) = self.taken.pop_front() {
            return Poll::Ready(Ok(connection));
        }
        let steering = self.steering();
        for _ in 0..self.sockets.len() {
            self.next = (self.next + 1) % self.sockets.len();
            let accept = |socket: &Socket| steering.accept(self.next, socket);
            let accepted = self.sockets[self.next].poll_read(task, accept);
            if accepted.is_ready() {
                return accepted;
            }
        }
        Poll::Pending
    }
}

impl Listener for Group {
    fn set_key(&mut self, peer: IpAddr, key: Option<&[u8]>) -> Result<(), Error> {
        (self.install(peer, key)).map_err(|cause| Error::Key { peer, cause })
    }

    fn poll_accept(&mut self, task: &mut Context<'_>) -> Poll<io::Result<(Stream, IpAddr)>> {
        let (socket, source) = ready!(self.poll_next(task))?;
        Poll::Ready(Ok((Box::new(TcpStream::from_std(socket.into())?), source)))
    }
}

/// Accepted connections inherit this socket's options, and their peer's key.
fn open_listener(local: SocketAddr) -> io::Result<Socket> {
    let socket = open(Family::of(local.ip()), Type::STREAM)?;
    socket.set_tcp_nodelay(true)?;
    // A restart must not wait for the last run's connections to leave TIME-WAIT.
    socket.set_reuse_address(true)?;
    Ok(socket)
}

/// Spreads source addresses over this many sockets, which is a power of two.
#[derive(Clone, Copy)]
struct Steering(usize);

impl Steering {
    /// Knuth's multiplicative hash, whose upper half depends on most bits of the address.
    const MULTIPLIER: u32 = 0x9e37_79b1;
    const SHIFT: u32 = 16;

    fn place(self, source: IpAddr) -> usize {
        let word = match source {
            IpAddr::V4(source) => source.to_bits(),
            IpAddr::V6(source) => (0..4).fold(0, |word, index| {
                word ^ (source.to_bits() >> (32 * index)) as u32
            }),
        };
        (word.wrapping_mul(Self::MULTIPLIER) >> Self::SHIFT) as usize & (self.0 - 1)
    }

    /// Has the kernel work out [`place`](Self::place) for each SYN to the group of `socket`.
    fn attach(self, socket: &Socket, family: Family) -> io::Result<()> {
        let step = |code: u32, k| libc::sock_filter {
            code: code as u16,
            jt: 0,
            jf: 0,
            k,
        };
        let words_of_source: &[i32] = match family {
            Family::Ipv4 => &[12],
            Family::Ipv6 => &[8, 12, 16, 20],
        };
        // The X register starts at zero.
        let fold = |offset| {
            let offset: i32 = SKF_NET_OFF + offset;
            [
                step(BPF_LD | BPF_W | BPF_ABS, offset.cast_unsigned()),
                step(BPF_ALU | BPF_XOR | BPF_X, 0),
                step(BPF_MISC | BPF_TAX, 0),
            ]
        };
        let mut steps = Vec::from_iter(words_of_source.iter().flat_map(fold));
        steps.extend([
            step(BPF_ALU | BPF_MUL, Self::MULTIPLIER),
            step(BPF_ALU | BPF_RSH, Self::SHIFT),
            step(BPF_ALU | BPF_AND, self.0 as u32 - 1),
            step(BPF_RET | BPF_A, 0),
        ]);
        let program = libc::sock_fprog {
            len: steps.len() as u16,
            filter: steps.as_mut_ptr(),
        };
        Ok(setsockopt(socket, sockopt::AttachReusePortCbpf, &program)?)
    }

    /// Accepts a connection on the socket at `place`. A connection that reached the wrong socket
    /// while the group grew is closed, since that socket may have lacked its key.
    fn accept(self, place: usize, listener: &Socket) -> io::Result<(Socket, IpAddr)> {
        loop {
            let (socket, source) = listener.accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC)?;
            let source = source.as_socket().ok_or(io::ErrorKind::InvalidData)?.ip();
            if self.place(source) == place {
                return Ok((socket, source));
            }
        }
    }
}
