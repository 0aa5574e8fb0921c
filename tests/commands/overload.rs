//! The daemon under crowds of speakers and clients, and out of descriptors.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Instant;

use crate::support::ldp::{HELLO, HELLO_PARAMETERS, IPV4_TRANSPORT_ADDRESS, message, pdu, tlv};
use crate::support::{Pair, Running, assert_has, exchange, finish, get, json, show, wait_until};

const METRICS: &str = "listen = '127.0.0.1:0'";

fn has_refused(daemon: &Running, limit: &str, count: u32) -> bool {
    daemon.metric(&format!("lsrd_limit_refusals_total{{limit='{limit}'}}")) == Some(count.into())
}

/// A link Hello from 198.51.100.`number`, whose transport address is 127.9.2.`number`.
fn hello(number: u8) -> Vec<u8> {
    let parameters = [
        tlv(HELLO_PARAMETERS, &[1, 0, 0, 0]),
        tlv(IPV4_TRANSPORT_ADDRESS, &[127, 9, 2, number]),
    ];
    pdu(
        [198, 51, 100, number],
        &message(HELLO, 1, &parameters.concat()),
    )
}

#[test]
fn a_hundred_speakers_that_start_on_one_link_draw_few_hellos() {
    let pair = Pair::new();
    let link = UdpSocket::bind(("127.9.1.2", pair.ports.ldp())).unwrap();
    let began = Instant::now();
    // The first speakers must not time out before the last is heard.
    let daemon = pair.start(1, &format!("{METRICS}\n[timers]\nhello-hold = '4m'"));
    // One by one, so that each could have an answer of its own.
    for number in 1..=100 {
        wait_until("it is heard", || {
            (link.send_to(&hello(number), ("127.9.1.1", pair.ports.ldp()))).unwrap();
            daemon.metric("lsrd_adjacencies{interface='link'}") == Some(number.into())
        });
    }
    link.set_nonblocking(true).unwrap();
    let hellos = std::iter::from_fn(|| link.recv(&mut [0; 128]).ok()).count();
    // A burst of four, then four a second, however slowly this ran.
    let most = 5 + began.elapsed().as_millis() as usize / 250;
    assert!((2..=most).contains(&hellos), "{hellos} of {most}");
}

#[test]
fn a_session_comes_up_once_descriptors_are_back() {
    const DESCRIPTORS: usize = 64;
    let pair = Pair::new();
    let plain = pair.command(1, METRICS);
    let mut limited = Command::new("sh");
    limited.args([
        "-c",
        &format!("ulimit -n {DESCRIPTORS} && exec \"$@\""),
        "sh",
    ]);
    limited.arg(plain.get_program()).args(plain.get_args());
    let mut first = Running::daemon(limited.env_remove("RUST_LOG"));

    let connect = |_| TcpStream::connect(first.address("metrics")).unwrap();
    let idle = Vec::from_iter((0..2 * DESCRIPTORS).map(connect));
    wait_until("no descriptor is left", || {
        let is_open = |number| fs::read_link(format!("/proc/{}/fd/{number}", first.id())).is_ok();
        (0..DESCRIPTORS).all(is_open)
    });
    let _second = pair.start(2, METRICS);
    assert_has(&first.line_with("cannot accept"), "Too many open files");

    drop(idle);
    pair.await_label();
    assert_has(&get(first.address("metrics"), "/healthz"), "HTTP/1.1 200");
    assert_eq!(json(&pair.socket(1), &["interfaces"])[0]["name"], "link");
}

/// Daemon 1 with a list of bindings that no socket's buffer holds, and a client that has asked for
/// it and reads no more.
fn stall_a_dump(pair: &Pair, limits: &str) -> (Running, UnixStream) {
    let route = |n| format!("\n[[route]]\nprefix = '10.{}.{}.0/24'", n / 256, n % 256);
    let routes: String = (0..10_000).map(route).collect();
    let daemon = pair.start(1, &format!("{METRICS}\n[limits]\n{limits}{routes}"));
    wait_until("every route is a FEC", || {
        daemon.metric("lsrd_fecs") == Some(10_002.)
    });
    let mut client = UnixStream::connect(pair.socket(1)).unwrap();
    let request = b"GET /v1/bindings HTTP/1.1\r\nHost: lsrd\r\nConnection: close\r\n\r\n";
    client.write_all(request).unwrap();
    client.read_exact(&mut [0; 1024]).unwrap();
    (daemon, client)
}

#[test]
fn a_client_that_stops_in_mid_dump_holds_up_nobody_and_may_resume() {
    let pair = Pair::new();
    let (first, stalled) = stall_a_dump(&pair, "api-stall-time = '1h'");
    let _second = pair.start(2, METRICS);
    pair.await_label();
    let list = json(&pair.socket(1), &["bindings"]);
    assert_eq!(list.as_array().unwrap().len(), 10_002);
    assert_has(&get(first.address("metrics"), "/healthz"), "HTTP/1.1 200");
    assert_has(&std::io::read_to_string(stalled).unwrap(), "\n]\n");
}

#[test]
fn a_client_that_stays_stalled_loses_its_place() {
    let pair = Pair::new();
    let (daemon, stalled) = stall_a_dump(&pair, "api-stall-time = '1s'");
    wait_until("it is dropped", || {
        has_refused(&daemon, "api-stall-time", 1)
    });
    assert!(!std::io::read_to_string(stalled).unwrap().contains("\n]\n"));
}

#[test]
fn a_client_too_many_and_a_request_too_long_are_told_so() {
    let pair = Pair::new();
    let limits = "[limits]\napi-clients = 3\napi-request-bytes = 8192";
    let daemon = pair.start(1, &format!("{METRICS}\n{limits}"));
    let connect = || UnixStream::connect(pair.socket(1)).unwrap();
    let [mut wordy, served, _idle] = [(); 3].map(|()| connect());
    finish(&mut show(&pair.socket(1), &["neighbors"])).failed(1, "raise api-clients");
    assert!(has_refused(&daemon, "api-clients", 1));
    assert_has(&exchange(served, "/healthz"), "HTTP/1.1 200");

    let request = format!("GET /healthz HTTP/1.1\r\nPadding: {}", "x".repeat(20_000));
    wordy.write_all(request.as_bytes()).unwrap();
    let mut status = [0; 12];
    wordy.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 431");
    wait_until("it is counted", || {
        has_refused(&daemon, "api-request-bytes", 1)
    });
    finish(&mut show(&pair.socket(1), &["neighbors"])).succeeded();
}

#[test]
fn a_request_may_have_as_many_bytes_as_its_limit_and_no_more() {
    let pair = Pair::new();
    let _daemon = pair.start(1, METRICS);
    for (size, answer) in [(65_536, "200"), (65_537, "431"), (100_000, "431")] {
        let head = "GET /healthz HTTP/1.1\r\nHost: lsrd\r\nPadding: ";
        let request = format!("{head}{}\r\n\r\n", "x".repeat(size - head.len() - 4));
        let mut client = UnixStream::connect(pair.socket(1)).unwrap();
        // The refusal may close the connection before all of the request is written.
        let _ = client.write_all(request.as_bytes());
        let mut status = [0; 12];
        client.read_exact(&mut status).unwrap();
        assert_eq!(status, *format!("HTTP/1.1 {answer}").as_bytes(), "{size}");
    }
}
