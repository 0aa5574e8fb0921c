//! A whole router with two operational peers that say anything, while its routes change and time
//! passes. The first octet chooses its modes. No actor may fail, even one that would be restarted.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use futures_util::{FutureExt, TryStreamExt};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::sleep;

use super::pdu::{bodies, pack};
use super::script::{step, steps};
use crate::config::Config;
use crate::net::{HelloSocket, Network, Path, Security, Stream};
use crate::peer::State;
use crate::router::{self, Handle, Options, Placement};
use crate::testkit::paused_time::simulate_within;
use crate::testkit::simulated_net::Fabric;
use crate::wire::{AddressList, Advertisement, Body, Hello, Initialization, Label, LdpId, Prefix};

const ROUTER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 5);
const PORT: u16 = 646;
const MOMENT: Duration = Duration::from_millis(1);

// The modes. The two lowest bits make each link on demand.
const CONTROL: u8 = 1 << 2;
const RETENTION: u8 = 1 << 3;
const NO_MERGE: u8 = 1 << 4;
const LOOP_DETECTION: u8 = 1 << 5;

// An action's lowest bit chooses the peer, and its other bits choose one of these.
/// A message without its length, for which a valid PDU is made.
const MESSAGE: u8 = 0;
const BYTES: u8 = 1;
const DATAGRAM: u8 = 2;
/// The FEC's route now leads to the peer, or with any octets is removed.
const ROUTE: u8 = 3;
const WAIT: u8 = 4;
const ACTIONS: u8 = 5;

pub fn run(input: &[u8]) {
    let Some((&modes, script)) = input.split_first() else {
        return;
    };
    simulate_within(Duration::from_secs(86_400), play(modes, script));
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut script = step(ROUTE << 1, &[]);
    for body in bodies(fec(), Label::generic(16).unwrap()) {
        let pdu = pack(ldp_id(0), &body.into());
        let message = [&pdu[10..12], &pdu[14..]].concat();
        script.extend(
            [1, 0]
                .iter()
                .flat_map(|peer| step(MESSAGE << 1 | peer, &message)),
        );
    }
    let raw = |action: u8, body: Body| step(action << 1, &pack(ldp_id(0), &body.into()));
    let others = [
        raw(BYTES, Body::KeepAlive),
        raw(DATAGRAM, Body::Hello(Hello::default())),
        step(WAIT << 1, &[]),
    ];
    let seed = |modes| [&[modes][..], &others.concat(), &script].concat();
    [0, 1, 3, 7, 11, 13, 16, 63].map(seed).into()
}

