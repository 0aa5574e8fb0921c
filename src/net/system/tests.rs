//! Real sockets on loopback, without privileges.

use std::future::poll_fn;
use std::net::Ipv4Addr;

use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::*;
use crate::net::Path;

const PATIENCE: Duration = Duration::from_secs(10);

/// Three addresses that nothing else uses, and a port that was free on the first.
fn hosts() -> ([IpAddr; 3], u16) {
    let (x, y) = (fastrand::u8(1..), fastrand::u8(..));
    let hosts = [1, 2, 3].map(|host| IpAddr::from([127, x, y, host]));
    let probe = std::net::TcpListener::bind((hosts[0], 0)).unwrap();
    (hosts, probe.local_addr().unwrap().port())
}

async fn accept(listener: &mut Box<dyn Listener>) -> (Stream, IpAddr) {
    let accepted = poll_fn(|task| listener.poll_accept(task));
    let accepted = tokio::time::timeout(PATIENCE, accepted).await;
    accepted.unwrap().unwrap()
}

#[tokio::test]
async fn routers_share_a_port_and_learn_how_a_hello_came() {
    let ([source, destination, _], port) = hosts();
    let mut sender = System.bind((source, port).into()).unwrap();
    let mut receiver = System.bind((destination, port).into()).unwrap();
    let path = Path::Unicast {
        source,
        destination,
    };
    sender.send(b"hello", path).unwrap();

    let mut buffer = [0; 16];
    let arrival = poll_fn(|task| receiver.poll_receive(task, &mut buffer));
    let arrival = tokio::time::timeout(PATIENCE, arrival).await;
    let arrival = arrival.unwrap().unwrap();
    assert_eq!(&buffer[..arrival.length], b"hello");
    assert_eq!((arrival.source, arrival.destination), (source, destination));
}

#[test]
fn a_port_in_use_is_refused_with_the_mend() {
    let ([host, ..], port) = hosts();
    let local = (host, port).into();
    let _held = (System.bind(local).unwrap(), System.listen(local).unwrap());
    for error in [System.bind(local).err(), System.listen(local).err()] {
        let text = error.unwrap().to_string();
        assert!(text.contains(&format!("{local}")), "{text}");
        assert!(text.contains("stop the other LDP daemon"), "{text}");
    }
}

#[tokio::test]
async fn an_address_that_is_not_there_yet_can_listen_but_not_connect() {
    let ([host, ..], port) = hosts();
    let absent = Ipv4Addr::new(203, 0, 113, 77).into();
    assert!(System.owns(host) && !System.owns(absent));
    System.bind((absent, port).into()).unwrap();
    System.listen((absent, port).into()).unwrap();
    let refusal = System
        .connect(absent, (host, port).into(), Security::default())
        .await;
    assert_eq!(
        refusal.err().unwrap().kind(),
        io::ErrorKind::AddrNotAvailable
    );
}

#[tokio::test]
async fn a_connection_is_network_control_and_not_delayed() {
    let ([local, peer, _], _) = hosts();
    let socket = tcp::prepare(local, peer, Security::default()).unwrap();
    assert_eq!(SockRef::from(&socket).tos_v4().unwrap(), 0xc0);
    assert!(socket.nodelay().unwrap());
}

#[tokio::test]
async fn a_new_key_drops_that_peers_unsigned_connection_and_no_other() {
    let ([server, signer, other], port) = hosts();
    let server = (server, port).into();
    let mut listener = System.listen(server).unwrap();
    let _unsigned = System
        .connect(signer, server, Security::default())
        .await
        .unwrap();
    let _bystander = System
        .connect(other, server, Security::default())
        .await
        .unwrap();

    listener.set_key(signer, Some(b"secret")).unwrap();
    let signed = System.connect(
        signer,
        server,
        Security {
            key: Some(b"secret"),
            gtsm: false,
        },
    );
    let signed = tokio::time::timeout(PATIENCE, signed).await;
    let mut signed = signed.unwrap().unwrap();
    signed.write_u8(7).await.unwrap();

    assert_eq!(accept(&mut listener).await.1, other);
    let (mut stream, source) = accept(&mut listener).await;
    let first = tokio::time::timeout(PATIENCE, stream.read_u8()).await;
    assert_eq!((source, first.unwrap().unwrap()), (signer, 7));
}

