//! Ports that no other test has.

use std::net::{SocketAddr, TcpListener, UdpSocket};

use socket2::{Domain, Socket, Type};

/// Every test holds its ports here, so that no two get the same. Daemons use them on other
/// addresses.
const HOLDER: &str = "127.9.0.254";

/// A TCP port that no address has, not even in TIME-WAIT after an earlier test.
fn unused_port() -> u16 {
    let probe = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    probe.bind(&SocketAddr::from(([0; 4], 0)).into()).unwrap();
    probe.local_addr().unwrap().as_socket().unwrap().port()
}

pub struct Ports {
    sessions: TcpListener,
    _hellos: UdpSocket,
    data: UdpSocket,
}

impl Ports {
    pub fn hold() -> Self {
        let attempt = |_| {
            let sessions = TcpListener::bind((HOLDER, unused_port())).ok()?;
            Some(Self {
                _hellos: UdpSocket::bind(sessions.local_addr().unwrap()).ok()?,
                data: UdpSocket::bind((HOLDER, 0)).unwrap(),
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