pub(super) fn config(modes: u8) -> String {
    let choose = |bits: u8, choices: [&'static str; 2]| choices[usize::from(modes & bits != 0)];
    let mut text = format!(
        "router-id = '{ROUTER}'\nrouting.source = 'static'\nswitch.driver = 'software'\n\
         runtime.shards = 1\n[labels]\ncontrol = '{}'\nretention = '{}'\nmerge = {}\n\
         loop-detection = {}\n",
        choose(CONTROL, ["independent", "ordered"]),
        choose(RETENTION | NO_MERGE, ["liberal", "conservative"]),
        choose(NO_MERGE, ["true", "false"]),
        choose(LOOP_DETECTION, ["false", "true"]),
    );
    for link in [0, 1] {
        text += &format!(
            "[[interface]]\nname = 'link{link}'\nadvertisement = '{}'\n\
             udp = {{ local = '{}:6635', remote = '{}:6635' }}\n",
            advertisement(modes, link),
            near(link),
            far(link),
        );
    }
    // The first peer has a pseudowire, and the second is in a VPLS that has no PW Status TLV.
    let [first, second] = [0, 1].map(|link| ldp_id(link).lsr);
    text + &format!(
        "[[pseudowire]]\nname = 'blue'\nid = 100\npeer = '{first}'\n\
         [[vpls]]\nname = 'green'\nid = 100\npeers = ['{second}']\npw-status = false\n"
    )
}

async fn play(modes: u8, script: &[u8]) {
    let fabric = Fabric::default();
    let options = Options {
        network: fabric.host([ROUTER, near(0), near(1)].map(IpAddr::from)),
        placement: Placement::Here,
        ..Options::default()
    };
    let config = Config::parse(&config(modes), "lsrd.toml").unwrap();
    let router = router::start(Arc::new(config), options).unwrap();
    let mut peers = [
        Peer::join(&fabric, modes, 0).await,
        Peer::join(&fabric, modes, 1).await,
    ];
    let states = router
        .neighbors()
        .into_iter()
        .map(|neighbor| neighbor.state);
    assert_eq!(states.collect::<Vec<_>>(), [State::Operational; 2]);

    for (action, octets) in steps(script).take(200) {
        let peer = &mut peers[usize::from(action & 1)];
        match (action >> 1) % ACTIONS {
            MESSAGE => peer.write(&frame(ldp_id(peer.link), octets)).await,
            BYTES => peer.write(octets).await,
            DATAGRAM => peer.send(octets),
            ROUTE => {
                let via: Option<Vec<IpAddr>> =
                    octets.is_empty().then(|| vec![far(peer.link).into()]);
                router.change_routes(vec![(fec(), via)]).await.unwrap();
            }
            _ => {
                peers.iter_mut().for_each(Peer::say_hello);
                sleep(Duration::from_secs(10)).await;
            }
        }
        sleep(MOMENT).await;
    }
    check(&router).await;
    drop(peers);
    sleep(MOMENT).await;
    check(&router).await;
    router.stop().await;
}

async fn check(router: &Handle) {
    router.lsps(None).try_concat().await.unwrap();
    router.bindings(None).try_concat().await.unwrap();
    router.pseudowires().await.unwrap();
    assert_eq!(router.failed().now_or_never(), None);
    for line in router.metrics().render().lines() {
        assert!(
            !line.starts_with("lsrd_actor_restarts_total") || line.ends_with(" 0"),
            "{line}"
        );
    }
}

struct Peer {
    link: u8,
    socket: Box<dyn HelloSocket>,
    stream: Stream,
}

impl Peer {
    /// Opens a session. The peer's address is above the router's, so the peer connects (RFC 5036
    /// 2.5.2).
    async fn join(fabric: &Fabric, modes: u8, link: u8) -> Self {
        let id = ldp_id(link);
        let host = fabric.host([id.lsr, far(link)].map(IpAddr::from));
        let stream = host.connect(id.lsr.into(), (ROUTER, PORT).into(), Security::default());
        let mut peer = Self {
            link,
            socket: host.bind((far(link), PORT).into()).unwrap(),
            stream: stream.await.unwrap(),
        };
        sleep(MOMENT).await;
        peer.say_hello();
        let offer = Initialization {
            advertisement: advertisement(modes, link),
            ..Initialization::new(
                LdpId {
                    lsr: ROUTER,
                    space: 0,
                },
                180,
            )
        };
        let addresses = Body::Address(AddressList::V4(vec![far(link)]));
        for body in [
            Body::Initialization(Box::new(offer)),
            Body::KeepAlive,
            addresses,
        ] {
            peer.write(&pack(id, &body.into())).await;
            sleep(MOMENT).await;
        }
        peer
    }

    fn say_hello(&mut self) {
        let id = ldp_id(self.link);
        let hello = Hello {
            transport_address: Some(id.lsr),
            ..Hello::default()
        };
        self.send(&pack(id, &Body::Hello(hello).into()));
    }

    fn send(&mut self, datagram: &[u8]) {
        let (source, destination) = (far(self.link).into(), near(self.link).into());
        self.socket
            .send(
                datagram,
                Path::Unicast {
                    source,
                    destination,
                },
            )
            .unwrap();
    }

    /// Discards the router's answers, and then writes. The router may have closed the connection.
    async fn write(&mut self, octets: &[u8]) {
        while let Some(Ok(1..)) = self.stream.read(&mut [0; 1024]).now_or_never() {}
        let _ = self.stream.write_all(octets).await;
    }
}

fn frame(sender: LdpId, message: &[u8]) -> Vec<u8> {
    let (kind, rest) = message.split_at(message.len().min(2));
    let length = |octets: usize| (octets as u16).to_be_bytes();
    let header = [
        &[0, 1][..],
        &length(8 + message.len()),
        &sender.lsr.octets(),
        &[0, 0],
    ];
    [&header.concat(), kind, &length(rest.len()), rest].concat()
}

fn advertisement(modes: u8, link: u8) -> Advertisement {
    // An LSR that does not merge has no choice.
    match modes & (1 << link | NO_MERGE) {
        0 => Advertisement::Unsolicited,
        _ => Advertisement::OnDemand,
    }
}

fn fec() -> Prefix {
    "198.51.100.0/24".parse().unwrap()
}

fn ldp_id(link: u8) -> LdpId {
    let lsr = Ipv4Addr::new(192, 0, 2, 9 + link);
    LdpId { lsr, space: 0 }
}

fn near(link: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, link, 5)
}

fn far(link: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, link, 9)
}
