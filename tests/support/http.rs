//! HTTP by hand. Each function returns the whole response, from its status line on.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::path::Path;

pub fn get(address: &str, path: &str) -> String {
    exchange(TcpStream::connect(address).unwrap(), path)
}

/// Asks a control socket. `line` is a method and a target.
pub fn control(socket: &Path, line: &str) -> String {
    request(UnixStream::connect(socket).unwrap(), line, "lsrd")
}

/// A GET on a connection that is already made.
pub fn exchange(stream: impl Read + Write, path: &str) -> String {
    request(stream, &format!("GET {path}"), "lsrd")
}

pub fn request(mut stream: impl Read + Write, line: &str, host: &str) -> String {
    let text = format!("{line} HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n\r\n");
    stream.write_all(text.as_bytes()).unwrap();
    io::read_to_string(stream).unwrap()
}