#[tokio::test]
async fn a_listener_holds_more_keys_than_one_socket_can_and_each_guards_its_own_peer() {
    let ([server, stranger, _], port) = hosts();
    let server = SocketAddr::new(server, port);
    let mut listener = System.listen(server).unwrap();
    // No key takes less than 100 bytes.
    let room = std::fs::read_to_string("/proc/sys/net/core/optmem_max").unwrap();
    let count = (room.trim().parse::<u32>().unwrap() / 100).clamp(2000, 20_000);
    let peers = (0..count).map(|number| Ipv4Addr::from_bits(0x7f00_1000 + number).into());
    let peers: Vec<IpAddr> = peers.collect();
    let _early = System.connect(stranger, server, Security::default()).await;
    for peer in &peers {
        let key = peer.to_string();
        listener.set_key(*peer, Some(key.as_bytes())).unwrap();
    }
    assert!(System.listen(server).is_err(), "the port is still taken");
    assert_eq!(accept(&mut listener).await.1, stranger);

    let mut unsigned = Vec::new();
    for &peer in peers.iter().step_by(25) {
        unsigned.push(tokio::spawn(System.connect(
            peer,
            server,
            Security::default(),
        )));
        tokio::task::yield_now().await;
        let key = peer.to_string();
        let security = Security {
            key: Some(key.as_bytes()),
            gtsm: false,
        };
        let signed = tokio::time::timeout(PATIENCE, System.connect(peer, server, security)).await;
        let _signed = signed.unwrap().unwrap();
        assert_eq!(accept(&mut listener).await.1, peer);
    }
    assert!(!unsigned.iter().any(|attempt| attempt.is_finished()));
}

#[tokio::test]
async fn an_ipv6_peer_reaches_the_socket_that_has_its_key_however_many_there_are() {
    let host = IpAddr::from(std::net::Ipv6Addr::LOCALHOST);
    let server = std::net::TcpListener::bind((host, 0))
        .unwrap()
        .local_addr()
        .unwrap();
    let mut listener = System.listen(server).unwrap();
    let key = Some(&b"key"[..]);
    listener.set_key(host, key).unwrap();
    for round in 0..10 {
        for number in 0..500 {
            let peer = [0x2001, 0xdb8, round, 0, 0, 0, 0, number].into();
            listener.set_key(peer, Some(b"another")).unwrap();
        }
        let signed = System.connect(host, server, Security { key, gtsm: false });
        let _signed = tokio::time::timeout(PATIENCE, signed)
            .await
            .unwrap()
            .unwrap();
        assert_eq!(accept(&mut listener).await.1, host);
    }
}

#[test]
fn a_key_is_used_whole_or_refused() {
    let ([server, peer, _], port) = hosts();
    let mut listener = System.listen((server, port).into()).unwrap();
    listener.set_key(peer, Some(&[b'k'; 80])).unwrap();
    for key in [&[b'k'; 81][..], b""] {
        let error = listener.set_key(peer, Some(key)).unwrap_err();
        assert!(error.to_string().contains("1 to 80 bytes"), "{error}");
    }
}

#[tokio::test]
async fn gtsm_sees_the_ttl_of_a_handshake_and_drops_what_follows() {
    let ([host, ..], port) = hosts();
    let server = SocketAddr::new(host, port);
    let mut listener = System.listen(server).unwrap();
    let _near = System
        .connect(
            host,
            server,
            Security {
                key: None,
                gtsm: true,
            },
        )
        .await
        .unwrap();
    assert_eq!(accept(&mut listener).await.0.handshake_ttl().unwrap(), 255);

    // The host's default TTL makes it look far away.
    let mut far = tokio::net::TcpStream::connect(server).await.unwrap();
    let (mut stream, _) = accept(&mut listener).await;
    assert!(stream.handshake_ttl().unwrap() < 255);
    stream.enforce_gtsm(true).unwrap();
    let drops = System.gtsm_drops();
    far.write_u8(7).await.unwrap();
    let counted = async {
        while System.gtsm_drops() == drops {
            tokio::task::yield_now().await;
        }
    };
    tokio::time::timeout(PATIENCE, counted).await.unwrap();
    assert!(stream.delivery().unwrap().segments_dropped > 0);
    stream.enforce_gtsm(false).unwrap();
    assert_eq!(
        tokio::time::timeout(PATIENCE, stream.read_u8())
            .await
            .unwrap()
            .unwrap(),
        7
    );
}
