//! The switch and the forwarder while virtual links come and go, on a simulated network.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, Addr, Context, Handler};

use super::tests::{fec, generic, packet};
use super::{DropReason, Forwarder, Inject, SetCarrier, Software};
use crate::config::Config;
use crate::net::{Network, NextHop};
use crate::runtime::reload::{Prepare, Reconfigure};
use crate::switch::{Commit, Committed, Entry, Forwarding, LabelSpaces, Operation, Switch};
use crate::telemetry::Metrics;
use crate::testkit::simulated_net::{Fabric, Host};

fn near(link: u8) -> SocketAddr {
    ([127, link, 0, 1], 6635).into()
}

fn config(links: &[u8]) -> Arc<Config> {
    let mut text = "router-id = '192.0.2.1'\nswitch.driver = 'software'\n".to_owned();
    for &link in links {
        let ends = format!("local = '{}', remote = '127.{link}.0.2:6635'", near(link));
        text += &format!("[[interface]]\nname = 'link{link}'\nudp = {{ {ends} }}\n");
    }
    Arc::new(Config::parse(&text, "test").unwrap())
}

struct Owner;

impl Actor for Owner {
    type Context = Context<Self>;
}

impl Handler<Committed> for Owner {
    type Result = ();

    fn handle(&mut self, _: Committed, _: &mut Context<Self>) {}
}

struct Fixture {
    host: Arc<Host>,
    switch: Addr<Switch>,
    forwarder: Addr<Forwarder>,
}

impl Fixture {
    async fn prepare(&self, links: &[u8]) -> Result<(), String> {
        self.forwarder.send(Prepare(config(links))).await.unwrap()
    }

    async fn reload(&self, links: &[u8]) {
        self.prepare(links).await.unwrap();
        self.switch.do_send(Reconfigure(config(links)));
        self.forwarder.do_send(Reconfigure(config(links)));
        // Paused time moves only when every task has stopped.
        tokio::time::sleep(Duration::from_millis(1)).await;
    }

    async fn inject(&self) -> Result<(), DropReason> {
        let inject = Inject(fec(), packet(b"x"));
        self.forwarder.send(inject).await.unwrap()
    }

    fn is_bound(&self, link: u8) -> bool {
        self.host.bind_data(near(link)).is_err()
    }
}

/// The router starts with no link.
fn run(test: impl AsyncFnOnce(Fixture)) {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_time().start_paused(true).build().unwrap();
    tokio::task::LocalSet::new().block_on(&runtime, async {
        let fabric = Fabric::default();
        let host = fabric.host([1, 2, 3].map(|link| near(link).ip()));
        fabric.host([[127, 2, 0, 2].into()]);
        let (config, metrics) = (config(&[]), Metrics::default());
        let (driver, forwarder) = Software::new(&config, host.clone(), &metrics).unwrap();
        let spaces = LabelSpaces::new(&config, &metrics);
        let fixture = Fixture {
            host,
            switch: Switch::new(spaces, Box::new(driver), &metrics).start(),
            forwarder: forwarder.start(),
        };
        test(fixture).await;
    });
}

#[test]
fn sockets_are_bound_all_or_none_and_let_go_with_their_links() {
    run(async |f| {
        f.reload(&[1]).await;
        let other = f.host.bind_data(near(3)).unwrap();
        let refusal = f.prepare(&[2, 3]).await.unwrap_err();
        assert!(refusal.contains("127.3.0.1"), "{refusal}");
        drop(other);
        let bound = || [1, 2, 3].map(|link| f.is_bound(link));
        assert_eq!(bound(), [true, false, false]);
        f.prepare(&[1, 2]).await.unwrap();
        assert_eq!(bound(), [true, true, false]);
        f.prepare(&[1]).await.unwrap();
        assert_eq!(bound(), [true, false, false]);
        f.reload(&[2, 3]).await;
        assert_eq!(bound(), [false, true, true]);
    });
}

#[test]
fn an_entry_follows_its_link_which_keeps_its_carrier() {
    run(async |f| {
        let next_hop = NextHop {
            interface: "link2".into(),
            index: None,
            gateway: Some([127, 2, 0, 2].into()),
        };
        let entry = Entry {
            fec: fec(),
            from: None,
            to: Forwarding::via(Arc::new(next_hop), generic(16)),
        };
        f.switch.do_send(Commit {
            operations: vec![Operation::Connect(entry)],
            owner: Owner.start().recipient(),
        });
        f.reload(&[1]).await;
        assert_eq!(f.inject().await, Err(DropReason::NoWayOut));
        f.reload(&[1, 2]).await;
        assert_eq!(f.inject().await, Ok(()));
        f.forwarder.do_send(SetCarrier("link2".into(), false));
        f.reload(&[2, 3]).await;
        assert_eq!(f.inject().await, Err(DropReason::LinkDown));
        f.reload(&[]).await;
        assert_eq!(f.inject().await, Err(DropReason::NoWayOut));
    });
}
