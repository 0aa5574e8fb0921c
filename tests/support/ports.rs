//! Ports that no other test has.

use std::net::{SocketAddr, TcpListener, UdpSocket};

/// Every test holds its ports here, so that no two get the same. Daemons use them on other
/// addresses.
const ANY_PORT: &str = "127.9.0.254:0";

pub struct Ports {
    sessions: TcpListener,
    _hellos: UdpSocket,
    data: UdpSocket,
}

impl Ports {
    pub fn hold() -> Self {
        let attempt = |_| {
            let sessions = TcpListener::bind(ANY_PORT).unwrap();
            Some(Self {
                _hellos: UdpSocket::bind(sessions.local_addr().unwrap()).ok()?,
                data: UdpSocket::bind(ANY_PORT).unwrap(),
                sessions,
            })
        };
        (0..64).find_map(attempt).unwrap()
    }

    /// For both TCP and UDP.
    pub fn ldp(&self) -> u16 {
        self.taken().port()
    }

    /// For virtual links.
    pub fn data(&self) -> u16 {
        self.data.local_addr().unwrap().port()
    }

    /// An address at which nobody else can listen.
    pub fn taken(&self) -> SocketAddr {
        self.sessions.local_addr().unwrap()
    }
}
