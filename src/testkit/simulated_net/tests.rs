//! The simulated network, as its sockets see it.

use std::future::poll_fn;
use std::io::ErrorKind;

use futures_util::FutureExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use super::*;
use crate::net::{Network, Path, Security, Stream};

const A: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 1));
const B: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 2));
const MINUTE: Duration = Duration::from_secs(60);

async fn connected() -> (Fabric, [Arc<Host>; 2], [Stream; 2]) {
    let fabric = Fabric::default();
    let (a, b) = (fabric.host([A]), fabric.host([B]));
    let mut listener = b.listen((B, 646).into()).unwrap();
    let near = a
        .connect(A, (B, 646).into(), Security::default())
        .await
        .unwrap();
    let (far, source) = poll_fn(|task| listener.poll_accept(task)).await.unwrap();
    assert_eq!(source, A);
    (fabric, [a, b], [near, far])
}

#[tokio::test(start_paused = true)]
async fn bytes_and_the_close_arrive_after_the_delay_and_the_tap_sees_them_first() {
    let (fabric, [a, b], [mut near, mut far]) = connected().await;
    let (tap, seen) = std::sync::mpsc::channel();
    fabric.tap(move |w| {
        tap.send((w.connection, w.from, w.to, w.bytes.to_vec()))
            .unwrap()
    });
    fabric.set_delay(&a, &b, MINUTE);
    let began = Instant::now();
    near.write_all(b"label").await.unwrap();
    drop(near);
    assert_eq!(seen.try_recv(), Ok((0, A, B, b"label".to_vec())));
    assert!(!fabric.is_quiet());

    let mut read = String::new();
    far.read_to_string(&mut read).await.unwrap();
    assert_eq!((&*read, began.elapsed()), ("label", MINUTE));
    assert!(fabric.is_quiet());
}

#[tokio::test(start_paused = true)]
async fn a_stall_fills_one_direction_only() {
    let (fabric, [a, b], [mut near, mut far]) = connected().await;
    fabric.set_buffer(4);
    fabric.stall(&a, &b);
    assert_eq!(near.write(b"123456").await.unwrap(), 4);
    assert!(timeout(MINUTE, near.write(b"56")).await.is_err());
    assert!(timeout(MINUTE, far.read_u8()).await.is_err());
    far.write_u8(9).await.unwrap();
    assert_eq!(near.read_u8().await.unwrap(), 9);

    fabric.resume(&a, &b);
    assert_eq!(far.read_u32().await.unwrap().to_be_bytes(), *b"1234");
}

#[tokio::test(start_paused = true)]
async fn a_cut_loses_datagrams_but_only_holds_up_connections() {
    let (fabric, [a, b], [mut near, mut far]) = connected().await;
    let mut sender = a.bind((A, 646).into()).unwrap();
    let mut receiver = b.bind((B, 646).into()).unwrap();
    let path = Path::Unicast {
        source: A,
        destination: B,
    };
    fabric.cut(&a, &b);
    sender.send(b"lost", path).unwrap();
    near.write_u8(1).await.unwrap();
    assert!(timeout(MINUTE, far.read_u8()).await.is_err());

    fabric.reconnect(&a, &b);
    sender.send(b"kept", path).unwrap();
    assert_eq!(far.read_u8().await.unwrap(), 1);
    let mut buffer = [0; 4];
    let arrival = poll_fn(|task| receiver.poll_receive(task, &mut buffer)).now_or_never();
    assert_eq!((arrival.unwrap().unwrap().source, &buffer), (A, b"kept"));
}

#[tokio::test(start_paused = true)]
async fn a_reset_fails_both_ends() {
    let (fabric, [a, b], [mut near, mut far]) = connected().await;
    near.write_u8(1).await.unwrap();
    fabric.reset(&a, &b);
    let error = far.read_u8().await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::ConnectionReset);
    assert!(near.write_u8(2).await.is_err());
}
