//! Opening a connection, and finding out which zebra is at its other end.
//!
//! A command's number means different things in different releases, and a wrong one can delete
//! routes or abort zebra. So the handshake sends only what is harmless in every release that the
//! answers so far allow.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

use tokio::net::UnixStream;
use tokio::time::{sleep, timeout};

use super::Fault;
use super::codec::{Command, Dialect, Identity, Notice, Protocol, Request};
use super::connection::Connection;
use super::namespace::{OwnInterfaces, may_have_local_listener};

/// Only the user `frr` may open zebra's socket. The package has systemd listen here for the user
/// `lsrd`, and pass each connection on.
const PROXY: &str = "/run/lsrd-zebra.sock";
/// No release has this command, so zebra answers with its number for an error.
const UNKNOWN_COMMAND: u16 = 999;
/// Every release from 8.0 has its error's number in this range. No message that zebra sends
/// unasked to a nameless client does.
const ERROR_NUMBERS: std::ops::RangeFrom<u16> = 112..;
/// The first command that FRR 8.5 added. With a count of zero it does nothing.
const INSTALL_QDISCS: u16 = 137;
/// zebra may have yet to hear of a new interface, so a difference counts only if it lasts.
const NAMESPACE_TRIES: u32 = 3;
const NAMESPACE_PAUSE: Duration = Duration::from_millis(500);
/// The time that zebra and bgpd get to take removed labels out of the kernel's routes.
const SETTLING_TIME: Duration = Duration::from_millis(250);
/// The longest that a stop waits for zebra.
const LEAVING_TIME: Duration = Duration::from_secs(3);

/// Why there is no session.
pub enum Failure {
    /// Nothing in our network namespace listens on the socket.
    Absent,
    /// Another try may succeed.
    Passing(Fault, io::Error),
    /// This zebra will never do. Its connection is kept, because the end of that connection is the
    /// sign that zebra has stopped, and that the next one may be different.
    Lasting(Fault, Box<Connection>),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        let fault = match error.kind() {
            ErrorKind::PermissionDenied => Fault::NoAccess,
            ErrorKind::InvalidData => Fault::UnknownVersion,
            _ => Fault::NoAnswer,
        };
        Self::Passing(fault, error)
    }
}

/// Returns a connection on which zebra has answered our Hello, and whether that zebra has MPLS.
pub async fn greet(socket: &Path, session: u32) -> Result<(Connection, bool), Failure> {
    let mut connection = open(socket).await?;
    let may_be_frr9 = connection.dialect == Dialect::Frr8 && knows_qdiscs(&mut connection).await?;
    connection.push(&Request::Hello(Identity {
        protocol: Protocol::Ldp,
        instance: 0,
        session,
    }));
    let has_mpls = read_to_capabilities(&mut connection, |_| {}).await?;
    if may_be_frr9 && wants_label_types(&mut connection).await? {
        connection.dialect = Dialect::Frr9;
    }
    Ok((connection, has_mpls))
}

/// Removes the labels that a daemon with graceful restart has left in zebra, if a zebra is there.
pub async fn remove_lasting_labels(socket: &Path) -> Result<(), Fault> {
    leave(None, Some(socket)).await
}

/// Closes `connection`, which removes the labels that end with it. If `socket` is given, the
/// lasting labels are removed too. It returns when the kernel's routes should have followed.
pub async fn leave(connection: Option<Connection>, socket: Option<&Path>) -> Result<(), Fault> {
    let removal = async {
        let mut has_removed = connection.is_some();
        if let Some(connection) = connection {
            connection.close().await;
        }
        if let Some(socket) = socket {
            match come_and_go_as_sharp(socket).await {
                Ok(()) => has_removed = true,
                // Such a zebra has never been given a label.
                Err(Failure::Absent | Failure::Lasting(..)) => {}
                Err(Failure::Passing(fault, _)) => return Err(fault),
            }
        }
        if has_removed {
            sleep(SETTLING_TIME).await;
        }
        Ok(())
    };
    (timeout(LEAVING_TIME, removal).await).unwrap_or(Err(Fault::NoAnswer))
}

