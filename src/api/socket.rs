//! The control socket's file: who may open it, and that only one daemon holds it.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use socket2::{Domain, SockAddr, Socket, Type};
use tokio::net::UnixListener;

const MODE: u32 = 0o660;
const BACKLOG: i32 = 128;

#[derive(Debug, thiserror::Error)]
pub enum SocketError {
    #[error("another daemon is listening on it")]
    InUse,
    #[error("a file that is not a socket is in the way")]
    NotASocket,
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Removes the socket's file when dropped.
#[derive(Debug)]
pub struct SocketFile {
    path: PathBuf,
    inode: u64,
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        // If our file was deleted meanwhile, the path may now belong to another daemon.
        if fs::symlink_metadata(&self.path).is_ok_and(|file| file.ino() == self.inode) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Listens at `path`, making its directory and replacing a socket that a dead daemon left.
pub fn listen(path: &Path) -> Result<(UnixListener, SocketFile), SocketError> {
    let address = SockAddr::unix(path)?;
    if let Some(directory) = path.parent() {
        fs::create_dir_all(directory)?;
    }
    remove_stale(path, &address)?;
    let socket = stream_socket()?;
    socket.bind(&address)?;
    let file = SocketFile {
        path: path.to_owned(),
        inode: fs::symlink_metadata(path)?.ino(),
    };
    // Nobody can connect before `listen`, so the umask's mode is never in force.
    fs::set_permissions(path, Permissions::from_mode(MODE))?;
    socket.listen(BACKLOG)?;
    Ok((UnixListener::from_std(socket.into())?, file))
}

fn remove_stale(path: &Path, address: &SockAddr) -> Result<(), SocketError> {
    match fs::symlink_metadata(path) {
        Ok(file) if file.file_type().is_socket() => {}
        Ok(_) => return Err(SocketError::NotASocket),
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        Err(error) => return Err(error.into()),
    }
    match stream_socket()?.connect(address) {
        Ok(()) => Err(SocketError::InUse),
        // The backlog is full, so the daemon is stuck, but alive.
        Err(error) if error.kind() == ErrorKind::WouldBlock => Err(SocketError::InUse),
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => Ok(fs::remove_file(path)?),
        Err(error) => Err(error.into()),
    }
}

fn stream_socket() -> io::Result<Socket> {
    Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)
}
