//! Stations that send and receive whole Ethernet frames.

use std::io::Read;
use std::os::fd::AsRawFd;

use nix::ifaddrs::getifaddrs;
use nix::sys::socket::bind;
use socket2::{Domain, Socket, Type};

use crate::harness::{Host, until};

pub type Address = [u8; 6];

pub const BROADCAST: Address = [0xff; 6];
/// The EtherType for local experiments.
const EXPERIMENT: u16 = 0x88b5;
/// The start of each station's address, which tells the tests' frames from the hosts' own.
const PREFIX: [u8; 5] = [2, 0, 0, 6, 0x46];

pub struct Station {
    socket: Socket,
    pub address: Address,
}

impl Station {
    pub fn new(host: &Host, device: &str, number: u8) -> Self {
        let socket = host.within(|| {
            let every_type = i32::from((libc::ETH_P_ALL as u16).to_be());
            let socket = Socket::new(Domain::PACKET, Type::RAW, Some(every_type.into())).unwrap();
            let own = getifaddrs()
                .unwrap()
                .filter(|it| it.interface_name == device);
            let mut links = own.filter_map(|it| it.address?.as_link_addr().copied());
            bind(socket.as_raw_fd(), &links.next().expect(device)).unwrap();
            socket
        });
        socket.set_nonblocking(true).unwrap();
        let [a, b, c, d, e] = PREFIX;
        let address = [a, b, c, d, e, number];
        Self { socket, address }
    }

    /// Sends a frame with this many bytes after its header, and returns the frame.
    pub fn send_as(&self, destination: Address, ether_type: u16, size: usize) -> Vec<u8> {
        let payload = Vec::from_iter(std::iter::repeat_with(|| fastrand::u8(..)).take(size));
        let frame = [
            &destination[..],
            &self.address,
            &ether_type.to_be_bytes(),
            &payload,
        ]
        .concat();
        self.socket.send(&frame).unwrap();
        frame
    }

    pub fn send(&self, destination: Address) -> Vec<u8> {
        self.send_as(destination, EXPERIMENT, 100)
    }

    /// Returns the frames of other stations that have arrived since the last call.
    pub fn take(&self) -> Vec<Vec<u8>> {
        let (mut frames, mut buffer) = (Vec::new(), [0; 2048]);
        while let Ok(length) = (&self.socket).read(&mut buffer) {
            frames.extend(
                buffer[6..]
                    .starts_with(&PREFIX)
                    .then(|| buffer[..length].to_vec()),
            );
        }
        frames
    }

    /// Waits for exactly these frames.
    #[track_caller]
    pub fn expect(&self, frames: &[Vec<u8>]) {
        let mut arrived = Vec::new();
        let count = || {
            arrived.extend(self.take());
            arrived.len()
        };
        until("the frames", count, |&count| count >= frames.len());
        assert_eq!(arrived, frames);
    }

    /// Sends broadcasts until one reaches `other`.
    #[track_caller]
    pub fn reaches(&self, other: &Self) {
        let attempt = || {
            let frame = self.send(BROADCAST);
            other.take().contains(&frame)
        };
        until("a frame to arrive", attempt, |&has_arrived| has_arrived);
    }
}