/// When this client goes, zebra removes the lasting labels from all its routes, selected or not.
/// The labels of an ldpd that has taken our place stay.
async fn come_and_go_as_sharp(socket: &Path) -> Result<(), Failure> {
    let mut connection = open(socket).await?;
    connection.push(&Request::Hello(Identity {
        protocol: Protocol::Sharp,
        // zebra also removes the routes of the client's instance, and sharpd's own is 0.
        instance: 646,
        session: 0,
    }));
    read_to_capabilities(&mut connection, |_| {}).await?;
    // The IGPs have kept our links in sync for a restart that will not come. After an announcement,
    // they cost each link out unless another LDP daemon answers for it.
    connection.push(&Request::AnnounceSync);
    connection.push(&Request::Barrier);
    read_to_capabilities(&mut connection, |_| {}).await?;
    connection.close().await;
    Ok(())
}

/// Returns a connection to a zebra of our namespace, whose numbers are known.
async fn open(socket: &Path) -> Result<Connection, Failure> {
    let mut connection = Connection::new(connect(socket).await?);
    let fault = if !find_dialect(&mut connection).await? {
        Fault::UnknownVersion
    } else if !shares_our_interfaces(&mut connection).await? {
        Fault::OtherNamespace
    } else {
        return Ok(connection);
    };
    Err(Failure::Lasting(fault, Box::new(connection)))
}

async fn connect(socket: &Path) -> Result<UnixStream, Failure> {
    if !may_have_local_listener(socket) {
        return Err(Failure::Absent);
    }
    match UnixStream::connect(socket).await {
        Ok(stream) => Ok(stream),
        Err(error) => match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => Err(Failure::Absent),
            ErrorKind::PermissionDenied => Ok(UnixStream::connect(PROXY).await.or(Err(error))?),
            _ => Err(error.into()),
        },
    }
}

/// Sets the connection's dialect, and returns false if lsrd does not know this release.
async fn find_dialect(connection: &mut Connection) -> io::Result<bool> {
    connection.push_probe(UNKNOWN_COMMAND);
    let error = loop {
        let number = connection.frame().await?.command;
        if ERROR_NUMBERS.contains(&number) {
            break number;
        }
    };
    if error == Dialect::Frr10.number(Command::Error) {
        connection.dialect = Dialect::Frr10;
        return Ok(true);
    }
    if error != Dialect::Frr8.number(Command::Error) {
        return Ok(false);
    }
    // FRR 10.0 and 10.1 have the same number for an error. They accept no command that has the
    // number of FRR 8's Hello.
    connection.push(&Request::Barrier);
    loop {
        match Notice::read(&connection.frame().await?, Dialect::Frr8) {
            Some(Notice::Capabilities { .. }) => return Ok(true),
            Some(Notice::Error) => return Ok(false),
            _ => {}
        }
    }
}

async fn shares_our_interfaces(connection: &mut Connection) -> io::Result<bool> {
    for earlier_tries in 0..NAMESPACE_TRIES {
        sleep(NAMESPACE_PAUSE * earlier_tries.min(1)).await;
        let mut own = OwnInterfaces::read()?;
        connection.push(&Request::ListInterfaces);
        connection.push(&Request::Barrier);
        read_to_capabilities(connection, |notice| own.compare(notice)).await?;
        if own.are_known_to_zebra() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Tells FRR 8.5 and 9.0 from the releases before them.
async fn knows_qdiscs(connection: &mut Connection) -> io::Result<bool> {
    connection.push_probe(INSTALL_QDISCS);
    connection.push(&Request::Barrier);
    let mut is_known = true;
    read_to_capabilities(connection, |notice| is_known &= *notice != Notice::Error).await?;
    Ok(is_known)
}

/// Tells FRR 9.0 from 8.5. Each reads one of two probes, and logs a warning about the other.
async fn wants_label_types(connection: &mut Connection) -> io::Result<bool> {
    let id = |has_label_type| u32::MAX - u32::from(has_label_type);
    for has_label_type in [false, true] {
        let id = id(has_label_type);
        connection.push(&Request::ProbeLabelFormat { id, has_label_type });
    }
    loop {
        let notice = Notice::read(&connection.frame().await?, connection.dialect);
        if let Some(Notice::GroupOutcome { id: answered }) = notice {
            return Ok(answered == id(true));
        }
    }
}

/// Shows `visit` each notice before zebra's capabilities, and returns whether those include MPLS.
async fn read_to_capabilities(
    connection: &mut Connection,
    mut visit: impl FnMut(&Notice),
) -> io::Result<bool> {
    loop {
        match Notice::read(&connection.frame().await?, connection.dialect) {
            Some(Notice::Capabilities { has_mpls }) => return Ok(has_mpls),
            Some(notice) => visit(&notice),
            None => {}
        }
    }
}
