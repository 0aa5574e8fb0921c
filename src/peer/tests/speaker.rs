//! A scripted LDP speaker, which is the peer of the router under test.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::rc::Rc;

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::JoinHandle;

use super::*;
use crate::net::{HelloSocket, Listener, Network, Path, Security, Stream};
use crate::wire::{Hello, Initialization, Message, Packer, Pdu, PduDecoder};

pub const PORT: u16 = 646;
pub const LINK_1: Path = Path::Multicast {
    interface: 1,
    source: IpAddr::V4(Ipv4Addr::UNSPECIFIED),
};
pub const LINK_2: Path = Path::Multicast {
    interface: 2,
    source: IpAddr::V4(Ipv4Addr::UNSPECIFIED),
};

/// A peer that shares links 1 and 2 with the router.
pub struct Speaker {
    pub id: LdpId,
    pub host: Arc<Host>,
    pub hello: Hello,
    pub offer: Initialization,
    pub listener: Box<dyn Listener>,
    socket: Rc<RefCell<Box<dyn HelloSocket>>>,
}

impl Speaker {
    pub fn new(router: &Lsr, number: u8) -> Self {
        let host = router.fabric.host([lsr(number).into(), global(number)]);
        let mut socket = host.bind((Ipv4Addr::UNSPECIFIED, PORT).into()).unwrap();
        for link in [1, 2] {
            let near = (&*router.host, link, link_address(link, US));
            (router.fabric).segment(&[near, (&host, link, link_address(link, number))]);
            socket.join(link).unwrap();
        }
        Self {
            id: ldp_id(number),
            hello: Hello {
                transport_address: Some(lsr(number)),
                ..Hello::default()
            },
            offer: Initialization::new(ldp_id(US), 180),
            listener: host.listen((lsr(number), PORT).into()).unwrap(),
            socket: Rc::new(RefCell::new(socket)),
            host,
        }
    }

    /// The path of a targeted Hello to the router.
    pub fn unicast(&self) -> Path {
        Path::Unicast {
            source: self.id.lsr.into(),
            destination: lsr(US).into(),
        }
    }

    pub fn send_datagram(&self, datagram: &[u8], path: Path) {
        self.socket.borrow_mut().send(datagram, path).unwrap();
    }

    pub fn send_hello(&self, path: Path) {
        self.send_datagram(&pack(self.id, [Body::Hello(self.hello.clone())]), path);
    }

    /// Sends the present Hello now and each second, until the task is aborted.
    pub fn keep_sending_hellos(&self, path: Path) -> JoinHandle<()> {
        let datagram = pack(self.id, [Body::Hello(self.hello.clone())]);
        let socket = self.socket.clone();
        actix::spawn(async move {
            loop {
                socket.borrow_mut().send(&datagram, path).unwrap();
                sleep(seconds(1)).await;
            }
        })
    }

    pub async fn receive_hello(&self) -> (LdpId, Hello) {
        let mut buffer = [0; 128];
        let arrival = poll_fn(|task| self.socket.borrow_mut().poll_receive(task, &mut buffer));
        let length = arrival.await.unwrap().length;
        let mut pdu = Pdu::from_datagram(&buffer[..length]).unwrap();
        match pdu.next().unwrap().unwrap().body {
            Body::Hello(hello) => (pdu.sender, hello),
            other => panic!("{other:?} is no Hello"),
        }
    }

    /// How many of the router's Hellos have arrived, or arrive within `time`.
    pub async fn count_hellos(&self, time: Duration) -> usize {
        let (end, mut count) = (Instant::now() + time, 0);
        while tokio::time::timeout_at(end, self.receive_hello())
            .await
            .is_ok()
        {
            count += 1;
        }
        count
    }

    pub async fn connect(&self, key: Option<&[u8]>) -> PeerConnection {
        let local = self.hello.transport_address.unwrap().into();
        let stream =
            self.host
                .connect(local, (lsr(US), PORT).into(), Security { key, gtsm: false });
        PeerConnection::new(self.id, stream.await.unwrap())
    }

    pub async fn accept(&mut self) -> PeerConnection {
        let accepted = poll_fn(|task| self.listener.poll_accept(task)).await;
        let (stream, source) = accepted.unwrap();
        assert_eq!(source, lsr(US));
        PeerConnection::new(self.id, stream)
    }

    /// Connects in the role that its address gives it, and initializes the session.
    pub async fn establish(&mut self) -> PeerConnection {
        let mut connection = match self.id.lsr > lsr(US) {
            true => self.connect(None).await,
            false => self.accept().await,
        };
        connection.initialize(&self.offer).await;
        connection
    }
}

pub fn pack(sender: LdpId, bodies: impl IntoIterator<Item: Into<Message>>) -> BytesMut {
    let (mut packer, mut bytes) = (Packer::new(sender), BytesMut::new());
    let mut batch = packer.batch(&mut bytes);
    for body in bodies {
        batch.push(&body.into()).unwrap();
    }
    bytes
}

/// The speaker's end of a connection.
pub struct PeerConnection {
    id: LdpId,
    pub stream: Stream,
    input: BytesMut,
    unread: VecDeque<Message>,
    /// The size of each PDU so far.
    pub sizes: Vec<usize>,
}

impl PeerConnection {
    pub fn new(id: LdpId, stream: Stream) -> Self {
        Self {
            id,
            stream,
            input: BytesMut::new(),
            unread: VecDeque::new(),
            sizes: Vec::new(),
        }
    }

    pub async fn send(&mut self, bodies: impl IntoIterator<Item = Body>) {
        self.stream.write_all(&pack(self.id, bodies)).await.unwrap();
    }

    pub async fn send_numbered(&mut self, messages: impl IntoIterator<Item = Message>) {
        self.stream
            .write_all(&pack(self.id, messages))
            .await
            .unwrap();
    }

    pub async fn propose(&mut self, offer: &Initialization) {
        self.send([Body::Initialization(Box::new(offer.clone()))])
            .await;
    }

    pub async fn initialize(&mut self, offer: &Initialization) {
        self.propose(offer).await;
        assert!(matches!(self.next().await, Some(Body::Initialization(_))));
        assert_eq!(self.next().await, Some(Body::KeepAlive));
        self.send([Body::KeepAlive]).await;
    }

    /// The next message, or `None` once the router has closed the connection.
    pub async fn next(&mut self) -> Option<Body> {
        Some(self.next_numbered().await?.body)
    }

    pub async fn next_numbered(&mut self) -> Option<Message> {
        while self.unread.is_empty() {
            let before = self.input.len();
            if let Some(pdu) = PduDecoder::default().next_pdu(&mut self.input).unwrap() {
                self.sizes.push(before - self.input.len());
                self.unread.extend(pdu.map(|message| message.unwrap()));
            } else if self.stream.read_buf(&mut self.input).await.unwrap() == 0 {
                return None;
            }
        }
        self.unread.pop_front()
    }

    /// Reads until the router closes, and gives the status of its last message, if that has one.
    pub async fn end(mut self) -> Option<StatusCode> {
        let mut last = None;
        while let Some(body) = self.next().await {
            last = Some(body);
        }
        match last? {
            Body::Notification(notification) => Some(notification.status.code),
            _ => None,
        }
    }
}
