//! Why a socket could not be set up, and how to fix it.

use std::io;
use std::net::{IpAddr, SocketAddr};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot bind {protocol} {address}: {cause}{}", bind_advice(cause))]
    Bind {
        protocol: &'static str,
        address: SocketAddr,
        cause: io::Error,
    },
    #[error("cannot join the all-routers group: {0}")]
    Join(io::Error),
    #[error("cannot set the TCP MD5 key for {peer}: {cause}{}", key_advice(cause))]
    Key { peer: IpAddr, cause: io::Error },
}

fn bind_advice(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::AddrInUse => {
            "; stop the other LDP daemon (`ss -lntup` names it), or set another `port`"
        }
        io::ErrorKind::PermissionDenied => {
            "; run as root, grant CAP_NET_BIND_SERVICE, or set a `port` above 1023"
        }
        _ => "",
    }
}

fn key_advice(cause: &io::Error) -> &'static str {
    match cause.raw_os_error() {
        Some(libc::ENOPROTOOPT) => "; use a kernel built with CONFIG_TCP_MD5SIG",
        Some(libc::ENOMEM) => "; raise the sysctl net.core.optmem_max",
        _ => "",
    }
}
