//! UDP sockets that record each datagram as they send it.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll};

use super::file::Medium;
use super::{LDP_PORT, Recorder};
use crate::net::{self, Arrival, DataSocket, HelloSocket, ReplyOptions};
use crate::wire::LabelKind;

/// RFC 7510 3.
const MPLS_PORT: u16 = 6635;

pub struct RecordedSocket<S: ?Sized> {
    pub socket: Box<S>,
    pub recorder: Recorder,
}

impl HelloSocket for RecordedSocket<dyn HelloSocket> {
    fn join(&mut self, interface: u32) -> Result<(), net::Error> {
        self.socket.join(interface)
    }

    fn leave(&mut self, interface: u32) {
        self.socket.leave(interface);
    }

    fn send(&mut self, datagram: &[u8], path: net::Path) -> io::Result<()> {
        self.socket.send(datagram, path)?;
        if let net::Path::Unicast {
            source,
            destination,
        } = path
        {
            self.recorder
                .datagram([source, destination], [LDP_PORT; 2], datagram);
        }
        Ok(())
    }

    fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<Arrival>> {
        self.socket.poll_receive(task, buffer)
    }
}

impl DataSocket for RecordedSocket<dyn DataSocket> {
    fn local(&self) -> SocketAddr {
        self.socket.local()
    }

    fn send(&mut self, datagram: &[u8], remote: SocketAddr) -> io::Result<()> {
        self.socket.send(datagram, remote)?;
        let (recorder, local) = (&self.recorder, self.local());
        let hosts = [local.ip(), remote.ip()];
        match recorder.0.links.get(&local) {
            Some(LabelKind::Atm) => recorder.capture().cell(local, datagram),
            Some(LabelKind::FrameRelay) => recorder.capture().packet(Medium::FrameRelay, datagram),
            Some(LabelKind::Generic) => recorder.datagram(hosts, [MPLS_PORT; 2], datagram),
            // A socket that is not the end of a link sends echo replies.
            None => recorder.datagram(hosts, [local.port(), remote.port()], datagram),
        }
        Ok(())
    }

    fn set_options(&mut self, options: ReplyOptions) -> io::Result<()> {
        self.socket.set_options(options)
    }

    fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<(usize, IpAddr)>> {
        self.socket.poll_receive(task, buffer)
    }
}
