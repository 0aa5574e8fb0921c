//! The TCP port of the metrics or of the web page. LDP runs whether or not the port can be opened.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;
use tokio::time::sleep;
use tracing::{info, warn};

use crate::net::{Network, System, bind_freely};

const BACKLOG: i32 = 1024;
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

pub struct Port {
    /// The section of the configuration whose `listen` names the port.
    section: &'static str,
    address: SocketAddr,
    listener: Option<TcpListener>,
}

impl Port {
    /// Makes a first attempt to open the port, and logs what stands in the way.
    pub fn new(section: &'static str, address: SocketAddr) -> Self {
        let (address, listener) = match listen(address) {
            Ok((listener, bound)) => (bound, Some(listener)),
            Err(error) => {
                warn!(
                    "cannot serve {section} on {address}: {error}; lsrd tries again each second, \
                     or set listen in [{section}] to another address"
                );
                (address, None)
            }
        };
        if listener.is_some() && !System.owns(address.ip()) {
            warn!("listen in [{section}] is {address}, which will answer once an interface has it");
        }
        Self {
            section,
            address,
            listener,
        }
    }

    /// The address has the port that the kernel chose, if the configuration says port 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Waits until the port can be opened.
    pub async fn open(self) -> TcpListener {
        if let Some(listener) = self.listener {
            return listener;
        }
        loop {
            sleep(RETRY_INTERVAL).await;
            if let Ok((listener, bound)) = listen(self.address) {
                info!("serving {} on {bound}", self.section);
                return listener;
            }
        }
    }
}

fn listen(address: SocketAddr) -> io::Result<(TcpListener, SocketAddr)> {
    let kind = Type::STREAM.nonblocking();
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    socket.set_reuse_address(true)?;
    bind_freely(&socket, address)?;
    socket.listen(BACKLOG)?;
    let listener = TcpListener::from_std(socket.into())?;
    let bound = listener.local_addr()?;
    Ok((listener, bound))
}
