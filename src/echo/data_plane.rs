//! The data plane of either driver, as the responder sees it: the requests that arrive, and what
//! happens to each label.

use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::kernel::{Kernel, accepts_labels};
use super::verdict::{Branch, LabelAction, StackAction};
use crate::config::Config;
use crate::net::{EtherType, Interface, RequestSocket};
use crate::switch::{Forwarding, LocalLabel, Out, Tap};
use crate::wire::Label;
use crate::wire::echo::{Protocol, StackEntry};

/// The MTU of a virtual link, which is the largest UDP payload over IPv4.
pub const VIRTUAL_MTU: u16 = 65_507;

pub enum DataPlane {
    Software(Tap),
    Linux(Linux),
    /// No request can come.
    Closed,
}

pub struct Linux {
    sockets: Vec<RequestSocket>,
    kernel: Kernel,
    buffer: Vec<u8>,
}

/// A packet that looks like an echo request.
pub struct Arrival {
    pub link: Link,
    /// The packet's top label, if it has any.
    pub label: Option<Label>,
    /// The label stack, if there is one, and the IP packet.
    pub bytes: Vec<u8>,
}

pub enum Link {
    Virtual(Arc<str>),
    Device(u32),
}

impl Link {
    pub fn is(&self, interface: &Interface) -> bool {
        match self {
            Self::Virtual(name) => interface.name == *name && interface.index.is_none(),
            Self::Device(index) => interface.index == Some(*index),
        }
    }
}

impl Linux {
    pub fn open() -> io::Result<Self> {
        let contents = [EtherType::Mpls, EtherType::Ipv4, EtherType::Ipv6];
        let sockets = contents.into_iter().map(RequestSocket::open);
        Ok(Self {
            sockets: sockets.collect::<io::Result<_>>()?,
            kernel: Kernel::open()?,
            buffer: vec![0; u16::MAX.into()],
        })
    }

    /// The sockets are polled in rotation, so that a flood on one does not starve the others.
    fn poll_arrival(&mut self, task: &mut Context<'_>) -> Poll<Arrival> {
        self.sockets.rotate_left(1);
        for socket in &mut self.sockets {
            match socket.poll_receive(task, &mut self.buffer) {
                Poll::Pending => {}
                Poll::Ready(Err(_)) => task.waker().wake_by_ref(),
                Poll::Ready(Ok((length, device))) => {
                    let bytes = self.buffer[..length].to_vec();
                    let top = bytes
                        .first_chunk()
                        .filter(|_| socket.content == EtherType::Mpls);
                    let label = top.map(|top| StackEntry(u32::from_be_bytes(*top)).label());
                    let link = Link::Device(device);
                    return Poll::Ready(Arrival { link, label, bytes });
                }
            }
        }
        Poll::Pending
    }
}

impl DataPlane {
    pub fn poll_arrival(&mut self, task: &mut Context<'_>) -> Poll<Arrival> {
        match self {
            Self::Software(tap) => match tap.requests.poll_recv(task) {
                Poll::Ready(Some(request)) => Poll::Ready(Arrival {
                    link: Link::Virtual(request.interface),
                    label: Some(request.label),
                    bytes: request.stack,
                }),
                Poll::Ready(None) | Poll::Pending => Poll::Pending,
            },
            Self::Linux(linux) => linux.poll_arrival(task),
            Self::Closed => Poll::Pending,
        }
    }

    /// Returns what happens to `labels` that arrive by the interface `name`, or None if the packet
    /// is only passing through. A packet socket sees such packets too, but RFC 8029 4.4 leaves them
    /// alone.
    pub fn action(
        &mut self,
        (labels, stack): (&[Label], &[StackEntry]),
        name: &str,
        config: &Config,
        interfaces: &[Interface],
    ) -> Option<StackAction> {
        match self {
            Self::Software(tap) => {
                let space = config.interface(name)?.space;
                let look_up = |label| tap.forwarding(LocalLabel { space, label });
                Some(StackAction::of(labels, |label| {
                    Some(label_action(&look_up(label)?, config))
                }))
            }
            Self::Linux(Linux { kernel, .. }) => {
                let runs_ldp = |device| {
                    let interface = interfaces.iter().find(|it| it.index == Some(device));
                    interface.is_some_and(|it| config.interface(&it.name).is_some())
                };
                let depth = labels.len();
                let action = match depth > 0 && !accepts_labels(name) {
                    true => StackAction::NoEntry { depth },
                    false => StackAction::of(labels, |label| kernel.label_action(label, runs_ldp)),
                };
                let is_alerted =
                    |top: &StackEntry| top.ttl() <= 1 || top.label() == Label::ROUTER_ALERT;
                (action == StackAction::Ends || stack.first().is_some_and(is_alerted))
                    .then_some(action)
            }
            Self::Closed => None,
        }
    }
}

fn label_action(to: &Forwarding, config: &Config) -> LabelAction {
    if *to == Forwarding::Local {
        return LabelAction::Pop;
    }
    let branch = |out: Out| Branch {
        next_hop: out.next_hop.gateway,
        labels: vec![(out.label, Protocol::LDP)],
        mtu: VIRTUAL_MTU,
        runs_ldp: (config.interface(&out.next_hop.interface)).is_some_and(|it| it.udp.is_some()),
    };
    LabelAction::Switch(to.outs().map(branch).collect())
}
