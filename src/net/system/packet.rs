//! Packet sockets (packet(7)), by which echo requests bypass the kernel's forwarding. No other
//! socket receives a packet whose label has expired, or one that came from outside for 127/8.

use std::io::{self, IoSliceMut};
use std::os::fd::AsRawFd;
use std::task::{Context, Poll};

use libc::{BPF_ABS, BPF_ADD, BPF_ALU, BPF_AND, BPF_B, BPF_H, BPF_IMM, BPF_IND};
use libc::{BPF_JEQ, BPF_JMP, BPF_JSET, BPF_LD, BPF_LDX, BPF_LSH, BPF_MISC, BPF_RET, BPF_RSH};
use libc::{BPF_TAX, BPF_W, BPF_X, SKF_AD_HATYPE, SKF_AD_OFF, SKF_AD_PKTTYPE};
use nix::sys::socket::{LinkAddr, MsgFlags, recvmsg};
use socket2::{Domain, SockFilter, Socket, Type};

use super::PolledSocket;
use crate::net::options::link_address;
use crate::wire::echo::{MAX_DEPTH, PORT};

/// What a frame holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u16)]
pub enum EtherType {
    Ipv4 = 0x0800,
    Ipv6 = 0x86dd,
    Mpls = 0x8847,
}

/// Receives the echo requests in one type of frame, on all devices. A socket for all types would
/// also receive what the host sends.
pub struct RequestSocket {
    polled: PolledSocket,
    pub content: EtherType,
}

impl RequestSocket {
    pub fn open(content: EtherType) -> io::Result<Self> {
        // The socket receives nothing until it is bound, so no packet gets past the filter.
        let socket = open()?;
        let program = [for_this_host(), echo_requests(content)];
        socket.attach_filter(&Vec::from_iter(program.into_iter().flatten()))?;
        socket.bind(&link_address(content as u16, 0, &[])?)?;
        let polled = PolledSocket::new(socket);
        Ok(Self { polled, content })
    }

    /// The next packet's length, and its device's index.
    pub fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<(usize, u32)>> {
        self.polled.poll_read(task, |socket| {
            let (socket, parts) = (socket.as_raw_fd(), &mut [IoSliceMut::new(buffer)]);
            let message = recvmsg::<LinkAddr>(socket, parts, None, MsgFlags::empty())?;
            let link = message.address.ok_or(io::ErrorKind::InvalidData)?;
            Ok((message.bytes, link.ifindex() as u32))
        })
    }
}

/// A socket that only sends frames.
pub struct FrameSocket(Socket);

impl FrameSocket {
    pub fn open() -> io::Result<Self> {
        open().map(Self)
    }

    /// `to` is the neighbor's link-layer address.
    pub fn send(
        &self,
        content: EtherType,
        packet: &[u8],
        device: u32,
        to: &[u8],
    ) -> io::Result<()> {
        let address = link_address(content as u16, device, to)?;
        self.0.send_to(packet, &address).map(drop)
    }
}

fn open() -> io::Result<Socket> {
    Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), None)
}

type Program = Vec<SockFilter>;

fn step(code: u32, operand: u32) -> Program {
    vec![SockFilter::new(code as u16, 0, 0, operand)]
}

/// Runs `then` if the accumulator has this value.
fn when(value: u32, then: Program) -> Program {
    let jump = SockFilter::new((BPF_JMP | BPF_JEQ) as u16, 0, then.len() as u8, value);
    join([vec![jump], then])
}

/// Drops the packet unless the accumulator has this value.
fn require(value: u32) -> Program {
    let jump = SockFilter::new((BPF_JMP | BPF_JEQ) as u16, 1, 0, value);
    join([vec![jump], step(BPF_RET, 0)])
}

fn join<const N: usize>(parts: [Program; N]) -> Program {
    parts.into_iter().flatten().collect()
}

/// Passes only packets that are addressed to this host's link. It drops those on the loopback
/// device, where a packet arrives a second time after the kernel pops its last label.
fn for_this_host() -> Program {
    let offset = |which| i32::cast_unsigned(SKF_AD_OFF + which);
    let fact = |which| step(BPF_LD | BPF_W | BPF_ABS, offset(which));
    join([
        fact(SKF_AD_PKTTYPE),
        require(libc::PACKET_HOST.into()),
        fact(SKF_AD_HATYPE),
        when(libc::ARPHRD_LOOPBACK.into(), step(BPF_RET, 0)),
    ])
}

