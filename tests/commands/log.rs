//! The log, with a reader that stalls and with journald.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, PipeReader};
use std::net::UdpSocket;
use std::os::unix::fs::MetadataExt;
use std::process::Child;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::ldp::{HELLO, HELLO_PARAMETERS, IPV4_TRANSPORT_ADDRESS, message, pdu, tlv};
use crate::support::{Pair, assert_has, control, json, wait_until};

const NO_METRICS: &str = "listen = 'off'";

/// A daemon whose output nobody reads for it. It is killed if a test fails.
struct Unread(Child);

impl Unread {
    fn terminate(&mut self) -> Option<i32> {
        kill(Pid::from_raw(self.0.id().cast_signed()), Signal::SIGTERM).unwrap();
        wait_until("it exits", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code()
    }
}

impl Drop for Unread {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Daemon 1, which has logged until its pipe and its queue are full, and the pipe's other end.
fn stall(pair: &Pair) -> (Unread, PipeReader) {
    let (reader, writer) = io::pipe().unwrap();
    let mut command = pair.command(1, NO_METRICS);
    command.stdout(writer.try_clone().unwrap()).stderr(writer);
    let daemon = Unread(command.env("RUST_LOG", "debug").spawn().unwrap());
    wait_until("it starts", || pair.socket(1).exists());

    // Each Hello moves the transport address of an LSR, which several places in the code log.
    let link = UdpSocket::bind("127.9.1.2:0").unwrap();
    let mut numbers = (0..u16::MAX).map(u16::to_be_bytes);
    wait_until("lines are dropped", || {
        for [high, low] in numbers.by_ref().take(50) {
            for last in [1, 2] {
                let address = tlv(IPV4_TRANSPORT_ADDRESS, &[127, 9, 2, last]);
                let hello = [tlv(HELLO_PARAMETERS, &[0, 1, 0, 0]), address].concat();
                let hello = pdu([10, 0, high, low], &message(HELLO, 1, &hello));
                (link.send_to(&hello, ("127.9.1.1", pair.ports.ldp()))).unwrap();
            }
        }
        let scrape = control(&pair.socket(1), "GET /metrics");
        assert_has(&scrape, "\nlsrd_log_lines_dropped_total ");
        !scrape.contains("\nlsrd_log_lines_dropped_total 0\n")
    });
    wait_until("the senders are forgotten", || {
        json(&pair.socket(1), &["discovery"]) == serde_json::json!([])
    });
    (daemon, reader)
}

#[test]
fn a_stalled_reader_holds_up_neither_sessions_nor_sigterm() {
    let pair = Pair::new();
    let (mut first, _reader) = stall(&pair);
    let mut second = pair.start(2, NO_METRICS);
    pair.await_label();
    assert_eq!(first.terminate(), Some(0));
    assert_has(&second.line_with("session down"), "shutdown");
}

#[test]
fn a_reader_that_resumes_is_told_of_the_dropped_lines() {
    let pair = Pair::new();
    let (_daemon, reader) = stall(&pair);
    let mut lines = BufReader::new(reader).lines().map_while(Result::ok);
    let search = std::thread::spawn(move || lines.any(|line| line.contains("were dropped lines=")));
    wait_until("the warning", || search.is_finished());
    assert!(search.join().unwrap());
}

#[test]
fn lines_carry_their_priority_only_if_stderr_is_the_journal() {
    for (offset, [warning, notice]) in [(0, ["<4>2", "<6>2"]), (1, ["2", "2"])] {
        let pair = Pair::new();
        let path = pair.directory.path().join("log");
        let log = File::create(&path).unwrap();
        let stream = log.metadata().unwrap();
        let stream = format!("{}:{}", stream.dev(), stream.ino() + offset);
        let mut command = pair.command(1, "listen = '203.0.113.77:0'");
        command.env("JOURNAL_STREAM", stream).stderr(log);
        let mut daemon = Unread(command.spawn().unwrap());
        let text = || fs::read_to_string(&path).unwrap();
        wait_until("it starts", || text().contains("started"));
        assert_eq!(daemon.terminate(), Some(0));
        for (part, start) in [("[metrics]", warning), ("stopping", notice)] {
            let is_right = |line: &str| line.contains(part) && line.starts_with(start);
            assert!(text().lines().any(is_right), "{}", text());
        }
    }
}