/// Passes only UDP for the echo port and 127/8. The index register points at the current header.
fn echo_requests(content: EtherType) -> Program {
    const UDP: u32 = libc::IPPROTO_UDP as u32;
    let load = |size, offset| step(BPF_LD | size | BPF_IND, offset);
    let field = |size, offset, value| join([load(size, offset), require(value)]);
    // The accumulator has the length of the IP headers.
    let udp = || {
        join([
            step(BPF_ALU | BPF_ADD | BPF_X, 0),
            step(BPF_MISC | BPF_TAX, 0),
            field(BPF_H, 2, PORT.into()),
            step(BPF_RET, u32::MAX),
        ])
    };
    let ipv4 = join([
        field(BPF_B, 16, 127),
        field(BPF_B, 9, UDP),
        load(BPF_B, 0),
        step(BPF_ALU | BPF_AND, 0xf),
        step(BPF_ALU | BPF_LSH, 2),
        udp(),
    ]);
    let ipv6 = join([
        field(BPF_W, 24, 0),
        field(BPF_W, 28, 0),
        field(BPF_W, 32, 0xffff),
        field(BPF_B, 36, 127),
        load(BPF_B, 6),
        when(UDP, join([step(BPF_LD | BPF_IMM, 40), udp()])),
        // A Hop-by-Hop header.
        require(0),
        field(BPF_B, 40, UDP),
        load(BPF_B, 41),
        step(BPF_ALU | BPF_LSH, 3),
        step(BPF_ALU | BPF_ADD, 48),
        udp(),
    ]);
    join([
        match content {
            EtherType::Mpls => skip_labels(),
            EtherType::Ipv4 | EtherType::Ipv6 => step(BPF_LDX | BPF_IMM, 0),
        },
        load(BPF_B, 0),
        step(BPF_ALU | BPF_RSH, 4),
        when(4, ipv4),
        when(6, ipv6),
        step(BPF_RET, 0),
    ])
}

/// A filter cannot loop, so each depth has its own steps.
fn skip_labels() -> Program {
    let too_deep = step(BPF_RET, 0);
    (0..MAX_DEPTH as u32).rfold(too_deep, |deeper, index| {
        let if_bottom = SockFilter::new((BPF_JMP | BPF_JSET) as u16, deeper.len() as u8, 0, 1);
        join([
            step(BPF_LDX | BPF_IMM, 4 * index + 4),
            step(BPF_LD | BPF_B | BPF_ABS, 4 * index + 2),
            vec![if_bottom],
            deeper,
        ])
    })
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use etherparse::PacketBuilder;

    use super::*;
    use crate::wire::echo::Datagram;

    /// The kernel runs the filter on a Unix socket too, which takes no privileges.
    fn passes(labels: usize, packet: &[u8]) -> bool {
        let content = [EtherType::Ipv4, EtherType::Mpls][labels.min(1)];
        let (near, far) = Socket::pair(Domain::UNIX, Type::DGRAM.nonblocking(), None).unwrap();
        far.attach_filter(&echo_requests(content)).unwrap();
        let stack = (1..=labels).flat_map(|depth| [0, 1, u8::from(depth == labels), 9]);
        let frame = Vec::from_iter(stack.chain(packet.iter().copied()));
        near.send(&frame).unwrap();
        io::Read::read(&mut &far, &mut [0; 256]).ok() == Some(frame.len())
    }

    #[test]
    fn only_echo_requests_pass_the_filter() {
        for source in ["192.0.2.1:9", "[2001:db8::1]:9"] {
            let request = Datagram {
                source: source.parse().unwrap(),
                destination: Ipv4Addr::new(127, 1, 2, 3),
                message: b"x",
            };
            for labels in 0..=MAX_DEPTH + 1 {
                let passed = passes(labels, &request.encode().unwrap());
                assert_eq!(passed, labels <= MAX_DEPTH, "{source} under {labels}");
            }
        }
        for (first, port) in [(127, PORT), (127, PORT + 1), (126, PORT)] {
            let to = Ipv4Addr::new(first, 0, 0, 1);
            let ipv4 = PacketBuilder::ipv4([10; 4], to.octets(), 64);
            let ipv6 = PacketBuilder::ipv6([1; 16], to.to_ipv6_mapped().octets(), 64);
            for ip in [ipv4, ipv6] {
                let mut packet = Vec::new();
                ip.udp(9, port).write(&mut packet, b"x").unwrap();
                let is_request = (first, port) == (127, PORT);
                assert_eq!([0, 1].map(|n| passes(n, &packet)), [is_request; 2]);
            }
        }
    }
}
